"""Shingles: fixed-length vectors for stretches of chroma, for the shortlist. Needs only numpy.

A shingle is the lowest cosine-transform coefficients, over time, of each pitch class. It is
rotated so that the track's key becomes C. A query therefore tries its few likeliest keys, not all twelve.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, unit
from .segments import Chromagram

_STEP_SECONDS = 0.5
_STEPS, _COEFFICIENTS = 28, 6
DIMENSIONS = 24 * _COEFFICIENTS
#: Steps from one shingle to the next in the catalogue.
_STORED_HOP = 8
_QUERY_TEMPI = (0.8, 0.89, 1.0, 1.12, 1.25)
_QUERY_KEYS = 4
#: A query has about this many shingles for each key and tempo, but never lies sparser than the catalogue.
_MOST_PER_VARIANT = 60

_order = np.arange(_COEFFICIENTS)
#: The higher coefficients are weaker in music, and are raised a little.
_BASIS = unit(np.cos(np.pi * np.outer(_order, np.arange(_STEPS) + 0.5) / _STEPS)).T * (1 + _order) ** 0.25
#: Each pitch class's closeness to each key on the circle of fifths.
KEY_TEMPLATES = np.cos(2 * np.pi * 7 * (np.arange(12)[:, None] - np.arange(12)) / 12)


@dataclass(frozen=True)
class Shingles:
    """A query's shingles."""

    vectors: Array  #: float32, (shingles, `DIMENSIONS`), of length 1
    key: Array  #: which of the query's keys each one assumes


def _likeliest_keys(chroma: Chromagram) -> Array:
    return np.argsort(-KEY_TEMPLATES @ chroma.values[:, 0].mean(axis=0), kind="stable")


def _windows(chroma: Chromagram, tempo: float, hop: int) -> Array:
    """(shingles, 2, 12, coefficients), in the track's own key."""
    values = chroma.segments(_STEP_SECONDS * tempo).values
    values = np.broadcast_to(unit(values - values.mean(axis=0)), (len(values), 2, 12))
    if len(values) < _STEPS:
        values = np.pad(values, ((0, _STEPS - len(values)), (0, 0), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(values, _STEPS, axis=0)[::hop]
    return (windows.reshape(-1, _STEPS) @ _BASIS.astype(np.float32)).reshape(-1, 2, 12, _COEFFICIENTS)


def _in_key(windows: Array, key: int) -> Array:
    return unit(np.roll(windows, -key, axis=2).reshape(-1, DIMENSIONS))


def track_shingles(segments: Chromagram) -> Array:
    """The vectors that stand for a track in the index."""
    return _in_key(_windows(segments, 1.0, _STORED_HOP), _likeliest_keys(segments)[0])


def query_shingles(chroma: Chromagram) -> Shingles:
    """The vectors to look up for a query, in several keys and tempi."""
    hop = int(np.clip(chroma.seconds / _STEP_SECONDS / _MOST_PER_VARIANT, 1, _STORED_HOP - 1))
    windows = np.concatenate([_windows(chroma, tempo, hop) for tempo in _QUERY_TEMPI])
    keys = _likeliest_keys(chroma)[:_QUERY_KEYS]
    return Shingles(
        np.concatenate([_in_key(windows, key) for key in keys]), np.repeat(np.arange(len(keys)), len(windows))
    )
