"""What a new decision does to the earlier ones: to the history of its own pair, and to those that it contradicts.

A pair's history is a list of *steps*, each a `PastDecision`. Nothing here reads or writes a catalogue.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from operator import itemgetter

from ..results import CONFIRMED, REJECTED, TAKEN_BACK, UNDONE, PastDecision
from ..storage.decisions import DecisionRow, in_force
from ..storage.paths import as_text
from ..storage.records import Row

#: A track that is this many times as long as another may be an album or a mix that contains it.
_MIX_LENGTH_RATIO = 3

#: A pair's row before a change, if it had one, and its row after it.
Change = tuple[DecisionRow | None, DecisionRow]


def is_seen(row: DecisionRow, seen: Collection[str]) -> bool:
    """Whether an author who has `seen` some states knows the present state of a pair.

    An undone pair looks undecided, so that state is news only to an author who saw an earlier decision about it.
    """
    if row.state in seen:
        return True
    return row.decision == UNDONE and not any(row.state_at(step) in seen for step in row.history)


def overturns(before: DecisionRow, after: DecisionRow) -> bool:
    """Whether a confirmation becomes a rejection, or the other way round, and not by being taken back."""
    return {before.decision, after.steps[-1].decision} == {CONFIRMED, REJECTED}


def _merged_steps(rows: Iterable[DecisionRow]) -> list[PastDecision]:
    """The steps of several rows about one pair, in order of time. A step that two rows share comes once."""
    merged = []
    earlier_counts: Counter[PastDecision] = Counter()
    for row in rows:
        counts: Counter[PastDecision] = Counter()  # One row may hold the same step twice, within a second.
        time = ""
        for step in row.steps:
            time = max(time, step.time)  # A step that only changes a note has an old time, but keeps its place.
            counts[step] += 1
            if counts[step] > earlier_counts[step]:
                merged.append((time, step))
        earlier_counts |= counts
    return [step for _, step in sorted(merged, key=itemgetter(0))]


def _with_new_step(steps: list[PastDecision], new: DecisionRow) -> list[PastDecision]:
    """A history, extended by the decision that is made now. A note lasts only as long as its decision."""
    decisions = in_force(steps)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    name = as_text(new.by or "").strip() or None
    if new.decision == UNDONE:
        undo = PastDecision(TAKEN_BACK if len(decisions) > 1 else UNDONE, name, now, None)
        return [*steps, undo] if decisions else steps
    note = as_text(new.note) if new.note and new.note.strip() else None
    if decisions and (last := decisions[-1]).decision == new.decision:
        if new.note is None:
            note = last.note
        if name in (None, last.by):
            # The same person repeats the decision. It keeps its time and its name, and only its note can change.
            if note == last.note:
                return steps
            only_adds_note = steps[-1] == last and not last.note
            return [*(steps[:-1] if only_adds_note else steps), replace(last, note=note)]
    return [*steps, PastDecision(new.decision, name, now, note)]


def apply(old_rows: Iterable[DecisionRow], new_rows: Iterable[DecisionRow]) -> tuple[list[DecisionRow], list[Change]]:
    """All rows once the new ones are merged into the old, and the change that each new one has made.

    A new row with no time is decided now. One with a time is imported, and brings its own history.
    """
    rows: dict[DecisionRow, None] = {}  # An ordered set.
    by_mark = defaultdict(list)

    def add(row: DecisionRow) -> None:
        rows[row] = None
        for mark in row.first.marks + row.second.marks:
            by_mark[mark].append(row)

    for row in old_rows:
        add(row)
    changes = []
    for new in new_rows:
        candidates = dict.fromkeys(row for mark in new.first.marks for row in by_mark[mark] if row in rows)
        earlier = [row for row in candidates if row.is_between(new.first.marks, new.second.marks)]
        if new.time:
            steps = _merged_steps([*earlier, new])
        else:
            past = [DecisionRow.of(new.history, new.first, new.second)] if new.history else []
            steps = _with_new_step(_merged_steps(past + earlier), new)
        for row in earlier:
            del rows[row]
        if steps:
            before = max(reversed(earlier), key=lambda row: row.time, default=None)
            after = DecisionRow.of(steps, new.first, new.second)
            add(after)
            changes.append((before, after))
    return list(rows), changes


def is_transitive(row: DecisionRow, tracks: Mapping[str, Row]) -> bool:
    """Whether a decision may be chained with others, as in "A is B, and B is C, so A is C".

    Both sides must be among the catalogue's `tracks`, which are by id, and neither long enough to be a mix.
    """
    first = tracks.get(row.first.name)
    second = tracks.get(row.second.name)
    return bool(first and second and 1 / _MIX_LENGTH_RATIO < first.duration / second.duration < _MIX_LENGTH_RATIO)


def _shortest_chain(confirmed: Mapping[str, list[tuple[str, DecisionRow]]], start: str, end: str) -> list[DecisionRow]:
    """The fewest confirmed pairs that join two tracks, by breadth-first search; empty if none do.

    Args:
        confirmed: For each track's id, the tracks that it is confirmed with, each with that decision.
    """
    chains: dict[str, list[DecisionRow]] = {start: []}
    queue = [start]
    for track in queue:
        for other, row in confirmed[track]:
            if other not in chains:
                chains[other] = [*chains[track], row]
                queue.append(other)
    return chains.get(end, [])


def contradicted(
    rows: Iterable[DecisionRow], changes: Sequence[Change], tracks: Mapping[str, Row]
) -> list[DecisionRow]:
    """The earlier decisions among `rows` that cannot hold together with the `changes`.

    Decisions contradict each other if a chain of confirmed pairs joins the two tracks of a rejected pair.
    """
    made = {after for _, after in changes}
    # To repeat a decision, or to take one back, asserts nothing new.
    asserted = {
        after for before, after in changes if after.steps[-1].decision not in (TAKEN_BACK, before and before.decision)
    }
    confirmed = defaultdict(list)
    rejected = []
    for row in rows:
        if row.decision == CONFIRMED and is_transitive(row, tracks):
            confirmed[row.first.name].append((row.second.name, row))
            confirmed[row.second.name].append((row.first.name, row))
        elif row.decision == REJECTED and is_transitive(row, tracks):
            rejected.append(row)
    found = []
    for row in rejected:
        chain = _shortest_chain(confirmed, row.first.name, row.second.name)
        if chain and not asserted.isdisjoint([row, *chain]):
            found += [row, *chain]
    return [row for row in dict.fromkeys(found) if row not in made]
