"""Finding every family of versions and duplicates in a catalogue."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from ...engine.match.verdict import NO_MATCH, SAME_RECORDING, judge, verdict
from ..results import Group, OnProgress, Progress, Track
from ..storage.records import Row
from ..storage.store import Store
from .covers import CoverSearch
from .families import Link, families
from .query import Query

#: Smaller than a query's, because every pair is tried from both ends and families close through their other links.
_SHORTLIST, _SECOND_PASS = 100, 12
#: A mix that contains a recording is linked to it, but is no copy of it: a copy has at least this share of its length.
_COPY_LENGTH_SHARE = 0.7


def _similar_lengths(a: Row, b: Row) -> bool:
    shorter, longer = sorted((a.duration, b.duration))
    return shorter > _COPY_LENGTH_SHARE * longer


def find_groups(search: CoverSearch, stores: Sequence[Store], progress: OnProgress) -> list[Group]:
    """Query with each track's stored segments, which needs no audio, and gather the matches into families."""
    search = replace(search, shortlist=search.shortlist or _SHORTLIST).with_second_pass(_SECOND_PASS)
    versions: dict[Link, float] = {}
    copies: list[Link] = []
    tracks: dict[str, Track] = {}
    for done, (row, payload) in enumerate(chain.from_iterable(store.tracks() for store in stores), 1):
        ranking = search.rank(Query.from_track(row, payload, search.method))
        probabilities = judge([passage for passage, _ in ranking.aligned], ranking.tracks)
        for (passage, candidate), probability in zip(ranking.aligned, probabilities, strict=True):
            other = candidate.row
            same_bytes = other.content == row.content
            found = SAME_RECORDING if same_bytes else verdict(passage, probability, search.min_probability)
            if found == NO_MATCH:
                continue
            tracks |= {row.id: row.track(), other.id: other.track()}
            if found == SAME_RECORDING and _similar_lengths(row, other):
                copies.append((row.id, other.id))
            else:
                versions[row.id, other.id] = passage.score
        if progress:
            progress(Progress(done, ranking.tracks))

    def as_tracks(ids: list[str]) -> tuple[Track, ...]:
        return tuple(tracks[id] for id in ids)

    return [Group(tuple(map(as_tracks, family))) for family in families(versions, copies)]
