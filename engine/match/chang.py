"""The matcher of Chang, Hsieh and Chang (2014, sections 4.3 and 4.4)."""

import numpy as np

from ..arrays import Array
from ..errors import SongkinError
from ..features.segments import Chromagram
from ..jit import kernel
from .passage import Passage, rotations, signed_shift

_ALPHA, _BETA = 0.5, 0.6  # Equation 20.
#: Equation 19, as printed, never penalises a mismatch on the diagonal. Serra et al., whom it follows, do.
MISMATCH = -0.9
_STEPS = np.array([(1, 1), (2, 1), (1, 2)])
#: The whole matrix is kept, as in the paper: enough for two tracks of an hour and a half.
_MOST_CELLS = 20_000_000


def optimal_transposition(query: Array, candidate: Array) -> int:
    """Equation 16, on (segments, 12)."""
    return int((rotations(query.mean(axis=0)) @ candidate.mean(axis=0)).argmax())


def binary_similarity(query: Array, candidate: Array, key: int) -> Array:
    """Equations 17 and 18: true where two segments fit best under the tracks' own transposition."""
    transposed = rotations(query)
    wanted, matches = transposed[key] @ candidate.T, np.ones((len(query), len(candidate)), bool)
    for other in range(12):
        if other != key:
            matches &= wanted > transposed[other] @ candidate.T
    return matches


@kernel
def _fill(matches: Array, mismatch: float, totals: Array) -> None:
    for i in range(2, len(totals)):
        for j in range(2, totals.shape[1]):
            straight, down, across = totals[i - 1, j - 1], totals[i - 2, j - 1], totals[i - 1, j - 2]
            if matches[i - 2, j - 2]:
                totals[i, j] = max(straight, down, across) + 1
            else:
                totals[i, j] = max(max(straight, down - _ALPHA, across - _BETA) + mismatch, 0)


def local_alignment(matches: Array, mismatch: float = MISMATCH) -> Array:
    """The matrix of equations 19 and 20, with two leading rows and columns of zeros."""
    totals = np.zeros((matches.shape[0] + 2, matches.shape[1] + 2), np.float32)
    _fill(matches, mismatch, totals)
    return totals


class ChangMatcher:
    """Compares a query's own segments with candidates. A score is the raw total, as in the paper."""

    calibrated = False

    def __init__(self, query: Chromagram, mismatch: float = MISMATCH) -> None:
        self._query, self._mismatch = query, mismatch

    def _matches(self, candidate: Chromagram) -> tuple[int, Array]:
        ours, theirs = self._query.values[:, 0], candidate.values[:, 0]
        if len(ours) * len(theirs) > _MOST_CELLS:
            raise SongkinError("the paper's methods cannot align tracks this long; query an excerpt")
        key = optimal_transposition(ours, theirs)
        return key, binary_similarity(ours, theirs, key)

    def screen(self, candidate: Chromagram) -> float:
        """The score. The paper has only one pass."""
        return float(local_alignment(self._matches(candidate)[1], self._mismatch).max())

    def examine(self, candidate: Chromagram) -> Passage:
        """The score with its passage."""
        key, matches = self._matches(candidate)
        totals = local_alignment(matches, self._mismatch)
        path = [np.maximum(np.unravel_index(totals.argmax(), totals.shape), 2)]
        while (before := totals[tuple((path[-1] - _STEPS).T)]).max() > 0:
            costs = 0 if matches[tuple(path[-1] - 2)] else np.array([0, _ALPHA, _BETA])
            path.append(path[-1] - _STEPS[np.where(before > 0, before - costs, -np.inf).argmax()])
        steps = self._query.hop, candidate.hop
        return Passage(float(totals.max()), signed_shift(key), (np.array(path[::-1]) - 1.5) * steps, steps)

    def similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """For a picture: the binary matrix, (query, candidate)."""
        return self._matches(candidate)[1].astype(np.float32)
