"""The best path through a table of scores."""

import numpy as np

from ..arrays import Array
from ..jit import kernel


@kernel
def _fill(scores: Array, arriving: Array, totals: Array, origins: Array) -> None:
    for step in range(1, len(scores)):
        before, now = totals[(step - 1) % 2], totals[step % 2]
        for state in range(len(now)):
            best = 0
            for origin in range(len(now)):
                if before[origin] + arriving[state, origin] > before[best] + arriving[state, best]:
                    best = origin
            now[state], origins[step, state] = before[best] + arriving[state, best] + scores[step, state], best


def viterbi(scores: Array, transitions: Array) -> Array:
    """The states that maximise the sum of `scores`, (steps, states), and `transitions`, (from, to)."""
    scores = np.ascontiguousarray(scores, float)
    totals, origins = np.tile(scores[0], (2, 1)), np.zeros(scores.shape, np.int16)
    _fill(scores, np.ascontiguousarray(transitions.T, float), totals, origins)
    path = np.full(len(scores), totals[(len(scores) - 1) % 2].argmax())
    for step in range(len(scores) - 1, 0, -1):
        path[step - 1] = origins[step, path[step]]
    return path
