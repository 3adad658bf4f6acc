"""Shingles: fixed-length vectors for 12 s windows of the learned chroma, which a nearest-neighbour index can look up.

A shingle is made in three steps:

1. `window_dcts` takes the lowest DCT coefficients, along time, of each pitch class in the window.
2. `transposed_to_c` moves the track's key to C. So a query need only try its few likeliest keys, and not all twelve.
3. A linear discriminant, which was fitted to aligned versions, reduces the result to 64 dimensions.

The constants of stored shingles and ``shingles.json`` are part of the vector files' format, so a change to either
needs a new version of that format. This module needs only numpy.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, centred, moving_mean, unit
from .learned import sounding
from .segments import Chromagram

PROJECTION_FILE = Path(__file__).with_name("shingles.json")

#: The chroma is resampled to steps of this length.
STEP_SECONDS = 0.5
WINDOW_STEPS = 24
#: The mean of the surrounding steps is subtracted from each step. Unlike the mean of the whole track, it is the same
#: in an excerpt.
_MEAN_RADIUS_STEPS = 20
_DCT_ORDERS = np.arange(10)
#: (steps, coefficients). The higher coefficients are weaker in music, so they are boosted a little.
_DCT_BASIS = (
    unit(np.cos(np.pi * np.outer(_DCT_ORDERS, np.arange(WINDOW_STEPS) + 0.5) / WINDOW_STEPS)).T
    * (1 + _DCT_ORDERS) ** 0.25
).astype(np.float32)

#: The stride between a track's shingles aims at this many, within the two limits below.
_SHINGLES_PER_TRACK = 40
_MIN_STORED_STRIDE_STEPS = 2
_MAX_STORED_STRIDE_STEPS = 8
#: The same for a query, in each key and at each tempo.
_SHINGLES_PER_TEMPO = 32
_MAX_QUERY_STRIDE_STEPS = 7

_PITCH_CLASSES = np.arange(12)
#: (keys, pitch classes): each pitch class's closeness to each key on the circle of fifths.
KEY_TEMPLATES = np.cos(2 * np.pi * 7 * (_PITCH_CLASSES[:, None] - _PITCH_CLASSES) / 12)


class Lookup(NamedTuple):
    """One tempo at which a query is looked up."""

    tempo: float  #: the ratio of a stored track's tempo to the query's
    keys: int  #: how many of the query's likeliest keys are tried
    weight: float = 1.0  #: the weight of its votes


#: Half to double speed, in sixths of an octave. Covers far from the original's tempo are rare, so those tempi get
#: fewer keys and less weight.
COVER_LOOKUPS = tuple(
    Lookup(2 ** (sixths / 6), keys=(4, 4, 3, 2, 2, 1, 1)[abs(sixths)], weight=1 - 0.08 * abs(sixths))
    for sixths in range(-6, 7)
)
#: For the very recording, as in a broadcast or a DJ's set. It is mostly played within 8% of its tempo, but a few
#: seconds of it say little about its key.
PLAY_LOOKUPS = (Lookup(0.96, keys=6), Lookup(1.04, keys=6))


@dataclass(frozen=True)
class Shingles:
    """A query's shingles."""

    vectors: Array  #: float32, (shingles, dimensions), of length 1
    keys: Array  #: (shingles,): the rank of the key that each assumes, from 0 for the likeliest
    tempi: Array  #: (shingles,): the index of each one's `Lookup`
    weights: Array  #: (lookups,)
    starts: Array  #: (shingles,): the second at which each starts, once the query has been stretched to its tempo
    strides: Array  #: (shingles,): the seconds from it to the next


@cache
def projection() -> tuple[Array, Array]:
    """The fitted discriminant, as float32: the mean to subtract, (240,), and the matrix, (240, dimensions)."""
    fitted = json.loads(PROJECTION_FILE.read_bytes())
    return np.array(fitted["mean"], np.float32), np.array(fitted["matrix"], np.float32)


def likeliest_keys(chroma: Chromagram) -> Array:
    """All twelve keys as pitch classes, (12,), in the order of their fit with the mean of the first part."""
    mean = chroma.values[:, 0].mean(axis=0)
    return np.argsort(-KEY_TEMPLATES @ mean, kind="stable")


def window_dcts(chroma: Chromagram, tempo: float, stride: int) -> Array:
    """Step 1, for a window every `stride` steps at `tempo` times the speed: (shingles, 2, 12, coefficients)."""
    values = centred(chroma.pooled(STEP_SECONDS * tempo, STEP_SECONDS * tempo))
    variation = unit(values - moving_mean(values, _MEAN_RADIUS_STEPS))
    if len(variation) < WINDOW_STEPS:
        variation = np.pad(variation, ((0, WINDOW_STEPS - len(variation)), (0, 0), (0, 0)))
    windows = sliding_window_view(variation, WINDOW_STEPS, axis=0)[::stride]
    return (windows.reshape(-1, WINDOW_STEPS) @ _DCT_BASIS).reshape(len(windows), 2, 12, -1)


def transposed_to_c(dcts: Array, key: int) -> Array:
    """Step 2: `window_dcts` of music in `key`, as vectors of length 1, (shingles, 240)."""
    return unit(np.roll(dcts, -key, axis=2).reshape(len(dcts), -1))


def _projected(dcts: Array, key: int) -> Array:
    """Steps 2 and 3: vectors of length 1, (shingles, dimensions)."""
    mean, matrix = projection()
    return unit((transposed_to_c(dcts, key) - mean) @ matrix)


def stored_strides(seconds: Array | float) -> Array:
    """The seconds from one shingle to the next, in stored tracks of these lengths. A length may be NaN or infinite."""
    steps = np.floor(np.round(seconds / STEP_SECONDS) / _SHINGLES_PER_TRACK)
    return STEP_SECONDS * np.clip(steps, _MIN_STORED_STRIDE_STEPS, _MAX_STORED_STRIDE_STEPS)


def stored_counts(seconds: Array) -> Array:
    """About how many shingles are stored for tracks of these lengths. A length may be NaN or infinite."""
    last_start = STEP_SECONDS * np.maximum(np.round(seconds / STEP_SECONDS) - WINDOW_STEPS, 0)
    return np.floor(last_start / stored_strides(seconds)) + 1


def track_shingles(segments: Chromagram) -> Array:
    """The vectors that stand for a track in the index: float32, (shingles, dimensions)."""
    chroma = sounding(segments).chroma
    stride = int(stored_strides(chroma.seconds) / STEP_SECONDS)
    return _projected(window_dcts(chroma, 1.0, stride), likeliest_keys(chroma)[0])


def query_shingles(chroma: Chromagram, lookups: tuple[Lookup, ...] = COVER_LOOKUPS) -> Shingles:
    """The vectors to look up for a query, in several keys and tempi."""
    chroma = sounding(chroma).chroma
    keys = likeliest_keys(chroma)
    vectors = []
    labels = []
    for lookup_index, lookup in enumerate(lookups):
        steps = chroma.seconds / STEP_SECONDS / lookup.tempo
        # An odd stride meets a stored track's shingles at every offset.
        stride = min(int(steps / _SHINGLES_PER_TEMPO) | 1, _MAX_QUERY_STRIDE_STEPS)
        dcts = window_dcts(chroma, lookup.tempo, stride)
        for rank in range(lookup.keys):
            vectors.append(_projected(dcts, keys[rank]))
            labels += [(rank, lookup_index, number * stride, stride) for number in range(len(dcts))]
    ranks, tempi, starts, strides = np.transpose(labels)
    weights = np.array([lookup.weight for lookup in lookups])
    return Shingles(np.concatenate(vectors), ranks, tempi, weights, STEP_SECONDS * starts, STEP_SECONDS * strides)
