"""Finding the key and the tempo under which a query and a candidate align best. Each that is tried is a *trial*.

A long track is cut into overlapping *tiles*, which bounds memory and keeps an alignment's total within int16.

Keys are ranked by the optimal transposition index (OTI) of Serra et al. (2008). It is the key shift under which the
*global chroma* of two tiles, their mean over time, fits best. Its kernels serve both Python and other kernels.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from ..features.silence import TrimmedChroma
from ..jit import brief_kernel, f32, unsigned
from ..settings import CoverSettings
from .fitted import Shape, fitted
from .similarity import EMBEDDING, MOST_COLUMNS, MOST_ROWS, Scoring, align, quantise, reach_of

#: The segments that a `Tiler` keeps, which take about 150 MB. Only a query of a quarter of an hour or more has more.
_MOST_KEPT_SEGMENTS = 1_000_000


@brief_kernel
def fill_global_chroma(segments: Array, out: Array) -> None:
    """Fill `out`, (2, 12), with the sum of `segments`, (segments, 2, 12), each part centred and of length 1."""
    for part in range(2):
        sums = out[part]
        sums[:] = 0
        for n in range(len(segments)):
            for k in range(12):
                sums[k] += segments[n, part, k]
        mean = 0.0
        for k in range(12):
            mean += sums[k] / 12
        squares = 1e-12
        for k in range(12):
            sums[k] -= mean
            squares += sums[k] * sums[k]
        for k in range(12):
            sums[k] /= np.sqrt(squares)


@brief_kernel
def fill_fits(query: Array, candidate: Array, fits: Array) -> None:
    """Fill `fits`, (12,), with the products of two global chromas, (2, 12), as the query's rises by each semitone."""
    for shift in range(12):
        fits[shift] = 0
        for part in range(2):
            for k in range(12):
                fits[shift] += query[part, k] * candidate[part, (k + shift) % 12]


def global_chroma(segments: Array) -> Array:
    """The global chroma, (2, 12), of (segments, 2, 12)."""
    out = np.empty((2, 12))
    fill_global_chroma(np.ascontiguousarray(segments, np.float32), out)
    return out


def likeliest_shifts(query: Array, candidate: Array, count: int) -> list[int]:
    """The OTI of two global chromas and its runners-up: `count` upward shifts of the query, in semitones."""
    fits = np.empty(12)
    fill_fits(query, candidate, fits)
    return list((-fits).argsort(kind="stable")[:count].tolist())


@dataclass(frozen=True)
class Tile:
    """A run of segments, ready to be aligned. A track of up to 8 minutes is one tile."""

    first: int  #: the number of its first segment in the track
    segments: Array  #: (segments, 2, 12)
    quantised: Array  #: int16, (24, segments)
    global_chroma: Array  #: (2, 12)


def tile_starts(count: int, longest: int) -> list[int]:
    """Where to start tiles of `longest` segments so that they cover `count`, and overlap by a third or more."""
    last_start = max(0, count - longest)
    longest_step = longest * 2 // 3
    steps = (last_start + longest_step - 1) // longest_step
    return [last_start * n // max(steps, 1) for n in range(steps + 1)]


def _pooled(segments: Array, pool: int) -> Array:
    """The mean of every `pool` of (segments, 2, 12). If there are too few to be aligned, the last one is repeated."""
    if len(segments) < EMBEDDING * pool:
        segments = np.pad(segments, ((0, EMBEDDING * pool - len(segments)), (0, 0), (0, 0)), mode="edge")
    whole_pools = segments[: len(segments) // pool * pool]
    return np.sum([whole_pools[n::pool] for n in range(pool)], axis=0) / pool


def _tiles(segments: Array, longest: int, reach: int) -> list[Tile]:
    """Cut (segments, 2, 12) into tiles of up to `longest` segments. `reach` is that of `quantise`."""
    runs = {first: segments[first : first + longest] for first in tile_starts(len(segments), longest)}
    return [Tile(first, run, quantise(run, reach), global_chroma(run)) for first, run in runs.items()]


@brief_kernel
def _add_segments(sums: Array, stride: float, span: float, pool: int, segment: Array, out: Array) -> None:
    """Cut a chromagram into segments, and average every `pool` into a row of `out`, (count, 24), which starts at 0.

    `sums` is `Chromagram.running_sums`, as (frames + 1, 24). `stride` and `span` are in frames.
    `segment` is scratch, (24,).
    """
    frames = len(sums) - 1
    for n in range(len(out) * pool):
        start, stop = max((n + 0.5) * stride - span / 2, 0.0), min((n + 0.5) * stride + span / 2, frames)
        first, last = min(int(start), frames - 1), min(int(stop), frames - 1)
        a, b, c, d = sums[unsigned(first)], sums[unsigned(first + 1)], sums[unsigned(last)], sums[unsigned(last + 1)]
        for k in range(24):
            segment[k] = (c[k] - a[k]) + (stop - last) * (d[k] - c[k]) - (start - first) * (b[k] - a[k])
        target = out[n // pool]
        for part in range(0, 24, 12):
            mean = squares = f32(0)
            for k in range(12):
                mean += segment[unsigned(part + k)] * f32(1 / 12)
            for k in range(12):
                squares += (segment[unsigned(part + k)] - mean) ** 2
            gain = f32(1 / pool) / max(np.sqrt(squares), f32(1e-12))
            for k in range(12):
                target[unsigned(part + k)] += (segment[unsigned(part + k)] - mean) * gain


def pooled_segments(chroma: Chromagram, step: float, pool: int) -> Array:
    """The segments, (segments, 2, 12), that lie `step` seconds apart, with every `pool` averaged into one."""
    count = round(chroma.seconds / step) // pool
    if count < EMBEDDING:
        return _pooled(chroma.segments(step).values, pool)
    out = np.zeros((count, 24), np.float32)
    stride, span = step / chroma.hop, chroma.segment_span(step) / chroma.hop
    _add_segments(chroma.running_sums.reshape(-1, 24), stride, span, pool, np.empty(24, np.float32), out)
    return out.reshape(count, 2, 12)


class Tiler:
    """Cuts a `query` and its candidates into tiles. Each segment loses the mean of the `mean_seconds` around it.

    The query is cut anew for each candidate's step and each tempo. Those tiles are kept for the next candidate.
    """

    def __init__(self, query: Chromagram, mean_seconds: float) -> None:
        self._query = query
        self._mean_seconds = mean_seconds
        self._kept: dict[tuple[float, float, int], list[Tile]] = {}
        self._kept_segments = 0

    def of_candidate(self, candidate: Chromagram, pool: int) -> list[Tile]:
        """The tiles of a candidate's segments, with every `pool` of them averaged into one."""
        return _tiles(_pooled(candidate.values, pool), MOST_COLUMNS, reach_of(self._mean_seconds, candidate.hop * pool))

    def of_query(self, step: float, tempo: float, pool: int) -> list[Tile]:
        """The tiles that keep pace with a candidate that has a segment every `step` seconds and is `tempo` as fast."""
        if kept := self._kept.get((step, tempo, pool)):
            return kept
        segments = pooled_segments(self._query, step * tempo, pool)
        tiles = _tiles(segments, MOST_ROWS, reach_of(self._mean_seconds, step * pool))
        if self._kept_segments + len(segments) <= _MOST_KEPT_SEGMENTS:
            self._kept[step, tempo, pool] = tiles
            self._kept_segments += len(segments)
        return tiles


@dataclass(frozen=True)
class Trial:
    """One tile of the query against one of a candidate, in one key and at one tempo."""

    query: Tile
    candidate: Tile
    tempo: float  #: the candidate's over the query's
    shift: int  #: semitones by which the query is raised
    key_rank: int  #: that shift's place in the order of the optimal transposition index, from 0
    standard_score: float = 0.0  #: of its alignment's total, once that is known


class TrialSearch:
    """Tries keys and tempi for one query, without its long silences. All three passes build on this."""

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        self.sound = TrimmedChroma.of(query)
        self.query = self.sound.chroma
        self.settings = settings
        self.fitted = fitted(settings.calibration)
        self.scoring = Scoring.of(settings)
        self.tiler = Tiler(self.query, settings.mean_seconds)
        #: How many segments are averaged into one while a grid is searched. A short query needs finer segments.
        self.pool = 1 if self.query.seconds < settings.short_query_seconds else 2

    def penalty(self, tempi: Array, key_ranks: Array) -> Array:
        """What is taken off the standard scores of trials for being at an unlikely tempo or in an unlikely key."""
        return self.settings.tempo_prior * np.abs(np.log2(tempi)) + self.settings.key_prior * key_ranks

    def best_trial(self, candidate: Chromagram) -> Trial:
        """Search the second pass's grid with averaged segments, and then around its best trials in full detail."""
        settings = self.settings
        on_grid = [
            Trial(ours, theirs, tempo, shift, key_rank)
            for theirs in self.tiler.of_candidate(candidate, self.pool)
            for tempo, keys in settings.second_grid
            for ours in self.tiler.of_query(candidate.hop, tempo, self.pool)
            for key_rank, shift in enumerate(likeliest_shifts(ours.global_chroma, theirs.global_chroma, keys))
        ]
        nearby = {
            (round(trial.tempo * 2**octaves, 4), trial.shift): trial.key_rank
            for trial in self._best_of(on_grid, candidate, self.pool, settings.refined_trials)
            for octaves in (-settings.refining_octaves, 0, settings.refining_octaves)
        }
        detailed = [
            Trial(ours, theirs, tempo, shift, key_rank)
            for theirs in self.tiler.of_candidate(candidate, 1)
            for (tempo, shift), key_rank in nearby.items()
            for ours in self.tiler.of_query(candidate.hop, tempo, 1)
        ]
        return self._best_of(detailed, candidate, pool=1, count=1)[0]

    def _best_of(self, trials: list[Trial], candidate: Chromagram, pool: int, count: int) -> list[Trial]:
        """Align the `trials`, and give the `count` with the highest standard score less its penalty, the best first."""
        totals = [align(one.query.quantised, one.candidate.quantised, one.shift, self.scoring)[0] for one in trials]
        tempi, key_ranks = np.transpose([(trial.tempo, trial.key_rank) for trial in trials])
        shape = Shape.of(self.query, candidate.seconds, candidate.hop, tempi, pool)
        scores = self.fitted.trial_null.standard_scores(np.array(totals), shape)
        order = np.argsort(self.penalty(tempi, key_ranks) - scores, kind="stable")
        return [replace(trials[place], standard_score=scores[place]) for place in order[:count]]
