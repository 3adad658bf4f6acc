"""The coarse and the first pass: rough scores for many candidates, straight from their stored bytes.

Both align a candidate in the keys and tempi of a grid, with every few segments averaged into one; see `CoverSettings`.
One kernel call aligns a whole batch, so that no Python runs between candidates.
The scores are good only for choosing what a later pass looks at.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..features.segments import LEVEL, ZERO_LEVEL, Chromagram, step_seconds
from ..features.silence import BLOCK, LAGS, SHORTEST_RUN, SILENT_BYTE, noisy_windows, sounding_segments
from ..jit import f32, i16, i32, inner, kernel, unsigned
from ..method import PackedChroma
from ..settings import CoverSettings, Grid
from .fitted import Shape
from .similarity import (
    DIMENSIONS,
    EMBEDDING,
    MOST_COLUMNS,
    Scoring,
    Workspace,
    align_unchecked,
    fill_quantised,
    reach_of,
    workspace,
)
from .trials import TrialSearch, fill_fits, fill_global_chroma, tile_starts


class _Batch(NamedTuple):
    """Candidates with one segment size, cut into tiles."""

    packed: Array  #: uint8, (segments, 12): all candidates, one after another
    tiles: Array  #: (tiles, 2): each one's first row in `packed`, and its number of pooled segments
    pool: int
    quantised: Array  #: int16, (tiles, 24, longest tile)
    global_chromas: Array  #: (tiles, 2, 12)
    segments: Array  #: scratch: float32, (longest tile, 2, 12)
    scratch: Array  #: for `fill_quantised`
    fits: Array  #: scratch: (12,)


@inner
def _unpack(packed: Array, pool: int, out: Array) -> None:
    """Unpack stored segments into `out`, (segments, 2, 12), with every `pool` of them averaged into one."""
    scale = f32(LEVEL / pool)
    for n in range(len(out)):
        for k in range(12):
            harmony = melody = -ZERO_LEVEL * pool
            for m in range(n * pool, (n + 1) * pool):
                harmony += packed[m, k] >> 4
                melody += packed[m, k] & 15
            out[n, 0, k] = f32(harmony) * scale
            out[n, 1, k] = f32(melody) * scale


@kernel
def _prepare(batch: _Batch, reach: int) -> None:
    """Fill the batch's `quantised` and `global_chromas` from its stored bytes."""
    for n in range(len(batch.tiles)):
        first, count = batch.tiles[n, 0], batch.tiles[n, 1]
        segments = batch.segments[:count]
        _unpack(batch.packed[first:], batch.pool, segments)
        fill_quantised(segments, reach, batch.scratch, batch.quantised[n])
        fill_global_chroma(segments, batch.global_chromas[n])


@kernel
def _align_batch(
    query: Array, query_chroma: Array, batch: _Batch, scoring: Scoring, space: Workspace, totals: Array
) -> None:
    """Align one quantised tile of the query with each of the batch in its likeliest keys.

    `totals`, (tiles, keys), keeps the highest total that each has had.
    """
    for n in range(len(batch.tiles)):
        count = batch.tiles[n, 1]
        if count < EMBEDDING:
            continue
        fill_fits(query_chroma, batch.global_chromas[n], batch.fits)
        for rank in range(totals.shape[1]):
            shift = 0
            for other in range(12):
                if batch.fits[other] > batch.fits[shift]:
                    shift = other
            batch.fits[shift] = -np.inf  # The next key is the best of the rest.
            total = align_unchecked(query, batch.quantised[n], count, shift, scoring, space)
            totals[n, rank] = max(totals[n, rank], total)


@kernel
def _find_signs_of_silence(data: Array, ends: Array, measures: Array, has_zeros: Array) -> None:
    """Look for silence in candidates whose stored bytes lie end to end in `data` and stop at `ends`, (candidates,).

    It fills `measures` with one candidate's `block_measures` after another's, and sets `has_zeros`,
    (candidates,), wherever there may be a run of digital silence.
    """
    start = block = 0
    for number in range(len(ends)):
        own = data[start : ends[number]]
        start = ends[number]
        for first in range(0, len(own), 12 * SHORTEST_RUN):
            zeros = 0
            for k in range(12):
                zeros += own[unsigned(first + k)] == SILENT_BYTE
            has_zeros[number] |= zeros == 12
        for first in range(0, len(own) - 12 * (LAGS[-1] + BLOCK) + 1, 12 * BLOCK):
            for place in range(len(LAGS)):
                now, later, total = own[first:], own[first + 12 * LAGS[place] :], i32(0)
                for k in range(12 * BLOCK):
                    difference = i16(i16(now[k] >> 4) - i16(later[k] >> 4))
                    total = i32(total + i32(difference) * i32(difference))
                measures[block, place] = total
            peaks = 0
            for row in range(first, first + 12 * BLOCK, 12):
                peak = 0
                for k in range(12):
                    peak = max(peak, own[unsigned(row + k)] & 15)
                peaks += peak
            measures[block, len(LAGS)] = peaks
            block += 1


def without_silence(candidates: Sequence[PackedChroma]) -> list[PackedChroma]:
    """Each candidate with only its `sounding_segments`. Few have a long silence, and a kernel tells which may."""
    lengths = np.array([len(packed.data) for packed in candidates], np.int64)
    blocks = np.maximum(lengths // 12 - LAGS[-1], 0) // BLOCK
    measures, is_suspect = np.empty((blocks.sum(), len(LAGS) + 1), np.int32), np.zeros(len(candidates), bool)
    data = np.frombuffer(b"".join(packed.data for packed in candidates), np.uint8)
    _find_signs_of_silence(data, lengths.cumsum(), measures, is_suspect)
    is_suspect[np.searchsorted(blocks.cumsum(), np.flatnonzero(noisy_windows(measures)), side="right")] = True

    sounding = list(candidates)
    for place in np.flatnonzero(is_suspect).tolist():
        size, rows = candidates[place].segment_size, np.frombuffer(candidates[place].data, np.uint8).reshape(-1, 12)
        sounding[place] = PackedChroma(size, rows[sounding_segments(rows, step_seconds(size))].tobytes())
    return sounding


def _gather(candidates: Sequence[bytes], pool: int) -> tuple[_Batch, list[int]]:
    """The candidates as a batch, and the number of each one's first tile."""
    tiles: list[tuple[int, int]] = []
    first_tiles = []
    row = 0
    for data in candidates:
        stored = len(data) // 12
        pooled = stored // pool
        first_tiles.append(len(tiles))
        tiles += [(row + first * pool, min(pooled, MOST_COLUMNS)) for first in tile_starts(pooled, MOST_COLUMNS)]
        row += stored
    longest = max(count for _, count in tiles)
    batch = _Batch(
        packed=np.frombuffer(b"".join(candidates), np.uint8).reshape(-1, 12),
        tiles=np.array(tiles),
        pool=pool,
        segments=np.empty((longest, 2, 12), np.float32),
        scratch=np.empty((14, longest + 1), np.float32),
        quantised=np.empty((len(tiles), DIMENSIONS, longest), np.int16),
        global_chromas=np.empty((len(tiles), 2, 12)),
        fits=np.empty(12),
    )
    return batch, first_tiles


class BatchAligner(TrialSearch):
    """A `Scorer` that tries the tempi and keys of a `grid`. If it is `coarse`, it averages one more segment."""

    def __init__(self, query: Chromagram, settings: CoverSettings, grid: Grid, *, coarse: bool = False) -> None:
        super().__init__(query, settings)
        self._grid = grid
        self.pool += coarse

    def __call__(self, candidates: Sequence[PackedChroma]) -> list[float]:
        """For each candidate, the standard score of its best trial, less that trial's penalty."""
        candidates = without_silence(candidates)
        steps, counts = np.transpose([(step_seconds(size), len(data) // 12) for size, data in candidates])
        tempi, key_ranks = np.transpose([(tempo, rank) for tempo, keys in self._grid for rank in range(keys)])
        totals = np.zeros((len(candidates), len(tempi)))
        for step in set(steps.tolist()):
            places = np.flatnonzero(steps == step)
            totals[places] = self._totals(step, [candidates[place].data for place in places])

        shape = Shape.of(self.query, (counts * steps)[:, None], steps[:, None], tempi, self.pool)
        scores = self.fitted.trial_null.standard_scores(totals, shape) - self.penalty(tempi, key_ranks)
        return scores.max(axis=1).tolist()

    def _totals(self, step: float, candidates: Sequence[bytes]) -> Array:
        """The alignment totals, (candidates, trials), of candidates that all have a segment every `step` seconds."""
        batch, first_tiles = _gather(candidates, self.pool)
        _prepare(batch, reach_of(self.settings.mean_seconds, step * self.pool))
        by_tempo = []
        for tempo, keys in self._grid:
            totals = np.zeros((len(batch.tiles), keys), np.int64)
            for tile in self.tiler.of_query(step, tempo, self.pool):
                _align_batch(tile.quantised, tile.global_chroma, batch, self.scoring, workspace(), totals)
            by_tempo.append(totals)
        return np.maximum.reduceat(np.hstack(by_tempo), first_tiles)
