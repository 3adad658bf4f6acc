"""Quick scores for many candidates, straight from their stored bytes, with no Python between them.

They are good only for choosing what a later pass looks at.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..features.segments import LEVEL, ZERO_LEVEL, Chromagram, step_seconds
from ..features.stored import StoredChroma
from ..jit import f32, kernel
from . import calibration
from .similarity import CONTEXT, DIMENSIONS, MOST_COLUMNS, Buffers, align_in, buffers, fill_profile
from .tiles import QueryTiles, tile_starts

#: How many transpositions are tried, in the order of the optimal transposition index.
KEYS = 2


@kernel
def _unpack(packed: Array, pool: int, segments: Array) -> None:
    """As `segments.unpack`, with every `pool` segments averaged into one."""
    scale = f32(LEVEL / pool)
    for n in range(len(segments)):
        for k in range(12):
            harmony = melody = -ZERO_LEVEL * pool
            for m in range(n * pool, (n + 1) * pool):
                harmony += packed[m, k] >> 4
                melody += packed[m, k] & 15
            segments[n, 0, k], segments[n, 1, k] = f32(harmony) * scale, f32(melody) * scale


@kernel
def _key_fits(segments: Array, keys: Array, sums: Array, fits: Array) -> None:
    """The product of each of the query's `keys` with the `key_profile` of `segments`."""
    for key in range(12):
        fits[key] = 0
    for part in range(2):
        for k in range(12):
            sums[k] = 0
        for n in range(len(segments)):
            for k in range(12):
                sums[k] += segments[n, part, k]
        total, squares = 0.0, 0.0
        for k in range(12):
            total, squares = total + sums[k], squares + sums[k] * sums[k]
        length = np.sqrt(max(squares - total * total / 12, 1e-12))
        for key in range(12):
            for k in range(12):  # The query's profile is centred, so the mean of `sums` adds nothing.
                fits[key] += keys[key, 12 * part + k] * sums[k] / length


@kernel
def _screen(
    query: Array,
    keys: Array,
    packed: Array,
    spans: Array,
    pool: int,
    graded: bool,
    work: tuple[Array, Array, Array, Array],
    shared: Buffers,
    totals: Array,
) -> None:
    """Raise each of `totals` to its span's best alignment. A span is a first row of `packed`, and a pooled count."""
    segments, scratch, profiles, fits = work
    for n in range(len(spans)):
        count = spans[n, 1]
        if count < CONTEXT:
            continue
        theirs = profiles[: DIMENSIONS * count].reshape(DIMENSIONS, count)
        _unpack(packed[spans[n, 0] :], pool, segments[:count])
        fill_profile(segments[:count], scratch, theirs)
        _key_fits(segments[:count], keys, fits[1], fits[0])
        for _ in range(KEYS):
            best = 0
            for key in range(12):
                best = key if fits[0, key] > fits[0, best] else best
            fits[0, best] = -np.inf
            totals[n] = max(totals[n], align_in(query, theirs, best, graded, shared))


class Screen:
    """Aligns one query with stored candidates, in one tempo, with every `pool` segments averaged into one."""

    def __init__(self, query: Chromagram, *, pool: int, graded: bool) -> None:
        self._seconds, self._tiles, self._pool, self._graded = query.seconds, QueryTiles(query, pool), pool, graded

    def __call__(self, candidates: Sequence[StoredChroma]) -> list[float]:
        """A score for each."""
        scores, by_size = [0.0] * len(candidates), defaultdict[int, list[int]](list)
        for n, (size, _) in enumerate(candidates):
            by_size[size].append(n)
        for size, members in by_size.items():
            found = self._scores(step_seconds(size), [candidates[n][1] for n in members])
            for n, score in zip(members, found, strict=True):
                scores[n] = score
        return scores

    def _scores(self, step: float, stored: list[bytes]) -> list[float]:
        """For candidates that share one step."""
        packed, pool = np.frombuffer(b"".join(stored), np.uint8).reshape(-1, 12), self._pool
        spans, firsts, counts, row = list[tuple[int, int]](), [], [len(data) // 12 // pool for data in stored], 0
        for data, count in zip(stored, counts, strict=True):
            firsts.append(len(spans))
            spans += [(row + first * pool, min(count, MOST_COLUMNS)) for first in tile_starts(count, MOST_COLUMNS)]
            row += len(data) // 12
        most, totals = min(max(counts), MOST_COLUMNS), np.zeros(len(spans), np.int64)
        work = (
            np.empty((most, 2, 12), np.float32),
            np.empty((13, most), np.float32),
            np.empty(DIMENSIONS * most, np.int16),
            np.empty((2, 12)),
        )
        for tile in self._tiles[step]:
            _screen(tile.profile, tile.keys, packed, np.array(spans), pool, self._graded, work, buffers(), totals)
        rows, best = max(1, round(self._seconds / step / pool)), np.maximum.reduceat(totals, firsts).tolist()
        return [calibration.score(t, rows, max(1, count), step * pool) for t, count in zip(best, counts, strict=True)]
