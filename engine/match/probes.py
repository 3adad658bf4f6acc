"""Probes: short vectors that say where a recording may be playing a track. This module needs only numpy.

Two plays of one recording agree in their *changes*: what is left of the chroma without its mean over a few seconds.
A probe holds the lowest cosine-transform coefficients, over time, of four seconds of changes. That is short and smooth
enough to survive a change of speed. A track has a probe every half second, and a query one every few seconds.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, moving_mean, unit
from ..features.segments import Chromagram
from ..features.tuning import BINS_PER_SEMITONE

#: A probe spans `_STEPS` steps of `STEP_SECONDS`.
STEP_SECONDS, _STEPS = 0.5, 8
SECONDS = STEP_SECONDS * _STEPS
_COEFFICIENTS = 5
_BASIS = unit(np.cos(np.pi * np.outer(np.arange(_COEFFICIENTS), np.arange(_STEPS) + 0.5) / _STEPS)).T
#: Changes lack the mean of this many seconds.
_MEAN_SECONDS = 4.0
#: A change that is shorter than this is a held chord or silence, and is not blown up to full length.
_FAINT = 0.25
#: By how many semitones a query may lie above a track, in its own tuning. A speed of 8% makes 1.4.
SEMITONES = (-2, -1, 0, 1, 2)
#: Probes of a query that meet all tracks at once. This bounds the matrix of cosines.
_BLOCK = 32


class Hit(NamedTuple):
    """A probe of a query, and the most similar probe of some tracks."""

    track: int  #: its place among the tracks
    query_second: float  #: the middle of the probe
    track_second: float
    thirds: int  #: by how many thirds of a semitone the query lies above the track


def changes(segments: Chromagram) -> Array:
    """From segments, (segments, 2, 12), to their changes, float32, of the same shape and of length 1 at most."""
    moving = segments.values - moving_mean(segments.values, round(_MEAN_SECONDS / 2 / segments.hop))
    lengths = np.sqrt(np.einsum("npk,npk->np", moving, moving))
    return moving / (np.maximum(lengths, _FAINT) * np.float32(2**0.5))[..., None]


def _coefficients(chroma: Chromagram, stride: int) -> Array:
    """The cosine transform of a window of changes every `stride` steps: (probes, 2, 12, coefficients)."""
    steps = changes(chroma.segments(STEP_SECONDS))
    steps = np.pad(steps, ((0, max(0, _STEPS - len(steps))), (0, 0), (0, 0)))
    windows = sliding_window_view(steps, _STEPS, axis=0)[::stride]
    return (windows.reshape(-1, _STEPS) @ _BASIS).reshape(-1, 2, 12, _COEFFICIENTS)


def track_probes(segments: Chromagram) -> Array:
    """Float32, (probes, dimensions), of length 1. Probe ``n`` starts at ``n * STEP_SECONDS``."""
    coefficients = _coefficients(segments, 1)
    return unit(coefficients.reshape(len(coefficients), -1))


def _local_tunings(query: Chromagram, starts: Array) -> Array:
    """The third of a semitone, from -1 to 1, in which the probes at `starts` seconds have most of their harmony."""
    assert query.fine is not None
    by_third = query.fine[:, 0].reshape(-1, 12, BINS_PER_SEMITONE).sum(axis=1)
    sums = np.cumsum(by_third, axis=0, dtype=float)
    first, last = (np.minimum((starts + end) // query.hop, len(sums) - 1).astype(int) for end in (0, SECONDS))
    return (sums[last] - sums[first]).argmax(axis=1) - 1


class QueryProbes:
    """A query's probes, about every so many seconds `apart`, each in its own tuning and at every likely pitch."""

    def __init__(self, query: Chromagram, apart: float) -> None:
        stride = max(1, round(apart / STEP_SECONDS))
        thirds = (0,) if query.fine is None else (-1, 0, 1)
        by_tuning = np.array([_coefficients(query.in_tuning(third / BINS_PER_SEMITONE), stride) for third in thirds])
        count = by_tuning.shape[1]
        starts = np.arange(count) * stride * STEP_SECONDS
        self._middles = starts + SECONDS / 2
        self._tunings = np.zeros(count, int) if query.fine is None else _local_tunings(query, starts)
        own = by_tuning[self._tunings - thirds[0], np.arange(count)]
        lowered = np.stack([np.roll(own, -semitones, axis=2) for semitones in SEMITONES], axis=1)
        self._vectors = unit(lowered.reshape(count, len(SEMITONES), -1))

    def hits(self, tracks: list[Array], least_cosine: float) -> list[Hit]:
        """The best hit of each probe among some tracks' `track_probes`, if it reaches `least_cosine`; best first."""
        stored = np.concatenate(tracks)
        cosines, places = [], []
        for first in range(0, len(self._vectors), _BLOCK):
            block = self._vectors[first : first + _BLOCK]
            products = (block.reshape(-1, stored.shape[1]) @ stored.T).reshape(len(block), -1)
            places.append(products.argmax(axis=1))
            cosines.append(products[np.arange(len(block)), places[-1]])
        pitches, rows = np.divmod(np.concatenate(places), len(stored))
        first_rows = np.cumsum([0, *map(len, tracks)])
        owners = np.searchsorted(first_rows, rows, side="right") - 1
        track_seconds = (rows - first_rows[owners]) * STEP_SECONDS + SECONDS / 2
        thirds = BINS_PER_SEMITONE * np.array(SEMITONES)[pitches] + self._tunings

        best = np.concatenate(cosines)
        order = np.argsort(-best, kind="stable")[: np.count_nonzero(best >= least_cosine)]
        columns = (column[order].tolist() for column in (owners, self._middles, track_seconds, thirds))
        return [Hit(*values) for values in zip(*columns, strict=True)]
