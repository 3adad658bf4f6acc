"""A rhythm query over all shards."""

import math

from ...engine.arrays import Array
from ...engine.features.pattern import unpack_pattern
from ..results import RhythmMatch, RhythmResult
from .query import Query, merge_candidates
from .requests import AskShards, Candidate, RhythmRequest
from .settings import SearchSettings


def _as_tuples(pattern: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, pattern.astype(float).round(4).tolist()))


def _tempo_range(tempo: float, percent: float | None) -> tuple[float, float]:
    if percent is None:
        return 0, math.inf
    return tempo * (1 - percent / 100), tempo * (1 + percent / 100)


def _match(rank: int, candidate: Candidate) -> RhythmMatch:
    pattern = _as_tuples(unpack_pattern(candidate.payload.rhythm))
    return RhythmMatch(rank=rank, score=round(candidate.score, 5), pattern=pattern, **vars(candidate.row.track()))


def search_rhythms(
    ask_shards: AskShards,
    query: Query,
    *,
    top: int,
    shortlist: int | None,
    exhaustive: bool,
    tempo_within: float | None,
) -> RhythmResult:
    """The `top` tracks with a pulse whose patterns are nearest a query's. `tempo_within` is in percent."""
    rhythm = query.rhythm
    assert rhythm
    matches, itself, note = [], None, "no pulse"
    if rhythm.tempo:
        request = RhythmRequest(  # The query's own entry may take one more place at each stage.
            pattern=rhythm.pattern,
            keep=top + 1,
            tempi=_tempo_range(rhythm.tempo, tempo_within),
            shortlist=None if exhaustive else max(shortlist or SearchSettings().shortlist, top) + 1,
        )
        candidates, itself = merge_candidates(query, ask_shards(request))
        matches = [_match(rank, candidate) for rank, candidate in enumerate(candidates[:top], 1)]
        note = "no match"
    return RhythmResult(
        query=query.path,
        duration=round(query.duration, 2),
        itself=itself.track() if itself else None,
        note=None if matches else note,
        warning=query.warning,
        tempo=rhythm.tempo,
        pulse=rhythm.pulse,
        matches=tuple(matches),
        pattern=_as_tuples(rhythm.pattern),
    )
