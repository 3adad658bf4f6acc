"""A search over all shards: merge their candidates, run the second pass, and report."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...engine.arrays import Array
from ...engine.features.pattern import Rhythm, unpack_pattern
from ...engine.features.segments import Chromagram
from ...engine.match.finding import findings
from ...engine.match.passage import Passage
from ..parallel import threads
from ..results import CoverMatch, CoverResult, RhythmMatch, RhythmResult
from ..storage.paths import canonical
from ..storage.records import Row, content_hash
from .shard import SHORTLIST, Candidate, CoverRequest, RhythmRequest, Screened

#: Tracks that the first pass hands to the second.
SECOND_PASS = 64
#: Puts a request to every shard.
Screener = Callable[[CoverRequest | RhythmRequest], Sequence[Screened]]


@dataclass(frozen=True)
class Query:
    """What is searched for: a file, a part of one, or a stored track."""

    path: str
    chroma: Chromagram
    rhythm: Rhythm | None
    duration: float
    start: float = 0.0
    warning: str | None = None


@dataclass(frozen=True)
class Ranking:
    """The outcome of a cover search, before it is cut to length."""

    examined: list[tuple[Passage, Candidate]]  #: best first
    itself: Row | None
    calibrated: bool
    shards: Sequence[Screened]

    @property
    def tracks(self) -> int:
        """The size of the catalogue."""
        return sum(shard.tracks for shard in self.shards)


def _merged(shards: Sequence[Screened], path: str) -> tuple[list[Candidate], Row | None]:
    """All candidates but the query itself, best first; and that one: the same path, or else the same bytes."""
    candidates = sorted((c for shard in shards for c in shard.candidates), key=lambda c: (-c.score, c.row.id))
    place = canonical(path)
    own = [c.row for c in candidates if c.row.path == place]
    if not own and os.path.isfile(path):
        size = os.path.getsize(path)
        alike = [c.row for c in candidates if c.row.stamp.size == size]
        content = content_hash(path) if alike else None
        own = [row for row in alike if row.content == content]
    itself = own[0] if own else None
    return [c for c in candidates if c.row is not itself], itself


def rank_covers(
    screen: Screener,
    method: str,
    query: Query,
    *,
    shortlist: int | None,
    exhaustive: bool = False,
    keep: int = SECOND_PASS,
) -> Ranking:
    """All passes. The query itself may take one more place in each."""
    from ...engine.match.matchers import matcher_for

    shortlist = None if exhaustive else shortlist
    shards = screen(CoverRequest(query.chroma, shortlist and shortlist + 1, keep + 1, exhaustive))
    candidates, itself = _merged(shards, query.path)
    candidates = candidates[: min(keep, (shortlist or keep) * len(shards))]
    matcher = matcher_for(query.chroma, method)
    passages = threads().map(lambda c: matcher.examine(c.payload.segments(method)), candidates)
    examined = sorted(zip(passages, candidates, strict=True), key=lambda pair: (-pair[0].score, pair[1].row.id))
    return Ranking(examined, itself, matcher.calibrated, shards)


def cover_match(
    rank: int, passage: Passage, row: Row, query: Query, candidates: float, calibrated: bool = True
) -> CoverMatch:
    """One line of an answer, judged as the best of so many `candidates`."""
    ends = (query.start + query.duration, row.duration)
    found = findings(passage, candidates=candidates, calibrated=calibrated, start=query.start, ends=ends)
    return CoverMatch(rank=rank, **vars(row.track()), **found)


def search_covers(
    screen: Screener, method: str, query: Query, *, top: int, shortlist: int | None, exhaustive: bool
) -> CoverResult:
    """The `top` likeliest versions of a query."""
    ranking = rank_covers(screen, method, query, shortlist=shortlist, exhaustive=exhaustive, keep=max(top, SECOND_PASS))
    matches = [
        cover_match(rank, passage, candidate.row, query, ranking.tracks, ranking.calibrated)
        for rank, (passage, candidate) in enumerate(ranking.examined[:top], 1)
    ]
    return CoverResult(
        query=query.path,
        duration=round(query.duration, 2),
        itself=ranking.itself.track() if ranking.itself else None,
        note="no match" if all(match.is_match is False for match in matches) else None,
        warning=query.warning,
        matches=tuple(matches),
    )


def _as_tuples(pattern: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, pattern.astype(float).round(4).tolist()))


def search_rhythms(
    screen: Screener, query: Query, *, top: int, shortlist: int | None, exhaustive: bool, tempo_within: float | None
) -> RhythmResult:
    """The `top` tracks with a pulse whose patterns are nearest a query's."""
    rhythm, matches, itself = query.rhythm, list[RhythmMatch](), None
    assert rhythm
    if rhythm.tempo:
        share = (tempo_within or 0) / 100
        tempi = (0, 1e9) if tempo_within is None else (rhythm.tempo * (1 - share), rhythm.tempo * (1 + share))
        size = None if exhaustive else max(shortlist or SHORTLIST, top) + 1
        shards = screen(RhythmRequest(rhythm.pattern, tempi, size, top + 1))
        candidates, itself = _merged(shards, query.path)
        for rank, c in enumerate(candidates[:top], 1):
            pattern = _as_tuples(unpack_pattern(c.payload.rhythm))
            matches.append(RhythmMatch(rank=rank, score=round(c.score, 5), pattern=pattern, **vars(c.row.track())))
    return RhythmResult(
        query=query.path,
        duration=round(query.duration, 2),
        itself=itself.track() if itself else None,
        note="no pulse" if not rhythm.tempo else None if matches else "no match",
        warning=query.warning,
        tempo=rhythm.tempo,
        pulse=rhythm.pulse,
        matches=tuple(matches),
        pattern=_as_tuples(rhythm.pattern),
    )
