"""The pairs that still need a decision: those of the stored queue, less what earlier decisions settle.

Decisions *settle* a pair if one is about it, if confirmed pairs join its two tracks, or if a rejected pair parts two
such chains. An album or a mix is no link of a chain. Nor is what may be one: a file from outside the catalogue, or a
track that is far longer than the other, where `groups` has not found the pair itself.
"""

from collections.abc import Sequence
from pathlib import Path

from ...engine.match.reasons import POSSIBLE
from ..fields import conflicts
from ..results import CONFIRMED, PendingPair, ReviewQueue, Track
from ..search.groups.families import DisjointSets
from ..storage.decisions import DecisionRow, Party
from ..storage.queue import Queued, Side, reading_queue
from ..storage.shards import Shards, StoredTrack
from .changes import is_chained
from .decisions import Review


def _marks(side: Side) -> tuple[str, ...]:
    return str(side.key), side.chroma, side.file


def _settled(
    rows: Sequence[DecisionRow], tracks: dict[str, StoredTrack], pairs: Sequence[Queued], holders: set[str]
) -> set[int]:
    """The places of those `pairs` that the decisions in `rows` settle. `tracks` are theirs, by id.

    `holders` are the marks of albums and mixes.
    """
    audio = DisjointSets[str]()  #: of the marks that stand for one track
    parties = {party for row in rows for party in (row.first, row.second)}
    known = [(*party.marks, *([str(tracks[party.name].key)] if party.name in tracks else [])) for party in parties]
    for first, *others in (*known, *(_marks(side) for pair in pairs for side in (pair.first, pair.second))):
        for other in others:
            audio.join(first, other)
    queued = {pair: frozenset(audio.find(side.chroma) for side in (pair.first, pair.second)) for pair in pairs}
    found, mixes = set(queued.values()), set(map(audio.find, holders))
    decided, chained = set(), {}
    seconds = {id: track.row.duration for id, track in tracks.items()}
    for row in rows:
        two = frozenset(audio.find(party.marks[0]) for party in (row.first, row.second))
        decided.add(two)
        if mixes.isdisjoint(two) and (two in found or is_chained(row, seconds)):
            chained[two] = row.decision

    songs = DisjointSets[str]()
    for two in (two for two, decision in chained.items() if decision == CONFIRMED):
        songs.join(min(two), max(two))
    between_songs = {frozenset(map(songs.find, two)) for two in chained}
    return {
        pair.place for pair, two in queued.items() if two in decided or frozenset(map(songs.find, two)) in between_songs
    }


def _as_shown(pair: Queued, first: Track, second: Track) -> PendingPair:
    is_song_within = pair.first.holds_songs or pair.second.holds_songs
    return PendingPair(
        verdict=pair.verdict,
        probability=round(pair.probability, 4),
        first=first.id,
        first_title=first.title,
        first_artist=first.artist,
        first_path=first.path,
        first_start=round(pair.first.start, 2),
        first_end=round(pair.first.end, 2),
        second=second.id,
        second_title=second.title,
        second_artist=second.artist,
        second_path=second.path,
        second_start=round(pair.second.start, 2),
        second_end=round(pair.second.end, 2),
        family_probability=pair.family_probability and round(pair.family_probability, 4),
        reason=pair.reason,
        first_file_status=first.file_status,
        second_file_status=second.file_status,
        conflicts=() if is_song_within else conflicts([first.fields, second.fields]),
    )


def pending(shards: Shards, folder: Path, *, possible_only: bool, offset: int, limit: int | None) -> ReviewQueue:
    """A stretch of what is left of the queue in `folder`. The work grows with the decisions, not the tracks."""
    rows = Review(shards).rows()
    parties: set[Party] = {party for row in rows for party in (row.first, row.second)}
    ids = {party.name for party in parties}
    decided = {track.row.id: track for track in shards.among("id", ids)}
    with reading_queue(folder) as queue:
        touched = queue.among(
            {mark for party in parties for mark in party.marks}, [track.key for track in decided.values()]
        )
        settled = _settled(rows, decided, touched, queue.holders() if rows else set())
        left, pairs = queue.page(settled, POSSIBLE if possible_only else None, offset, limit)
    found = shards.rows_at({side.key for pair in pairs for side in (pair.first, pair.second)})
    tracks = {key: row.looked_for().track() for key, row in found.items()}
    present = (pair for pair in pairs if pair.first.key in tracks and pair.second.key in tracks)
    return ReviewQueue(
        left, tuple(_as_shown(pair, tracks[pair.first.key], tracks[pair.second.key]) for pair in present)
    )
