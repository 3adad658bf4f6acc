"""The default chord recogniser: correlation with triad templates, and Viterbi with one cost for every change.

States are numbered as in `chords`. A *fit* is a correlation, so a perfect one is 1. Every constant here is our choice.
"""

import numpy as np

from ..arrays import Array, centred
from .chords import (
    LABELS,
    MAJOR_STATES,
    TRIAD_CHROMA,
    TRIAD_NOTES,
    is_sounding,
    semitone_chroma,
    smoothed,
    triad_frame_counts,
)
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


def recognise_chords(mid_level: MidLevel) -> Array:
    """The state of each frame, (frames,), from the `CHROMA` and the `BASS` of `mid_level`.

    Songs reuse their chords, so a second pass favours the triads that the first found most.
    """
    chromagram = mid_level.series[CHROMA]
    chroma = semitone_chroma(chromagram.values)
    sounding = is_sounding(chroma)
    fits = _triad_fits(chroma, mid_level.series[BASS].values)

    first_pass = _decode(fits, sounding, chromagram.hop)
    counts = triad_frame_counts(first_pass)
    shares = counts / max(1, counts.sum())
    log_prior = _PRIOR_WEIGHT * np.log(shares + _PRIOR_FLOOR)
    return _decode(fits + log_prior, sounding, chromagram.hop)


def _harmony_templates() -> Array:
    """The chroma of each triad when its notes have partials, (24, 12)."""
    partials = [
        _PARTIAL_DECAY**number * np.roll(TRIAD_CHROMA, semitones, axis=1)
        for number, semitones in enumerate(_PARTIAL_SEMITONES)
    ]
    return np.sum(partials, axis=0)


def _bass_templates() -> Array:
    """The chroma that is expected of the bass under each triad, (24, 12)."""
    roots = np.eye(12)[TRIAD_NOTES[:, 0]]
    return TRIAD_CHROMA + _ROOT_BONUS * roots


def _triad_fits(chroma: Array, bass_chroma: Array) -> Array:
    """How well each triad fits each frame, (frames, 24), from two chromagrams of shape (frames, 12)."""
    harmony = centred(smoothed(chroma))
    weighted_bass = _BASS_WEIGHT * centred(smoothed(bass_chroma))
    fits = harmony @ centred(_harmony_templates()).T + weighted_bass @ centred(_bass_templates()).T
    fits[:, MAJOR_STATES] += _MAJOR_BONUS
    return fits


def _decode(fits: Array, sounding: Array, hop: float) -> Array:
    """The best states, (frames,), for `fits`, (frames, 24). No chord fits perfectly where nothing is `sounding`."""
    no_chord_fit = np.where(sounding, -1, 1)
    scores = np.column_stack([fits, no_chord_fit]) * hop
    stays = np.eye(len(LABELS), dtype=bool)
    return viterbi(scores, np.where(stays, 0.0, -_CHANGE_COST))
