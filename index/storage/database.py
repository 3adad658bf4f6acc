"""One DuckDB file: its format, and sharing it between one writer and many readers.

DuckDB admits one writing process or many readers, never both. So nobody keeps the file open:
each *session* opens it for one short piece of work, and waits its turn.
"""

import os
import tempfile
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from ...engine.errors import SongkinError

FORMAT_VERSION = 1
FILE_NAME = "catalogue.duckdb"
#: Small row groups, because a checkpoint rewrites the last one. Small blocks, because a query reads scattered rows.
_WRITING = "STORAGE_VERSION 'v1.4.0', ROW_GROUP_SIZE 2048, BLOCK_SIZE 16384"
_PATIENCE_SECONDS = 120
_SCHEMA = """
CREATE TABLE meta (key VARCHAR NOT NULL, value VARCHAR NOT NULL);
CREATE TABLE tracks (
    serial BIGINT NOT NULL, id VARCHAR NOT NULL, path BLOB NOT NULL,
    title VARCHAR, artist VARCHAR, album VARCHAR,
    duration DOUBLE NOT NULL, tempo DOUBLE, pulse DOUBLE NOT NULL,
    codec VARCHAR NOT NULL, reader VARCHAR NOT NULL,
    size BIGINT NOT NULL, modified BIGINT NOT NULL, device BIGINT NOT NULL, content BLOB NOT NULL
);
CREATE TABLE features (
    serial BIGINT PRIMARY KEY, segment_size INTEGER NOT NULL,
    chroma BLOB NOT NULL USING COMPRESSION uncompressed, rhythm BLOB NOT NULL USING COMPRESSION uncompressed
);
CREATE TABLE problems (
    path BLOB NOT NULL, size BIGINT NOT NULL, modified BIGINT NOT NULL, kind VARCHAR NOT NULL, reason VARCHAR NOT NULL
);
"""
#: File locks do not keep apart the threads of one process, so these do.
_thread_locks: dict[Path, threading.Lock] = defaultdict(threading.Lock)

Connection = duckdb.DuckDBPyConnection
#: Connections with nothing attached, from reading sessions that ended well.
_idle: list[Connection] = []


def quoted(path: str | os.PathLike[str]) -> str:
    """An absolute path as an SQL literal, for the statements that take no parameters."""
    text = os.path.abspath(path)
    if "\0" in text or "?" in text or text != text.encode(errors="replace").decode():
        raise SongkinError(f"{text}: DuckDB cannot use a path that has a '?' or is not valid UTF-8; choose another")
    return "'" + text.replace("'", "''") + "'"


def connect() -> Connection:
    """A connection with nothing attached, which downloads nothing and spills to the temporary folder."""
    spill = os.path.join(tempfile.gettempdir(), f"songkin-{uuid.uuid4().hex}")
    return duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False, "temp_directory": spill})


def _explained(path: Path, error: duckdb.Error) -> SongkinError:
    cause = str(error).splitlines()[0]
    if "No space left" in cause or "quota" in cause or "File too large" in cause:
        return SongkinError(f"{path}: the disk is full; free some space and run it again, nothing stored is lost")
    if "Permission denied" in cause or "Read-only" in cause:
        return SongkinError(f"{path}: permission denied; check the folder's permissions")
    return SongkinError(f"{path}: the database cannot be used ({cause}); restore a backup, or index into a new folder")


def _attach(connection: Connection, path: Path, write: bool) -> None:
    """Wait for the file. Everyone queues at one gate, so a stream of readers cannot starve the writer."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    busy = SongkinError(f"{path}: another program keeps the database open; close it and try again")
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path.with_name("gate.lock")).acquire(_PATIENCE_SECONDS, poll_interval=0.005))
        except Timeout:
            raise busy from None
        except OSError:
            pass  # A folder that we may only read.
        while True:
            try:
                connection.execute(f"ATTACH {quoted(path)} AS c (TYPE duckdb, {_WRITING if write else 'READ_ONLY'})")
                connection.execute("USE c")
                return
            except duckdb.IOException as error:
                if not any(sign in str(error) for sign in ("Could not set lock", "already open", "another process")):
                    raise
                if time.monotonic() > deadline:
                    raise busy from None
                time.sleep(0.005)


@contextmanager
def _borrowed(*, reuse: bool) -> Iterator[Connection]:
    """A connection, which lets go of the file afterwards. Making one costs more than most reading does."""
    try:
        connection = _idle.pop() if reuse else connect()
    except IndexError:
        connection = connect()
    with ExitStack() as stack:
        stack.callback(connection.close)
        yield connection
        if reuse:
            connection.execute("USE memory; DETACH c")
            stack.pop_all()
            _idle.append(connection)


@contextmanager
def session(path: Path, *, write: bool = False) -> Iterator[Connection]:
    """A connection to the file. A writing session is one transaction."""
    try:
        with _thread_locks[path], _borrowed(reuse=not write) as connection:
            if not path.is_file():
                raise SongkinError(f"{path}: the database has gone; check that its drive is mounted")
            _attach(connection, path, write)
            if write:
                connection.begin()
            yield connection
            if write:
                connection.commit()
    except duckdb.Error as error:
        raise _explained(path, error) from None


def create(path: Path, method: str) -> None:
    """Make an empty database. It appears whole or not at all."""
    draft = path.with_name("new.duckdb")
    for leftover in (draft, draft.with_name("new.duckdb.wal")):
        with suppress(FileNotFoundError):
            leftover.unlink()
    meta = {
        "format_version": str(FORMAT_VERSION),
        "method": method,
        "uuid": uuid.uuid4().hex,
        "last_serial": "0",
    }
    try:
        with closing(connect()) as connection:
            connection.execute(f"ATTACH {quoted(draft)} AS c ({_WRITING}); USE c; {_SCHEMA}")
            connection.execute("INSERT INTO meta SELECT unnest(?), unnest(?)", [list(meta), list(meta.values())])
            connection.execute("CHECKPOINT c")
    except duckdb.Error as error:
        raise _explained(path, error) from None
    os.replace(draft, path)


def read_meta(connection: Connection, path: Path) -> dict[str, str]:
    """The table ``meta``, if this release understands the format."""
    meta = dict(connection.execute("SELECT key, value FROM meta").fetchall())
    check_version(path, meta.get("format_version"))
    return meta


def check_version(path: Path, version: object) -> None:
    """Refuse every format but ours."""
    if str(version) != str(FORMAT_VERSION):
        raise SongkinError(
            f"{path}: the catalogue has format {version}, newer than this songkin reads ({FORMAT_VERSION}); "
            "upgrade songkin. Nothing was changed"
        )
