"""Chords: their vocabulary, and the default recogniser. The paper's recogniser is in `chord_hmm`.

A recogniser gives a *state* for each frame of a chromagram. State ``n`` is the major triad on pitch class ``n``, where
C is 0. State ``12 + n`` is the minor one, and state 24 is no chord.

The default one correlates the chroma with triad templates, and decodes by Viterbi with one cost for every change. A
*fit* is such a correlation, so a perfect one is 1. All its constants are our choice.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Array, centred
from ..features.segments import BINS_PER_SEMITONE, tuning
from ..pitch import PITCH_CLASSES
from .midlevel import BASS, CHROMA, MidLevel
from .viterbi import viterbi

TRIAD_COUNT = 24
NO_CHORD = 24
#: The name of each state, in Harte's notation.
LABELS = (*(f"{root}:maj" for root in PITCH_CLASSES), *(f"{root}:min" for root in PITCH_CLASSES), "N")

#: Semitones above the root.
_MAJOR_TRIAD = (0, 4, 7)
_MINOR_TRIAD = (0, 3, 7)
#: The pitch classes of each triad's root, third and fifth, (24, 3).
TRIAD_NOTES = np.array([np.add(root, triad) % 12 for triad in (_MAJOR_TRIAD, _MINOR_TRIAD) for root in range(12)])
#: Each triad as chroma, (24, 12): 1 for its notes and 0 for the others.
TRIAD_CHROMA = np.eye(12)[TRIAD_NOTES].sum(axis=1)

#: The length of the low-pass filter along time.
_SMOOTHING_FRAMES = 3
#: A frame under this share of the mean frame is silent.
_SILENT_SHARE = 1e-3

#: The pitch classes of a note's first six partials, in semitones above its own.
_PARTIAL_SEMITONES = (0, 0, 7, 0, 4, 7)
#: The weight of each partial over that of the one before.
_PARTIAL_DECAY = 0.7
#: What the fit of the bass counts for beside that of the whole harmony.
_BASS_WEIGHT = 0.15
#: How much more the bass is expected to play the root than the triad's other notes.
_ROOT_BONUS = 0.4
#: A third that is faint or between major and minor, as in rock and blues, is heard as major.
_MAJOR_BONUS = 0.02
#: What a change of chord costs, in seconds of perfect fit.
_CHANGE_COST = 0.16
#: The second pass adds to each triad's fit this weight times the logarithm of its share of the track, plus a floor.
_PRIOR_WEIGHT = 0.05
_PRIOR_FLOOR = 0.03

#: (partials, 24, 12).
_PARTIALS = [_PARTIAL_DECAY**n * np.roll(TRIAD_CHROMA, step, axis=1) for n, step in enumerate(_PARTIAL_SEMITONES)]
#: The chroma of each triad when its notes have partials, and that of the bass under it. Both are (24, 12).
_HARMONY_TEMPLATES = centred(np.sum(_PARTIALS, axis=0))
_BASS_TEMPLATES = centred(TRIAD_CHROMA + _ROOT_BONUS * np.eye(12)[TRIAD_NOTES[:, 0]])
#: What each move between states earns, (25, 25).
_TRANSITIONS = _CHANGE_COST * (np.eye(len(LABELS)) - 1)


@dataclass(frozen=True)
class Chord:
    """A stretch of time and its chord.

    Attributes:
        start: Where it starts, in seconds.
        end: Where it ends, which is where the next one starts.
        label: A major or minor triad in Harte's notation, such as ``C:maj`` or ``A:min``, or ``N`` in silence.

    Example:
        >>> from songkin.engine import analyze
        >>> chords = analyze("music/originals/amber-road.m4a").chords
        >>> chords[0].start, chords[0].end == chords[1].start
        (0.0, True)
    """

    start: float
    end: float
    label: str


def _smoothed(chroma: Array) -> Array:
    """Low-pass `chroma`, (frames, bins), along time."""
    return uniform_filter1d(chroma, _SMOOTHING_FRAMES, axis=0)


def semitone_chroma(chroma: Array) -> Array:
    """Reduce (frames, 36) to (frames, 12): shift by the tuning, low-pass, and sum within semitones (section IV-A.2)."""
    tuning_bins = round(BINS_PER_SEMITONE * tuning(chroma))
    in_tune = np.roll(chroma, -tuning_bins, axis=1)
    return _smoothed(in_tune).reshape(-1, 12, BINS_PER_SEMITONE).sum(axis=2)


def is_sounding(chroma: Array) -> Array:
    """Whether each frame of `chroma`, (frames, bins), is loud enough to have a chord: (frames,)."""
    levels = chroma.sum(axis=1)
    return levels > _SILENT_SHARE * levels.mean()


def states_to_chords(states: Array, mid_level: MidLevel) -> tuple[Chord, ...]:
    """Join runs of equal `states`, one for each frame of the chromagram, into chords that cover the whole file.

    Their times are rounded to milliseconds.
    """
    chromagram = mid_level.series[CHROMA]
    frame_starts = np.round(chromagram.times - chromagram.hop / 2, 3)
    duration = round(mid_level.seconds, 3)
    changes = np.flatnonzero(np.diff(states)) + 1
    changes = changes[(frame_starts[changes] > 0) & (frame_starts[changes] < duration)]

    change_times = frame_starts[changes].tolist()
    labels = [LABELS[states[frame]] for frame in (0, *changes)]
    return tuple(map(Chord, [0.0, *change_times], [*change_times, duration], labels))


def recognise_chords(mid_level: MidLevel) -> Array:
    """The state of each frame, (frames,), from the `CHROMA` and the `BASS` of `mid_level`.

    Songs reuse their chords, so a second pass favours the triads that the first found most.
    """
    chromagram = mid_level.series[CHROMA]
    chroma = chromagram.values
    weighted_bass = _BASS_WEIGHT * centred(_smoothed(mid_level.series[BASS].values))
    fits = centred(_smoothed(chroma)) @ _HARMONY_TEMPLATES.T + weighted_bass @ _BASS_TEMPLATES.T
    fits[:, :12] += _MAJOR_BONUS
    no_chord_fit = np.where(is_sounding(chroma), -1, 1)

    def decode(triad_fits: Array) -> Array:
        return viterbi(np.column_stack([triad_fits, no_chord_fit]) * chromagram.hop, _TRANSITIONS)

    counts = np.bincount(decode(fits), minlength=TRIAD_COUNT)[:TRIAD_COUNT]
    shares = counts / max(1, counts.sum())
    return decode(fits + _PRIOR_WEIGHT * np.log(shares + _PRIOR_FLOOR))
