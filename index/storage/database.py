"""Sharing one DuckDB file between one writer and many readers.

DuckDB admits one writing process or many readers, never both. So nobody keeps the file open:
each *session* opens it for one short piece of work, and waits its turn.

If a database is restored from a backup, the write-ahead log of the one that it replaced may be left beside it. DuckDB
then refuses to open it, so that log is renamed to end in ``.unused``.
"""

import errno
import os
import re
import signal
import tempfile
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from ...engine.errors import PathLike, SongkinError, logger
from ...engine.files import move_into_place
from ..workers import after_fork

FILE_NAME = "catalogue.duckdb"
#: Small row groups, because a checkpoint rewrites the last one. Small blocks, because a query reads scattered rows.
_WRITING = "STORAGE_VERSION 'v1.4.0', ROW_GROUP_SIZE 2048, BLOCK_SIZE 16384"
#: How long a session waits for its turn.
_PATIENCE_SECONDS = 120.0
_POLL_SECONDS = 0.005
#: DuckDB's own words for a file that is in use, on POSIX and on Windows. The system's words, which follow them,
#: are in the user's language.
_IN_USE = re.compile("Could not set lock|Cannot open file")
#: DuckDB's own words for a write-ahead log of another database, and for one of another state of this database.
_FOREIGN_LOG = re.compile("WAL does not match database file|WAL checkpoint iteration does not match")
#: `errno` values for a full disk. Windows has no quota error among them.
_DISK_FULL = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))

Connection = duckdb.DuckDBPyConnection
#: File locks do not keep apart the threads of one process, so these do.
_thread_locks: dict[Path, threading.Lock] = defaultdict(threading.Lock)
#: Connections with nothing attached, from reading sessions that ended well.
_idle: list[Connection] = []
#: A parent's connections, in a forked child. Even closing them could wait for a thread that the child lacks.
_inherited: list[Connection] = []


@after_fork
def _start_afresh() -> None:
    _thread_locks.clear()
    _inherited.extend(_idle)
    _idle.clear()


def quoted(path: PathLike) -> str:
    """An absolute path as an SQL literal, for the statements that take no parameters."""
    text = os.path.abspath(path)
    if "\0" in text or "?" in text or text != text.encode(errors="replace").decode():
        raise SongkinError(f"{text}: DuckDB cannot use a path that has a '?' or is not valid UTF-8; choose another")
    return "'" + text.replace("'", "''") + "'"


def connect() -> Connection:
    """A connection with nothing attached, which downloads nothing and spills to the temporary folder."""
    spill = os.path.join(tempfile.gettempdir(), f"songkin-{uuid.uuid4().hex}")
    connection = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False, "temp_directory": spill})
    connection.execute("SET enable_progress_bar = false")  # In an interactive Python it would go to stdout.
    return connection


def write_ahead_log(path: Path) -> Path:
    """The file with a database's latest changes."""
    return path.with_name(f"{path.name}.wal")


def _set_log_aside(path: Path) -> None:
    """Rename a write-ahead log that belongs to a database which has since been deleted or replaced."""
    log = write_ahead_log(path)
    aside = log.with_name(f"{log.name}.{uuid.uuid4().hex[:8]}.unused")
    cause = "it was left over from a database that has been replaced"
    try:
        move_into_place(log, aside)
    except OSError:
        raise SongkinError(f"{log}: {cause}; move it out of the folder") from None
    logger.warning(f"{log}: {cause}, and is now {aside.name}")


def _explanation(path: Path, cause: str) -> str:
    """A message with the file and the remedy, for an error of DuckDB's with this `cause`."""
    if any(os.strerror(number) in cause for number in _DISK_FULL):
        return f"{path}: the disk is full; free some space and run it again, nothing stored is lost"
    if any(os.strerror(number) in cause for number in (errno.EACCES, errno.EROFS)):
        return f"{path}: permission denied; check the folder's permissions"
    if "replaying WAL" in cause:
        remedy = "move it out of the folder, and run `songkin index` again for the latest tracks"
        return f"{write_ahead_log(path)}: this log of the latest changes cannot be used; {remedy}"
    remedy = "check the free space, restore a backup, or index into a new folder"
    return f"{path}: the database cannot be used ({cause}); {remedy}"


@contextmanager
def _explaining_errors(path: Path) -> Iterator[None]:
    """Turn DuckDB's errors about the file at `path` into `SongkinError`."""
    try:
        with interruptible():
            yield
    except duckdb.Error as error:
        raise SongkinError(_explanation(path, str(error).splitlines()[0])) from None


def _attach(connection: Connection, path: Path, write: bool) -> None:
    """Open the file once it is free. All queue at one lock, so that a stream of readers cannot starve the writer."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    busy = SongkinError(f"{path}: another program keeps the database open; close it and try again")
    gate = FileLock(path.with_name("gate.lock"))
    try:
        gate.acquire(_PATIENCE_SECONDS, poll_interval=_POLL_SECONDS)
    except Timeout:
        raise busy from None
    except OSError:
        pass  # A folder that we may only read.
    try:
        while time.monotonic() < deadline:
            try:
                connection.execute(f"ATTACH {quoted(path)} AS c (TYPE duckdb, {_WRITING if write else 'READ_ONLY'})")
                connection.execute("USE c")
                return
            except duckdb.IOException as error:
                # DuckDB has the same words for a file that is in use and for one that we may not open at all.
                is_permitted = os.access(path, os.R_OK | os.W_OK if write else os.R_OK)
                if _FOREIGN_LOG.search(str(error)):
                    _set_log_aside(path)
                elif not (is_permitted and _IN_USE.search(str(error))):
                    raise
                time.sleep(_POLL_SECONDS)
        raise busy
    finally:
        gate.release()


@contextmanager
def session(path: Path, *, write: bool = False) -> Iterator[Connection]:
    """A connection to the file. A writing session is one transaction.

    Raises:
        SongkinError: For every error of DuckDB's, with its cause and remedy.
    """
    with _explaining_errors(path), _thread_locks[path], ExitStack() as stack:
        if not path.is_file():
            raise SongkinError(f"{path}: the database has gone; check that its drive is mounted")
        try:
            connection = connect() if write else _idle.pop()
        except IndexError:
            connection = connect()
        stack.callback(connection.close)
        _attach(connection, path, write)
        if write:
            connection.begin()
        yield connection
        if write:
            connection.commit()
        else:  # Keep it for the next session. To make a connection costs more than most reading does.
            connection.execute("USE memory; DETACH c")
            stack.pop_all()
            _idle.append(connection)


def by_column(rows: Iterable[Sequence[Any]]) -> list[list[Any]]:
    """Some `rows` as one list for each column, to be passed as parameters to ``unnest(?)``."""
    return list(map(list, zip(*rows, strict=True)))


def insert(connection: Connection, table: str, rows: Iterable[Sequence[Any]]) -> None:
    """Add `rows` in one statement, which is hundreds of times quicker than a statement for each."""
    if columns := by_column(rows):
        connection.execute(f"INSERT INTO {table} SELECT {', '.join(['unnest(?)'] * len(columns))}", columns)


def column(connection: Connection, select: str, *parameters: Any) -> list[Any]:
    """The values of a query that selects one column."""
    return [value for (value,) in connection.execute(select, parameters).fetchall()]


@contextmanager
def new_file(path: Path) -> Iterator[Connection]:
    """A connection to an empty database, which takes the place of `path` if the block ends well."""
    draft = path.with_name(f"new-{path.name}")
    draft.unlink(missing_ok=True)
    write_ahead_log(draft).unlink(missing_ok=True)
    with _explaining_errors(path), closing(connect()) as connection:
        connection.execute(f"ATTACH {quoted(draft)} AS c ({_WRITING}); USE c")
        yield connection
        connection.execute("CHECKPOINT c")
    if write_ahead_log(path).exists():
        _set_log_aside(path)
    move_into_place(draft, path)


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C in this block raises `KeyboardInterrupt`, at its end if not before.

    During a statement, DuckDB turns that into a `RuntimeError`. Before version 2 it can also swallow it:
    it tries to import pandas for each value that it is given, and ignores whatever goes wrong.
    """
    was_pressed = False

    def note(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        raise KeyboardInterrupt

    # Other threads get no signals, and a program's own handler is left alone.
    in_main_thread = threading.current_thread() is threading.main_thread()
    with ExitStack() as stack:
        if in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            signal.signal(signal.SIGINT, note)
        try:
            yield
        except RuntimeError as error:
            if str(error) != "Query interrupted":
                raise
            was_pressed = True
    if was_pressed:
        raise KeyboardInterrupt
