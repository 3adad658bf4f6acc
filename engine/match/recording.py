"""Telling a copy or a remaster of one recording from another performance of the song."""

import numpy as np

from ..features.segments import Chromagram
from .passage import Passage
from .similarity import UNIT, quantise

#: How far the speed of a copy may be off, as a share.
_SPEED_TOLERANCE = 0.03
#: The passage must last for half of the shorter track, or for this many seconds.
_LONG_SECONDS = 60
#: The two grids of segments can be out of step by any fraction of a segment. These offsets are tried.
_OFFSETS = np.linspace(-0.75, 0.75, 7)


def _straight_cosine(query: Chromagram, candidate: Chromagram, passage: Passage) -> float:
    """The mean cosine of the two tracks' segments when both play straight through the passage."""
    slope, intercept = np.polyfit(passage.path[:, 1], passage.path[:, 0], 1)
    first, stop = round(passage.start[1] / candidate.hop), round(passage.end[1] / candidate.hop)
    theirs = quantise(candidate.values[first:stop]).astype(np.float32)
    count = theirs.shape[1]
    best = 0.0
    for offset in _OFFSETS:
        start = intercept + slope * (first + offset) * candidate.hop
        ours = quantise(query.segments(slope * candidate.hop, start=start, count=count).values)
        best = max(best, float(np.vdot(ours, theirs)) / UNIT**2 / count)
    return best


def is_same_recording(query: Chromagram, candidate: Chromagram, passage: Passage, least_cosine: float) -> bool:
    """Whether a passage is long, keeps its key and its speed, and is alike in detail."""
    if passage.transposition or abs(passage.tempo_ratio - 1) > _SPEED_TOLERANCE:
        return False
    seconds = passage.end[1] - passage.start[1]
    if seconds < min(query.seconds / 2, candidate.seconds / 2, _LONG_SECONDS):
        return False
    return _straight_cosine(query, candidate, passage) >= least_cosine
