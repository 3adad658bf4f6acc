"""A track's rhythm and its stored form. It needs only numpy, so the catalogue can use it cheaply."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, unit

#: Scale coefficients kept in each band (Marchand and Peeters 2014, section 2.4, step 7).
COEFFICIENTS = 60
_MAX_BYTE = 255


@dataclass(frozen=True)
class Rhythm:
    """A track's rhythm: a pattern that is the same at any tempo, and the tempo apart from it.

    Attributes:
        pattern: The modulation scale spectrum of Marchand and Peeters (2014), as float32, (bands, 60). There are
            12 bands from low to high, or one with the ``holzapfel`` method. No value is negative, and the whole has
            a Euclidean length of 1.
        tempo: In beats a minute, from 50 to 220; or None if the pulse is too weak to have one.
        pulse: How clearly a beat repeats, from 0 (not at all) to 1 (a metronome).

    Example:
        >>> from songkin.engine import extract
        >>> rhythm = extract("drums.m4a").rhythm
        >>> rhythm.pattern.shape, round(rhythm.tempo), rhythm.pulse > 0.5
        ((12, 60), 128, True)
    """

    pattern: Array
    tempo: float | None
    pulse: float

    def similarity(self, other: "Rhythm") -> float:
        """Compare two rhythms by their patterns alone, whatever their tempi.

        Args:
            other: A rhythm that was extracted by the same method.

        Returns:
            The cosine of the two patterns, from 0 to 1. Unrelated music scores well above 0, so it serves to rank.

        Example:
            The drums play the groove of Blue Harbour, at another tempo.

            >>> from songkin.engine import extract
            >>> drums = extract("drums.m4a").rhythm
            >>> same_groove = extract("music/originals/blue-harbour.m4a").rhythm
            >>> other_groove = extract("music/originals/cedar-lane.m4a").rhythm
            >>> drums.similarity(same_groove) > drums.similarity(other_groove)
            True
        """
        return float(np.vdot(self.pattern, other.pattern))


def pack_pattern(pattern: Array) -> bytes:
    """Store a pattern, (bands, `COEFFICIENTS`), in one byte a value: the square root of its share of the largest."""
    shares = pattern / max(pattern.max(), 1e-12)
    codes = np.rint(_MAX_BYTE * np.sqrt(shares)).astype(np.uint8)
    return bytes(codes.tobytes())


def unpack_pattern(data: bytes) -> Array:
    """Return the pattern that `pack_pattern` stored, as float32, (bands, `COEFFICIENTS`), at a length of 1 again."""
    codes = np.frombuffer(data, np.uint8).astype(np.float32)
    return unit(codes**2).reshape(-1, COEFFICIENTS)
