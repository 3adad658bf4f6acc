"""A track's rhythm and its stored form. It needs only numpy, so the catalogue can use it cheaply."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, unit
from . import groove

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
        return groove.scores(groove.distances(stacked([self]), stacked(others))[0])


def chance(query: Rhythm, other: Rhythm) -> float | None:
    """The share of unrelated tracks that come as near to `query` as `other` does. None with a published method."""
    if query.published:
        return None
    distances = groove.distances(stacked([query]), stacked([other]))[0]
    return float(groove.chances(query.pattern, distances)[0].round(6))


def stacked(rhythms: Sequence[Rhythm]) -> groove.Grooves:
    """The patterns and the bar patterns of several rhythms, as arrays."""
    no_bar = np.full((REGISTERS, BAR_STEPS), np.nan, np.float32)
    bars = [no_bar if rhythm.bar is None else rhythm.bar for rhythm in rhythms]
    return groove.Grooves(np.array([rhythm.pattern for rhythm in rhythms]), np.array(bars))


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
