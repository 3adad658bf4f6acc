"""From two runs of segments to their score matrix and its best alignment, fused in int16 kernels.

1. `quantise` gives each segment's departure from the mean of those around it. That takes out the bias of the key,
   even where the key changes, and leaves every row and column of the cross-similarity matrix with a mean near zero.
2. The cross-similarity of two segments is their dot product, summed with those of the next two: a delay embedding.
3. It is measured in the standard deviation of its row and in that of its column, and the worse result counts.
4. Less a threshold, that is the pair's score.
5. Each row of scores is aligned while it is still in the cache.
"""

import threading
from typing import NamedTuple

import numpy as np

from ..arrays import Array, on_cache_line
from ..jit import brief_kernel, f32, i16, i32, inner, kernel, unsigned
from ..lanes import LANES, as_float, high_product, lane_sum, larger, load, pair_products, repeated, smaller, store
from ..settings import CoverSettings

#: Twelve pitch classes of the first part, then twelve of the second.
DIMENSIONS = 24
#: Segments that are summed along each diagonal.
EMBEDDING = 3
#: The length of a quantised segment: as large as lets `EMBEDDING` dot products add up within int16.
UNIT = 96
#: Scores are whole numbers, in points. This many make one standard deviation.
POINTS = 8
#: Scores are clipped to this many points.
_HIGHEST_SCORE = 20
#: The most segments of each track in one alignment. No total can overflow, because this times that score fits int16.
MOST_SEGMENTS = 1600
#: A departure from the mean that is shorter than this is noise or silence, and is not blown up to full length.
_FAINT = 0.25
#: The least standard deviation of a row or column, so that the similarity with silence is not blown up either.
_LEAST_DEVIATION = 0.05 * EMBEDDING * UNIT * UNIT
#: A constant distance between rows lets the compiler address twelve of them from one register.
_STRIDE = MOST_SEGMENTS + LANES
#: A quantised value fits a byte, so the kernels take the dimensions in pairs, each within one int16.
_PAIRS = DIMENSIONS // 2
#: The query's values are raised by this much, to be unsigned. What that adds to each product is taken off again.
_BIAS = 128
#: Zeros before each row of the cumulative matrix, for the steps to start from.
_MARGIN = LANES


class Scoring(NamedTuple):
    """How similarity becomes scores, in the kernels' terms."""

    threshold: float  #: standard deviations
    gap_penalty: int  #: points

    @classmethod
    def of(cls, settings: CoverSettings) -> "Scoring":
        """The scoring that `settings` ask for."""
        return cls(float(settings.similarity_threshold), round(settings.gap_penalty * POINTS))


class Workspace(NamedTuple):
    """The buffers of one alignment, at their largest. All are int16 but `squares`."""

    query: Array  #: `_PAIRS` rows, `_STRIDE` apart
    candidate: Array  #: transposed and padded: `_PAIRS` rows, and one that undoes `_BIAS`, `_STRIDE` apart
    products: Array  #: the latest `EMBEDDING` rows of dot products, `_STRIDE` apart
    scores: Array  #: the cross-similarity and then the score matrix, row after row
    squares: Array  #: the sum of the squared similarities in each column, then in each row
    scales: Array  #: the reciprocal of each one's standard deviation, in fixed point
    cumulative: Array  #: the latest three rows of the cumulative matrix, `_STRIDE` apart


@brief_kernel
def fill_quantised(segments: Array, reach: int, scratch: Array, out: Array) -> None:
    """`quantise` into `out`.

    `scratch` is float32, (14, segments + 1 or more): one part's classes, their squared lengths, and running sums.
    """
    count = len(segments)
    lengths, sums = scratch[12], scratch[13]
    for part in range(2):
        for n in range(count):
            lengths[n] = 0
        for k in range(12):
            row = scratch[k]
            total = sums[0] = f32(0)
            for n in range(count):
                total += segments[n, part, k]
                sums[unsigned(n + 1)] = total
            for n in range(count):
                first, stop = max(n - reach, 0), min(n + reach + 1, count)
                mean = (sums[unsigned(stop)] - sums[unsigned(first)]) / f32(stop - first)
                row[n] = segments[n, part, k] - mean
                lengths[n] += row[n] * row[n]
        gains = lengths
        for n in range(count):
            gains[n] = f32(UNIT * 0.5**0.5) / max(np.sqrt(lengths[n]), f32(_FAINT))
        for k in range(12):
            row, target = scratch[k], out[12 * part + k]
            for n in range(count):
                target[n] = i16(i32(row[n] * gains[n] + f32(256.5)) - 256)  # Rounds, in a way that vectorises.


def quantise(segments: Array, reach: int | None = None) -> Array:
    """From (segments, 2, 12) to int16, (24, segments), of length `UNIT`.

    Each segment loses the mean of those within `reach` segments of it; by default, the mean of all.
    """
    out = np.empty((DIMENSIONS, len(segments)), np.int16)
    scratch = np.empty((14, len(segments) + 1), np.float32)
    fill_quantised(np.ascontiguousarray(segments, np.float32), reach or len(segments), scratch, out)
    return out


def reach_of(seconds: float, step: float) -> int:
    """The segments to each side of a moving mean over some `seconds`, with a segment every `step` seconds."""
    return max(1, round(seconds / 2 / step))


@inner
def _lay_out(query: Array, candidate: Array, count: int, shift: int, space: Workspace) -> None:
    """Copy two quantised tracks into a workspace. The candidate's `count` segments are lowered by `shift`."""
    width, unbias = _padded(count), space.candidate[_PAIRS * _STRIDE :]
    for j in range(0, width, LANES):
        store(unbias, j, repeated(i16(0)))
    for pair in range(_PAIRS):
        k = 2 * pair
        low, high, target = query[k], query[k + 1], space.query[pair * _STRIDE :]
        for i in range(len(low)):
            target[i] = (low[i] + _BIAS) | (high[i] + _BIAS) << 8

        part_start, target = k - k % 12, space.candidate[pair * _STRIDE :]
        low, high = candidate[part_start + (k + shift) % 12], candidate[part_start + (k + 1 + shift) % 12]
        store(target, width - LANES, repeated(i16(0)))
        for j in range(count):
            target[j] = (low[j] & 255) | high[j] << 8
        for j in range(0, width, LANES):
            store(unbias, j, load(unbias, j) - pair_products(repeated(i16(_BIAS | _BIAS << 8)), load(target, j)))


@inner
def _fill_products(w: Array, c: Array, width: int, out: Array) -> None:
    """Fill `out` with the dot products of the query's segment at the start of `w` with all of the candidate's, `c`.

    The twelve pairs are written out as a tuple, which stays in registers. An array would be read in every step.
    """
    own = w[::_STRIDE]
    pairs = own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8], own[9], own[10], own[11]
    for j in range(0, width, LANES):
        total = load(c, j + _PAIRS * _STRIDE)
        for pair in range(_PAIRS):
            total += pair_products(repeated(pairs[pair]), load(c, j + pair * _STRIDE))
        store(out, j, total)


@inner
def _cross_similarity(rows: int, width: int, space: Workspace) -> None:
    """Fill the `scores` of a workspace with the cross-similarity of its tracks, and fill its `squares`."""
    products, squares = space.products, space.squares
    for j in range(0, width, LANES):
        store(squares, j, repeated(f32(0)))
    first, second, third = 0, _STRIDE, 2 * _STRIDE
    for row in (first, second, third):
        store(products, row + width, repeated(i16(0)))

    for i in range(1 - EMBEDDING, rows):
        first, second, third = second, third, first
        _fill_products(space.query[i + EMBEDDING - 1 :], space.candidate, width, products[third:])
        if i < 0:
            continue
        of_row = repeated(f32(0))
        for j in range(0, width, LANES):
            sums = load(products, first + j) + load(products, second + j + 1) + load(products, third + j + 2)
            store(space.scores, i * width + j, sums)
            squared = as_float(sums) * as_float(sums)
            of_row += squared
            store(squares, j, load(squares, j) + squared)
        squares[unsigned(width + i)] = lane_sum(of_row)


@inner
def _fill_scales(squares: Array, count: int, out: Array) -> None:
    """From sums of `count` squares each, to the points that a unit of similarity is worth, times 65,536."""
    for n in range(len(squares)):
        out[n] = i16(f32(65536 * POINTS) / max(np.sqrt(squares[n] / f32(count)), f32(_LEAST_DEVIATION)))


@inner
def _score_and_align(rows: int, width: int, scoring: Scoring, space: Workspace) -> int:
    """Turn the cross-similarity into scores in place, and return the best total of ``alignment.py``."""
    matrix, scales, cumulative = space.scores, space.scales, space.cumulative
    threshold, penalty = repeated(i16(scoring.threshold * POINTS)), repeated(i16(scoring.gap_penalty))
    best = zero = repeated(i16(0))
    two_above, above, out = _MARGIN, _MARGIN + _STRIDE, _MARGIN + 2 * _STRIDE
    for j in range(0, len(cumulative), LANES):
        store(cumulative, j, zero)

    for i in range(rows):
        of_row = repeated(scales[unsigned(width + i)])
        for j in range(0, width, LANES):
            similarity = load(matrix, i * width + j)
            points = smaller(high_product(similarity, of_row), high_product(similarity, load(scales, j)))
            scores = smaller(points - threshold, repeated(i16(_HIGHEST_SCORE)))
            store(matrix, i * width + j, scores)

            with_gap = larger(load(cumulative, above + j - 2), load(cumulative, two_above + j - 1)) - penalty
            totals = larger(larger(load(cumulative, above + j - 1), with_gap) + scores, zero)
            store(cumulative, out + j, totals)
            best = larger(best, totals)
        two_above, above, out = above, out, two_above

    store(cumulative, 0, best)
    total = 0
    for lane in range(LANES):
        total = max(total, cumulative[lane])
    return total


@brief_kernel
def _padded(count: int) -> int:
    """`count`, rounded up to a multiple of `LANES`."""
    return (count + LANES - 1) // LANES * LANES


@kernel
def align_unchecked(query: Array, candidate: Array, count: int, shift: int, scoring: Scoring, space: Workspace) -> int:
    """The total of `align`, with the first `count` segments of `candidate`. The caller has checked the sizes."""
    rows = query.shape[1] - EMBEDDING + 1
    width = _padded(count)
    _lay_out(query, candidate, count, shift, space)
    _cross_similarity(rows, width, space)
    _fill_scales(space.squares[:width], rows, space.scales)
    _fill_scales(space.squares[width : width + rows], count, space.scales[width:])
    return _score_and_align(rows, width, scoring, space)


_per_thread = threading.local()


def workspace() -> Workspace:
    """This thread's buffers. Fresh ones of this size would cost more in page faults than an alignment does."""
    if not hasattr(_per_thread, "workspace"):
        _per_thread.workspace = Workspace(
            query=on_cache_line(_PAIRS * _STRIDE, np.int16),
            candidate=on_cache_line((_PAIRS + 1) * _STRIDE, np.int16),
            products=on_cache_line(EMBEDDING * _STRIDE, np.int16),
            scores=on_cache_line(MOST_SEGMENTS * _STRIDE, np.int16),
            squares=on_cache_line(MOST_SEGMENTS + _STRIDE, np.float32),
            scales=on_cache_line(MOST_SEGMENTS + _STRIDE, np.int16),
            cumulative=on_cache_line(3 * _STRIDE, np.int16),
        )
    return _per_thread.workspace


def align(query: Array, candidate: Array, shift: int, scoring: Scoring) -> tuple[int, Array]:
    """Align two quantised tracks, (24, segments), with the query raised by `shift` semitones.

    Returns:
        The best total, and the int16 score matrix, which this thread's next call overwrites. Its entry ``(i, j)``
        stands for the `EMBEDDING` segments from ``i`` in the query and from ``j`` in the candidate.

    Raises:
        ValueError: A track has fewer than `EMBEDDING` segments, or more than one tile holds.
    """
    rows, count = query.shape[1] - EMBEDDING + 1, candidate.shape[1]
    if not (1 <= rows <= MOST_SEGMENTS and EMBEDDING <= count <= MOST_SEGMENTS):
        raise ValueError(f"cannot align {query.shape[1]} with {count} segments")
    space = workspace()
    total = align_unchecked(
        np.ascontiguousarray(query), np.ascontiguousarray(candidate), count, shift % 12, scoring, space
    )
    width = _padded(count)
    return total, space.scores[: rows * width].reshape(rows, width)[:, :count]
