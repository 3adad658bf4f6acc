"""Similarity of two runs of segments in int16, fused with thresholding and alignment.

A *profile* is a track as the kernels want it: each segment's departure from the track's mean,
of length `UNIT`, one row per dimension. Removing the mean takes out the key's bias, and leaves
every row and column of the similarity matrix with a mean near zero.
"""

import threading
from typing import TypeAlias

import numpy as np

from ..arrays import Array
from ..jit import f32, i16, i32, kernel, unsigned
from .alignment import align_row

DIMENSIONS = 24
#: Segments summed along each diagonal: about a second.
CONTEXT = 3
#: Length of a segment's vector: as large as lets `CONTEXT` dot products add up within int16.
UNIT = 96
#: What a binary cell wins or loses, and what a graded cell gets for each standard deviation.
POINTS = 8
#: Deviations from which a cell starts to win, and the cost of a bent step.
_THRESHOLD, GAP = 0.7, POINTS
_BEST_CELL = 31
#: The largest alignment. No total can overflow: ``MOST_COLUMNS * _BEST_CELL`` fits int16.
MOST_ROWS, MOST_COLUMNS = 1600, 1056
#: A departure from the mean shorter than this is noise or silence, and is not blown up to full length.
_FAINT = 0.25
#: Columns are padded to whole vector registers, so that no loop has a scalar tail.
_LANES = 32
#: A constant distance between rows lets the compiler address twelve of them from one register.
_STRIDE = MOST_COLUMNS + _LANES
#: Rows that meet one part of the columns before the other: both parts would not stay in the first-level cache.
_BLOCK = 14
_RING = _BLOCK + CONTEXT - 1
_LEAST_DEVIATION = 0.05 * CONTEXT * UNIT * UNIT
#: What an alignment works in: columns, ring, cells, deviations, limits and totals.
Buffers: TypeAlias = tuple[Array, Array, Array, Array, Array, Array]


@kernel
def fill_profile(segments: Array, scratch: Array, out: Array) -> None:
    """`scratch` is (13, segments or more): one part by dimension, and its squared lengths."""
    count = len(segments)
    for part in range(2):
        lengths = scratch[12]
        for n in range(count):
            lengths[n] = 0
        for k in range(12):
            row, mean = scratch[k], f32(0)
            for n in range(count):
                row[n] = segments[n, part, k]
                mean += row[n]
            for n in range(count):
                row[n] -= mean / f32(count)
                lengths[n] += row[n] * row[n]
        for n in range(count):
            lengths[n] = f32(UNIT * 0.5**0.5) / max(np.sqrt(lengths[n]), f32(_FAINT))
        for k in range(12):
            row, target = scratch[k], out[12 * part + k]
            for n in range(count):
                target[n] = i16(i32(row[n] * lengths[n] + f32(256.5)) - 256)


def profile(segments: Array) -> Array:
    """The int16 profile, (24, segments), of (segments, 2, 12) centred vectors."""
    out = np.empty((DIMENSIONS, len(segments)), np.int16)
    fill_profile(np.ascontiguousarray(segments, np.float32), np.empty((13, len(segments)), np.float32), out)
    return out


@kernel
def _add_part(w: Array, c: Array, fresh: bool, out: Array) -> None:
    """Dot products of one 12-vector `w` with twelve rows of `c`. All twelve weights stay in registers."""
    w0, w1, w2, w3, w4, w5, w6, w7, w8, w9 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9]
    w10, w11, keep = w[10], w[11], i16(0 if fresh else -1)
    for n in range(len(out)):
        j, s = unsigned(n), unsigned(_STRIDE)
        a = w0 * c[j] + w1 * c[j + s] + w2 * c[j + s + s] + w3 * c[j + unsigned(3) * s]
        j += unsigned(4) * s
        b = w4 * c[j] + w5 * c[j + s] + w6 * c[j + s + s] + w7 * c[j + unsigned(3) * s]
        j += unsigned(4) * s
        d = w8 * c[j] + w9 * c[j + s] + w10 * c[j + s + s] + w11 * c[j + unsigned(3) * s]
        out[n] = i16((out[n] & keep) + a + b + d)


@kernel
def _lay_out(candidate: Array, key: int, width: int, columns: Array) -> None:
    """Copy a profile, lowered by `key` semitones and padded with zeros, into rows `_STRIDE` apart."""
    for k in range(DIMENSIONS):
        source, target = candidate[k - k % 12 + (k + key) % 12], columns[k * _STRIDE :]
        for j in range(len(source)):
            target[j] = source[j]
        for j in range(len(source), width):
            target[j] = 0


@kernel
def _similarities(query: Array, columns: Array, count: int, ring: Array, sums: Array, deviations: Array) -> None:
    """Fill `sums` with diagonal sums, and `deviations` with the RMS of each row, then of each column.

    Only the first `count` columns hold segments. `ring` holds the latest rows of dot products.
    """
    rows, width = sums.shape
    of_rows, of_columns = deviations[:rows], deviations[rows:]
    for j in range(width):
        of_columns[j] = 0
    for i in range(_RING):
        ring[i, width], ring[i, width + 1] = 0, 0
    for i in range(rows + CONTEXT - 1):
        for part in range(0, DIMENSIONS if i % _BLOCK == 0 else 0, 12):
            for row in range(i, min(i + _BLOCK, rows + CONTEXT - 1)):
                _add_part(query[part:, row], columns[part * _STRIDE :], part == 0, ring[row % _RING, :width])
        if i < CONTEXT - 1:
            continue
        a, b, c, out = ring[(i - 2) % _RING], ring[(i - 1) % _RING], ring[i % _RING], sums[i - 2]
        for j in range(width):
            out[j] = i16(a[j] + b[unsigned(j + 1)] + c[unsigned(j + 2)])
        total = f32(0)
        for j in range(width):
            square = f32(out[j]) * f32(out[j])
            total += square
            of_columns[j] += square
        of_rows[i - 2] = max(np.sqrt(total / f32(count)), f32(_LEAST_DEVIATION))
    for j in range(width):
        of_columns[j] = max(np.sqrt(of_columns[j] / f32(rows)), f32(_LEAST_DEVIATION))


@kernel
def _score_and_align(sums: Array, deviations: Array, graded: bool, limits: Array, totals: Array) -> int:
    """Turn each row of `sums` into cell scores, in place, and align it while it is in cache.

    A cell is measured in the deviation of its row and in that of its column, and the worse result counts.
    """
    rows, width = sums.shape
    for n in range(rows + width):
        limits[n] = i16(f32(65536 * POINTS) / deviations[n] if graded else deviations[n] * f32(_THRESHOLD))
    of_columns, best = limits[rows:], 0
    for i in range(rows):
        cells, of_row = sums[i], limits[i]
        if graded:
            for j in range(width):
                by_row = i16(i32(i32(cells[j]) * i32(of_row)) >> 16)
                points = min(by_row, i16(i32(i32(cells[j]) * i32(of_columns[j])) >> 16))
                cells[j] = min(i16(points - int(_THRESHOLD * POINTS)), i16(_BEST_CELL))
        else:
            for j in range(width):
                cells[j] = i16(POINTS) if cells[j] > max(of_row, of_columns[j]) else i16(-POINTS)
        above, two_above = totals[(i + 1) % 3], totals[i % 3]
        best = max(best, align_row(cells, above, two_above, GAP, totals[(i + 2) % 3]))
    return best


@kernel
def align_in(query: Array, candidate: Array, key: int, graded: bool, shared: Buffers) -> int:
    """`align`, for other kernels: the caller has checked the sizes."""
    columns, ring, flat, deviations, limits, totals = shared
    rows, count = query.shape[1] - CONTEXT + 1, candidate.shape[1]
    width = -(-count // _LANES) * _LANES
    cells = flat[: rows * width].reshape(rows, width)
    for i in range(3):
        for j in range(width + 2):
            totals[i, j] = 0
    _lay_out(candidate, key, width, columns)
    _similarities(query, columns, count, ring, cells, deviations)
    return _score_and_align(cells, deviations, graded, limits, totals)


def _aligned(count: int, dtype: type) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(count * np.dtype(dtype).itemsize + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][: len(spare) - 64].view(dtype)


class _Scratch(threading.local):
    """Each thread's buffers. Fresh ones of this size would cost more in page faults than the alignment does."""

    def __init__(self) -> None:
        self.buffers = (
            _aligned(DIMENSIONS * _STRIDE, np.int16),
            _aligned(_RING * _STRIDE, np.int16).reshape(_RING, -1),
            _aligned(MOST_ROWS * _STRIDE, np.int16),
            _aligned(MOST_ROWS + _STRIDE, np.float32),
            _aligned(MOST_ROWS + _STRIDE, np.int16),
            _aligned(3 * _STRIDE, np.int16).reshape(3, -1),
        )


_scratch = _Scratch()


def buffers() -> Buffers:
    """This thread's."""
    return _scratch.buffers


def align(query: Array, candidate: Array, key: int, *, graded: bool) -> tuple[int, Array]:
    """Align two profiles of at least `CONTEXT` segments, with the query raised by `key` semitones.

    Return the best total, and the cell scores, which this thread's next call overwrites.
    Cell ``(i, j)`` starts at those segments.
    """
    rows, count = query.shape[1] - CONTEXT + 1, candidate.shape[1]
    if not (1 <= rows <= MOST_ROWS and CONTEXT <= count <= MOST_COLUMNS):
        raise ValueError(f"cannot align {query.shape[1]} with {count} segments")
    total = align_in(np.ascontiguousarray(query), np.ascontiguousarray(candidate), key % 12, graded, buffers())
    width = -(-count // _LANES) * _LANES
    return total, buffers()[2][: rows * width].reshape(rows, width)[:, :count]
