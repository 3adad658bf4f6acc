"""The key of a track: the one whose *profiles* best fit how much its harmony, bass and melody use each pitch class.

Key ``n`` is the major key on pitch class ``n``, where C is 0, and key ``12 + n`` the minor one.

The profiles in ``key.json`` come from a logistic regression on gtzan100. It starts from Krumhansl and Kessler's
ratings, and major and minor keys count alike in it.
"""

import json
from pathlib import Path

import numpy as np

from ..arrays import Array, centred
from ..pitch import PITCH_CLASSES
from .chords import semitone_chroma
from .midlevel import BASS, CHROMA, MELODY, MidLevel

PROFILES_FILE = Path(__file__).with_name("key.json")
KEY_NAMES = [f"{tonic} {mode}" for mode in ("major", "minor") for tonic in PITCH_CLASSES]
#: The default front end compresses its chroma. This power lets each frame's strongest notes count again.
_POWER = 4


def pitch_class_weights(mid_level: MidLevel) -> Array:
    """How much the harmony, the bass and the melody use each pitch class: (3, 12), each row centred.

    The papers' front ends give one chromagram, which then stands for all three.
    """
    series = mid_level.series
    if MELODY not in series:
        return np.tile(centred(semitone_chroma(series[CHROMA].values).mean(axis=0)), (3, 1))
    parts = (series[CHROMA].values ** _POWER, series[BASS].values ** _POWER, series[MELODY].values)
    return centred(np.array([part.mean(axis=0) for part in parts]))


def key_scores(weights: Array, profiles: Array) -> Array:
    """Each key's score, (..., 24), from `pitch_class_weights`, (..., 3, 12), and the modes' `profiles`, (2, 3, 12)."""
    from_tonic = np.stack([np.roll(weights, -tonic, axis=-1) for tonic in range(12)], axis=-3)
    return np.einsum("...tpc,mpc->...mt", from_tonic, profiles).reshape(*weights.shape[:-2], 24)


def estimate_key(mid_level: MidLevel) -> str | None:
    """A name such as ``Eb major``, or None if nothing has a pitch."""
    if not mid_level.series[CHROMA].values.any():
        return None
    profiles = np.array(json.loads(PROFILES_FILE.read_bytes()))
    return KEY_NAMES[key_scores(pitch_class_weights(mid_level), profiles).argmax()]
