"""The 24 major and minor chords of a chromagram, and its key.

State ``n`` is the major chord on pitch class ``n``, state ``12 + n`` the minor one, and 24 is no chord.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Array, centred
from ..features.chroma import tuning
from ..jit import kernel
from ..pitch import PITCH_CLASSES
from .midlevel import CHROMA_BINS, Series
from .viterbi import viterbi

LABELS = (*(f"{root}:{mode}" for mode in ("maj", "min") for root in PITCH_CLASSES), "N")
_TRIADS = np.array(
    [np.roll(np.isin(np.arange(12), (0, third, 7)), root) for third in (4, 3) for root in range(12)], float
)
#: Where the first six partials of a note fall, in semitones, and how ours weigh them.
_PARTIALS, _PARTIAL_DECAY = (0, 0, 7, 0, 4, 7), 0.7
#: In seconds of perfect fit: what a change of chord costs.
_CHANGE = 0.16
#: What the bass counts for beside the whole harmony, and how much more the root does in it than the other notes.
_BASS_WEIGHT, _ROOT_BONUS = 0.15, 0.4
#: A third that is faint or bent, as in rock and blues, is heard as major.
_MAJOR_BONUS = 0.02
#: Songs reuse their chords: the weight of the logarithm of a chord's share of the track, and a floor for that share.
_HABIT, _RARE = 0.05, 0.03
_EM_ROUNDS = 8
#: Temperley's key profiles, from the Kostka-Payne corpus.
_KEY_PROFILES = np.array(
    [
        [0.748, 0.060, 0.488, 0.082, 0.670, 0.460, 0.096, 0.715, 0.104, 0.366, 0.057, 0.400],
        [0.712, 0.084, 0.474, 0.618, 0.049, 0.460, 0.105, 0.747, 0.404, 0.067, 0.133, 0.330],
    ]
)


@dataclass(frozen=True)
class Chord:
    """A stretch of time and its chord, in Harte's notation: ``C:maj``, ``A:min``, or ``N`` for none."""

    start: float
    end: float
    label: str


def _in_semitones(chroma: Array) -> Array:
    """Bello and Pickens: shift by the tuning, low-pass, and sum within semitones."""
    if chroma.shape[1] != CHROMA_BINS:
        return chroma
    tuned = np.roll(chroma, -round(3 * tuning(chroma)), axis=1)
    return uniform_filter1d(tuned, 3, axis=0).reshape(-1, 12, 3).sum(axis=2)


def _sounding(chroma: Array) -> Array:
    return chroma.sum(axis=1) > 1e-3 * chroma.sum(axis=1).mean()


def template_states(chromagram: Series, bass: Series) -> Array:
    """Our recogniser: correlation with triads and their partials, the bass, and one price for every change.

    A second pass favours the chords that the first found most.
    """
    chroma = _in_semitones(chromagram.values)
    harmony, lowest = (centred(uniform_filter1d(values, 3, axis=0)) for values in (chroma, bass.values))
    templates = np.sum([_PARTIAL_DECAY**n * np.roll(_TRIADS, shift, 1) for n, shift in enumerate(_PARTIALS)], axis=0)
    under = _TRIADS + _ROOT_BONUS * np.tile(np.eye(12), (2, 1))
    fits = harmony @ centred(templates).T + _BASS_WEIGHT * lowest @ centred(under).T
    fits[:, :12] += _MAJOR_BONUS

    def decoded(fits: Array) -> Array:
        scores = np.column_stack([fits, np.where(_sounding(chroma), -1, 1)])
        return viterbi(scores * chromagram.hop, _CHANGE * (np.eye(len(LABELS)) - 1))

    counts = np.bincount(decoded(fits), minlength=len(LABELS))[:24]
    return decoded(fits + _HABIT * np.log(counts / max(1, counts.sum()) + _RARE))


@kernel
def _expectations(
    likelihoods: Array, initial: Array, transitions: Array, forward: Array, backward: Array, counts: Array
) -> None:
    """The scaled forward-backward pass. `backward` starts as ones, and `counts` as zeros."""
    states = range(len(initial))
    for step in range(len(likelihoods)):
        for j in states:
            arriving = 0.0 if step else initial[j]
            for i in range(len(initial) if step else 0):
                arriving += forward[step - 1, i] * transitions[i, j]
            forward[step, j] = arriving * likelihoods[step, j]
        total = forward[step].sum()
        for j in states:
            forward[step, j] /= total
    for step in range(len(likelihoods) - 2, -1, -1):
        total = 0.0
        for i in states:
            backward[step, i] = 0
            for j in states:
                backward[step, i] += transitions[i, j] * likelihoods[step + 1, j] * backward[step + 1, j]
            total += forward[step, i] * backward[step, i]
        for i in states:
            backward[step, i] /= total
            for j in states:
                counts[i, j] += (
                    forward[step, i] * transitions[i, j] * likelihoods[step + 1, j] * backward[step + 1, j] / total
                )


def reestimate(likelihoods: Array, initial: Array, transitions: Array) -> tuple[Array, Array]:
    """One round of EM on the initial and the transition probabilities alone."""
    forward, backward, counts = np.empty_like(likelihoods), np.ones_like(likelihoods), np.zeros_like(transitions)
    _expectations(likelihoods, initial, transitions, forward, backward, counts)
    first, counts = forward[0] * backward[0] + 1e-9, counts + 1e-9
    return first / first.sum(), counts / counts.sum(axis=1, keepdims=True)


def _log_likelihoods(chroma: Array) -> Array:
    """Bello and Pickens's fixed Gaussians: a triad's notes have mean 1 and vary together."""
    out = np.empty((len(chroma), 24))
    for state, mean in enumerate(_TRIADS):
        notes = (state + np.array([0, 4 if state < 12 else 3, 7])) % 12
        covariance = 0.2 * np.eye(12)
        covariance[np.ix_(notes, notes)] = [[1, 0.6, 0.8], [0.6, 1, 0.8], [0.8, 0.8, 1]]
        out[:, state] = -0.5 * np.sum((chroma - mean) @ np.linalg.inv(covariance) * (chroma - mean), axis=1)
    return out


def hmm_states(chromagram: Series) -> Array:
    """Bello and Pickens's recogniser: transitions start from the circle of fifths, and EM fits them to the track."""
    chroma = _in_semitones(chromagram.values)
    scores = _log_likelihoods(chroma / np.maximum(chroma.max(axis=1, keepdims=True), 1e-12))
    likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True))
    place = np.r_[2 * (7 * np.arange(12)), 2 * (7 * (np.arange(12) + 3)) - 1]  # C major, E minor, G major...
    transitions = 12.01 - np.abs((place[:, None] - place + 12) % 24 - 12)
    initial, transitions = np.full(24, 1 / 24), transitions / transitions.sum(axis=1, keepdims=True)
    for _ in range(_EM_ROUNDS):
        initial, transitions = reestimate(likelihoods, initial, transitions)
    scores[0] += np.log(initial)
    return np.where(_sounding(chroma), viterbi(scores, np.log(transitions)), LABELS.index("N"))


def as_chords(states: Array, chromagram: Series, seconds: float) -> tuple[Chord, ...]:
    """Runs of equal states, which cover 0 to `seconds` with no gap."""
    starts = np.round(chromagram.times - chromagram.hop / 2, 3)
    firsts = [0, *(n for n in (np.flatnonzero(np.diff(states)) + 1).tolist() if 0 < starts[n] < round(seconds, 3))]
    edges = [0.0, *starts[firsts[1:]].tolist(), round(seconds, 3)]
    return tuple(Chord(start, end, LABELS[states[n]]) for start, end, n in zip(edges, edges[1:], firsts, strict=False))


def estimate_key(states: Array, chromagram: Series) -> str | None:
    """The key whose profile best fits the chroma and the chords' notes, helped by the time on its tonic chord."""
    shares = np.bincount(states, minlength=len(LABELS))[:24] / len(states)
    if not shares.any():
        return None
    heard = centred(_in_semitones(chromagram.values).mean(axis=0)) + centred(shares @ _TRIADS)
    profiles = centred(np.array([np.roll(profile, root) for profile in _KEY_PROFILES for root in range(12)]))
    best = int(np.argmax(profiles @ centred(heard) + 0.3 * shares))
    return f"{PITCH_CLASSES[best % 12]} {'major' if best < 12 else 'minor'}"
