"""A track's `Rhythm`, its stored form, and the distance between two. This module needs only numpy.

All rhythm patterns share one smooth shape, which would dominate their cosine. So the mean pattern of real music is
subtracted, and the rest is partly whitened along the scales and smoothed across the bands. The *distance* is the
squared Euclidean distance between two such vectors, plus that between the two bar patterns (see `tempo`).
Correlations between the bands are not used, because they tell genres apart but not dances.

The model in ``groove.json`` was fitted without labels. The constants were chosen on ballroom57 and groove.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, squared_distances, unit

#: Scale coefficients kept in each band (Marchand and Peeters 2014, section 2.4, step 7).
COEFFICIENTS = 60
_MAX_BYTE = 255
SLOWEST_BPM = 50.0
FASTEST_BPM = 220.0
#: A bar pattern has a row for each register, and a column for every twelfth of a beat over four beats.
REGISTERS = 4
STEPS_PER_BEAT = 12
BAR_STEPS = 48
#: Its values are multiplied by this and stored as signed bytes.
_BAR_UNIT = 100

MODEL_FILE = Path(__file__).with_name("groove.json")
#: The weight of the mean squared difference between two bar patterns.
_BAR_WEIGHT = 64.0
#: The distance that is added for reading one track at half or twice its tempo.
_OCTAVE_COST = 0.2
#: Where similar tempi are preferred: the distance that is added for each octave between them, up to a limit.
_TEMPO_COST_PER_OCTAVE = 4.0
_MAX_TEMPO_OCTAVES = 0.5


@dataclass(frozen=True)
class Rhythm:
    """A track's rhythm: a pattern that is the same at any tempo, and the tempo apart from it.

    Attributes:
        pattern: The modulation scale spectrum of Marchand and Peeters (2014), as float32, (bands, 60). There are
            12 bands from low to high, or one with the ``holzapfel`` method. No value is negative, and the whole has
            a Euclidean length of 1.
        tempo: In beats a minute, from 50 to 220; or None if the pulse is too weak to have one.
        pulse: How clearly a beat repeats, from 0 (not at all) to 1 (a metronome).
        bar: How the onsets of four registers repeat at each twelfth of the beat, over four beats: (4, 48). None in a
            track that was indexed without one.
        published: Whether it comes from one of the published methods, which compare patterns by their cosine.

    Example:
        >>> from songkin.engine import extract
        >>> rhythm = extract("drums.m4a").rhythm
        >>> rhythm.pattern.shape, round(rhythm.tempo), rhythm.pulse > 0.5
        ((12, 60), 128, True)
    """

    pattern: Array
    tempo: float | None
    pulse: float
    bar: Array | None = field(default=None, repr=False)
    published: bool = False

    def similarity(self, other: "Rhythm") -> float:
        """Compare two rhythms whatever their tempi.

        Args:
            other: A rhythm that was extracted by the same method.

        Returns:
            From 0 to 1. Unrelated music scores about 0.25, or nearly 1 with a published method.

        Example:
            The drums play the groove of Blue Harbour, at another tempo.

            >>> from songkin.engine import extract
            >>> drums = extract("drums.m4a").rhythm
            >>> same_groove = extract("music/originals/blue-harbour.m4a").rhythm
            >>> other_groove = extract("music/originals/cedar-lane.m4a").rhythm
            >>> drums.similarity(same_groove) > drums.similarity(other_groove)
            True
        """
        return float(self.similarities([other])[0])

    def similarities(self, others: Sequence["Rhythm"]) -> Array:
        """The `similarity` to each of several rhythms: (others,)."""
        if self.published:
            return np.array([np.vdot(self.pattern, other.pattern) for other in others])
        return scores(distances(stacked([self]), stacked(others))[0])


def chance(query: Rhythm, other: Rhythm) -> float | None:
    """The share of unrelated tracks that come as near to `query` as `other` does. None with a published method."""
    if query.published:
        return None
    distance = distances(stacked([query]), stacked([other]))[0]
    return float(chances(query.pattern, distance)[0].round(6))


def stacked(rhythms: Sequence[Rhythm]) -> "Grooves":
    """The patterns and the bar patterns of several rhythms, as arrays."""
    no_bar = np.full((REGISTERS, BAR_STEPS), np.nan, np.float32)
    bars = [no_bar if rhythm.bar is None else rhythm.bar for rhythm in rhythms]
    return Grooves(np.array([rhythm.pattern for rhythm in rhythms]), np.array(bars))


def pack_pattern(pattern: Array) -> bytes:
    """Store a pattern, (bands, `COEFFICIENTS`), in one byte a value: the square root of its share of the largest."""
    shares = pattern / max(pattern.max(), 1e-12)
    return np.rint(_MAX_BYTE * np.sqrt(shares)).astype(np.uint8).tobytes()


def pack_bar(bar: Array) -> bytes:
    """Store a bar pattern, (`REGISTERS`, `BAR_STEPS`), in one signed byte a value."""
    return np.clip(np.rint(_BAR_UNIT * bar), -127, 127).astype(np.int8).tobytes()


def unpack_pattern(data: bytes) -> Array:
    """Return the stored pattern, as float32, (bands, `COEFFICIENTS`), at a length of 1 again."""
    codes = np.frombuffer(data, np.uint8).astype(np.float32)
    return unit(codes**2).reshape(-1, COEFFICIENTS)


def unpack_bar(data: bytes) -> Array:
    """Return the stored bar pattern, as float32, (`REGISTERS`, `BAR_STEPS`)."""
    return np.frombuffer(data, np.int8).reshape(REGISTERS, BAR_STEPS) / np.float32(_BAR_UNIT)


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
