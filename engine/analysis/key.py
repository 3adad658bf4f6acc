"""The key of a track, from its chromagram and its chords. Keys are numbered like their tonic triads in `chords`."""

import numpy as np

from ..arrays import Array, centred
from ..pitch import PITCH_CLASSES
from .chords import TRIAD_CHROMA, semitone_chroma, triad_frame_counts
from .midlevel import Series

#: Temperley's key profiles, from the Kostka-Payne corpus: the weight of each semitone above the tonic.
_MAJOR_PROFILE = (0.748, 0.060, 0.488, 0.082, 0.670, 0.460, 0.096, 0.715, 0.104, 0.366, 0.057, 0.400)
_MINOR_PROFILE = (0.712, 0.084, 0.474, 0.618, 0.049, 0.460, 0.105, 0.747, 0.404, 0.067, 0.133, 0.330)
#: The profile of each key from C upwards, (24, 12), and its name.
_KEY_PROFILES = np.array([np.roll(mode, tonic) for mode in (_MAJOR_PROFILE, _MINOR_PROFILE) for tonic in range(12)])
_KEY_NAMES = [f"{tonic} {mode}" for mode in ("major", "minor") for tonic in PITCH_CLASSES]
#: Our choice: what the tonic triad's share of the track counts for, beside the correlation with the key profile.
_TONIC_WEIGHT = 0.3


def estimate_key(states: Array, chromagram: Series) -> str | None:
    """Name the key whose profile best fits the chroma and the chords' notes, helped by the time on its tonic triad.

    Args:
        states: The chord state of each frame, (frames,).
        chromagram: (frames, 12) or (frames, 36).

    Returns:
        A name such as ``Eb major``, or None if no frame has a chord.
    """
    triad_shares = triad_frame_counts(states) / len(states)
    if not triad_shares.any():
        return None
    mean_chroma = semitone_chroma(chromagram.values).mean(axis=0)
    chord_notes = triad_shares @ TRIAD_CHROMA
    pitch_class_weights = centred(mean_chroma) + centred(chord_notes)
    correlations = centred(_KEY_PROFILES) @ centred(pitch_class_weights)
    return _KEY_NAMES[int(np.argmax(correlations + _TONIC_WEIGHT * triad_shares))]
