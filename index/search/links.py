"""The first step of `groups`: which pairs of tracks match, each judged from both of its ends."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from ...engine.match.passage import Passage
from ...engine.match.verdict import judge
from ...engine.settings import POSSIBLE_PROBABILITY
from ..results import OnProgress, Progress
from ..storage.records import Row
from ..storage.store import Store
from .covers import CoverSearch
from .query import Query

#: Smaller than a query's, because every pair is tried from both ends and families close through their other links.
_SHORTLIST, _SECOND_PASS = 100, 12
#: No probability counts as nearer to 0 or 1 than this.
_LEAST_DOUBT = 1e-6
#: A pair with less from one end cannot be saved by the other.
_HOPELESS = 1e-3


@dataclass(frozen=True)
class End:
    """One of the two tracks of a link."""

    row: Row
    passage: tuple[float, float]  #: the seconds of it in which the two agree
    reach: tuple[float, float]  #: the seconds of it that all of the other track would take


@dataclass(frozen=True)
class Link:
    """Two tracks that match."""

    ends: tuple[End, End]
    probability: float
    score: float
    same_recording: bool

    @property
    def ids(self) -> tuple[str, str]:
        """Of its tracks."""
        return self.ends[0].row.id, self.ends[1].row.id


def reach(passage: Passage, side: int, lengths: tuple[float, float]) -> tuple[float, float]:
    """The seconds of the query (`side` 0) or the candidate (1) that all of the other would take, by their `lengths`."""
    other = 1 - side
    pace = passage.tempo_ratio if side == 0 else 1 / passage.tempo_ratio
    start = passage.start[side] - pace * passage.start[other]
    end = passage.end[side] + pace * (lengths[other] - passage.end[other])
    return max(0.0, float(start)), min(float(end), lengths[side])


def _link(rows: tuple[Row, Row], passage: Passage, probability: float) -> Link:
    lengths = rows[0].duration, rows[1].duration
    first, second = (
        End(
            row,
            (float(passage.start[side]), min(float(passage.end[side]), row.duration)),
            reach(passage, side, lengths),
        )
        for side, row in enumerate(rows)
    )
    same_bytes = (rows[0].content, rows[0].start) == (rows[1].content, rows[1].start)
    same_recording = passage.same_recording or same_bytes
    return Link((first, second), 1.0 if same_recording else probability, passage.score, same_recording)


def _one_way_links(search: CoverSearch, stores: Sequence[Store], progress: OnProgress) -> Iterator[Link]:
    """Query with each track's stored segments, which needs no audio."""
    search = replace(search, shortlist=search.shortlist or _SHORTLIST).with_second_pass(_SECOND_PASS)
    searched = ((row, payload) for store in stores for row, payload in store.tracks() if not row.division)
    for done, (row, payload) in enumerate(searched, 1):
        ranking = search.rank(Query.from_track(row, payload, search.method))
        probabilities = judge([passage for passage, _ in ranking.aligned], ranking.tracks)
        for (passage, candidate), probability in zip(ranking.aligned, probabilities, strict=True):
            yield _link((row, candidate.row), passage, probability)
        if progress:
            progress(Progress(done, ranking.tracks))


def _both_ways(links: Sequence[Link]) -> Link:
    """The better of a pair's one or two links, with the mean of their log-odds."""
    best = max(links, key=lambda link: (link.same_recording, link.score))
    odds = logit(np.clip([link.probability for link in links], _LEAST_DOUBT, 1 - _LEAST_DOUBT))
    return best if best.same_recording else replace(best, probability=float(expit(odds.mean())))


def _seconded(possible: Sequence[Link], sure: Sequence[Link]) -> list[Link]:
    """The `possible` links from a track that has no family to two performances that are `sure` to be one song."""
    versions = {frozenset(link.ids) for link in sure if not link.same_recording}
    placed = {id for pair in versions for id in pair}
    neighbours: dict[str, set[str]] = defaultdict(set)
    for a, b in (link.ids for link in (*possible, *sure)):
        neighbours[a].add(b)
        neighbours[b].add(a)

    def is_seconded(track: str, other: str) -> bool:
        return track not in placed and any(frozenset((other, third)) in versions for third in neighbours[track])

    return [link for link in possible if is_seconded(*link.ids) or is_seconded(*reversed(link.ids))]


def find_links(search: CoverSearch, stores: Sequence[Store], progress: OnProgress) -> list[Link]:
    """Every pair of tracks that reaches the search's least probability, or is seconded; each once."""
    by_pair: dict[frozenset[str], list[Link]] = {}
    for link in _one_way_links(search, stores, progress):
        if link.probability >= min(_HOPELESS, search.min_probability):
            by_pair.setdefault(frozenset(link.ids), []).append(link)
    links = list(map(_both_ways, by_pair.values()))
    sure = [link for link in links if link.probability >= search.min_probability]
    possible = [link for link in links if POSSIBLE_PROBABILITY <= link.probability < search.min_probability]
    return sure + _seconded(possible, sure)
