"""Scoring the alignment of a hum with a melody, and the probability that the hum is of that recording.

Both are linear models, whose fitted weights are in ``evidence.json``. The probability depends on the score, on how far
that lies under the best score and above the runners-up, and on the size of the catalogue.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, logistic, moving_mean
from .alignment import Alignment
from .hum import Steps
from .line import Melody

WEIGHTS_FILE = Path(__file__).with_name("evidence.json")
#: A query's *background* is the median of the scores at these ranks, among the recordings and the decoys together.
BACKGROUND = slice(4, 15)


class Weights(NamedTuple):
    """The weights of the two linear models."""

    tracked: Array  #: the score's, for each number in `Evidence` and then a constant
    chroma: Array  #: the same, for a melody that was made from chroma
    odds: Array  #: the probability's, for each of `odds_terms`


@cache
def fitted() -> Weights:
    """The weights that songkin comes with."""
    return Weights(**{name: np.array(values) for name, values in json.loads(WEIGHTS_FILE.read_bytes()).items()})


class Evidence(NamedTuple):
    """The measures of one alignment, of which its score is a weighted sum."""

    lead: float  #: the first pass's fit, as a z-score among the decoys' fits
    log_seconds: float  #: the logarithm of the recording's length
    error: float  #: the mean error of the hum's pitch in semitones, once its slow drift is taken out
    intervals: float  #: it rises with each interval between notes that is sung within about a semitone
    onsets: float  #: the correlation of the hum's onsets with the melody's
    tempo: float  #: the square of the octaves between the two tempi
    is_chroma: bool  #: as in `Melody`; it chooses the weights

    def score(self) -> float:
        """Higher is likelier. Chance seldom gives more than 0."""
        weights = fitted().chroma if self.is_chroma else fitted().tracked
        return float(weights @ (*self[:-1], 1))


def _correlation(a: Array, b: Array) -> float:
    """Pearson's correlation, shrunk towards 0 if either series is nearly constant."""
    a = a - a.mean()
    b = b - b.mean()
    return float(a @ b / np.sqrt((a @ a + 1e-3 * len(a)) * (b @ b + 1e-3 * len(a))))


def evidence_of(steps: Steps, path: Alignment, melody: Melody, lead: float, tempo_ratio: float) -> Evidence:
    """Compare the `steps` of a hum with the frames of a `melody` that they are aligned with."""
    count = len(path.frames)
    sung = np.nan_to_num(steps.pitches) + np.median(path.shifts)

    # Each step is compared with whichever of its frame's two pitches explains it better, in any octave.
    errors = (sung[:, None] - melody.pitches[path.frames] + 6) % 12 - 6
    strengths = melody.strengths[path.frames]
    better = np.arange(count), (np.log(strengths + 0.02) - np.minimum(np.abs(errors), 3)).argmax(axis=1)
    errors = errors[better]
    weights = strengths[better] * ~np.isnan(steps.pitches) + 1e-6

    # The singer's drift is the weighted moving mean of the errors.
    means = moving_mean(np.c_[weights * errors.clip(-2, 2), weights], min(count, 100) // 5)
    drift = means[:, 0] / (means[:, 1] + 1e-3)

    # A note is a run of steps with one pitch of the melody. Only those with enough weight count.
    note_of_step = np.cumsum(np.diff(np.round(sung - errors), prepend=0) != 0)
    note_weights = np.bincount(note_of_step, weights)
    is_clear = note_weights > 0.6
    note_errors = np.bincount(note_of_step, weights * errors)[is_clear] / note_weights[is_clear]
    return Evidence(
        lead=lead,
        log_seconds=float(np.log(melody.seconds)),
        error=float(weights @ np.minimum(np.abs(errors - drift), 2) / weights.sum()),
        intervals=float(np.sum(1.2 - np.minimum(np.abs(np.diff(note_errors)), 3)) / np.sqrt(count)),
        onsets=_correlation(steps.onsets, np.sqrt(melody.onsets[path.frames])),
        tempo=float(np.log2(tempo_ratio) ** 2),
        is_chroma=melody.is_chroma,
    )


def odds_terms(scores: Array, decoy_scores: Sequence[float], tracks: int) -> Array:
    """The inputs of the probability's model, (scores, terms), for the best `scores` in a catalogue of `tracks`."""
    background = np.median(np.sort(np.r_[scores, decoy_scores])[::-1][BACKGROUND])
    behind_best = scores.max(initial=-np.inf) - scores
    return np.column_stack(np.broadcast_arrays(scores, behind_best, background, np.log(max(1, tracks)), 1))


def probabilities(scores: Array, decoy_scores: Sequence[float], tracks: int) -> Array:
    """The probability that the hum is of each recording, (scores,). The arguments are those of `odds_terms`."""
    return logistic(odds_terms(scores, decoy_scores, tracks) @ fitted().odds)
