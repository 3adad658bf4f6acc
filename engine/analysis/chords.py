"""The chord vocabulary, and the steps that the recognisers (`chord_templates`, `chord_hmm`) share.

A recogniser gives a *state* for each frame of a chromagram. State ``n`` is the major triad on pitch class ``n``, where
C is 0. State ``12 + n`` is the minor one, and state 24 is no chord.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Array
from ..features.tuning import BINS_PER_SEMITONE, tuning
from ..pitch import PITCH_CLASSES
from .midlevel import CHROMA, CHROMA_BINS, MidLevel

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

#: Our choices: the length of the low-pass filter, and the share of the mean frame below which a frame is silent.
_SMOOTHING_FRAMES = 3
_SILENT_SHARE = 1e-3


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


def smoothed(chroma: Array) -> Array:
    """Low-pass `chroma`, (frames, bins), along time."""
    return uniform_filter1d(chroma, _SMOOTHING_FRAMES, axis=0)


def semitone_chroma(chroma: Array) -> Array:
    """Reduce (frames, 36) to (frames, 12): shift by the tuning, low-pass, and sum within semitones (section IV-A.2).

    Chroma that has 12 bins already is returned as it is.
    """
    if chroma.shape[1] != CHROMA_BINS:
        return chroma
    bins_sharp = round(BINS_PER_SEMITONE * tuning(chroma))
    in_tune = np.roll(chroma, -bins_sharp, axis=1)
    return smoothed(in_tune).reshape(-1, 12, BINS_PER_SEMITONE).sum(axis=2)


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
