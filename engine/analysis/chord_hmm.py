"""Bello and Pickens's chord recogniser, as Ravelli et al. use it (section IV-A.2).

It is a hidden Markov model with a state for each triad, numbered as in `chords`. Each state emits chroma from a fixed
Gaussian. The transitions start from the circle of fifths, and expectation maximisation (EM) fits them to the track.
The paper only outlines the model, so the constants are our choice.
"""

import numpy as np

from ..arrays import Array
from ..jit import kernel
from .chords import NO_CHORD, TRIAD_CHROMA, TRIAD_COUNT, TRIAD_NOTES, is_sounding, semitone_chroma
from .midlevel import CHROMA, MidLevel
from .viterbi import viterbi

_EM_ROUNDS = 8
#: Added to every expected count, so that no probability becomes zero.
_PSEUDOCOUNT = 1e-9
#: The covariance of a triad's root, third and fifth, which vary together.
_TRIAD_COVARIANCE = ((1, 0.6, 0.8), (0.6, 1, 0.8), (0.8, 0.8, 1))
#: The variance of each other pitch class. These are independent.
_OTHER_VARIANCE = 0.2
#: A transition's first weight is this less its steps on the circle. The furthest, at 12, stays just possible.
_SELF_TRANSITION_WEIGHT = 12.01


def recognise_chords(mid_level: MidLevel) -> Array:
    """The state of each frame, (frames,), from the `CHROMA` of `mid_level`. Silent frames get `NO_CHORD`."""
    chroma = semitone_chroma(mid_level.series[CHROMA].values)
    frame_peaks = np.maximum(chroma.max(axis=1, keepdims=True), 1e-12)
    log_likelihoods = _log_likelihoods(chroma / frame_peaks)
    # EM ignores the scale of a frame's likelihoods, so each frame's best is set to 1 against underflow.
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))

    initial = np.full(TRIAD_COUNT, 1 / TRIAD_COUNT)
    transitions = _circle_of_fifths_transitions()
    for _ in range(_EM_ROUNDS):
        initial, transitions = reestimate(likelihoods, initial, transitions)

    log_likelihoods[0] += np.log(initial)
    triads = viterbi(log_likelihoods, np.log(transitions))
    return np.where(is_sounding(chroma), triads, NO_CHORD)


def reestimate(likelihoods: Array, initial: Array, transitions: Array) -> tuple[Array, Array]:
    """Run one round of EM (Baum-Welch) that leaves the emissions as they are.

    Args:
        likelihoods: Of each frame in each state, (frames, states). A frame's may be scaled by any factor.
        initial: The probability of starting in each state, (states,).
        transitions: The probability of each move, (from state, to state).

    Returns:
        The new `initial` and `transitions`.
    """
    forward = _forward(likelihoods, initial, transitions)
    # The backward pass is the same recursion in reversed time. Here it includes each frame's own likelihood.
    backward = _forward(likelihoods[::-1], np.ones_like(initial), transitions.T)[::-1]

    normalisers = np.sum(forward[:-1] @ transitions * backward[1:], axis=1, keepdims=True)
    transition_counts = transitions * (forward[:-1].T @ (backward[1:] / normalisers)) + _PSEUDOCOUNT
    initial_counts = initial * backward[0] / (initial @ backward[0]) + _PSEUDOCOUNT
    return initial_counts / initial_counts.sum(), transition_counts / transition_counts.sum(axis=1, keepdims=True)


def _log_likelihoods(chroma: Array) -> Array:
    """The log-likelihood of `chroma`, (frames, 12), under each triad's Gaussian: (frames, 24), up to a constant."""
    log_likelihoods = np.empty((len(chroma), TRIAD_COUNT))
    for state, notes in enumerate(TRIAD_NOTES):
        covariance = _OTHER_VARIANCE * np.eye(12)
        covariance[np.ix_(notes, notes)] = _TRIAD_COVARIANCE
        deviations = chroma - TRIAD_CHROMA[state]
        squared_mahalanobis = np.sum((deviations @ np.linalg.inv(covariance)) * deviations, axis=1)
        log_likelihoods[:, state] = -0.5 * squared_mahalanobis
    return log_likelihoods


def _circle_of_fifths_transitions() -> Array:
    """Probabilities, (24, 24), that fall with distance on the circle C major, E minor, G major, B minor and so on."""
    roots = np.arange(12)
    # A fifth is 7 semitones, and 7 * 7 = 1 modulo 12, so a root lies 7 * root fifths above C. A fifth is two steps.
    major_positions = 2 * (7 * roots % 12)
    relative_majors = (roots + 3) % 12
    minor_positions = major_positions[relative_majors] - 1
    positions = np.concatenate([major_positions, minor_positions])
    steps_clockwise = (positions[:, None] - positions) % TRIAD_COUNT
    steps = np.minimum(steps_clockwise, TRIAD_COUNT - steps_clockwise)
    weights = _SELF_TRANSITION_WEIGHT - steps
    return weights / weights.sum(axis=1, keepdims=True)


def _forward(likelihoods: Array, initial: Array, transitions: Array) -> Array:
    """The scaled forward pass: in proportion to each state's probability given the frames so far, (frames, states)."""
    probabilities = np.array(likelihoods, order="C")
    probabilities[0] *= initial
    _propagate(probabilities, np.ascontiguousarray(transitions))
    return probabilities


@kernel
def _propagate(probabilities: Array, transitions: Array) -> None:
    """Multiply each frame after the first, in place, by the probability of arriving in each state."""
    for frame in range(1, len(probabilities)):
        previous_total = probabilities[frame - 1].sum()
        for target in range(len(transitions)):
            arriving = 0.0
            for origin in range(len(transitions)):
                arriving += probabilities[frame - 1, origin] * transitions[origin, target]
            probabilities[frame, target] *= arriving / previous_total
