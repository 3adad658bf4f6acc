"""The rows of one shard: every SQL statement that search and ingest need."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from . import database
from .records import Analysed, Payload, Rejected, Row

_COLUMNS = [column.name for column in fields(Row)]
_values, _features = attrgetter(*_COLUMNS), attrgetter(*(column.name for column in fields(Payload)))
#: DuckDB looks up to 2,048 keys in its index; for more it scans the table.
PAGE = 2000
_AMONG = "IN (SELECT unnest(?))"


def _listed(serials: Iterable[int]) -> str:
    """Whole numbers as an SQL list. Only a literal list is looked up in the index."""
    return f"({','.join(str(int(serial)) for serial in serials) or 'NULL'})"


@dataclass
class Changes:
    """What one transaction is to do."""

    insert: list[Analysed] = field(default_factory=list)
    update: list[Row] = field(default_factory=list)  #: new values for rows with these serials
    delete: list[int] = field(default_factory=list)
    remember: list[tuple[str, int, int, Rejected]] = field(default_factory=list)  #: path, size, modified
    forget: list[str] = field(default_factory=list)


class Tables:
    """The tables, for the length of one session."""

    def __init__(self, connection: database.Connection, path: Path) -> None:
        self.connection = connection
        self.meta = database.read_meta(connection, path)
        self.last_serial = int(self.meta["last_serial"])

    def sql(self, statement: str, *parameters: Any) -> list[Any]:
        """All rows of a statement."""
        return self.connection.execute(statement, parameters).fetchall()

    def count(self) -> int:
        """The number of tracks."""
        return int(self.sql("SELECT count(*) FROM tracks")[0][0])

    def serials(self, condition: str = "true", *parameters: Any) -> list[int]:
        """The serials of the tracks that meet an SQL `condition`, in order."""
        statement = f"SELECT serial FROM tracks WHERE {condition} ORDER BY serial"
        return list(self.connection.execute(statement, parameters).fetchnumpy()["serial"].tolist())

    def rows(self, condition: str, *parameters: Any) -> list[Row]:
        """The tracks that meet an SQL `condition`."""
        found = self.sql(f"SELECT {', '.join(_COLUMNS)} FROM tracks WHERE {condition}", *parameters)
        decoded: list[Any] = [(serial, id, os.fsdecode(path), *rest) for serial, id, path, *rest in found]
        return [Row(**dict(zip(_COLUMNS, values, strict=True))) for values in decoded]

    def rows_among(self, column: str, values: Iterable[Any]) -> list[Row]:
        """The tracks whose `column` holds one of `values`."""
        if column == "serial":
            return self.rows(f"serial IN {_listed(values)}")
        wanted = [os.fsencode(value) if column == "path" else value for value in values]
        return self.rows(f"{column} {_AMONG}", wanted) if wanted else []

    def payloads(self, serials: Sequence[int]) -> dict[int, Payload]:
        """The features of up to `PAGE` tracks. Those that have been removed are left out."""
        found = self.sql(
            f"SELECT serial, segment_size, chroma, rhythm FROM features WHERE serial IN {_listed(serials)}"
        )
        return {serial: Payload(*rest) for serial, *rest in sorted(found)}

    def problems(self, paths: Sequence[str]) -> dict[str, tuple[int, int, Rejected]]:
        """What is remembered of `paths`: size, time of change, and why it was not stored."""
        found = self.sql(f"SELECT * FROM problems WHERE path {_AMONG}", [os.fsencode(path) for path in paths])
        return {os.fsdecode(path): (size, modified, Rejected(*why)) for path, size, modified, *why in found}

    def apply(self, changes: Changes) -> None:
        """Make `changes`. Inserted tracks get the next serials."""
        self.sql(f"DELETE FROM tracks WHERE serial IN {_listed(changes.delete + [r.serial for r in changes.update])}")
        self.sql(f"DELETE FROM features WHERE serial IN {_listed(changes.delete)}")
        if stale := changes.forget + [path for path, *_ in changes.remember]:
            self.sql(f"DELETE FROM problems WHERE path {_AMONG}", [os.fsencode(path) for path in stale])
        numbered = list(enumerate(changes.insert, self.last_serial + 1))
        rows = changes.update + [replace(item.row, serial=serial) for serial, item in numbered]
        self._insert("tracks", [(r.serial, r.id, os.fsencode(r.path), *_values(r)[3:]) for r in rows])
        self._insert("features", [(serial, *_features(item.payload)) for serial, item in numbered])
        self._insert(
            "problems",
            [(os.fsencode(p), *stamp, why.kind, why.reason) for p, *stamp, why in changes.remember],
        )
        self.last_serial += len(numbered)
        self.sql("UPDATE meta SET value = ? WHERE key = 'last_serial'", str(self.last_serial))

    def _insert(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        if rows:  # One list for each column: hundreds of times quicker than a statement for each row.
            columns = [list(column) for column in zip(*rows, strict=True)]
            self.sql(f"INSERT INTO {table} SELECT {', '.join(['unnest(?)'] * len(columns))}", *columns)


class Store:
    """One shard's database."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / database.FILE_NAME
        self.vector_folder = folder / "vectors"
        with self.tables() as tables:
            self.method = tables.meta["method"]

    @contextmanager
    def tables(self, *, write: bool = False) -> Iterator[Tables]:
        """A session. Keep it short: it holds up writers and, if it writes, readers."""
        with database.session(self.path, write=write) as connection:
            yield Tables(connection, self.path)

    def apply(self, changes: Changes) -> None:
        """Make `changes`, all or none."""
        if changes != Changes():
            with self.tables(write=True) as tables:
                tables.apply(changes)

    def payload_pages(self, serials: Sequence[int], size: int = PAGE) -> Iterator[dict[int, Payload]]:
        """The features of `serials`, with a session for each page."""
        for first in range(0, len(serials), size):
            with self.tables() as tables:
                page = tables.payloads(serials[first : first + size])
            yield page

    def row_pages(self, condition: str = "true", *parameters: Any, size: int = 10 * PAGE) -> Iterator[list[Row]]:
        """The tracks that meet an SQL `condition`, in the order they were stored, with a session for each page."""
        after = 0
        while True:
            with self.tables() as tables:
                page = tables.rows(
                    f"{condition} AND serial > ? AND serial <= ? ORDER BY serial",
                    *parameters,
                    after,
                    after + size,
                )
            if page:
                yield page
            after += size
            if after >= tables.last_serial:
                return
