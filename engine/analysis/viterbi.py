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
    totals = np.array(scores, float, order="C")
    incoming = np.array(transitions.T, float, order="C")
    _accumulate(totals, incoming)
    path = [totals[-1].argmax()]
    for previous_totals in totals[-2::-1]:
        path.append((previous_totals + incoming[path[-1]]).argmax())
    return np.array(path[::-1])


@kernel
def _accumulate(totals: Array, incoming: Array) -> None:
    """Turn scores, (steps, states), in place into the best total of a path that ends in each.

    `incoming` is the transposed transitions, (to state, from state).
    """
    for step in range(1, len(totals)):
        for state in range(len(incoming)):
            best = -np.inf
            for origin in range(len(incoming)):
                best = max(best, totals[step - 1, origin] + incoming[state, origin])
            totals[step, state] += best
