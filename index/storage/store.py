"""`Store`: one shard's database. It opens sessions, and reads many tracks page by page so that no session is long."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias, TypeVar

from ...engine.errors import SongkinError, logger
from ..workers import batched
from . import database, migrations, schema
from .features import Payload
from .records import Row
from .tables import PAGE, Tables
from .transaction import Transaction, apply
from .word_table import WordSettings

T = TypeVar("T")
#: Some tracks' features, by serial.
Page: TypeAlias = dict[int, Payload]


class Store:
    """The database in `folder`, which is the shard with this `number`. It holds no connection between calls.

    A database of an older format is migrated.

    Raises:
        SongkinError: The database is missing, damaged, or of a newer format.
    """

    def __init__(self, folder: Path, number: int = 0) -> None:
        self.folder = folder
        self.number = number
        self.path = folder / database.FILE_NAME
        self.vector_folder = folder / "vectors"
        self.word_folder = folder / "words"
        self._cached: dict[object, Any] = {}
        #: Where the migrated copy of a read-only database lies.
        self._copy: TemporaryDirectory[str] | None = None
        #: The `file_state` for which `_word_settings` were read.
        self._settings_state: object = self.file_state()
        with self.tables() as tables:
            self.method = tables.meta["method"]
            self._word_settings = tables.words.settings
        #: Whether it had an older format until it was opened.
        self.is_migrated = tables.version < schema.FORMAT_VERSION
        if self.is_migrated:
            self._migrate()

    def _migrate(self) -> None:
        """Bring the database to the present format. One that cannot be written is read from a temporary copy."""
        last_written = max(modified for _, _, modified in self.file_state())
        if not (os.access(self.folder, os.W_OK) and os.access(self.path, os.W_OK)):
            cause = "it has an older format and cannot be written, so each run migrates a temporary copy"
            logger.warning(f"{self.folder}: {cause}; open it once where it can be written")
            self._copy = TemporaryDirectory(prefix="songkin-")
            try:
                for file in filter(Path.exists, (self.path, database.write_ahead_log(self.path))):
                    shutil.copyfile(file, Path(self._copy.name, file.name))
            except OSError as error:
                raise SongkinError(f"{self.path}: cannot be copied ({error.strerror}); free some space") from None
            self.path = Path(self._copy.name, database.FILE_NAME)
        with database.session(self.path, write=True) as connection:
            version = Tables(connection, self.path, self.number).version
            if version < schema.FORMAT_VERSION:  # Another process may have been quicker.
                migrations.migrate(connection, version, last_written)

    @contextmanager
    def tables(self, *, write: bool = False) -> Iterator[Tables]:
        """A session. Keep it short: it holds up writers and, if it writes, readers."""
        if write and self._copy:
            raise SongkinError(f"{self.folder}: permission denied; check the folder's permissions")
        with database.session(self.path, write=write) as connection:
            yield Tables(connection, self.path, self.number)
        if write:  # A coarse clock may give the file the time that it had before.
            self._settings_state = None

    def apply(self, transaction: Transaction) -> None:
        """Carry out a `transaction`."""
        if transaction != Transaction():
            with self.tables(write=True) as tables:
                apply(tables, transaction)

    def cached(self, make: Callable[["Store"], T]) -> T:
        """``make(self)``, kept for as long as this process has the shard open: a search's mapped files, say."""
        if make not in self._cached:
            self._cached.setdefault(make, make(self))
        return self._cached[make]

    def kept(self, name: str, state: object, make: Callable[[], T]) -> T:
        """``make()``, which stays in memory under a `name` for the next query, as long as the `state` is the same."""
        entry = self._cached.get(name)
        if entry is None or entry[0] != state:
            entry = self._cached[name] = state, make()
        return entry[1]

    def file_state(self) -> list[tuple[int, int, int]]:
        """The inode, the size and the time of the database's files. They change with every write."""
        states = []
        for path in (self.path, database.write_ahead_log(self.path)):
            with suppress(OSError):
                status = path.stat()
                states.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return states

    def word_settings(self) -> WordSettings:
        """How many tracks have words, and the model to transcribe with. It needs a session only after a write."""
        state = self.file_state()
        if state != self._settings_state:
            with self.tables() as tables:
                self._word_settings = tables.words.settings
                self._settings_state = state
        return self._word_settings

    def payload_pages(
        self, serials: Sequence[int], size: int = PAGE, *, only: Sequence[str] | None = None
    ) -> Iterator[Page]:
        """The features of `serials`, with a session for each page; see `Tables.payloads`."""
        for some in batched(serials, size):
            with self.tables() as tables:
                page = tables.payloads(some, only)
            yield page

    def payloads(self, serials: Sequence[int], only: Sequence[str] | None = None) -> Page:
        """All the `payload_pages` as one."""
        return {serial: payload for page in self.payload_pages(serials, only=only) for serial, payload in page.items()}

    def payload(self, serial: int) -> Payload | None:
        """One track's features; None if it has been removed."""
        return self.payloads([serial]).get(serial)

    def rows(self, words: Sequence[str] = ()) -> Iterator[Row]:
        """The tracks whose id, tags, fields or path hold all the `words`, in the order they were stored."""
        size = 10 * PAGE  # Rows are far smaller than features.
        for after in count(0, size):
            with self.tables() as tables:
                page = tables.rows_between(after, after + size, words)
            yield from page
            if after + size >= tables.last_serial:
                return

    def rows_of(self, serials: Sequence[int]) -> Iterator[Row]:
        """The tracks among `serials` that have not been removed, with a session for each page."""
        for some in batched(serials, PAGE):
            with self.tables() as tables:
                page = tables.rows_among("serial", some)
            yield from sorted(page, key=lambda row: row.serial)

    def track_pages(self) -> Iterator[list[tuple[Row, Payload]]]:
        """Every track with its features, a page at a time."""
        rows = self.rows()
        while page := list(islice(rows, PAGE)):
            payloads = self.payloads([row.serial for row in page])
            yield [(row, payloads[row.serial]) for row in page if row.serial in payloads]

    def tracks(self) -> Iterator[tuple[Row, Payload]]:
        """Every track with its features."""
        return chain.from_iterable(self.track_pages())
