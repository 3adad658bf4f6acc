"""Smith-Waterman local alignment, with the steps (1, 1), (2, 1) and (1, 2) of Serra et al. (2008).

A *score matrix*, (query segments, candidate segments), says what each pair of segments adds to a path. The last
two steps skip a segment, which is a *gap* and costs a penalty. A path's *total* is its scores less its penalties.

An entry of the cumulative matrix depends only on the two rows above it, so a whole row vectorises. All is int16:
callers keep the highest score times the shorter side under 32,768.
"""

import numpy as np

from ..arrays import Array
from ..jit import i16, kernel, unsigned

#: The cumulative matrix has this many leading rows and columns of zeros, for the steps to start from.
_MARGIN = 2


@kernel
def _accumulate(scores: Array, gap_penalty: int, cumulative: Array) -> None:
    """Fill `cumulative`, which starts as zeros, with the best total of any path that ends at each entry."""
    penalty, rows = i16(gap_penalty), len(cumulative)
    for i in range(len(scores)):
        # The modulo changes no value. Without it, LLVM does not use the vectorised loop, and is 7 times slower.
        two_above, above, out = cumulative[i % rows], cumulative[(i + 1) % rows], cumulative[(i + _MARGIN) % rows]
        row = scores[i]
        for j in range(len(row)):
            diagonal = above[unsigned(j + 1)]
            with_gap = i16(max(above[j], two_above[unsigned(j + 1)]) - penalty)
            out[unsigned(j + _MARGIN)] = max(i16(max(diagonal, with_gap) + row[j]), i16(0))


@kernel
def _backtrack(cumulative: Array, gap_penalty: int, i: int, j: int, path: Array) -> int:
    """Fill `path` backwards from entry (`i`, `j`) of `cumulative`, and return its length."""
    length = 0
    while True:
        path[length, 0], path[length, 1] = i - _MARGIN, j - _MARGIN
        length += 1
        diagonal = cumulative[i - 1, j - 1]
        query_gap = cumulative[i - 2, j - 1] - gap_penalty
        candidate_gap = cumulative[i - 1, j - 2] - gap_penalty
        if max(diagonal, query_gap, candidate_gap) <= 0:
            return length
        if diagonal >= max(query_gap, candidate_gap):
            i, j = i - 1, j - 1
        elif query_gap >= candidate_gap:
            i, j = i - 2, j - 1
        else:
            i, j = i - 1, j - 2


def best_path(scores: Array, *, gap_penalty: int = 0) -> tuple[int, Array]:
    """The best total through whole `scores`, and its path: (points, 2) rows and columns, in order, and never empty."""
    cumulative = np.zeros(np.add(scores.shape, _MARGIN), np.int16)
    _accumulate(np.ascontiguousarray(scores, np.int16), gap_penalty, cumulative)
    end = np.maximum(np.unravel_index(cumulative.argmax(), cumulative.shape), _MARGIN)
    path = np.empty((min(scores.shape), 2), np.int64)
    length = _backtrack(cumulative, gap_penalty, end[0], end[1], path)
    return int(cumulative[tuple(end)]), path[:length][::-1]


def step_scores(path: Array, scores: Array, gap_penalty: int) -> Array:
    """What each point of a `path`, (points, 2), adds to its total: (points,)."""
    steps = np.diff(path, axis=0, prepend=path[:1])
    has_gap = steps.sum(axis=1) > 2
    return scores[path[:, 0], path[:, 1]] - gap_penalty * has_gap
