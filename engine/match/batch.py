"""The coarse and the first pass: rough scores for many candidates, straight from their stored bytes.

One kernel call unpacks and aligns a whole batch, so that no Python runs between candidates.
The scores are good only for choosing what a later pass looks at.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..features.segments import LEVEL, ZERO_LEVEL, Chromagram, step_seconds
from ..jit import f32, kernel
from ..method import PackedChroma
from ..settings import CoverSettings
from . import calibration
from .similarity import (
    DIMENSIONS,
    EMBEDDING,
    MOST_COLUMNS,
    Scoring,
    Workspace,
    align_unchecked,
    fill_quantised,
    workspace,
)
from .tiles import QueryTiles, tile_starts
from .transposition import fill_fits, fill_global_chroma


class _Batch(NamedTuple):
    """Candidates with one segment size, and the buffers to unpack one of their tiles."""

    packed: Array  #: uint8, (segments, 12): all candidates, one after another
    tiles: Array  #: (tiles, 2): each one's first row in `packed`, and its number of pooled segments
    pool: int
    segments: Array  #: float32, (longest tile, 2, 12)
    scratch: Array  #: float32, (13, longest tile)
    quantised: Array  #: int16, (24 * longest tile,)
    global_chroma: Array  #: (2, 12)
    fits: Array  #: (12,)


@kernel
def _unpack(packed: Array, pool: int, out: Array) -> None:
    """As `segments.unpack`, into `out`, (segments, 2, 12), with every `pool` stored segments averaged into one."""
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
def _take_best(fits: Array) -> int:
    """The place of the highest of `fits`, which is then struck out."""
    best = 0
    for shift in range(len(fits)):
        if fits[shift] > fits[best]:
            best = shift
    fits[best] = -np.inf
    return best


@kernel
def _align_batch(
    query: Array, query_chroma: Array, batch: _Batch, keys: int, scoring: Scoring, space: Workspace, totals: Array
) -> None:
    """Raise `totals`, (tiles,), to each tile's best alignment with one quantised tile of the query, in `keys` keys."""
    for n in range(len(batch.tiles)):
        first, count = batch.tiles[n, 0], batch.tiles[n, 1]
        if count < EMBEDDING:
            continue
        segments = batch.segments[:count]
        candidate = batch.quantised[: DIMENSIONS * count].reshape(DIMENSIONS, count)
        _unpack(batch.packed[first:], batch.pool, segments)
        fill_quantised(segments, batch.scratch, candidate)
        fill_global_chroma(segments, batch.global_chroma)
        fill_fits(query_chroma, batch.global_chroma, batch.fits)
        for _ in range(keys):
            totals[n] = max(totals[n], align_unchecked(query, candidate, _take_best(batch.fits), scoring, space))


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
        scratch=np.empty((13, longest), np.float32),
        quantised=np.empty(DIMENSIONS * longest, np.int16),
        global_chroma=np.empty((2, 12)),
        fits=np.empty(12),
    )
    return batch, first_tiles


class BatchAligner:
    """A `Scorer` that aligns at one tempo, with every `pool` segments averaged into one."""

    def __init__(self, query: Chromagram, settings: CoverSettings, *, pool: int, graded: bool) -> None:
        self._query_seconds = query.seconds
        self._tiles = QueryTiles(query, pool)
        self._pool = pool
        self._keys = settings.first_pass_keys
        self._scoring = Scoring.of(settings, graded=graded)

    def __call__(self, candidates: Sequence[PackedChroma]) -> list[float]:
        """A calibrated score for each candidate."""
        places_by_size = defaultdict(list)
        for place, packed in enumerate(candidates):
            places_by_size[packed.segment_size].append(place)
        scores = np.zeros(len(candidates))
        for size, places in places_by_size.items():
            scores[places] = self._scores(step_seconds(size), [candidates[place].data for place in places])
        return list(scores.tolist())

    def _scores(self, step: float, candidates: Sequence[bytes]) -> list[float]:
        """For candidates that all have a segment every `step` seconds."""
        batch, first_tiles = _gather(candidates, self._pool)
        totals = np.zeros(len(batch.tiles), np.int64)
        for tile in self._tiles.at(step):
            _align_batch(tile.quantised, tile.global_chroma, batch, self._keys, self._scoring, workspace(), totals)
        best_totals = np.maximum.reduceat(totals, first_tiles).tolist()

        rows = max(1, round(self._query_seconds / step / self._pool))
        columns = [max(1, len(data) // 12 // self._pool) for data in candidates]
        return [
            calibration.score(total, rows, count, step * self._pool)
            for total, count in zip(best_totals, columns, strict=True)
        ]
