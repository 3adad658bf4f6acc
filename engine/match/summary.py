"""A passage and its verdict, as users see them."""

from dataclasses import dataclass, field

import numpy as np

from . import calibration
from .calibration import NO_MATCH, UNJUDGED
from .passage import Passage

_MOST_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class MatchSummary:
    """How a match relates to a query. Times are seconds from the start of each file.

    Attributes:
        score: Standard deviations above unrelated pairs. With the published methods, the alignment's raw total.
        is_match: Whether it is the same recording or a version. None with the published methods.
        verdict: "same recording", "version", "no match" or, with the published methods, "not judged".
        transposition: Semitones by which the match lies above the query, from -5 to 6.
        tempo_ratio: The match's tempo over the query's.
        query_start, query_end, match_start, match_end: The passage in which the two agree.
        alignment: Up to 200 pairs of moments that correspond: (query, match).
    """

    score: float
    is_match: bool | None
    verdict: str
    transposition: int
    tempo_ratio: float
    query_start: float
    query_end: float
    match_start: float
    match_end: float
    alignment: tuple[tuple[float, float], ...] = field(repr=False)


def summarise(
    passage: Passage, *, candidates: float, calibrated: bool, query_start: float, ends: tuple[float, float]
) -> MatchSummary:
    """Judge a passage, and put its times in terms of the two files.

    Args:
        passage: Its times in the query count from `query_start` seconds.
        candidates: How many tracks it is the best of. The more there are, the higher a match must score.
        calibrated: Whether its score can be judged at all.
        ends: The second at which the query ends, and the match.
    """
    verdict = calibration.verdict(passage, candidates) if calibrated else UNJUDGED
    shown = np.unique(np.linspace(0, len(passage.path) - 1, _MOST_POINTS).astype(int))
    times = np.vstack([passage.start, passage.end, passage.path[shown]]) + np.array([query_start, 0])
    start, end, *path = np.minimum(times, ends).round(2).tolist()
    return MatchSummary(
        score=round(passage.score, 3),
        is_match=verdict != NO_MATCH if calibrated else None,
        verdict=verdict,
        transposition=passage.transposition,
        tempo_ratio=round(passage.tempo_ratio, 3),
        query_start=start[0],
        query_end=end[0],
        match_start=start[1],
        match_end=end[1],
        alignment=tuple(map(tuple, path)),
    )
