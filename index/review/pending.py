"""The pairs that still need a decision: those of the stored queue, less the ones that earlier decisions settle.

Decisions *settle* a pair if one is about it, if a chain of confirmed pairs joins its two tracks, or if a rejected pair
separates two such chains. So once A is confirmed with B and with C, the pair of B and C needs no decision.

An album or a mix is never a link in a chain, because it holds several songs. Nor is what might be one: a file from
outside the catalogue, or a track three times as long as the other, unless `groups` has found that very pair.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

from ...engine.errors import SongkinError
from ...engine.match.verdict import POSSIBLE
from ..fields import conflicts
from ..results import CONFIRMED, PendingPair, ReviewQueue, Track
from ..search.groups.families import DisjointSets
from ..storage.decisions import DecisionRow
from ..storage.queue import Queue, Queued, reading_queue
from ..storage.shards import Shards
from .changes import is_transitive
from .decisions import Review, parties_of, side_fields, tracks_of


def _settled_places(shards: Shards, rows: Sequence[DecisionRow], queue: Queue) -> set[int]:
    """The places in the queue of the pairs that the decisions in `rows` settle."""
    parties = parties_of(rows)
    tracks = tracks_of(shards, rows)
    pairs = queue.among({mark for party in parties for mark in party.marks}, [track.key for track in tracks.values()])

    # Decisions and queued pairs know a track by different marks. Each set here holds all the marks of one track.
    audio = DisjointSets[str]()
    for party in parties:
        for mark in party.marks:
            audio.join(party.marks[0], mark)
        if party.name in tracks:
            audio.join(party.marks[0], str(tracks[party.name].key))
    for pair in pairs:
        for side in (pair.first, pair.second):
            audio.join(side.chroma, side.file)
            audio.join(side.chroma, str(side.key))

    queued = {pair.place: _sets_of(audio, (pair.first.chroma, pair.second.chroma)) for pair in pairs}
    found_by_groups = set(queued.values())
    mixes = _sets_of(audio, queue.holders())
    decided = set()
    transitive = {}  # The latest decision about each pair that may be chained.
    for row in rows:
        ends = _sets_of(audio, (row.first.marks[0], row.second.marks[0]))
        decided.add(ends)
        if mixes.isdisjoint(ends) and (ends in found_by_groups or is_transitive(row, tracks)):
            transitive[ends] = row.decision

    songs = DisjointSets[str]()  # Each set here holds the tracks that confirmations join.
    for ends, decision in transitive.items():
        if decision == CONFIRMED:
            songs.join(min(ends), max(ends))
    decided_songs = {_sets_of(songs, ends) for ends in transitive}
    return {place for place, ends in queued.items() if ends in decided or _sets_of(songs, ends) in decided_songs}


def _sets_of(sets: DisjointSets[str], members: Collection[str]) -> frozenset[str]:
    """The names of the sets that hold some `members`."""
    return frozenset(map(sets.find, members))


def _as_pending_pair(pair: Queued, first: Track, second: Track) -> PendingPair:
    is_within_mix = pair.first.holds_songs or pair.second.holds_songs
    return PendingPair(
        verdict=pair.verdict,
        probability=round(pair.probability, 4),
        family_probability=pair.family_probability and round(pair.family_probability, 4),
        reason=pair.reason,
        first_start=round(pair.first.start, 2),
        first_end=round(pair.first.end, 2),
        second_start=round(pair.second.start, 2),
        second_end=round(pair.second.end, 2),
        conflicts=() if is_within_mix else conflicts([first.fields, second.fields]),
        **side_fields("first", first),
        **side_fields("second", second),
    )


def pending(shards: Shards, folder: Path, *, possible_only: bool, offset: int, limit: int | None) -> ReviewQueue:
    """One page of what is left of the queue in `folder`. The work grows with the decisions, and not with the tracks."""
    if min(offset, limit or 0) < 0:
        raise SongkinError("offset and limit must not be negative")
    rows = Review(shards).rows()
    with reading_queue(folder) as queue:
        settled = _settled_places(shards, rows, queue)
        left, pairs = queue.page(settled, POSSIBLE if possible_only else None, offset, limit)
    found = shards.rows_at({side.key for pair in pairs for side in (pair.first, pair.second)})
    tracks = {key: row.looked_for().track() for key, row in found.items()}
    shown = (
        _as_pending_pair(pair, tracks[pair.first.key], tracks[pair.second.key])
        for pair in pairs
        if pair.first.key in tracks and pair.second.key in tracks  # One may have been removed meanwhile.
    )
    return ReviewQueue(left, tuple(shown))
