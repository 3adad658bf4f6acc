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

from ..arrays import Array
from ..jit import f32, i16, i32, kernel, unsigned
from ..settings import CoverSettings
from .alignment import align_row

#: Twelve pitch classes of the harmony, then twelve of the melody.
DIMENSIONS = 24
#: Segments that are summed along each diagonal: about a second.
EMBEDDING = 3
#: The length of a quantised segment: as large as lets `EMBEDDING` dot products add up within int16.
UNIT = 96
#: The score for one standard deviation.
POINTS = 8
_HIGHEST_SCORE = 31
#: The largest alignment. No total can overflow, because ``MOST_COLUMNS * _HIGHEST_SCORE`` fits int16.
MOST_ROWS, MOST_COLUMNS = 1600, 1056
#: A departure from the mean that is shorter than this is noise or silence, and is not blown up to full length.
_FAINT = 0.25
#: Nor is the similarity in a row or column of silence.
_LEAST_DEVIATION = 0.05 * EMBEDDING * UNIT * UNIT
#: Columns are padded to whole vector registers, so that no loop has a scalar tail.
_LANES = 32
#: A constant distance between rows lets the compiler address twelve of them from one register.
_STRIDE = MOST_COLUMNS + _LANES
#: Rows that meet the candidate's harmony before any meets its melody: both would not stay in the first-level cache.
_BLOCK = 14
_RING = _BLOCK + EMBEDDING - 1


class Scoring(NamedTuple):
    """How similarity becomes scores, in the kernels' terms."""

    threshold: float  #: standard deviations
    gap_penalty: int  #: points

    @classmethod
    def of(cls, settings: CoverSettings) -> "Scoring":
        """The scoring that `settings` ask for."""
        return cls(float(settings.similarity_threshold), round(settings.gap_penalty * POINTS))


class Workspace(NamedTuple):
    """The buffers of one alignment, at their largest. All are int16 but `deviations`."""

    candidate: Array  #: transposed and padded, in `DIMENSIONS` rows that lie `_STRIDE` apart
    products: Array  #: (`_RING`, `_STRIDE`): the latest rows of dot products
    scores: Array  #: the cross-similarity and then the score matrix, row after row
    deviations: Array  #: of each row, then of each column
    scales: Array  #: the reciprocal of each deviation, in fixed point
    cumulative: Array  #: (3, `_STRIDE`): the latest rows of the cumulative matrix


@kernel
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
    """The `reach` for a mean over so many `seconds`, with a segment every `step` seconds."""
    return max(1, round(seconds / 2 / step))


@kernel
def _add_products(w: Array, c: Array, fresh: bool, out: Array) -> None:
    """Add to `out`, or put there if `fresh`, the dot products of one 12-vector `w` with twelve rows of `c`.

    It is written out so that all twelve weights stay in registers.
    """
    w0, w1, w2, w3, w4, w5 = w[0], w[1], w[2], w[3], w[4], w[5]
    w6, w7, w8, w9, w10, w11 = w[6], w[7], w[8], w[9], w[10], w[11]
    keep = i16(0 if fresh else -1)
    for n in range(len(out)):
        j, s = unsigned(n), unsigned(_STRIDE)
        first = w0 * c[j] + w1 * c[j + s] + w2 * c[j + s + s] + w3 * c[j + unsigned(3) * s]
        j += unsigned(4) * s
        second = w4 * c[j] + w5 * c[j + s] + w6 * c[j + s + s] + w7 * c[j + unsigned(3) * s]
        j += unsigned(4) * s
        third = w8 * c[j] + w9 * c[j + s] + w10 * c[j + s + s] + w11 * c[j + unsigned(3) * s]
        out[n] = i16((out[n] & keep) + first + second + third)


@kernel
def _lay_out(candidate: Array, shift: int, width: int, out: Array) -> None:
    """Copy a quantised track, lowered by `shift` semitones and padded with zeros to `width`, into a `Workspace`."""
    for k in range(DIMENSIONS):
        part_start = k - k % 12
        source, target = candidate[part_start + (k + shift) % 12], out[k * _STRIDE :]
        for j in range(len(source)):
            target[j] = source[j]
        for j in range(len(source), width):
            target[j] = 0


@kernel
def _cross_similarity(query: Array, candidate: Array, count: int, ring: Array, out: Array, deviations: Array) -> None:
    """Fill `out`, (rows, width), with the cross-similarity, and `deviations` with the RMS of its rows and columns.

    Only the first `count` columns hold segments. `candidate` and `ring` are those of a `Workspace`.
    """
    rows, width = out.shape
    segments = rows + EMBEDDING - 1
    of_rows, of_columns = deviations[:rows], deviations[rows:]
    for j in range(width):
        of_columns[j] = 0
    for i in range(_RING):
        ring[i, width], ring[i, width + 1] = 0, 0

    for i in range(segments):
        if i % _BLOCK == 0:
            for part in range(0, DIMENSIONS, 12):
                for row in range(i, min(i + _BLOCK, segments)):
                    _add_products(query[part:, row], candidate[part * _STRIDE :], part == 0, ring[row % _RING, :width])
        if i < EMBEDDING - 1:
            continue
        first, second, third = ring[(i - 2) % _RING], ring[(i - 1) % _RING], ring[i % _RING]
        sums = out[i - 2]
        for j in range(width):
            sums[j] = i16(first[j] + second[unsigned(j + 1)] + third[unsigned(j + 2)])
        squares = f32(0)
        for j in range(width):
            square = f32(sums[j]) * f32(sums[j])
            squares += square
            of_columns[j] += square
        of_rows[i - 2] = max(np.sqrt(squares / f32(count)), f32(_LEAST_DEVIATION))

    for j in range(width):
        of_columns[j] = max(np.sqrt(of_columns[j] / f32(rows)), f32(_LEAST_DEVIATION))


@kernel
def _score_and_align(matrix: Array, deviations: Array, scoring: Scoring, scales: Array, cumulative: Array) -> int:
    """Turn the cross-similarity `matrix`, (rows, width), into scores in place, and return the best total."""
    rows, width = matrix.shape
    for n in range(rows + width):
        scales[n] = i16(f32(65536 * POINTS) / deviations[n])
    of_columns, threshold_points = scales[rows:], i16(scoring.threshold * POINTS)

    best = 0
    for i in range(rows):
        scores, of_row = matrix[i], scales[i]
        for j in range(width):
            by_row = i16(i32(i32(scores[j]) * i32(of_row)) >> 16)
            by_column = i16(i32(i32(scores[j]) * i32(of_columns[j])) >> 16)
            scores[j] = min(i16(min(by_row, by_column) - threshold_points), i16(_HIGHEST_SCORE))
        two_above, above, out = cumulative[i % 3], cumulative[(i + 1) % 3], cumulative[(i + 2) % 3]
        best = max(best, align_row(scores, above, two_above, scoring.gap_penalty, out))
    return best


@kernel
def _padded(count: int) -> int:
    return (count + _LANES - 1) // _LANES * _LANES


@kernel
def align_unchecked(query: Array, candidate: Array, shift: int, scoring: Scoring, space: Workspace) -> int:
    """The total of `align`, for other kernels. The caller has checked the sizes."""
    rows, count = query.shape[1] - EMBEDDING + 1, candidate.shape[1]
    width = _padded(count)
    matrix = space.scores[: rows * width].reshape(rows, width)
    for i in range(3):
        for j in range(width + 2):
            space.cumulative[i, j] = 0
    _lay_out(candidate, shift, width, space.candidate)
    _cross_similarity(query, space.candidate, count, space.products, matrix, space.deviations)
    return _score_and_align(matrix, space.deviations, scoring, space.scales, space.cumulative)


def _on_cache_line(count: int, dtype: type) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    spare = np.empty(size + 64, np.uint8)
    offset = -spare.ctypes.data % 64
    return spare[offset : offset + size].view(dtype)


_per_thread = threading.local()


def workspace() -> Workspace:
    """This thread's buffers. Fresh ones of this size would cost more in page faults than an alignment does."""
    if not hasattr(_per_thread, "workspace"):
        _per_thread.workspace = Workspace(
            candidate=_on_cache_line(DIMENSIONS * _STRIDE, np.int16),
            products=_on_cache_line(_RING * _STRIDE, np.int16).reshape(_RING, -1),
            scores=_on_cache_line(MOST_ROWS * _STRIDE, np.int16),
            deviations=_on_cache_line(MOST_ROWS + _STRIDE, np.float32),
            scales=_on_cache_line(MOST_ROWS + _STRIDE, np.int16),
            cumulative=_on_cache_line(3 * _STRIDE, np.int16).reshape(3, -1),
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
    if not (1 <= rows <= MOST_ROWS and EMBEDDING <= count <= MOST_COLUMNS):
        raise ValueError(f"cannot align {query.shape[1]} with {count} segments")
    space = workspace()
    total = align_unchecked(np.ascontiguousarray(query), np.ascontiguousarray(candidate), shift % 12, scoring, space)
    width = _padded(count)
    return total, space.scores[: rows * width].reshape(rows, width)[:, :count]
