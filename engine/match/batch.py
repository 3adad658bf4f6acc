"""The coarse and the first pass: rough scores for many candidates, straight from their stored bytes.

Both align a candidate's learned chroma in the keys and tempi of a grid; see `CoverSettings`.
One kernel call aligns a whole batch, so that no Python runs between candidates.
The scores are good only for choosing what a later pass looks at.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..features import learned
from ..features.learned import FRAME_BYTES
from ..features.segments import Chromagram
from ..jit import f32, inner, kernel, unsigned
from ..method import PackedChroma
from ..settings import CoverSettings, Grid
from .fitted import Shape
from .similarity import (
    DIMENSIONS,
    EMBEDDING,
    MOST_SEGMENTS,
    Scoring,
    Workspace,
    align_unchecked,
    fill_quantised,
    reach_of,
    workspace,
)
from .trials import TrialSearch, fill_fits, fill_global_chroma, tile_starts


class _Batch(NamedTuple):
    """Candidates that are pooled alike, cut into tiles."""

    packed: Array  #: uint8, (frames, `FRAME_BYTES`): all candidates, one after another
    tiles: Array  #: (tiles, 2): each one's first row in `packed`, and its number of pooled segments
    pool: int
    codebook: Array  #: (16, 2), divided by `pool`
    quantised: Array  #: int16, (tiles, 24, longest tile)
    global_chromas: Array  #: (tiles, 12)
    segments: Array  #: scratch: float32, (longest tile, 2, 12)
    scratch: Array  #: for `fill_quantised`
    fits: Array  #: scratch: (12,)


@inner
def _unpack(packed: Array, pool: int, codebook: Array, out: Array) -> None:
    """Unpack stored frames into `out`, (segments, 2, 12), with every `pool` of them averaged into one."""
    for n in range(len(out)):
        for k in range(FRAME_BYTES):
            for part in range(2):
                high = low = f32(0)
                for frame in range(n * pool, (n + 1) * pool):
                    high += codebook[unsigned(packed[unsigned(frame), k] >> 4), part]
                    low += codebook[unsigned(packed[unsigned(frame), k] & 15), part]
                out[n, part, k] = high
                out[n, part, k + FRAME_BYTES] = low


@kernel
def _prepare(batch: _Batch, reach: int) -> None:
    """Fill the batch's `quantised` and `global_chromas` from its stored bytes."""
    for n in range(len(batch.tiles)):
        first, count = batch.tiles[n, 0], batch.tiles[n, 1]
        segments = batch.segments[:count]
        _unpack(batch.packed[first:], batch.pool, batch.codebook, segments)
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


def _gather(candidates: Sequence[bytes], pool: int) -> tuple[_Batch, list[int]]:
    """The candidates as a batch, and the number of each one's first tile."""
    tiles: list[tuple[int, int]] = []
    first_tiles = []
    row = 0
    for data in candidates:
        stored = len(data) // FRAME_BYTES
        pooled = stored // pool
        first_tiles.append(len(tiles))
        tiles += [(row + first * pool, min(pooled, MOST_SEGMENTS)) for first in tile_starts(pooled)]
        row += stored
    longest = max(count for _, count in tiles)
    batch = _Batch(
        packed=np.frombuffer(b"".join(candidates), np.uint8).reshape(-1, FRAME_BYTES),
        tiles=np.array(tiles),
        pool=pool,
        codebook=learned.fitted()["codebook"] / np.float32(pool),
        segments=np.empty((longest, 2, 12), np.float32),
        scratch=np.empty((14, longest + 1), np.float32),
        quantised=np.empty((len(tiles), DIMENSIONS, longest), np.int16),
        global_chromas=np.empty((len(tiles), 12)),
        fits=np.empty(12),
    )
    return batch, first_tiles


class BatchAligner(TrialSearch):
    """A `Scorer` that tries the tempi and keys of a `grid`. If it is `coarse`, it has longer segments."""

    def __init__(self, query: Chromagram, settings: CoverSettings, grid: Grid, *, coarse: bool = False) -> None:
        super().__init__(query, settings)
        self._grid = grid
        self._is_coarse = coarse

    def __call__(self, candidates: Sequence[PackedChroma]) -> list[float]:
        """For each candidate, the standard score of its best trial, less its penalties."""
        sounding = [learned.without_silence(candidate.learned) for candidate in candidates]
        seconds = np.array([len(data) // FRAME_BYTES * learned.HOP_SECONDS for data in sounding])
        pools = np.array([one.coarse if self._is_coarse else one.rough for one in map(self.pooling, seconds.tolist())])
        tempi, key_ranks = np.transpose([(tempo, rank) for tempo, keys in self._grid for rank in range(keys)])
        totals = np.zeros((len(candidates), len(tempi)))
        for pool in set(pools.tolist()):
            places = np.flatnonzero(pools == pool)
            totals[places] = self._totals(pool, [sounding[place] for place in places])

        shape = Shape(self.seconds, seconds[:, None], pools[:, None] * learned.HOP_SECONDS, tempi)
        scores = self.fitted.trial_null.standard_scores(totals, shape) - self.penalty(tempi, key_ranks)
        return (scores - self.settings.length_prior * shape.shortness()).max(axis=1).tolist()

    def _totals(self, pool: int, candidates: Sequence[bytes]) -> Array:
        """The alignment totals, (candidates, trials), of candidates that all have `pool` frames to a segment."""
        batch, first_tiles = _gather(candidates, pool)
        _prepare(batch, reach_of(self.settings.mean_seconds, pool * learned.HOP_SECONDS))
        by_tempo = []
        for tempo, keys in self._grid:
            totals = np.zeros((len(batch.tiles), keys), np.int64)
            for tile in self.tiler.tiles(pool, tempo):
                _align_batch(tile.quantised, tile.global_chroma, batch, self.scoring, workspace(), totals)
            by_tempo.append(totals)
        return np.maximum.reduceat(np.hstack(by_tempo), first_tiles)
