"""The matcher of Chang, Hsieh and Chang (2014, sections 4.3 and 4.4)."""

from functools import reduce

import numpy as np

from ..arrays import Array
from ..errors import SongkinError
from ..features.segments import Chromagram
from ..jit import kernel
from .passage import Passage, signed_shift

#: The score of a mismatch, where a match scores 1. Equation 19 prints 0; this is from Serra et al. (2008).
_MISMATCH = -0.9
#: Equation 20: what a mismatch costs in addition after skipping a segment of the query.
_ALPHA = 0.5
#: The same after skipping a segment of the candidate.
_BETA = 0.6
_STEPS = np.array([(1, 1), (2, 1), (1, 2)])
_STEP_PENALTIES = np.array([0, _ALPHA, _BETA])
#: The cumulative matrix has this many leading rows and columns of zeros.
_MARGIN = 2
#: The whole matrix is kept, as in the paper. This is enough for two tracks of an hour and a half.
_MOST_ENTRIES = 20_000_000


def _transpositions(chroma: Array) -> Array:
    """From (..., 12) to (12, ..., 12): the chroma raised by 0 to 11 semitones."""
    return np.array([np.roll(chroma, shift, axis=-1) for shift in range(12)])


def optimal_transposition(query: Array, candidate: Array) -> int:
    """Equation 16: the semitones by which to raise the query. Both tracks are (segments, 12)."""
    return int((_transpositions(query.mean(axis=0)) @ candidate.mean(axis=0)).argmax())


def binary_similarity(query: Array, candidate: Array, shift: int) -> Array:
    """Equations 17 and 18: (query segments, candidate segments), true where two fit best under the tracks' `shift`."""
    raised = _transpositions(query)
    best_of_others = reduce(np.maximum, (raised[other] @ candidate.T for other in range(12) if other != shift))
    return raised[shift] @ candidate.T > best_of_others


@kernel
def _accumulate(matches: Array, cumulative: Array) -> None:
    for i in range(_MARGIN, len(cumulative)):
        for j in range(_MARGIN, cumulative.shape[1]):
            diagonal = cumulative[i - 1, j - 1]
            query_gap = cumulative[i - 2, j - 1]
            candidate_gap = cumulative[i - 1, j - 2]
            if matches[i - _MARGIN, j - _MARGIN]:
                cumulative[i, j] = max(diagonal, query_gap, candidate_gap) + 1
            else:
                cumulative[i, j] = max(max(diagonal, query_gap - _ALPHA, candidate_gap - _BETA) + _MISMATCH, 0)


def local_alignment(matches: Array) -> Array:
    """Equations 19 and 20: the cumulative matrix, (rows + 2, columns + 2), of the binary `matches`."""
    cumulative = np.zeros(np.add(matches.shape, _MARGIN), np.float32)
    _accumulate(matches, cumulative)
    return cumulative


def _backtrack(matches: Array, cumulative: Array) -> Array:
    """The best path, as (points, 2) indices into `matches`."""
    point = np.maximum(np.unravel_index(cumulative.argmax(), cumulative.shape), _MARGIN)
    path = [point]
    while True:
        before = cumulative[tuple((point - _STEPS).T)]
        if before.max() <= 0:
            return np.array(path[::-1]) - _MARGIN
        penalties = 0 if matches[tuple(point - _MARGIN)] else _STEP_PENALTIES
        best_step = np.where(before > 0, before - penalties, -np.inf).argmax()
        point = point - _STEPS[best_step]
        path.append(point)


class ChangMatcher:
    """A `Matcher` for a query that has been cut into segments already. A score is the raw total, as in the paper."""

    def __init__(self, query: Chromagram) -> None:
        self._query = query

    def _shift_and_matches(self, candidate: Chromagram) -> tuple[int, Array]:
        ours, theirs = self._query.values[:, 0], candidate.values[:, 0]
        if len(ours) * len(theirs) > _MOST_ENTRIES:
            raise SongkinError("the paper's methods cannot align tracks this long; query an excerpt")
        shift = optimal_transposition(ours, theirs)
        return shift, binary_similarity(ours, theirs, shift)

    def score(self, candidate: Chromagram) -> float:
        """The best alignment's total, without tracing its path."""
        _, matches = self._shift_and_matches(candidate)
        return float(local_alignment(matches).max())

    def align(self, candidate: Chromagram) -> Passage:
        """The passage of the best alignment, with its total as the score."""
        shift, matches = self._shift_and_matches(candidate)
        cumulative = local_alignment(matches)
        steps = self._query.hop, candidate.hop
        seconds = (_backtrack(matches, cumulative) + 0.5) * steps
        return Passage(float(cumulative.max()), signed_shift(shift), seconds, steps)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The binary matrix, (query segments, candidate segments)."""
        return self._shift_and_matches(candidate)[1].astype(np.float32)
