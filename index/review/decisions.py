"""Storing and listing decisions, and putting them into the answers to queries and scans.

The two sides of a decision are its *parties*. Each is a track, a file outside the catalogue, or a moment of
a file.

A party is recognised by its *marks*: one string each for its id, its file's bytes and its chroma. Any one is enough,
so a decision outlives moves, retags and edits, and covers identical copies. A file outside the catalogue has only the
mark of its bytes.

An id can also pass to another song, when the file is overwritten or a table gives the id away. So the chroma that was
decided about is stored, and the id counts only while its track is that audio or an edit of it.
"""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ...engine.errors import SongkinError, logger
from ...engine.limits import LONGEST_HOURS
from ..errors import DecisionConflictError
from ..results import (
    CONFIRMED,
    REJECTED,
    UNDONE,
    CoverMatch,
    CoverResult,
    Decision,
    ScanResult,
    Track,
    note_of,
)
from ..search import check_range
from ..search.query import Query
from ..sources import Source, as_query, name_of
from ..storage import identity
from ..storage.decisions import FILE_MARK, DecisionRow, Party, file_mark, marks_of
from ..storage.paths import as_text
from ..storage.records import Row, content_of
from ..storage.shards import Shards
from . import changes

MAX_NOTE_CHARACTERS = 2000
MAX_NAME_CHARACTERS = 200
_Result = TypeVar("_Result", bound=CoverResult)


def parties_of(rows: Iterable[DecisionRow]) -> list[Party]:
    """Both sides of each of these decisions."""
    return [party for row in rows for party in (row.first, row.second)]


def tracks_of(shards: Shards, rows: Iterable[DecisionRow]) -> dict[str, Row]:
    """The tracks that have the ids in these decisions at present, by id."""
    ids = {party.name for party in parties_of(rows)}
    return {track.id: track for track in shards.among("id", ids)}


def _current_forms(
    shards: Shards, about: Sequence[str] | None = None, *, undone: bool = False
) -> dict[DecisionRow, DecisionRow]:
    """Map each stored decision, the oldest first, to the form in which it holds at present.

    In that form, a party whose id has passed to another song is known by its bytes and its chroma alone.

    Args:
        about: If given, only the decisions in which a party has one of these marks.
        undone: Whether to include the pairs whose decision has been undone.
    """
    with shards[0].tables() as tables:
        rows = tables.decisions.rows(about, undone=undone)
    tracks = tracks_of(shards, rows)

    def has_lost_id(party: Party) -> bool:
        track = tracks.get(party.name)
        if track is None or marks_of(track, 0)[1] in party.marks:  # The track's file still has the same bytes.
            return False
        payload = shards.payload(track)
        with shards[0].tables() as tables:
            decided_chroma = tables.decisions.chroma(party.chroma_mark)
        if payload is None or decided_chroma is None or payload.packed_chroma == decided_chroma:
            return False
        return not decided_chroma.data or not identity.is_edit(decided_chroma, payload.packed_chroma, shards.method)

    current = {party: party.without_id() if has_lost_id(party) else party for party in set(parties_of(rows))}
    forms = {}
    for stored in rows:
        row = stored._replace(first=current[stored.first], second=current[stored.second])
        if about is None or row.first.has_any(about) or row.second.has_any(about):
            forms[stored] = row
    return forms


def _track_party(shards: Shards, row: Row) -> Party:
    """The party that is a track of the catalogue."""
    track = row.track()
    payload = shards.payload(row)
    return Party(row.id, track.title, track.artist, marks_of(row, payload.fingerprint() if payload else -row.serial))


def _mark_of_file(path: str) -> str:
    """The mark of a file's bytes. Raises `SongkinError` if it cannot be read."""
    try:
        return file_mark(content_of(path))
    except OSError as error:
        raise SongkinError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def _file_party(path: str, mark: str, title_suffix: str = "") -> Party:
    """A party that is no track, and so has just one `mark`."""
    return Party(mark, as_text(os.path.basename(path)) + title_suffix, None, (mark,))


def named_party(shards: Shards, named: Source) -> Party:
    """The party that is named by a track, an id, a file's path, or the name that it has in an earlier decision.

    A file stands for the track whose audio it holds, if there is one.
    """
    name = name_of(named)
    if not isinstance(named, Track) and os.path.isfile(name):
        mark = _mark_of_file(name)
        if known := shards.of_file(name):
            # A file that has changed since it was indexed may be an edit of its track, or another song.
            itself = known[0].track if known[0].has_its_bytes else as_query(shards, name).itself
            if itself:
                return _track_party(shards, itself)
        return _file_party(name, mark)
    if track := shards.with_id(name):
        return _track_party(shards, track)
    for party in parties_of(_current_forms(shards, undone=True).values()):
        if party.name == name:
            return party
    raise SongkinError(f"{name}: no such file, and no track has this id; see `songkin list`")


def _moment_party(recording: Source | ScanResult, seconds: float) -> Party:
    """The party that stands for one row of a scan: the moment this many `seconds` into the recording."""
    if isinstance(recording, ScanResult):
        path = recording.query
        mark = recording.recording
    else:
        path = recording.path if isinstance(recording, Track) else os.fspath(recording)
        mark = _mark_of_file(path)
    second = round(seconds)
    return _file_party(path, f"{mark}#t={second}", f" at {second // 60}:{second % 60:02d}")


def side_fields(side: str, known: Track | Party) -> dict[str, Any]:
    """The fields that describe the "first" or the "second" `side` in a `Decision` or a `PendingPair`."""
    return {
        side: known.id if isinstance(known, Track) else known.name,
        f"{side}_title": known.title,
        f"{side}_artist": known.artist,
        f"{side}_path": getattr(known, "path", None),
        f"{side}_file_status": getattr(known, "file_status", None),
    }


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


@dataclass
class Review:
    """The decisions of the catalogue with these `shards`."""

    shards: Shards

    def rows(self, about: Sequence[str] | None = None, *, undone: bool = False) -> list[DecisionRow]:
        """The decisions as they hold at present, the oldest first; see `_current_forms`."""
        return list(_current_forms(self.shards, about, undone=undone).values())

    def decide_all(
        self,
        pairs: Iterable[tuple[Source | ScanResult, Source]],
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
                first = _moment_party(one, at)
            elif not isinstance(one, ScanResult):
                first = named_party(self.shards, one)
            elif isinstance(other, CoverMatch):
                first = _moment_party(one, (other.query_start + other.query_end) / 2)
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
            before = _current_forms(self.shards, undone=True)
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
                    logger.warning(f"this {verb} the decision about {other}")
        return self._as_decisions([new for _, new in changed])

    def decisions(self, about: Source | None = None, *, undone: bool = False) -> list[Decision]:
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
        marks = _track_party(self.shards, query.itself).marks if query.itself else [_mark_of_file(query.path)]
        return self._with_decisions(result, self._about(marks))

    def shown_in_scan(self, result: ScanResult) -> ScanResult:
        """A scan with its `recording` mark, and with the decisions about the whole recording and about its moments."""
        mark = result.recording or _mark_of_file(result.query)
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
        marks = {track.id: _track_party(self.shards, track).marks for track in tracks}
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
