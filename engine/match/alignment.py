"""Smith-Waterman local alignment with steps (1, 1), (2, 1) and (1, 2).

A cell depends only on the two rows above it, so a whole row vectorises. Scores are int16:
callers keep the highest cell score times the shorter side under 32,768.
"""

import numpy as np

from ..arrays import Array
from ..jit import i16, kernel, unsigned


@kernel
def align_row(cells: Array, above: Array, two_above: Array, gap: int, out: Array) -> int:
    """Fill `out` from a row of `cells` and return its best. Rows of totals have two leading zeros."""
    best, penalty = i16(0), i16(gap)
    for j in range(len(cells)):
        straight = above[unsigned(j + 1)]
        bent = i16(max(above[j], two_above[unsigned(j + 1)]) - penalty)
        total = max(i16(max(straight, bent) + cells[j]), i16(0))
        out[unsigned(j + 2)] = total
        best = max(best, total)
    return best


@kernel
def align_rows(cells: Array, gap: int, totals: Array) -> int:
    """The best total. `totals` starts as zeros and has three rows, used in turn, or two more than `cells`."""
    best, rows = 0, len(totals)
    for i in range(len(cells)):
        best = max(best, align_row(cells[i], totals[(i + 1) % rows], totals[i % rows], gap, totals[(i + 2) % rows]))
    return best


@kernel
def _trace_back(totals: Array, gap: int, i: int, j: int, path: Array) -> int:
    length = 0
    while True:
        path[length, 0], path[length, 1] = i - 2, j - 2
        length += 1
        straight, down, across = totals[i - 1, j - 1], totals[i - 2, j - 1] - gap, totals[i - 1, j - 2] - gap
        if max(straight, down, across) <= 0:
            return length
        if straight >= max(down, across):
            i, j = i - 1, j - 1
        elif down >= across:
            i, j = i - 2, j - 1
        else:
            i, j = i - 1, j - 2


def smith_waterman(cells: Array, *, gap: int = 0) -> int:
    """The best total of any path through int16 `cells`, where each bent step costs `gap`."""
    return align_rows(np.ascontiguousarray(cells, np.int16), gap, np.zeros((3, cells.shape[1] + 2), np.int16))


def best_path(cells: Array, *, gap: int = 0) -> tuple[int, Array]:
    """As `smith_waterman`, with the path's (row, column) pairs in order. It is never empty."""
    totals = np.zeros((cells.shape[0] + 2, cells.shape[1] + 2), np.int16)
    best = align_rows(np.ascontiguousarray(cells, np.int16), gap, totals)
    i, j = np.unravel_index(totals.argmax(), totals.shape) if best else (2, 2)
    path = np.empty((min(cells.shape), 2), np.int64)
    return best, path[: _trace_back(totals, gap, int(i), int(j), path)][::-1]
