"""The result of aligning two tracks. This module needs only numpy."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lyrics.words import SharedWords
from .evidence import Evidence

#: Under this score, a passage of the music may be one that chance has picked.
CHANCE_SCORE = 3.5
#: A path through the words is believed if its tempo ratio lies within these.
_TEMPO_RATIOS = (0.5, 2.0)
#: The fitted slope of a straight path lies within this share of its median slope, which moves in whole segments.
_STRAIGHT_PATH = 0.03


class PairEvidence(NamedTuple):
    """All that the judge needs of a `Passage`, whose attributes and whose `Evidence` explain these."""

    score: float
    same_recording: bool = False
    is_altered: bool = False
    seconds: float = 0.0  #: for which the two agree
    melody: float | None = None  #: the standard score in that view; None if the method measures no views
    chords: float = 0.0
    is_loop: bool = False
    is_atonal: bool = False
    word_score: float = 0.0  #: this and the next are of their `SharedWords`
    quote: str = ""


@dataclass(frozen=True)
class Passage:
    """The stretch in which a query and a candidate agree best.

    Attributes:
        score: Higher is better. With a calibrated method, it is standard deviations above unrelated pairs.
        transposition: Semitones by which the candidate lies above the query, from -5 to 6.
        path: (points, 2): moments that correspond, in seconds of the query and of the candidate.
        steps: Seconds from one segment to the next, in the query and in the candidate.
        same_recording: Whether the two are, frame for frame, the same sound.
        is_altered: Whether that sound is at a speed or a pitch that only `scan` looks for.
        evidence: What the score was made from, if the method says.
        views: The standard score of each view in that evidence.
        words: What the two tracks' words share, with the query's as the first. They are no part of the `score`.
    """

    score: float
    transposition: int
    path: Array
    steps: tuple[float, float]
    same_recording: bool = False
    is_altered: bool = False
    evidence: Evidence | None = None
    views: dict[str, float] = field(default_factory=dict)
    words: SharedWords = field(default_factory=SharedWords)

    @property
    def start(self) -> Array:
        """(2,): the second at which the passage starts in the query, and in the candidate."""
        return np.maximum(self.path[0] - np.array(self.steps) / 2, 0)

    @property
    def end(self) -> Array:
        """(2,): the second at which it ends in each."""
        return self.path[-1] + np.array(self.steps) / 2

    @property
    def tempo_ratio(self) -> float:
        """The candidate's tempo over the query's, as the slope of a line that is fitted to the path.

        Where a pause or a cut bends the path, it is the median slope between points a third of the path apart.
        """
        lag = len(self.path) // 3
        if not lag:
            return self.steps[0] / self.steps[1]
        query_seconds, candidate_seconds = (self.path[lag:] - self.path[:-lag]).T
        median = float(np.median(query_seconds / candidate_seconds))
        fitted = float(np.divide(*self.path.std(axis=0)))
        return fitted if abs(fitted - median) <= _STRAIGHT_PATH * median else median

    def for_judge(self) -> PairEvidence:
        """What the verdict rests on."""
        evidence, seconds = self.evidence, float(self.end[0] - self.start[0])
        return PairEvidence(
            score=self.score,
            same_recording=self.same_recording,
            is_altered=self.is_altered,
            seconds=min(evidence.seconds, seconds) if evidence else seconds,
            melody=self.views.get("melody"),
            chords=self.views.get("chords", 0.0),
            is_loop=bool(evidence and evidence.is_loop),
            is_atonal=bool(evidence and evidence.is_atonal),
            word_score=self.words.score,
            quote=self.words.quote,
        )

    def with_words(self, words: SharedWords) -> "Passage":
        """The passage with the pair's `words`."""
        return replace(self, words=words)

    def along_words(self) -> "Passage":
        """For a pair whose words count: the passage through them, if the music agrees no better than by chance."""
        if self.score >= CHANCE_SCORE or not self.words.path:
            return self
        along = replace(self, path=np.array(self.words.path))
        with np.errstate(divide="ignore", invalid="ignore"):
            return along if _TEMPO_RATIOS[0] <= along.tempo_ratio <= _TEMPO_RATIOS[1] else self

    def swapped(self) -> "Passage":
        """The same passage of the music, with the candidate as the query."""
        evidence = self.evidence and replace(self.evidence, seconds=self.evidence.seconds / self.tempo_ratio)
        shift = signed_shift(-self.transposition)
        return replace(self, transposition=shift, path=self.path[:, ::-1], steps=self.steps[::-1], evidence=evidence)


def signed_shift(semitones: int) -> int:
    """A transposition upward, from 0 to 11, as the nearest one up or down, from -5 to 6."""
    return (int(semitones) + 5) % 12 - 5
