"""A *play*: a stretch of a query that is the very recording of a track, perhaps at another speed and pitch.

This module needs only numpy.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, maximum_subarray
from ..passage import Passage, Stretch

#: The mean cosine along a chance diagonal of one second has about this standard deviation.
_CHANCE_DEVIATION = 0.2
#: Two places in a track are the same if they lie within this many seconds.
_SAME_PLACE_SECONDS = 1.0


@dataclass(frozen=True)
class Play:
    """A straight diagonal, as the track's segments that lie on it. It is never empty."""

    seconds: Array  #: (segments, 2): the middle of each, in the query and in the track
    cosines: Array  #: (segments,): how well the changes of the two agree there
    steps: tuple[float, float]  #: seconds from one segment to the next, in the query and in the track
    transposition: int  #: semitones by which the track lies above the query
    altered: bool = False  #: whether its speed and pitch lie beyond those that `query` calls the same recording

    @property
    def start(self) -> float:
        """The second of the query at which it starts."""
        return float(self.seconds[0, 0] - self.steps[0] / 2)

    @property
    def end(self) -> float:
        """The second of the query at which it ends."""
        return float(self.seconds[-1, 0] + self.steps[0] / 2)

    @property
    def span(self) -> Stretch:
        """Its `start` and its `end`."""
        return self.start, self.end

    def weight(self, level: float) -> float:
        """The most by which its cosines exceed `level`, summed over the seconds of any stretch."""
        excess = self.cosines - level
        return float(excess[maximum_subarray(excess)].sum() * self.steps[1])

    def passes(self, query_second: float, track_second: float) -> bool:
        """Whether this play is at `track_second` of the track when the query is at `query_second`."""
        if not self.start <= query_second <= self.end:
            return False
        return abs(float(np.interp(query_second, *self.seconds.T)) - track_second) < _SAME_PLACE_SECONDS

    def part(self, segments: slice | Array) -> "Play":
        """This play, cut down to some of its `segments`."""
        return replace(self, seconds=self.seconds[segments], cosines=self.cosines[segments])

    def delayed(self, seconds: float) -> "Play":
        """This play, in a query that starts some `seconds` earlier."""
        return replace(self, seconds=np.add(self.seconds, (seconds, 0)))

    def followed_by(self, later: "Play") -> "Play":
        """This play, extended by whatever of a `later` play of the track comes after it."""
        rest = later.part(later.seconds[:, 0] > self.end)
        return replace(self, seconds=np.vstack([self.seconds, rest.seconds]), cosines=np.r_[self.cosines, rest.cosines])

    def passage(self) -> Passage:
        """This play as a `Passage`. Its score is in standard deviations of chance diagonals."""
        score = self.cosines.mean() * np.sqrt(len(self.cosines) * self.steps[1]) / _CHANCE_DEVIATION
        return Passage(
            float(score), self.transposition, self.seconds, self.steps, same_recording=True, is_altered=self.altered
        )
