"""The result of aligning two tracks. This module needs only numpy."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from ..lyrics.words import SharedWords, Words
from .evidence import Evidence

NO_SHARED_WORDS = SharedWords()
#: Under this score, the music may agree in a passage merely by chance.
CHANCE_SCORE = 3.5
#: A path through the shared words is believed only if its tempo ratio lies within this factor of 1.
_MOST_TEMPO_RATIO = 2.0
#: A path counts as straight if its fitted slope lies within this share of its median slope.
_STRAIGHT_PATH_TOLERANCE = 0.03


#: A start and an end, in seconds.
Stretch: TypeAlias = tuple[float, float]


def overlap(a: Stretch, b: Stretch) -> float:
    """The seconds that two stretches share. It is negative if there is a pause between them."""
    return min(a[1], b[1]) - max(a[0], b[0])


class PairEvidence(NamedTuple):
    """All that the judge needs of a `Passage`, in plain values that can be stored. Its attributes explain these."""

    score: float
    same_recording: bool = False
    is_altered: bool = False
    seconds: float = 0.0  #: for which the two agree
    melody: float | None = None
    chords: float = 0.0
    is_loop: bool = False  #: as in `Evidence`
    is_atonal: bool = False  #: as in `Evidence`
    word_score: float = 0.0  #: of their `SharedWords`
    quote: str = ""  #: of their `SharedWords`


@dataclass(frozen=True)
class Passage:
    """The stretch in which a query and a candidate agree best.

    Attributes:
        score: Higher is better. With the default method, it is standard deviations above unrelated pairs.
        transposition: Semitones by which the candidate lies above the query, from -5 to 6.
        path: (points, 2): moments that correspond, in seconds of the query and of the candidate.
        steps: Seconds from one segment to the next, in the query and in the candidate.
        same_recording: Whether the two are, frame for frame, the same sound.
        is_altered: Whether that sound is so much changed in speed or pitch that only `scan` looks for it.
        evidence: What the score was made from, if the method says.
        melody, chords: Their standard scores in the `evidence`; the melody's is the mean of two views. Without that,
            `melody` is None.
        words: What the two tracks' words share, with the query's as the first. They are no part of the `score`.
    """

    score: float
    transposition: int
    path: Array
    steps: tuple[float, float]
    same_recording: bool = False
    is_altered: bool = False
    evidence: Evidence | None = None
    melody: float | None = None
    chords: float = 0.0
    words: SharedWords = NO_SHARED_WORDS

    @property
    def start(self) -> Array:
        """(2,): the second at which the passage starts in the query, and in the candidate."""
        return np.maximum(self.path[0] - np.divide(self.steps, 2), 0)

    @property
    def end(self) -> Array:
        """(2,): the second at which it ends in each."""
        return self.path[-1] + np.divide(self.steps, 2)

    @property
    def tempo_ratio(self) -> float:
        """The candidate's tempo over the query's, as the slope of a line that is fitted to the path.

        Where a pause or a cut bends the path, it is the median slope between points a third of the path apart.
        That is more robust, but moves in steps of whole segments.
        """
        lag = len(self.path) // 3
        if not lag:
            return self.steps[0] / self.steps[1]
        query_seconds, candidate_seconds = (self.path[lag:] - self.path[:-lag]).T
        median = float(np.median(query_seconds / candidate_seconds))
        fitted = float(np.divide(*self.path.std(axis=0)))
        return fitted if abs(fitted - median) <= _STRAIGHT_PATH_TOLERANCE * median else median

    def for_judge(self) -> PairEvidence:
        """What the verdict rests on."""
        evidence, seconds = self.evidence, float(self.end[0] - self.start[0])
        return PairEvidence(
            self.score,
            self.same_recording,
            self.is_altered,
            min(evidence.seconds, seconds) if evidence else seconds,
            self.melody,
            self.chords,
            bool(evidence and evidence.is_loop),
            bool(evidence and evidence.is_atonal),
            self.words.score,
            self.words.quote,
        )

    def with_words_of(
        self, query: Words | None, candidate: Words | None, seconds: tuple[float, float] | None = None
    ) -> "Passage":
        """The passage with the words that the two share, if both have any. `seconds` are their lengths."""
        if not (query and candidate):
            return self
        from ..lyrics.likeness import likeness

        return replace(self, words=likeness(query, candidate, seconds))

    def along_words(self) -> "Passage":
        """The passage with its path through the shared words, if the music agrees no better than by chance."""
        if self.score >= CHANCE_SCORE or not self.words.path:
            return self
        along = replace(self, path=np.array(self.words.path))
        with np.errstate(divide="ignore", invalid="ignore"):
            return along if 1 / _MOST_TEMPO_RATIO <= along.tempo_ratio <= _MOST_TEMPO_RATIO else self

    def swapped(self) -> "Passage":
        """The same passage of the music, with the candidate as the query."""
        evidence = self.evidence and replace(self.evidence, seconds=self.evidence.seconds / self.tempo_ratio)
        shift = signed_shift(-self.transposition)
        return replace(self, transposition=shift, path=self.path[:, ::-1], steps=self.steps[::-1], evidence=evidence)


def signed_shift(semitones: int) -> int:
    """A transposition upward, from 0 to 11, as the nearest one up or down, from -5 to 6."""
    return (int(semitones) + 5) % 12 - 5
