"""One shard's database: sessions, and reading it page by page so that no session is long."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from . import database, schema
from .features import WORDS, Payload
from .records import Row
from .tables import PAGE, Tables, Transaction
from .word_table import WordSettings

T = TypeVar("T")
#: Some tracks' features, by serial.
Page: TypeAlias = dict[int, Payload]


class Store:
    """The database in `folder`. It holds no connection between calls.

    Raises:
        SongkinError: The database is missing, damaged, or of a newer format.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / database.FILE_NAME
        self.vector_folder = folder / "vectors"
        self.word_folder = folder / "words"
        self._cached: dict[object, Any] = {}
        state = self.file_state()
        with self.tables() as tables:
            self.method = tables.meta["method"]
            self._word_settings = state, tables.words.settings

    @contextmanager
    def tables(self, *, write: bool = False) -> Iterator[Tables]:
        """A session. Keep it short: it holds up writers and, if it writes, readers."""
        with database.session(self.path, write=write) as connection:
            yield Tables(connection, self.path)
        if write:  # A coarse clock may give the file the time that it had before.
            self._word_settings = [], self._word_settings[1]

    def cached(self, make: Callable[["Store"], T]) -> T:
        """``make(self)``, kept for as long as this process has the shard open: a search's mapped files, say."""
        if make not in self._cached:
            self._cached.setdefault(make, make(self))
        return self._cached[make]

    def file_state(self) -> list[tuple[int, int, int]]:
        """What changes whenever the database is written. It is known without a session."""
        states = []
        for path in (self.path, database.write_ahead_log(self.path)):
            with suppress(OSError):
                status = path.stat()
                states.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return states

    def word_settings(self) -> WordSettings:
        """How many tracks have words, and the model to transcribe with. It needs a session only after a write."""
        state = self.file_state()
        if state != self._word_settings[0]:
            with self.tables() as tables:
                self._word_settings = state, tables.words.settings
        return self._word_settings[1]

    def is_current(self) -> bool:
        """Whether the database has the current format."""
        with self.tables() as tables:
            return tables.version == schema.FORMAT_VERSION

    def migrate(self) -> None:
        """Bring the database to the current format, which `apply` needs. The caller holds the writer's lock."""
        if not self.is_current():
            with self.tables(write=True) as tables:
                tables.migrate()

    def apply(self, transaction: Transaction) -> None:
        """Carry out a `transaction`."""
        if transaction != Transaction():
            with self.tables(write=True) as tables:
                tables.apply(transaction)

    def payload_pages(
        self, serials: Sequence[int], size: int = PAGE, *, only: Sequence[str] | None = None
    ) -> Iterator[Page]:
        """The features of `serials`, with a session for each page; see `Tables.payloads`."""
        for first in range(0, len(serials), size):
            with self.tables() as tables:
                page = tables.payloads(serials[first : first + size], only)
            yield page

    def marked_pages(self, serials: Sequence[int]) -> Iterator[Page]:
        """The words of those `serials` that have any, a page at a time, by their marks in place of their serials."""
        for first in range(0, len(serials), PAGE):
            with self.tables() as tables:
                marks = tables.words.marks_among(serials[first : first + PAGE])
                payloads = tables.payloads(list(marks), [WORDS])
            yield {mark: payloads.get(serial, Payload({})) for serial, mark in sorted(marks.items())}

    def payload(self, serial: int) -> Payload | None:
        """One track's features; None if it has been removed."""
        with self.tables() as tables:
            return tables.payloads([serial], None).get(serial)

    def rows(self, words: Sequence[str] = ()) -> Iterator[Row]:
        """The tracks whose id, tags, fields or path hold all the `words`, in the order they were stored."""
        for page in self._row_pages(words, 10 * PAGE):
            yield from page

    def rows_of(self, serials: Sequence[int]) -> Iterator[Row]:
        """The tracks among `serials` that have not been removed, with a session for each page."""
        for first in range(0, len(serials), PAGE):
            with self.tables() as tables:
                page = tables.rows_among("serial", serials[first : first + PAGE])
            yield from sorted(page, key=lambda row: row.serial)

    def track_pages(self) -> Iterator[list[tuple[Row, Payload]]]:
        """Every track with its features, a page at a time."""
        for rows in self._row_pages((), PAGE):
            for payloads in self.payload_pages([row.serial for row in rows]):
                yield [(row, payloads[row.serial]) for row in rows if row.serial in payloads]

    def tracks(self) -> Iterator[tuple[Row, Payload]]:
        """Every track with its features."""
        for page in self.track_pages():
            yield from page

    def _row_pages(self, words: Sequence[str], size: int) -> Iterator[list[Row]]:
        after = 0
        while True:
            with self.tables() as tables:
                page = tables.rows_between(after, after + size, words)
            if page:
                yield page
            after += size
            if after >= tables.last_serial:
                return
