"""The default chord recogniser: correlation with triad templates, and Viterbi with one cost for every change.

States are numbered as in `chords`. A *fit* is a correlation, so a perfect one is 1. Every constant here is our choice.
"""

import numpy as np

from ..arrays import Array, centred
from .chords import LABELS, TRIAD_CHROMA, TRIAD_COUNT, TRIAD_NOTES, is_sounding, semitone_chroma, smoothed
from .midlevel import BASS, CHROMA, MidLevel
from .viterbi import viterbi

#: The pitch classes of a note's first six partials, in semitones above its own, and the weight of each over the last.
_PARTIAL_SEMITONES = (0, 0, 7, 0, 4, 7)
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

#: The chroma of each triad when its notes have partials, and that of the bass under it. Both are (24, 12).
_HARMONY_TEMPLATES = centred(
    np.sum([_PARTIAL_DECAY**n * np.roll(TRIAD_CHROMA, step, axis=1) for n, step in enumerate(_PARTIAL_SEMITONES)], 0)
)
_BASS_TEMPLATES = centred(TRIAD_CHROMA + _ROOT_BONUS * np.eye(12)[TRIAD_NOTES[:, 0]])
#: What each move between states earns, (25, 25).
_TRANSITIONS = _CHANGE_COST * (np.eye(len(LABELS)) - 1)


def recognise_chords(mid_level: MidLevel) -> Array:
    """The state of each frame, (frames,), from the `CHROMA` and the `BASS` of `mid_level`.

    Songs reuse their chords, so a second pass favours the triads that the first found most.
    """
    chromagram = mid_level.series[CHROMA]
    chroma = semitone_chroma(chromagram.values)
    weighted_bass = _BASS_WEIGHT * centred(smoothed(mid_level.series[BASS].values))
    fits = centred(smoothed(chroma)) @ _HARMONY_TEMPLATES.T + weighted_bass @ _BASS_TEMPLATES.T
    fits[:, :12] += _MAJOR_BONUS
    no_chord_fit = np.where(is_sounding(chroma), -1, 1)

    def decode(triad_fits: Array) -> Array:
        return viterbi(np.column_stack([triad_fits, no_chord_fit]) * chromagram.hop, _TRANSITIONS)

    counts = np.bincount(decode(fits), minlength=TRIAD_COUNT)[:TRIAD_COUNT]
    shares = counts / max(1, counts.sum())
    return decode(fits + _PRIOR_WEIGHT * np.log(shares + _PRIOR_FLOOR))
