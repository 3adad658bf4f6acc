"""Finding the key and the tempo under which a query and a candidate align best. Each that is tried is a *trial*.

Trials align the learned chroma, with every few frames pooled into one segment; see `Pooling`. A long track is cut into
overlapping *tiles*, which bounds memory and keeps an alignment's total within int16.

Keys are ranked by the optimal transposition index (OTI) of Serra et al. (2008). It is the key shift under which the
*global chroma* of two tiles, their mean over time, fits best. Its kernels serve both Python and other kernels.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..features import learned
from ..features.segments import Chromagram
from ..jit import brief_kernel
from ..settings import CoverSettings, Pooling
from .fitted import Shape, fitted
from .similarity import EMBEDDING, MOST_SEGMENTS, Scoring, align, quantise, reach_of

#: The segments that a `Tiler` keeps, which take about 150 MB. Only a query of an hour or more has more.
_MOST_KEPT_SEGMENTS = 1_000_000


@brief_kernel
def fill_global_chroma(segments: Array, out: Array) -> None:
    """Fill `out`, (12,), with the sum of the first part of `segments`, (segments, 2, 12). It best shows the key."""
    out[:] = 0
    for n in range(len(segments)):
        for k in range(12):
            out[k] += segments[n, 0, k]


@brief_kernel
def fill_fits(query: Array, candidate: Array, fits: Array) -> None:
    """Fill `fits`, (12,), with the products of two global chromas, (12,), as the query's rises by each semitone.

    No shift at all ranks fourth at worst. Copies have it, and a song within an album need not fit the album's key.
    """
    best = second = third = -np.inf
    for shift in range(12):
        fits[shift] = 0
        for k in range(12):
            fits[shift] += query[k] * candidate[(k + shift) % 12]
        if shift:
            third = max(third, min(second, fits[shift]))
            second = max(second, min(best, fits[shift]))
            best = max(best, fits[shift])
    fits[0] = max(fits[0], third - 1e-6)


def global_chroma(segments: Array) -> Array:
    """The global chroma, (12,), of (segments, 2, 12)."""
    out = np.empty(12)
    fill_global_chroma(np.ascontiguousarray(segments, np.float32), out)
    return out


def likeliest_shifts(query: Array, candidate: Array, count: int) -> list[int]:
    """The OTI of two global chromas and its runners-up: `count` upward shifts of the query, in semitones."""
    fits = np.empty(12)
    fill_fits(query, candidate, fits)
    return list((-fits).argsort(kind="stable")[:count].tolist())


@dataclass(frozen=True)
class Tile:
    """A run of segments, ready to be aligned. A track of up to five minutes is always one tile."""

    first: int  #: the number of its first segment in the track
    step: float  #: seconds from one segment to the next
    segments: Array  #: (segments, 2, 12)
    quantised: Array  #: int16, (24, segments)
    global_chroma: Array  #: (12,)


def tile_starts(count: int) -> list[int]:
    """Where to start tiles so that they cover `count` segments, and overlap by a third or more."""
    last_start = max(0, count - MOST_SEGMENTS)
    longest_step = MOST_SEGMENTS * 2 // 3
    steps = (last_start + longest_step - 1) // longest_step
    return [last_start * n // max(steps, 1) for n in range(steps + 1)]


class Tiler:
    """Cuts one track's learned `chroma` into tiles, and keeps them for the next pair.

    Each segment loses the mean of the `mean_seconds` around it.
    """

    def __init__(self, chroma: Chromagram, mean_seconds: float) -> None:
        self._chroma = chroma
        self._mean_seconds = mean_seconds
        self._kept: dict[tuple[int, float], list[Tile]] = {}
        self._kept_segments = 0

    def tiles(self, pool: int, tempo: float = 1.0) -> list[Tile]:
        """The tiles that keep pace with a track that is `tempo` times as fast, and has `pool` frames to a segment."""
        if kept := self._kept.get((pool, tempo)):
            return kept
        frames = pool * tempo
        step = frames * self._chroma.hop
        count = max(int(len(self._chroma.values) / frames), EMBEDDING)
        segments = self._chroma.pooled(step, step, count=count) / np.float32(frames)
        reach = reach_of(self._mean_seconds, pool * self._chroma.hop)
        runs = {first: segments[first : first + MOST_SEGMENTS] for first in tile_starts(count)}
        tiles = [Tile(first, step, run, quantise(run, reach), global_chroma(run)) for first, run in runs.items()]
        if self._kept_segments + count <= _MOST_KEPT_SEGMENTS:
            self._kept[pool, tempo] = tiles
            self._kept_segments += count
        return tiles


@dataclass(frozen=True)
class Trial:
    """One tile of the query against one of a candidate, in one key and at one tempo."""

    query: Tile
    candidate: Tile
    tempo: float  #: the candidate's over the query's
    shift: int  #: semitones by which the query is raised
    key_rank: int  #: that shift's place in the order of the optimal transposition index, from 0
    total: int = 0  #: of its alignment, once that is known
    standard_score: float = 0.0  #: of that total


class TrialSearch:
    """Tries keys and tempi for one query, without its long silences. All three passes build on this."""

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        self.sound = learned.sounding(query)
        self.seconds = self.sound.chroma.seconds
        self.settings = settings
        self.fitted = fitted(settings.calibration)
        self.scoring = Scoring.of(settings)
        self.tiler = Tiler(self.sound.chroma, settings.mean_seconds)

    def pooling(self, candidate_seconds: float) -> Pooling:
        """How finely the query is aligned with a candidate of this length."""
        shorter_seconds = min(self.seconds, candidate_seconds)
        return next(pooling for pooling in self.settings.poolings if shorter_seconds <= pooling.seconds)

    def penalty(self, tempi: Array, key_ranks: Array) -> Array:
        """What is taken off the standard scores of trials for being at an unlikely tempo or in an unlikely key."""
        return self.settings.tempo_prior * np.abs(np.log2(tempi)) + self.settings.key_prior * key_ranks

    def best_trial(self, other: "TrialSearch") -> Trial:
        """Search the second pass's grid against an `other` track, and then around its best trials in more detail."""
        settings, pooling = self.settings, self.pooling(other.seconds)
        on_grid = [
            Trial(ours, theirs, tempo, shift, key_rank)
            for theirs in other.tiler.tiles(pooling.rough)
            for tempo, keys in settings.second_grid
            for ours in self.tiler.tiles(pooling.rough, tempo)
            for key_rank, shift in enumerate(likeliest_shifts(ours.global_chroma, theirs.global_chroma, keys))
        ]
        nearby = {
            (round(trial.tempo * 2**octaves, 4), trial.shift): trial.key_rank
            for trial in self._best_of(on_grid, other.seconds, settings.refined_trials)
            for octaves in (-settings.refining_octaves, 0, settings.refining_octaves)
        }
        detailed = [
            Trial(ours, theirs, tempo, shift, key_rank)
            for theirs in other.tiler.tiles(pooling.detailed)
            for (tempo, shift), key_rank in nearby.items()
            for ours in self.tiler.tiles(pooling.detailed, tempo)
        ]
        return self._best_of(detailed, other.seconds, count=1)[0]

    def _best_of(self, trials: list[Trial], candidate_seconds: float, count: int) -> list[Trial]:
        """Align the `trials`, and give the `count` with the highest standard score less its penalty, the best first."""
        totals = [align(one.query.quantised, one.candidate.quantised, one.shift, self.scoring)[0] for one in trials]
        tempi, key_ranks = np.transpose([(trial.tempo, trial.key_rank) for trial in trials])
        shape = Shape(self.seconds, candidate_seconds, trials[0].candidate.step, tempi)
        scores = self.fitted.trial_null.standard_scores(np.array(totals), shape)
        order = np.argsort(self.penalty(tempi, key_ranks) - scores, kind="stable")
        return [replace(trials[place], total=totals[place], standard_score=scores[place]) for place in order[:count]]
