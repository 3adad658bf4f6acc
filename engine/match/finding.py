"""A passage and its verdict, as users see them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import calibration
from .passage import NO_MATCH, UNJUDGED, Passage

_MOST_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class Finding:
    """How a match relates to a query. Times are seconds from the start of each file."""

    score: float  #: standard deviations above unrelated pairs; the raw total with the paper's methods
    is_match: bool | None  #: None with the paper's methods, which have no calibration
    verdict: str  #: "same recording", "version", "no match" or "not judged"
    transposition: int  #: semitones by which the match lies above the query, from -5 to 6
    tempo_ratio: float  #: the match's tempo over the query's
    query_start: float
    query_end: float
    match_start: float
    match_end: float
    #: Pairs of moments that correspond: (query, match).
    alignment: tuple[tuple[float, float], ...] = field(repr=False)


def findings(
    passage: Passage, *, candidates: float, calibrated: bool, start: float, ends: tuple[float, float]
) -> dict[str, Any]:
    """The fields of a `Finding`, for a query that starts at `start`, in files that end at `ends`."""
    verdict = calibration.verdict(passage, candidates) if calibrated else UNJUDGED
    points = np.unique(np.linspace(0, len(passage.path) - 1, _MOST_POINTS).astype(int))
    times = np.vstack([passage.start, passage.end, passage.path[points]]) + np.array([start, 0])
    first, last, *path = np.minimum(times, ends).round(2).tolist()
    return {
        "score": round(passage.score, 3),
        "is_match": verdict != NO_MATCH if calibrated else None,
        "verdict": verdict,
        "transposition": passage.transposition,
        "tempo_ratio": round(passage.tempo_ratio, 3),
        "query_start": first[0],
        "query_end": last[0],
        "match_start": first[1],
        "match_end": last[1],
        "alignment": tuple(map(tuple, path)),
    }
