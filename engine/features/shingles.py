"""Shingles: vectors of a fixed length for stretches of chroma, which vector search can look up. Needs only numpy.

A shingle holds the lowest cosine-transform coefficients, over time, of each pitch class. It is transposed so that
the track's key becomes C, so a query tries its few likeliest keys, not all twelve. It is then projected onto the
directions that survive from one version to another, which ``python benchmarks/shortlist.py --fit`` has found.

A `Recipe` and its projection are part of the vector files' format. To fit anew is to make a new version of that.
"""

import json
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, moving_mean, unit
from .segments import Chromagram
from .silence import Sound

PROJECTION_FILE = Path(__file__).with_name("shingles.json")
STEP_SECONDS = 0.5
#: Steps from one of a track's shingles to the next, at most; and at least, in a short track.
_LONGEST_STORED_STRIDE, _SHORTEST_STORED_STRIDE = 8, 2


class Lookup(NamedTuple):
    """One tempo that a query is looked up at."""

    tempo: float  #: the ratio of a stored track's tempo to the query's
    keys: int
    weight: float = 1.0  #: what its votes count for


#: From half to double speed, in order. Those far from the query's own tempo are rare, so they get less.
COVER_LOOKUPS = tuple(
    Lookup(2 ** (sixths / 6), keys=(4, 4, 3, 2, 2, 1, 1)[abs(sixths)], weight=1 - 0.08 * abs(sixths))
    for sixths in range(-6, 7)
)
#: A play mostly keeps its tempo within 8%, and an altered one is usually found at these tempi too. But a few seconds
#: of it say little about its key.
PLAY_LOOKUPS = (Lookup(0.96, keys=6), Lookup(1.04, keys=6))
#: A query has about this many shingles for each key and tempo, but they lie no more than so many steps apart.
_SHINGLES_PER_TEMPO, _LONGEST_STRIDE = 32, 7

_PITCH_CLASSES = np.arange(12)
#: (keys, pitch classes): each pitch class's closeness to each key on the circle of fifths.
KEY_TEMPLATES = np.cos(2 * np.pi * 7 * (_PITCH_CLASSES[:, None] - _PITCH_CLASSES) / 12)


@dataclass(frozen=True)
class Shingles:
    """A query's shingles."""

    vectors: Array  #: float32, (shingles, dimensions), of length 1
    keys: Array  #: (shingles,): the rank of the key that each assumes, from 0 for the likeliest
    tempi: Array  #: (shingles,): the place of each one's `Lookup`
    weights: Array  #: (lookups,)
    starts: Array  #: (shingles,): the second at which each starts, once the query has been brought to its tempo
    strides: Array  #: (shingles,): the seconds from it to the next


class Projection(NamedTuple):
    """From a shingle's coefficients to its vector. Both are float32."""

    mean: Array  #: (coefficients,)
    matrix: Array  #: (coefficients, dimensions)


def likeliest_keys(chroma: Chromagram) -> Array:
    """All twelve keys as pitch classes, (12,), the one that fits the mean harmony best first."""
    mean_harmony = chroma.values[:, 0].mean(axis=0)
    return np.argsort(-KEY_TEMPLATES @ mean_harmony, kind="stable")


@dataclass(frozen=True)
class Recipe:
    """How shingles are made."""

    steps: int  #: that a shingle spans
    coefficients: int  #: of each pitch class
    #: Each step loses the mean of those within so many, which an excerpt shares with the whole.
    reach: int
    #: A short track gets denser shingles, so as to have about this many.
    fewest: int
    projection: Projection | None = field(default=None, compare=False)

    @cached_property
    def _basis(self) -> Array:
        """A DCT basis, (steps, coefficients). The higher coefficients are weaker in music, and are raised a little."""
        orders = np.arange(self.coefficients)
        cosines = unit(np.cos(np.pi * np.outer(orders, np.arange(self.steps) + 0.5) / self.steps))
        return (cosines.T * (1 + orders) ** 0.25).astype(np.float32)

    def _stored_stride(self, steps: Array | int) -> Array:
        return np.clip(np.floor(steps / self.fewest), _SHORTEST_STORED_STRIDE, _LONGEST_STORED_STRIDE)

    def strides(self, seconds: Array) -> Array:
        """About how many seconds lie between two shingles, in tracks of these lengths."""
        return STEP_SECONDS * self._stored_stride(np.round(seconds / STEP_SECONDS))

    def counts(self, seconds: Array) -> Array:
        """About how many shingles stand for tracks of these lengths. NaN stays NaN."""
        steps = np.round(seconds / STEP_SECONDS)
        return np.floor(np.maximum(steps - self.steps, 0) / self._stored_stride(steps)) + 1

    def transformed(self, chroma: Chromagram, tempo: float, stride: int) -> Array:
        """The cosine transform of a window every `stride` steps: (shingles, 2, 12, coefficients), not transposed."""
        values = chroma.segments(STEP_SECONDS * tempo).values
        variation = unit(values - moving_mean(values, self.reach))
        variation = np.broadcast_to(variation, (len(variation), 2, 12))  # Chroma with one part gives it twice.
        if len(variation) < self.steps:
            variation = np.pad(variation, ((0, self.steps - len(variation)), (0, 0), (0, 0)))
        windows = sliding_window_view(variation, self.steps, axis=0)[::stride]
        return (windows.reshape(-1, self.steps) @ self._basis).reshape(-1, 2, 12, self.coefficients)

    def in_c(self, transformed: Array, key: int) -> Array:
        """What is `transformed`, moved from `key` to C, as vectors of length 1: (shingles, dimensions)."""
        vectors = unit(np.roll(transformed, -key, axis=2).reshape(len(transformed), -1))
        return unit((vectors - self.projection.mean) @ self.projection.matrix) if self.projection else vectors

    def of_track(self, segments: Chromagram) -> Array:
        """The vectors that stand for a track in the index: float32, (shingles, dimensions)."""
        sound = Sound.of(segments).chroma
        stride = int(self._stored_stride(round(sound.seconds / STEP_SECONDS)))
        return self.in_c(self.transformed(sound, 1.0, stride), likeliest_keys(sound)[0])

    def of_query(self, chroma: Chromagram, lookups: tuple[Lookup, ...] = COVER_LOOKUPS) -> Shingles:
        """The vectors to look up for a query, in several keys and tempi."""
        chroma = Sound.of(chroma).chroma
        keys = likeliest_keys(chroma)
        vectors, labels = [], []
        for place, lookup in enumerate(lookups):
            steps = chroma.seconds / STEP_SECONDS / lookup.tempo
            stride = min(int(steps / _SHINGLES_PER_TEMPO) | 1, _LONGEST_STRIDE)  # An odd one meets every phase.
            transformed = self.transformed(chroma, lookup.tempo, stride)
            for rank in range(lookup.keys):
                vectors.append(self.in_c(transformed, keys[rank]))
                labels += [(rank, place, number * stride, stride) for number in range(len(transformed))]
        ranks, places, starts, strides = np.transpose(labels)
        weights = np.array([one.weight for one in lookups])
        return Shingles(np.concatenate(vectors), ranks, places, weights, STEP_SECONDS * starts, STEP_SECONDS * strides)


UNPROJECTED = Recipe(steps=24, coefficients=10, reach=20, fewest=40)


@cache
def current_recipe() -> Recipe:
    """That of the vector files: 12 seconds in 64 dimensions."""
    fitted = {name: np.array(values, np.float32) for name, values in json.loads(PROJECTION_FILE.read_bytes()).items()}
    return replace(UNPROJECTED, projection=Projection(**fitted))
