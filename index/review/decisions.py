"""Storing and listing decisions, and putting them into the answers to queries and scans."""

import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from ...engine.errors import SongkinError
from ...engine.limits import LONGEST_HOURS
from ..results import (
    CONFIRMED,
    REJECTED,
    UNDONE,
    CoverMatch,
    CoverResult,
    Decision,
    DecisionConflictError,
    ScanResult,
    note_of,
)
from ..search import check_range
from ..search.query import Query
from ..storage.decisions import FILE_MARK, DecisionRow
from ..storage.shards import Shards
from . import changes
from .parties import (
    Named,
    current_forms,
    mark_of_file,
    moment_party,
    named_party,
    parties_of,
    side_fields,
    track_party,
    tracks_of,
)

MAX_NOTE_CHARACTERS = 2000
MAX_NAME_CHARACTERS = 200
_log = logging.getLogger("songkin")
_Result = TypeVar("_Result", bound=CoverResult)


def check_lengths(note: str | None, by: str | None) -> None:
    """Raise `SongkinError` if a decision's note, or the name of the person who makes it, is too long."""
    if len(note or "") > MAX_NOTE_CHARACTERS:
        raise SongkinError(f"a note may have {MAX_NOTE_CHARACTERS:,} characters at most")
    if len(by or "") > MAX_NAME_CHARACTERS:
        raise SongkinError(f"a name may have {MAX_NAME_CHARACTERS:,} characters at most")


def _covers_passage(row: DecisionRow, match: CoverMatch) -> bool:
    """Whether a decision about the query holds for a match's passage. One about a moment holds only around that."""
    mark = FILE_MARK.fullmatch(row.first.name)
    return not (mark and mark[2]) or match.query_start <= int(mark[2]) <= match.query_end


class Review:
    """The decisions of one catalogue."""

    def __init__(self, shards: Shards) -> None:
        self.shards = shards

    def rows(self, about: Sequence[str] | None = None, *, undone: bool = False) -> list[DecisionRow]:
        """The decisions as they hold at present, the oldest first; see `current_forms`."""
        return list(current_forms(self.shards, about, undone=undone).values())

    def decide_all(
        self,
        pairs: Iterable[tuple[Named | ScanResult, Named]],
        decision: str | None,
        note: str | None,
        by: str | None,
        at: float | None,
        seen: Iterable[str] | None,
    ) -> list[Decision]:
        """Decide about some pairs in one transaction, and return the decisions that then hold for them.

        The arguments are as in `Catalogue.decide`.
        """
        if decision not in (CONFIRMED, REJECTED, None):
            raise SongkinError(f"a decision is {CONFIRMED!r}, {REJECTED!r} or None, not {decision!r}")
        check_lengths(note, by)
        check_range("at", at, 0, LONGEST_HOURS * 3600)
        rows = {}  # A pair that is named twice is decided once.
        for one, other in pairs:
            if at is not None:
                first = moment_party(one, at)
            elif not isinstance(one, ScanResult):
                first = named_party(self.shards, one)
            elif isinstance(other, CoverMatch):
                first = moment_party(one, (other.query_start + other.query_end) / 2)
            else:
                raise SongkinError("name one of the scan's matches, or the second of the recording `at` which it lies")
            second = named_party(self.shards, other)
            if first.name == second.name:
                raise SongkinError(f"{first.title}: both sides are this one track; name two")
            rows[frozenset((first.name, second.name))] = DecisionRow(decision or UNDONE, note, "", first, second, by)
        made = self.merge(rows.values(), None if seen is None else set(seen))
        return [one for one in made if one.decision != UNDONE]

    def merge(
        self, rows: Collection[DecisionRow], seen: Collection[str] | None = None, *, may_overturn: bool = True
    ) -> list[Decision]:
        """Add `rows` to the histories of their pairs, in one transaction. A row with no time is decided now.

        Args:
            seen: As in `Catalogue.decide`. Without it, each decision that is overturned or contradicted is logged.
            may_overturn: Whether a confirmation may become a rejection, or the other way round.

        Raises:
            DecisionConflictError: That forbids the change, or the author has not seen what it would affect.
        """
        while True:  # Start again if someone else has decided between our reading and our writing.
            before = current_forms(self.shards, undone=True)
            after, changed = changes.apply(before.values(), rows)

            overturned = [old for old, new in changed if old and changes.overturns(old, new)]
            unseen = [old for old, _ in changed if old and seen is not None and not changes.is_seen(old, seen)]
            if refused := unseen if may_overturn else overturned:
                raise DecisionConflictError(self._as_decisions(refused), is_changed=True)
            contradicted = changes.contradicted(after, changed, tracks_of(self.shards, after))
            if seen is not None and (refused := [row for row in contradicted if row.state not in seen]):
                raise DecisionConflictError(self._as_decisions(refused), is_changed=False)

            unchanged = set(after).intersection(before.values())
            with self.shards[0].tables(write=True) as tables:
                if set(tables.decisions.rows(undone=True)) == before.keys():
                    tables.decisions.delete(stored for stored, row in before.items() if row not in unchanged)
                    tables.decisions.add([row for row in after if row not in unchanged])
                    break
        self.shards.keep_decided_chroma()
        if seen is None:
            for verb, others in (("replaces", overturned), ("contradicts", contradicted)):
                for other in self._as_decisions(others):
                    _log.warning(f"this {verb} the decision about {other}")
        return self._as_decisions([new for _, new in changed])

    def decisions(self, about: Named | None = None, *, undone: bool = False) -> list[Decision]:
        """All decisions, or those `about` one party and the moments of its file; the oldest first."""
        if about is None:
            return self._as_decisions(self.rows(undone=undone))
        marks = named_party(self.shards, about).marks
        rows = self.rows(marks, undone=undone) + self._about_moments(marks, undone=undone)
        return self._as_decisions(sorted(rows, key=lambda row: row.time))

    def shown_in(self, result: CoverResult, query: Query) -> CoverResult:
        """The answer to a `query`, with the decisions about that query."""
        with self.shards[0].tables() as tables:
            if tables.decisions.is_empty():
                return result
        marks = track_party(self.shards, query.itself).marks if query.itself else [mark_of_file(query.path)]
        return self._with_decisions(result, self._about(marks))

    def shown_in_scan(self, result: ScanResult) -> ScanResult:
        """A scan with its `recording` mark, and with the decisions about the whole recording and about its moments."""
        mark = result.recording or mark_of_file(result.query)
        return self._with_decisions(replace(result, recording=mark), self._about([mark]) + self._about_moments([mark]))

    def _about(self, marks: Sequence[str], *, undone: bool = False) -> list[DecisionRow]:
        """The decisions about the party with these `marks`, each with that party as its first side."""
        return [
            row if row.first.has_any(marks) else row._replace(first=row.second, second=row.first)
            for row in self.rows(marks, undone=undone)
        ]

    def _about_moments(self, marks: Sequence[str], *, undone: bool = False) -> list[DecisionRow]:
        """The decisions about rows of a scan of the file that has one of these `marks`."""
        with self.shards[0].tables() as tables:
            parties = parties_of(tables.decisions.rows(undone=undone))
        prefixes = tuple(f"{mark}#t=" for mark in marks)
        return self._about([party.name for party in parties if party.name.startswith(prefixes)], undone=undone)

    def _with_decisions(self, result: _Result, rows: Sequence[DecisionRow]) -> _Result:
        """`result` with the decisions in `rows`, whose first side is its query. A later row overrules an earlier."""
        tracks = self.shards.among("id", [match.id for match in result.matches]) if rows else []
        marks = {track.id: track_party(self.shards, track).marks for track in tracks}
        matches = []
        for match in result.matches:
            decision = None
            for row in rows:
                if row.second.has_any(marks.get(match.id, ())) and _covers_passage(row, match):
                    decision = row.decision
            matches.append(replace(match, decision=decision))
        return replace(result, matches=tuple(matches), note=note_of(matches), decisions=tuple(self._as_decisions(rows)))

    def _as_decisions(self, rows: Sequence[DecisionRow]) -> list[Decision]:
        """Stored rows as users see them: with the present names and paths of the tracks that are still there."""
        tracks = {id: row.track() for id, row in tracks_of(self.shards, rows).items()}
        return [
            Decision(
                decision=row.decision,
                time=row.time,
                note=row.note,
                by=row.by,
                history=row.history,
                state=row.state,
                **side_fields("first", tracks.get(row.first.name, row.first)),
                **side_fields("second", tracks.get(row.second.name, row.second)),
            )
            for row in rows
        ]
