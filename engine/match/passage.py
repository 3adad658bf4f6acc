"""The result of aligning two tracks. Needs only numpy."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, centred

SAME_RECORDING, VERSION, NO_MATCH, UNJUDGED = "same recording", "version", "no match", "not judged"


@dataclass(frozen=True)
class Passage:
    """The best-matching passage of a query and a candidate."""

    score: float
    transposition: int  #: semitones by which the candidate lies above the query, from -5 to 6
    path: Array  #: (points, 2): moments that correspond, in seconds of the query and of the candidate
    steps: tuple[float, float]  #: seconds from one segment to the next, in each
    identical: bool = False  #: whether the two are, frame for frame, the same sound

    @property
    def start(self) -> Array:
        """Where the passage starts, in both."""
        return np.maximum(self.path[0] - np.array(self.steps) / 2, 0)

    @property
    def end(self) -> Array:
        """Where the passage ends, in both."""
        return self.path[-1] + np.array(self.steps) / 2

    @property
    def tempo_ratio(self) -> float:
        """The candidate's tempo over the query's: the median slope between points a third of the path apart."""
        lag = len(self.path) // 3
        if not lag:
            return self.steps[0] / self.steps[1]
        spans = self.path[lag:] - self.path[:-lag]
        return float(np.median(spans[:, 0] / spans[:, 1]))


def signed_shift(key: int) -> int:
    """A rotation from 0 to 11 as the nearest shift up or down."""
    return (int(key) + 5) % 12 - 5


def rotations(chroma: Array) -> Array:
    """All twelve transpositions of the last axis, upward, along a new first axis."""
    return np.moveaxis(chroma[..., (np.arange(12) - np.arange(12)[:, None]) % 12], -2, 0)


def key_profile(segments: Array) -> Array:
    """The mean of (segments, parts, 12), centred; what the optimal transposition index compares."""
    return centred(np.einsum("npk->pk", segments))
