"""Confirming and rejecting matches, and showing those decisions in answers.

A decision belongs to the audio that it was made about. It knows a track by its id too, so that it outlives an edit.
But an id can pass to another song: the file is overwritten, or a table gives the id away. So the chroma that was
decided about is kept, and the id counts only while its track is that audio or an edit of it.
"""

import logging
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TypeVar

from ...engine.errors import SongkinError
from ...engine.method import PackedChroma
from ..results import (
    CONFIRMED,
    REJECTED,
    UNDONE,
    CoverMatch,
    CoverResult,
    Decision,
    DecisionConflictError,
    ScanResult,
    Track,
    note_of,
)
from ..search.query import Query
from ..sources import as_query
from ..storage import identity
from ..storage.decisions import FILE_MARK, DecisionRow, Party, file_mark, marks_of
from ..storage.paths import as_text
from ..storage.records import Row, content_of
from ..storage.shards import Shards, StoredTrack
from . import changes

_log = logging.getLogger("songkin")
_Result = TypeVar("_Result", bound=CoverResult)


def _parties_with_ids(rows: Sequence[DecisionRow]) -> list[Party]:
    return [party for row in rows for party in (row.first, row.second) if party.chroma_mark]


def _holders(shards: Shards, parties: Sequence[Party]) -> dict[str, StoredTrack]:
    """The tracks that have the ids of these `parties` now, by id."""
    return {track.row.id: track for track in shards.among("id", {party.name for party in parties})}


def keep_decided_chroma(shards: Shards) -> None:
    """Store the chroma of each track in a decision, unless that has been done. Call it before any track changes."""
    with shards[0].tables() as tables:
        kept = tables.decisions.marks_with_chroma()
        parties = [
            party for party in _parties_with_ids(tables.decisions.rows(undone=True)) if party.chroma_mark not in kept
        ]
    if not parties:
        return
    holders = _holders(shards, parties)
    chromas: dict[str, PackedChroma | None] = {}
    for party in parties:
        holder = holders.get(party.name)
        payload = shards.payload(holder) if holder else None
        chromas[party.chroma_mark] = chromas.get(party.chroma_mark) or (payload.packed_chroma if payload else None)
    with shards[0].tables(write=True) as tables:
        tables.decisions.keep_chroma(chromas)


def _standing_decisions(shards: Shards, about: Sequence[str] | None, *, undone: bool) -> dict[DecisionRow, DecisionRow]:
    """Map each stored decision to its present form, the oldest first; or only those `about` some marks.

    A side whose id has passed to another song is known by its bytes and its chroma alone.
    """
    with shards[0].tables() as tables:
        rows = tables.decisions.rows(about, undone=undone)
    parties = set(_parties_with_ids(rows))
    holders = _holders(shards, list(parties))

    def has_lost_id(party: Party) -> bool:
        holder = holders.get(party.name)
        if holder is None or marks_of(holder.row, 0)[1] in party.marks:  # It still has the same bytes.
            return False
        payload = shards.payload(holder)
        with shards[0].tables() as tables:
            decided = tables.decisions.chroma(party.chroma_mark)
        if payload is None or decided is None or payload.packed_chroma == decided:
            return False
        return not decided.data or not identity.is_edit(decided, payload.packed_chroma, shards.method)

    now = {party: party.without_id() for party in parties if has_lost_id(party)}
    standing = {
        row: row._replace(first=now.get(row.first, row.first), second=now.get(row.second, row.second)) for row in rows
    }
    return {
        stored: row
        for stored, row in standing.items()
        if about is None or row.first.has_any(about) or row.second.has_any(about)
    }


LONGEST_NOTE, LONGEST_NAME = 2000, 200


def checked(note: str | None, by: str | None) -> None:
    """Raise `SongkinError` if a decision's note, or the name of who makes it, is too long."""
    for what, text, longest in (("note", note, LONGEST_NOTE), ("name", by, LONGEST_NAME)):
        if len(text or "") > longest:
            raise SongkinError(f"a {what} may have {longest:,} characters at most")


def at_moment(file: str, title: str, seconds: float) -> Party:
    """The side of a decision that is one moment of a long recording, whose `file_mark` is `file`."""
    minutes, rest = divmod(round(seconds), 60)
    mark = f"{file}#t={round(seconds)}"
    return Party(mark, f"{as_text(os.path.basename(title))} at {minutes}:{rest:02d}", None, (mark,))


def holds_for(name: str, match: CoverMatch) -> bool:
    """Whether a decision about the query, which it calls by this `name`, is about the stretch of that in a `match`."""
    found = FILE_MARK.fullmatch(name)
    return not (found and found[2]) or match.query_start <= int(found[2]) <= match.query_end


def _turned(row: DecisionRow, marks: Sequence[str]) -> DecisionRow:
    """`row`, with what has these `marks` as its first side."""
    return row if row.first.has_any(marks) else row._replace(first=row.second, second=row.first)


class Review:
    """The decisions of the catalogue with these shards."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards

    def rows(self, about: Sequence[str] | None = None, *, undone: bool = False) -> list[DecisionRow]:
        """All decisions as they hold now, or those `about` some marks; the oldest first."""
        return list(_standing_decisions(self._shards, about, undone=undone).values())

    def party(self, named: str | os.PathLike[str] | Track) -> Party:
        """One side of a decision, from a track, an id, a file's path, or a name in an earlier decision."""
        name = named.id if isinstance(named, Track) else os.fspath(named)
        if not isinstance(named, Track) and os.path.isfile(name):
            return self._of_file(name)
        if track := self._shards.with_id(name):
            return self._of_track(track)
        for party in (
            party for row in self.rows(undone=True) for party in (row.first, row.second) if party.name == name
        ):
            return party
        raise SongkinError(f"{name}: no such file, and no track has this id; see `songkin list`")

    def _of_track(self, stored: StoredTrack) -> Party:
        row, track = stored.row, stored.row.track()
        payload = self._shards.payload(stored)
        return Party(
            row.id, track.title, track.artist, marks_of(row, payload.fingerprint() if payload else -row.serial)
        )

    def _of_file(self, path: str) -> Party:
        """The track whose audio the file holds, or else the file itself."""
        try:
            known = self._shards.of_file(path)
            if known and known[0].has_its_bytes:
                return self._of_track(known[0].track)
            return self._of_query(path, as_query(self._shards, path).itself if known else None)
        except OSError as error:
            raise SongkinError(f"{path}: cannot be read ({error.strerror}); check the path") from None

    def _of_query(self, path: str, itself: Row | None) -> Party:
        if track := itself and self._shards.with_id(itself.id):
            return self._of_track(track)
        mark = file_mark(content_of(path))
        return Party(mark, as_text(os.path.basename(path)), None, (mark,))

    def moment(self, recording: str | os.PathLike[str] | Track | ScanResult, seconds: float) -> Party:
        """One side of a decision about a row of a scan: a file, a track's file or a scan's, at so many `seconds`."""
        if isinstance(recording, ScanResult):
            return at_moment(recording.recording, recording.query, seconds)
        path = recording.path if isinstance(recording, Track) else os.fspath(recording)
        try:
            return at_moment(file_mark(content_of(path)), path, seconds)
        except OSError as error:
            raise SongkinError(f"{path}: cannot be read ({error.strerror}); name the file that was scanned") from None

    def decide(
        self,
        pairs: Sequence[tuple[Party, Party]],
        decision: str | None,
        note: str | None,
        by: str | None,
        seen: Collection[str] | None,
    ) -> list[Decision]:
        """Decide about some `pairs` in one transaction, and return the decisions that then hold for them."""
        if decision not in (CONFIRMED, REJECTED, None):
            raise SongkinError(f"a decision is {CONFIRMED!r}, {REJECTED!r} or None, not {decision!r}")
        checked(note, by)
        for first, second in pairs:
            if first.name == second.name:
                raise SongkinError(f"{first.title}: both sides are this one track; name two")
        once = {frozenset((pair[0].name, pair[1].name)): pair for pair in pairs}.values()
        made = self.merge([DecisionRow(decision or UNDONE, note, "", *pair, by) for pair in once], seen)
        return [one for one in made if one.decision != UNDONE]

    def merge(
        self, rows: Sequence[DecisionRow], seen: Collection[str] | None = None, *, may_overturn: bool = True
    ) -> list[Decision]:
        """Add `rows` to what is known of their pairs, in one transaction. A row with no time is decided now.

        `seen` is as in `Catalogue.decide`. Without it, what is overturned or contradicted gets a warning.
        """
        while True:
            standing = _standing_decisions(self._shards, None, undone=True)
            after, changed = changes.apply(standing.values(), rows)
            self._check(after, changed, seen, may_overturn=may_overturn)
            stays = set(after).intersection(standing.values())
            with self._shards[0].tables(write=True) as tables:
                if set(tables.decisions.rows(undone=True)) == standing.keys():  # Else someone has decided meanwhile.
                    tables.decisions.delete(stored for stored, row in standing.items() if row not in stays)
                    tables.decisions.add([row for row in after if row not in stays])
                    break
        keep_decided_chroma(self._shards)
        return self._as_shown([change.after for change in changed])

    def _check(
        self,
        rows: Sequence[DecisionRow],
        changed: Sequence[changes.Change],
        seen: Collection[str] | None,
        *,
        may_overturn: bool,
    ) -> None:
        """Raise `DecisionConflictError` unless the author knows what is `changed`, which leads to these `rows`."""
        overturned = [change.before for change in changed if change.before and change.overturns]
        unseen = [change.before for change in changed if change.before and seen is not None and change.is_unseen(seen)]
        if refused := unseen if may_overturn else overturned:
            raise DecisionConflictError(self._as_shown(refused), is_changed=True)
        seconds = {id: track.row.duration for id, track in _holders(self._shards, _parties_with_ids(rows)).items()}
        contradicted = [row for row in changes.contradicted(rows, changed, seconds) if row.state not in (seen or ())]
        if seen is None:
            for verb, others in (("replaces", overturned), ("contradicts", contradicted)):
                for other in self._as_shown(others):
                    _log.warning(f"this {verb} the decision about {other}")
        elif contradicted:
            raise DecisionConflictError(self._as_shown(contradicted), is_changed=False)

    def decisions(self, about: Party | None = None, *, undone: bool = False) -> list[Decision]:
        """All decisions, or those `about` one side, as users see them; the oldest first."""
        rows = self.rows(about.marks if about else None, undone=undone)
        if about and (files := [mark for mark in about.marks if FILE_MARK.fullmatch(mark)]):
            rows = sorted([*rows, *self._at_moments(files[0], undone=undone)], key=lambda row: row.time)
        return self._as_shown(rows)

    def _at_moments(self, file: str, *, undone: bool = False) -> list[DecisionRow]:
        """The decisions about rows of a scan of the `file` with this mark. The moment is the first side of each."""
        with self._shards[0].tables() as tables:
            names = {party.name for row in tables.decisions.rows(undone=undone) for party in (row.first, row.second)}
        moments = [name for name in names if name.startswith(f"{file}#")]
        return [_turned(row, moments) for row in self.rows(moments, undone=undone)] if moments else []

    def _as_shown(self, rows: Sequence[DecisionRow]) -> list[Decision]:
        """Decisions with the present text and path of the tracks that are still there."""
        ids = {party.name for row in rows for party in (row.first, row.second)}
        tracks = {row.id: row.track() for _, row in self._shards.among("id", ids)}

        def shown(row: DecisionRow) -> Decision:
            first, second = tracks.get(row.first.name), tracks.get(row.second.name)
            return Decision(
                decision=row.decision,
                first=row.first.name,
                first_title=(first or row.first).title,
                first_artist=(first or row.first).artist,
                first_path=first.path if first else None,
                second=row.second.name,
                second_title=(second or row.second).title,
                second_artist=(second or row.second).artist,
                second_path=second.path if second else None,
                time=row.time,
                note=row.note,
                by=row.by,
                history=row.history,
                state=row.state,
                first_file_status=first.file_status if first else None,
                second_file_status=second.file_status if second else None,
            )

        return list(map(shown, rows))

    def shown_in(self, result: CoverResult, query: Query) -> CoverResult:
        """The answer to a `query`, with what has been decided about that."""
        with self._shards[0].tables() as tables:
            if tables.decisions.is_empty():
                return result
        own = self._of_query(query.path, query.itself)
        return self._with_decisions(result, [_turned(row, own.marks) for row in self.rows(own.marks)])

    def shown_in_scan(self, result: ScanResult) -> ScanResult:
        """A scan, with what has been decided about its whole recording, and then about its moments."""
        file = [result.recording]
        return self._with_decisions(
            result, [*(_turned(row, file) for row in self.rows(file)), *self._at_moments(*file)]
        )

    def _with_decisions(self, result: _Result, rows: Sequence[DecisionRow]) -> _Result:
        """The query is the first side of the `rows`, of which a later one overrules an earlier."""
        ids = [match.id for match in result.matches]
        shown = self._shards.among("id", ids) if rows else []
        marks = {track.row.id: self._of_track(track).marks for track in shown}

        def decided(match: CoverMatch) -> str | None:
            about = [
                row for row in rows if row.second.has_any(marks.get(match.id, ())) and holds_for(row.first.name, match)
            ]
            return about[-1].decision if about else None

        matches = tuple(replace(match, decision=decided(match)) for match in result.matches)
        return replace(result, matches=matches, note=note_of(matches), decisions=tuple(self._as_shown(rows)))
