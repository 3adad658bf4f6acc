"""What a new decision does to the earlier ones: the history of its own pair, and the decisions that it contradicts.

Nothing here reads or writes a catalogue.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import accumulate
from operator import itemgetter
from typing import NamedTuple

from ..results import CONFIRMED, REJECTED, TAKEN_BACK, UNDONE, PastDecision
from ..storage.decisions import DecisionRow, in_force
from ..storage.paths import as_text

#: A track is far longer than another from this many times its length.
_FAR_LONGER = 3


class Change(NamedTuple):
    """What was decided about one pair, if anything, and what is to be."""

    before: DecisionRow | None
    after: DecisionRow

    def is_unseen(self, seen: Collection[str]) -> bool:
        """Whether an author who has `seen` some states has not seen the one that the pair is in."""
        if not self.before or self.before.state in seen:
            return False
        return self.before.decision != UNDONE or any(self.before.state_at(step) in seen for step in self.before.history)

    @property
    def overturns(self) -> bool:
        """Whether a confirmation becomes a rejection, or the other way round, and not by being taken back."""
        decisions = {self.before.decision if self.before else None, self.after.steps[-1].decision}
        return decisions == {CONFIRMED, REJECTED}


def _merged_steps(rows: Sequence[DecisionRow]) -> list[PastDecision]:
    """All that some rows about one pair have said, each once, in order of time.

    A step that only changes a note has the time of its decision, but keeps its place.
    """
    steps: Counter[PastDecision] = Counter()
    merged = []
    for row in rows:
        own: Counter[PastDecision] = Counter()  # A row may repeat itself within a second.
        for step, time in zip(row.steps, accumulate((step.time for step in row.steps), max), strict=True):
            own[step] += 1
            merged += [(time, step)] * (own[step] > steps[step])
        steps |= own
    return [step for _, step in sorted(merged, key=itemgetter(0))]


def _with_step(steps: list[PastDecision], new: DecisionRow) -> list[PastDecision]:
    """Some `steps`, and then the one that is made now. A note stays only as long as its decision does.

    A repeat by nobody else keeps its time and its name, and takes the place of the last step if it only adds a note.
    """
    decisions, now = in_force(steps), datetime.now(UTC).isoformat(timespec="seconds")
    name = as_text(new.by or "").strip() or None
    if new.decision == UNDONE:
        undo = PastDecision(TAKEN_BACK if len(decisions) > 1 else UNDONE, name, now, None)
        return [*steps, undo] if decisions else steps
    note = as_text(new.note) if new.note and new.note.strip() else None
    if not decisions or (last := decisions[-1]).decision != new.decision:
        return [*steps, PastDecision(new.decision, name, now, note)]
    note = last.note if new.note is None else note
    if name not in (None, last.by):
        return [*steps, PastDecision(new.decision, name, now, note)]
    if note == last.note:
        return steps
    return [*(steps[:-1] if steps[-1] == last and not last.note else steps), replace(last, note=note)]


def apply(standing: Iterable[DecisionRow], new_rows: Iterable[DecisionRow]) -> tuple[list[DecisionRow], list[Change]]:
    """The rows that there are once the new ones are added, and what each of those has changed.

    A new row with no time is decided now. One with a time brings its own history.
    """
    rows = dict.fromkeys(standing)
    by_mark: dict[str, list[DecisionRow]] = defaultdict(list)

    def index(row: DecisionRow) -> None:
        for mark in (*row.first.marks, *row.second.marks):
            by_mark[mark].append(row)

    for row in rows:
        index(row)
    changes = []
    for new in new_rows:
        near = dict.fromkeys(row for mark in new.first.marks for row in by_mark[mark] if row in rows)
        earlier = [row for row in near if row.is_between(new.first.marks, new.second.marks)]
        if new.time:
            steps = _merged_steps([*earlier, new])
        else:
            past = [DecisionRow.of(new.history, new.first, new.second)] if new.history else []
            steps = _with_step(_merged_steps([*past, *earlier]), new)
        for row in earlier:
            del rows[row]
        if steps:
            after = DecisionRow.of(steps, new.first, new.second)
            rows[after] = None
            index(after)
            changes.append(Change(max(reversed(earlier), key=lambda row: row.time, default=None), after))
    return list(rows), changes


def is_chained(row: DecisionRow, seconds: Mapping[str, float]) -> bool:
    """Whether a decision can be a link in a chain: it is about two tracks, and neither is long enough to be a mix.

    `seconds` are the lengths of the tracks, by id.
    """
    lengths = [seconds[party.name] for party in (row.first, row.second) if party.name in seconds]
    return len(lengths) == 2 and max(lengths) < _FAR_LONGER * min(lengths)


def _chain(confirmed: Mapping[str, list[DecisionRow]], start: str, end: str) -> list[DecisionRow]:
    """The fewest `confirmed` pairs that join two tracks; empty if none do."""
    reached: dict[str, list[DecisionRow]] = {start: []}
    queue = [start]
    for track in queue:
        for row in confirmed.get(track, ()):
            for other in {row.first.name, row.second.name} - reached.keys():
                reached[other] = [*reached[track], row]
                queue.append(other)
    return reached.get(end, [])


def contradicted(
    rows: Iterable[DecisionRow], changes: Sequence[Change], seconds: Mapping[str, float]
) -> list[DecisionRow]:
    """The earlier decisions among `rows` that cannot hold together with the `changes`.

    That is so if confirmed pairs join the two tracks of a rejected one. `seconds` are as in `is_chained`.
    """
    made = {after for _, after in changes}
    new = {
        after for before, after in changes if after.steps[-1].decision not in (TAKEN_BACK, before and before.decision)
    }
    chained = [row for row in rows if is_chained(row, seconds)]
    confirmed: dict[str, list[DecisionRow]] = defaultdict(list)
    for row in (row for row in chained if row.decision == CONFIRMED):
        confirmed[row.first.name].append(row)
        confirmed[row.second.name].append(row)
    found: dict[DecisionRow, None] = {}
    for rejected in (row for row in chained if row.decision == REJECTED):
        chain = _chain(confirmed, rejected.first.name, rejected.second.name)
        if chain and not new.isdisjoint([rejected, *chain]):
            found |= dict.fromkeys(row for row in (rejected, *chain) if row not in made)
    return list(found)
