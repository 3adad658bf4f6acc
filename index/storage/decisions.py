"""What users have decided about pairs of tracks. It cannot be made again, so only a user ever changes it.

The table lies in the first shard's database, and outlives the tracks that it names. A pair has one row, which holds
its whole history as *steps*. The row stays when its decision is undone, so that the history is not lost.

A decision must follow its audio through moves, retags and new ids. So each side is stored as several *marks*, strings
that each identify it in one way, and it applies to whatever has any one of them.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from ...engine.method import PackedChroma
from ..results import TAKEN_BACK, UNDONE, PastDecision
from .database import Connection, by_column, column, insert
from .records import Row

#: Matches a `file_mark`, and the second of the file that follows it if the mark stands for a row of a scan.
FILE_MARK = re.compile(r"(file:[0-9a-f]{32})(?:#t=([0-9]{1,9}))?")


def file_mark(content: bytes) -> str:
    """The mark of a file whose bytes have the hash `content`."""
    return f"file:{content.hex()}"


def marks_of(row: Row, fingerprint: int) -> tuple[str, ...]:
    """A track's marks: of its id, of its file's bytes, and of its chroma. An edit changes some, but hardly all."""
    in_file = file_mark(row.content) + (f"@{row.start}" if row.part_of else "")
    return f"id:{row.id}", in_file, f"chroma:{fingerprint}"


class Party(NamedTuple):
    """One side of a decision, as it was when the decision was made."""

    name: str  #: a track's id, or the mark of a file that is not in the catalogue
    title: str
    artist: str | None
    marks: tuple[str, ...]  #: those of `marks_of`, or that of a file alone

    @property
    def chroma_mark(self) -> str:
        """The mark of its chroma, if it was a track; else empty."""
        return next((mark for mark in self.marks if mark.startswith("chroma:")), "")

    def without_id(self) -> "Party":
        """This party without its track's id, named by its file's mark instead."""
        marks = tuple(mark for mark in self.marks if not mark.startswith("id:"))
        return self._replace(name=marks[0], marks=marks)

    def has_any(self, marks: Iterable[str]) -> bool:
        """Whether it has one of these `marks`."""
        return not set(self.marks).isdisjoint(marks)


def in_force(steps: Iterable[PastDecision]) -> list[PastDecision]:
    """The decisions among some `steps` that have not been taken back. The last of them holds.

    A step that only changes the note of the one before takes its place.
    """
    decisions: list[PastDecision] = []
    for step in steps:
        if step.decision in (TAKEN_BACK, UNDONE):
            decisions = decisions[:-1] if step.decision == TAKEN_BACK else []
        elif decisions and replace(decisions[-1], note=step.note) == step:
            decisions[-1] = step
        else:
            decisions.append(step)
    return decisions


class DecisionRow(NamedTuple):
    """One stored decision about two tracks or files."""

    decision: str  #: "confirmed", "rejected" or "undone"
    note: str | None
    time: str  #: UTC, in ISO 8601
    first: Party
    second: Party
    by: str | None = None  #: the reviewer's name
    #: The earlier steps. If a later decision was taken back and this one restored, it has all steps, this one too.
    history: tuple[PastDecision, ...] = ()

    @classmethod
    def of(cls, steps: Sequence[PastDecision], first: Party, second: Party) -> "DecisionRow":
        """The row with the decision that some `steps` leave in force."""
        last = (in_force(steps) or [replace(steps[-1], decision=UNDONE)])[-1]
        is_restored = steps[-1].decision == TAKEN_BACK and last.decision != UNDONE
        return cls(
            last.decision, last.note, last.time, first, second, last.by, tuple(steps if is_restored else steps[:-1])
        )

    @property
    def step(self) -> PastDecision:
        """The decision that holds, as a step of the history."""
        return PastDecision(self.decision, self.by, self.time, self.note)

    @property
    def steps(self) -> tuple[PastDecision, ...]:
        """Every step, the oldest first. This is the inverse of `of`."""
        is_restored = (
            self.history and self.history[-1].decision == TAKEN_BACK and in_force(self.history)[-1:] == [self.step]
        )
        return self.history if is_restored else (*self.history, self.step)

    @property
    def state(self) -> str:
        """A token that changes whenever the pair is decided anew; see `Decision.state`."""
        return self.state_at(self.step)

    def state_at(self, step: PastDecision) -> str:
        """The `state` that it had when this `step` held."""
        text = ascii((sorted((self.first.name, self.second.name)), step))
        return f"s{hashlib.sha256(text.encode()).hexdigest()[:12]}"

    def is_between(self, ours: Iterable[str], theirs: Iterable[str]) -> bool:
        """Whether one side has one of the marks `ours`, and the other side one of the marks `theirs`."""
        sides = (self.first, self.second), (self.second, self.first)
        return any(one.has_any(ours) and other.has_any(theirs) for one, other in sides)


def _from_columns(values: Sequence[Any]) -> DecisionRow:
    first, second = (Party._make((*text, tuple(marks))) for *text, marks in (values[3:7], values[7:11]))
    history = tuple(PastDecision(**step) for step in json.loads(values[12] or "[]"))
    return DecisionRow._make((*values[:3], first, second, values[11], history))


def _to_columns(row: DecisionRow) -> tuple[Any, ...]:
    return *row[:3], *row.first, *row.second, row.by, json.dumps(list(map(asdict, row.history)))


@dataclass
class DecisionTable:
    """Reads and writes the decisions during one session."""

    connection: Connection

    def is_empty(self) -> bool:
        """Whether nothing has ever been decided."""
        return not column(self.connection, "SELECT 1 FROM decisions LIMIT 1")

    def rows(self, about: Sequence[str] | None = None, *, undone: bool = False) -> list[DecisionRow]:
        """All decisions, or those `about` whatever has one of these marks; the oldest first.

        With `undone`, the pairs whose decision has been undone are included.
        """
        select = """
            FROM (SELECT *, row_number() OVER () AS place FROM decisions)
            WHERE $1::VARCHAR[] IS NULL OR list_has_any(first_marks || second_marks, $1) ORDER BY time, place
        """
        rows = map(_from_columns, self.connection.execute(select, [about]).fetchall())
        return [row for row in rows if undone or row.decision != UNDONE]

    def add(self, rows: Iterable[DecisionRow]) -> None:
        """Append some rows."""
        insert(self.connection, "decisions", map(_to_columns, rows))

    def delete(self, rows: Iterable[DecisionRow]) -> None:
        """Delete some rows, as `rows` gave them."""
        if marks := by_column((row.first.marks, row.second.marks) for row in rows):
            among = "(first_marks, second_marks) IN (SELECT unnest(?), unnest(?))"
            self.connection.execute(f"DELETE FROM decisions WHERE {among}", marks)

    def parties_without_chroma(self) -> list[Party]:
        """The tracks in any decision whose chroma `keep_chroma` has not been given."""
        kept = set(column(self.connection, "SELECT mark FROM decided_chroma"))
        parties = (party for row in self.rows(undone=True) for party in (row.first, row.second))
        return [party for party in parties if party.chroma_mark and party.chroma_mark not in kept]

    def keep_chroma(self, by_mark: dict[str, PackedChroma | None]) -> None:
        """Store the chroma that some marks stand for. None records that it is not known."""
        rows = [(mark, *(known or (0, b""))[:2]) for mark, known in by_mark.items()]
        insert(self.connection, "decided_chroma", rows)

    def chroma(self, mark: str) -> PackedChroma | None:
        """What `keep_chroma` has stored for a mark, if anything."""
        select = "SELECT segment_size, chroma FROM decided_chroma WHERE mark = ?"
        found = self.connection.execute(select, [mark]).fetchone()
        return PackedChroma(*found) if found else None
