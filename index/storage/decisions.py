"""What users have decided about pairs of tracks. It cannot be made again, so only a user ever changes it.

The table lies in the first shard's database, from the first decision on. It outlives the tracks that it names.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .database import Connection, insert
from .records import Row

_TABLE = """
    CREATE TABLE IF NOT EXISTS decisions (
        decision VARCHAR NOT NULL, note VARCHAR, time VARCHAR NOT NULL,
        first VARCHAR NOT NULL, first_title VARCHAR NOT NULL, first_artist VARCHAR, first_marks VARCHAR[] NOT NULL,
        second VARCHAR NOT NULL, second_title VARCHAR NOT NULL, second_artist VARCHAR, second_marks VARCHAR[] NOT NULL
    )
"""
#: This key is in ``meta`` once the table exists.
_HAS_TABLE = "decisions"
_BETWEEN = "list_has_any(first_marks, ?) AND list_has_any(second_marks, ?)"


def file_mark(content: bytes) -> str:
    """The mark of a file with this `content_hash`."""
    return f"file:{content.hex()}"


def marks_of(row: Row, fingerprint: int) -> tuple[str, ...]:
    """What a track is known by: its id, its file's bytes, and its chroma. An edit changes some, but hardly all."""
    in_file = file_mark(row.content) + (f"@{row.start}" if row.part_of else "")
    return f"id:{row.id}", in_file, f"chroma:{fingerprint}"


class Party(NamedTuple):
    """One side of a decision, as it was then. It stands for whatever has one of its `marks`."""

    name: str  #: a track's id, or the mark of a file that is not in the catalogue
    title: str
    artist: str | None
    marks: Sequence[str]

    def has_any(self, marks: Iterable[str]) -> bool:
        """Whether it stands for what has these `marks`."""
        return not set(self.marks).isdisjoint(marks)


class DecisionRow(NamedTuple):
    """One row of the table."""

    decision: str  #: "confirmed" or "rejected"
    note: str | None
    time: str  #: UTC, in ISO 8601
    first: Party
    second: Party


class DecisionTable:
    """For the length of one session, whose database has this `meta`."""

    def __init__(self, connection: Connection, meta: dict[str, str]) -> None:
        self._connection = connection
        self.exists = _HAS_TABLE in meta

    def rows(self, about: Sequence[str] | None = None) -> list[DecisionRow]:
        """All decisions, or those `about` whatever has one of these marks; the oldest first."""
        if about is None:
            return self._rows("true", [])
        return self._rows("list_has_any(first_marks || second_marks, ?)", [list(about)])

    def _rows(self, condition: str, marks: list[list[str]]) -> list[DecisionRow]:
        if not self.exists:
            return []
        found = self._connection.execute(f"FROM decisions WHERE {condition} ORDER BY time, rowid", marks).fetchall()
        return [DecisionRow._make((*row[:3], Party(*row[3:7]), Party(*row[7:]))) for row in found]

    def take_out(self, first: Party, second: Party) -> list[DecisionRow]:
        """Delete the decisions between the two, and return them."""
        either_way = f"{_BETWEEN} OR {_BETWEEN}"
        marks = [list(party.marks) for party in (first, second, second, first)]
        rows = self._rows(either_way, marks)
        if rows:
            self._connection.execute(f"DELETE FROM decisions WHERE {either_way}", marks)
        return rows

    def add(self, rows: Sequence[DecisionRow]) -> None:
        """Append some rows."""
        if rows and not self.exists:
            self._connection.execute(_TABLE)
            insert(self._connection, "meta", [(_HAS_TABLE, "1")])
            self.exists = True
        insert(self._connection, "decisions", [(*row[:3], *row.first, *row.second) for row in rows])
