"""One hum against many melodies, in two passes.

The first pass aligns the hum with a whole melody, at half the resolution and at every tempo. The second traces the
best of those alignments frame by frame, and measures its `Evidence`.

The fit that chance gives depends on the hum. So the first pass's fit becomes a z-score among the fits of *decoys*,
which are random tunes that are the same in every catalogue.

The score of the evidence and the probability of a match are linear models, whose fitted weights are in
``evidence.json``. The probability depends on the score, on how far that lies under the best score and above the
runners-up, and on the size of the catalogue.
"""

import json
from collections.abc import Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, logistic, moving_mean
from ..pitch import MAJOR_SCALE
from .alignment import Alignment, Rows, Table, best_ends, best_path, table_of
from .hum import Hum, Steps
from .line import HOP_SECONDS, Melody
from .voice import FRAME_SECONDS

WEIGHTS_FILE = Path(__file__).with_name("evidence.json")
#: A query's *background* is the median of the scores at these ranks, among the recordings and the decoys together.
_BACKGROUND = slice(4, 15)

#: The first pass averages this many frames into one.
_POOL = 2
#: The ratios of a recording's tempo to the hum's. Warping covers what lies between them, and up to 0.5 and 2.
_TEMPI = 2 ** np.linspace(-0.87, 0.87, 7)
#: At each tempo, the standard deviation of real melodies' fits over the decoys'. It grows as the steps get fewer.
_SPREADS = 2 * _TEMPI**0.2
#: What is subtracted from the z-score at each tempo, because people mostly keep near the song's own.
_TEMPO_COSTS = 0.7 * np.log2(_TEMPI) ** 2
#: A recording with fewer frames cannot hold a tune.
_MIN_FRAMES = 4 * _POOL
_DECOYS = 64
_DECOY_FRAMES = 800

#: The second pass traces this many of the best tempi, each times both of these factors.
_TRACED_TEMPI = 2
_FINE_TEMPO_FACTORS = (0.95, 1.05)
#: It also looks this far before and after the passage that the first pass found.
_MARGIN_FRAMES = 32
#: A pitch of the melody that is weaker than this is drawn as a rest.
_MIN_DRAWN_STRENGTH = 0.2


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


def _evidence_of(steps: Steps, path: Alignment, melody: Melody, lead: float, tempo_ratio: float) -> Evidence:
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
    background = np.median(np.sort(np.r_[scores, decoy_scores])[::-1][_BACKGROUND])
    behind_best = scores.max(initial=-np.inf) - scores
    return np.column_stack(np.broadcast_arrays(scores, behind_best, background, np.log(max(1, tracks)), 1))


def probabilities(scores: Array, decoy_scores: Sequence[float], tracks: int) -> Array:
    """The probability that the hum is of each recording, (scores,). The arguments are those of `odds_terms`."""
    return logistic(odds_terms(scores, decoy_scores, tracks) @ fitted().odds)


class RoughFit(NamedTuple):
    """What the first pass has found in a melody. The arrays are (tempi,)."""

    leads: Array  #: the fits, as z-scores among the decoys' fits
    ends: Array  #: the frames at which the hum ends
    seconds: float  #: the melody's length

    @property
    def score(self) -> float:
        """The score by which melodies are chosen for the second pass. A longer one has more chances to fit."""
        return float(self.leads.max() - 0.4 * np.log(self.seconds))


class HumPassage(NamedTuple):
    """Where and how a hum fits a melody."""

    evidence: Evidence
    times: Array  #: (steps, 2): seconds in the hum's file, and in the recording
    pitches: Array  #: (steps, 2): the hum's in the recording's key, and the melody's; NaN in a pause
    transposition: int  #: semitones from the hum to the recording, from -5 to 6
    tempo_ratio: float  #: the recording's tempo over the hum's


def _decoy(random: np.random.RandomState) -> Melody:
    """A random walk on a major scale, with the strengths and the errors that the melody tracker would give it."""
    moves = random.choice((-3, -2, -1, -1, 0, 0, 1, 1, 2, 3), _DECOY_FRAMES)
    degrees = np.abs((np.cumsum(moves) + 10) % 20 - 10)  # The walk is reflected at degrees 0 and 10.
    notes = 55 + 12 * (degrees // 7) + np.take(MAJOR_SCALE, degrees % 7)
    lengths = random.choice((1, 2, 2, 3, 4), _DECOY_FRAMES) * random.randint(1, 4)
    note_of_frame = np.repeat(np.arange(_DECOY_FRAMES), lengths)[:_DECOY_FRAMES]
    pitches = np.c_[notes[note_of_frame], notes[random.randint(_DECOY_FRAMES, size=_DECOY_FRAMES)]]
    first = random.beta(2, 1, _DECOY_FRAMES)[note_of_frame] * random.uniform(0.4, 1, _DECOY_FRAMES)
    strengths = np.c_[first, 0.4 * (1 - first) * random.rand(_DECOY_FRAMES)]
    onsets = np.where(np.diff(note_of_frame, prepend=-1) > 0, 0.5 * first, 0.03)
    return Melody(pitches.astype(np.uint8), strengths.astype(np.float32), onsets.astype(np.float32))


@cache
def _decoys() -> list[tuple[Melody, Table]]:
    random = np.random.RandomState(0)  # Unlike a `Generator`, it gives the same numbers in every numpy.
    melodies = [_decoy(random) for _ in range(_DECOYS)]
    return [(melody, table_of(melody, _POOL)) for melody in melodies]


class HumMatcher:
    """Aligns one hum, which has no `fault`, with melodies. Threads may share it."""

    def __init__(self, hum: Hum) -> None:
        self.hum = hum
        self._rough_rows = [Rows.of(hum.steps(_POOL * HOP_SECONDS * tempo)) for tempo in _TEMPI]
        decoy_ends = [(melody, *best_ends(table, self._rough_rows)) for melody, table in _decoys()]
        decoy_fits = np.array([fits for _, fits, _ in decoy_ends])
        self._mean_fits = decoy_fits.mean(axis=0)
        self._deviations = _SPREADS * ((decoy_fits - self._mean_fits).std() + 1e-3)
        self._decoy_passes = [(melody, self._rough(melody, fits, ends)) for melody, fits, ends in decoy_ends]

    @cached_property
    def _fine_rows(self) -> list[list[Rows]]:
        """For each of `_TEMPI`, the hum at full resolution, at each of `_FINE_TEMPO_FACTORS` times that tempo."""
        return [
            [Rows.of(self.hum.steps(HOP_SECONDS * tempo * factor)) for factor in _FINE_TEMPO_FACTORS]
            for tempo in _TEMPI
        ]

    def _rough(self, melody: Melody, fits: Array, ends: Array) -> RoughFit:
        return RoughFit((fits - self._mean_fits) / self._deviations - _TEMPO_COSTS, (ends + 1) * _POOL, melody.seconds)

    def first_pass(self, melody: Melody) -> RoughFit | None:
        """The hum's rough fit with a whole `melody`; None if that is too short to have one."""
        if len(melody.pitches) < _MIN_FRAMES:
            return None
        return self._rough(melody, *best_ends(table_of(melody, _POOL), self._rough_rows))

    def second_pass(self, melody: Melody, rough: RoughFit) -> HumPassage:
        """The best passage, from what the first pass has found in the same `melody`."""
        best_tempi = np.argsort(-rough.leads)[:_TRACED_TEMPI]
        passages = [self._trace(melody, rough, tempo) for tempo in best_tempi]
        return max(passages, key=lambda passage: passage.evidence.score())

    def _trace(self, melody: Melody, rough: RoughFit, tempo: int) -> HumPassage:
        """The passage that the first pass has found at the tempo with this index in `_TEMPI`."""
        variants = self._fine_rows[tempo]
        end = rough.ends[tempo]
        first = max(0, end - round(1.2 * len(variants[0].steps.pitches)) - _MARGIN_FRAMES)
        table = table_of(melody, 1, slice(first, end + _MARGIN_FRAMES))
        path, steps = max(((best_path(table, rows), rows.steps) for rows in variants), key=lambda pair: pair[0].fit)
        path = path._replace(frames=path.frames + first)

        # The tempo ratio is the inverse of the path's least-squares slope.
        hum_seconds = FRAME_SECONDS * (steps.frames - steps.frames.mean())
        melody_seconds = HOP_SECONDS * (path.frames + 0.5)
        tempo_ratio = float(np.clip(hum_seconds @ hum_seconds / max(hum_seconds @ melody_seconds, 1e-9), 0.25, 4))

        # The melody is drawn in the octave of the hum, because chroma has no octave and the tracker may mistake it.
        sung = steps.pitches + path.shifts
        tune = melody.pitches[path.frames, 0].astype(float)
        tune += 12 * np.round((np.where(np.isnan(sung), path.shifts, sung) - tune) / 12)
        tune[melody.strengths[path.frames, 0] < _MIN_DRAWN_STRENGTH] = np.nan
        return HumPassage(
            evidence=_evidence_of(steps, path, melody, float(rough.leads[tempo]), tempo_ratio),
            times=np.column_stack([self.hum.times[steps.frames], melody_seconds]),
            pitches=np.column_stack([sung, tune]),
            transposition=(round(float(path.shifts.mean()) - self.hum.centre) + 5) % 12 - 5,
            tempo_ratio=tempo_ratio,
        )

    def decoy_evidence(self) -> list[Evidence]:
        """The evidence for the decoys that fit best. It shows what chance gives, however small a catalogue is."""
        best = sorted(self._decoy_passes, key=lambda pair: -pair[1].score)[: _BACKGROUND.stop]
        return [self.second_pass(melody, rough).evidence for melody, rough in best]
