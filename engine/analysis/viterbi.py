"""The Viterbi algorithm, on scores that add up along a path, such as log probabilities."""

import numpy as np

from ..arrays import Array
from ..jit import kernel


def viterbi(scores: Array, transitions: Array) -> Array:
    """Find the sequence of states with the highest total score. Of equal choices, the lowest state wins.

    Args:
        scores: What each state earns at each step, (steps, states). There must be at least one step.
        transitions: What each move earns, (from state, to state).

    Returns:
        The state at each step, (steps,).
    """
    scores = np.ascontiguousarray(scores, float)
    incoming = np.ascontiguousarray(transitions.T, float)
    totals = np.tile(scores[0], (2, 1))
    backpointers = np.zeros(scores.shape, np.int16)
    _forward_pass(scores, incoming, totals, backpointers)

    last_step = len(scores) - 1
    path = np.empty(len(scores), np.intp)
    path[last_step] = totals[last_step % 2].argmax()
    for step in range(last_step, 0, -1):
        path[step - 1] = backpointers[step, path[step]]
    return path


@kernel
def _forward_pass(scores: Array, incoming: Array, totals: Array, backpointers: Array) -> None:
    """Fill `backpointers`, (steps, states), with the best state to have come from.

    `incoming` is (to state, from state). `totals`, (2, states), holds the best totals of the even steps in row 0 and
    of the odd steps in row 1. It starts with the scores of step 0.
    """
    for step in range(1, len(scores)):
        previous = totals[(step - 1) % 2]
        current = totals[step % 2]
        for state in range(len(current)):
            best = 0
            for origin in range(len(current)):
                if previous[origin] + incoming[state, origin] > previous[best] + incoming[state, best]:
                    best = origin
            current[state] = previous[best] + incoming[state, best] + scores[step, state]
            backpointers[step, state] = best
