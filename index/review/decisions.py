"""Confirming and rejecting matches, and showing those decisions in answers.

A decision belongs to the audio that it was made about. It knows a track by its id too, so that it outlives an edit.
But an id can pass to another song: the file is overwritten, or a table gives the id away. So the chroma that was
decided about is kept, and the id counts only while its track is that audio or an edit of it.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from ..engine.errors import SongkinError
from ..engine.method import PackedChroma
from .results import CONFIRMED, REJECTED, CoverResult, Decision, Track
from .search.query import Query
from .sources import as_query
from .storage import identity
from .storage.decisions import DecisionRow, Party, file_mark, marks_of
from .storage.paths import as_text
from .storage.records import Row, content_of
from .storage.shards import Shards, StoredTrack


def _parties_with_ids(rows: Sequence[DecisionRow]) -> list[Party]:
    return [party for row in rows for party in (row.first, row.second) if party.chroma_mark]


def _holders(shards: Shards, parties: Sequence[Party]) -> dict[str, StoredTrack]:
    """The tracks that have the ids of these `parties` now, by id."""
    ids = {party.name for party in parties}
    tracks = shards.find(lambda tables: tables.rows_among("id", ids)) if ids else []
    return {track.row.id: track for track in tracks}


def keep_decided_chroma(shards: Shards) -> None:
    """Store the chroma of each track in a decision, unless that has been done. Call it before any track changes."""
    with shards[0].tables() as tables:
        kept = tables.decisions.marks_with_chroma()
        parties = [party for party in _parties_with_ids(tables.decisions.rows()) if party.chroma_mark not in kept]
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


def _standing_decisions(shards: Shards, about: Sequence[str] | None = None) -> dict[DecisionRow, DecisionRow]:
    """Map each stored decision to its present form, the oldest first; or only those `about` some marks.

    A side whose id has passed to another song is known by its bytes and its chroma alone.
    """
    with shards[0].tables() as tables:
        rows = tables.decisions.rows(about)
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


LONGEST_NOTE = 2000


def _replacing(earlier: list[DecisionRow], decision: str, note: str | None, first: Party, second: Party) -> DecisionRow:
    """The row that replaces `earlier` ones. It keeps their note if given none, and their time if it repeats them."""
    if note is None:
        note = "; ".join(dict.fromkeys(row.note for row in earlier if row.note))
    is_repeated = bool(earlier) and earlier[-1].decision == decision
    time = earlier[-1].time if is_repeated else datetime.now(UTC).isoformat(timespec="seconds")
    return DecisionRow(decision, as_text(note) if note.strip() else None, time, first, second)


class Review:
    """The decisions of the catalogue with these shards."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards

    def rows(self, about: Sequence[str] | None = None) -> list[DecisionRow]:
        """All decisions as they hold now, or those `about` some marks; the oldest first."""
        return list(_standing_decisions(self._shards, about).values())

    def party(self, named: str | os.PathLike[str] | Track) -> Party:
        """One side of a decision, from a track, an id, a file's path, or a name in an earlier decision."""
        name = named.id if isinstance(named, Track) else os.fspath(named)
        if not isinstance(named, Track) and os.path.isfile(name):
            return self._of_file(name)
        if track := self._shards.with_id(name):
            return self._of_track(track)
        for party in (party for row in self.rows() for party in (row.first, row.second) if party.name == name):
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

    def decide(self, first: Party, second: Party, decision: str | None, note: str | None) -> Decision | None:
        """Replace what was decided about the two, in one transaction."""
        if decision not in (CONFIRMED, REJECTED, None):
            raise SongkinError(f"a decision is {CONFIRMED!r}, {REJECTED!r} or None, not {decision!r}")
        if len(note or "") > LONGEST_NOTE:
            raise SongkinError(f"a note may have {LONGEST_NOTE:,} characters at most")
        if first.name == second.name:
            raise SongkinError(f"{first.title}: both sides are this one track; name two")
        standing = _standing_decisions(self._shards)
        with self._shards[0].tables(write=True) as tables:
            stored = tables.decisions.rows(first.marks)  # Another process may have decided meanwhile.
            earlier = [row for row in stored if standing.get(row, row).is_between(first.marks, second.marks)]
            tables.decisions.delete(earlier)
            rows = [_replacing(earlier, decision, note, first, second)] if decision else []
            tables.decisions.add(rows)
        keep_decided_chroma(self._shards)
        return next(iter(self._as_shown(rows)), None)

    def decisions(self, about: Party | None = None) -> list[Decision]:
        """All decisions, or those `about` one side, as users see them; the oldest first."""
        return self._as_shown(self.rows(about.marks if about else None))

    def _as_shown(self, rows: Sequence[DecisionRow]) -> list[Decision]:
        """Decisions with the present text and path of the tracks that are still there."""
        ids = {party.name for row in rows for party in (row.first, row.second)}
        present = self._shards.find(lambda tables: tables.rows_among("id", ids)) if ids else []
        tracks = {track.row.id: track.row.track() for track in present}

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
            )

        return list(map(shown, rows))

    def shown_in(self, result: CoverResult, query: Query) -> CoverResult:
        """The answer to a `query`, with what has been decided about that."""
        with self._shards[0].tables() as tables:
            if not tables.decisions.exists:
                return result
        own = self._of_query(query.path, query.itself)
        rows = self.rows(own.marks)
        ids = [match.id for match in result.matches] if rows else []
        shown = self._shards.find(lambda tables: tables.rows_among("id", ids))
        marks = {track.row.id: self._of_track(track).marks for track in shown}

        def decided(id: str) -> str | None:
            between = [row.decision for row in rows if row.is_between(own.marks, marks.get(id, ()))]
            return between[-1] if between else None

        turned = [
            row if row.first.has_any(own.marks) else row._replace(first=row.second, second=row.first) for row in rows
        ]
        matches = tuple(replace(match, decision=decided(match.id)) for match in result.matches)
        note = None if any(match.is_accepted for match in matches) else "no match"
        return replace(result, matches=matches, note=note, decisions=tuple(self._as_shown(turned)))
