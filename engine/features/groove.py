"""The distance between two rhythms, and how rare such a distance is. This module needs only numpy.

All rhythm patterns share one smooth shape, which would dominate their cosine. So the mean pattern of real music is
subtracted, and the rest is partly whitened along the scales and smoothed across the bands. The *distance* is the
squared Euclidean distance between two such vectors, plus that between the two bar patterns (see `tempo`).
Correlations between the bands are not used, because they tell genres apart but not dances.

The model in ``groove.json`` was fitted without labels. The constants were chosen on ballroom57 and groove.
"""

import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, squared_distances

MODEL_FILE = Path(__file__).with_name("groove.json")
#: The weight of the mean squared difference between two bar patterns.
_BAR_WEIGHT = 64.0
#: The distance that is added for reading one track at half or twice its tempo.
_OCTAVE_COST = 0.2
#: Where similar tempi are preferred: the distance that is added for each octave between them, up to a limit.
_TEMPO_COST_PER_OCTAVE = 4.0
_MAX_TEMPO_OCTAVES = 0.5


class GrooveModel(NamedTuple):
    """Statistics of the rhythm patterns of real music, by which distances are weighted and judged."""

    mean: Array  #: (bands, scales)
    across_bands: Array  #: the smoothing, (bands, bands)
    along_scales: Array  #: the whitening, (scales, scales)
    #: The usual ratio of the whole distance to the patterns' distance. It serves where a track has no bar pattern.
    with_bars: float
    typical: float  #: the median distance between unrelated tracks
    #: The null model, (3,). The logarithm of the distance to unrelated tracks is close to normal. These are the
    #: intercept and the slope of its mean against the query's `oddness`, and its standard deviation.
    null: Array

    def vectors(self, patterns: Array) -> Array:
        """Centre and weight `patterns`, (tracks, bands, scales), into (tracks, values) with a mean length of 1."""
        return (self.across_bands @ (patterns - self.mean) @ self.along_scales).reshape(len(patterns), -1)

    def oddness(self, patterns: Array) -> Array:
        """How far each of `patterns`, (tracks, bands, scales), lies from the mean, on a log scale: (tracks,)."""
        return np.log1p((self.vectors(patterns) ** 2).sum(axis=1))


@cache
def groove_model() -> GrooveModel:
    """The `GrooveModel` that songkin ships with."""
    stored = json.loads(MODEL_FILE.read_bytes())
    arrays = {name: np.array(value) for name, value in stored.items() if isinstance(value, list)}
    return GrooveModel(**stored | arrays)


class Grooves(NamedTuple):
    """The rhythms of several tracks, as arrays."""

    patterns: Array  #: (tracks, bands, scales)
    bars: Array  #: (tracks, registers, steps); NaN for a track that has none


def _bar_distances(a: Array, b: Array) -> Array:
    """The distances, (n, m), between n and m bar patterns.

    One track's tempo may have been counted at twice the other's, so four of its beats are also compared with two.
    """

    def weighted(first: Array, second: Array) -> Array:
        return _BAR_WEIGHT * squared_distances(first, second) / first[0].size

    half = a.shape[2] // 2
    an_octave_apart = np.minimum(weighted(a[:, :, 1::2], b[:, :, :half]), weighted(a[:, :, :half], b[:, :, 1::2]))
    return np.minimum(weighted(a, b), an_octave_apart + _OCTAVE_COST)


def distances(queries: Grooves, tracks: Grooves) -> Array:
    """The distance from each query's rhythm to each track's, (queries, tracks). It is 0 for the same rhythm."""
    model = groove_model()
    of_patterns = squared_distances(model.vectors(queries.patterns), model.vectors(tracks.patterns))
    of_bars = _bar_distances(queries.bars, tracks.bars)
    return np.where(np.isnan(of_bars), model.with_bars * of_patterns, of_patterns + of_bars)


def tempo_distances(ratios: Array, *, half_double: bool) -> Array:
    """What to add to a distance for the `ratios` of two tempi, of any shape. With `half_double`, 2 counts as 1."""
    octaves = np.abs(np.log2(ratios))
    if half_double:
        octaves = np.minimum(octaves, np.abs(octaves - 1))
    return _TEMPO_COST_PER_OCTAVE * np.minimum(octaves, _MAX_TEMPO_OCTAVES)


def scores(distances: Array) -> Array:
    """Turn `distances` into similarities: 1 for the same rhythm, and about a quarter for unrelated tracks."""
    return 0.25 ** (distances / groove_model().typical)


def chances(pattern: Array, distances: Array) -> Array:
    """The share of unrelated tracks that lie as near to a query's `pattern` as each of `distances`, (tracks,)."""
    model = groove_model()
    intercept, slope, deviation = model.null
    z_scores = (np.log(distances + 1e-9) - intercept - slope * model.oddness(pattern[None])) / deviation
    return np.array([0.5 * math.erfc(-value / math.sqrt(2)) for value in z_scores])
