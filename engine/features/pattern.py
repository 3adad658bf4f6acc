"""A track's rhythm and its stored form. Needs only numpy, so the catalogue can use it cheaply."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, unit

#: Scale coefficients kept in each band (Marchand and Peeters 2014, section 2.4, step 7).
COEFFICIENTS = 60


@dataclass(frozen=True)
class Rhythm:
    """A track's rhythm."""

    pattern: Array  #: float32, (bands, `COEFFICIENTS`), of length 1 in all; the same at any tempo
    tempo: float | None  #: beats a minute; None without a pulse
    pulse: float  #: from 0 (none) to 1 (a metronome)

    def similarity(self, other: "Rhythm") -> float:
        """The cosine of two patterns."""
        return float(np.vdot(self.pattern, other.pattern))


def pack_pattern(pattern: Array) -> bytes:
    """One byte a value: its square root, as a share of the largest."""
    return bytes(np.rint(255 * np.sqrt(pattern / max(pattern.max(), 1e-12))).astype(np.uint8).tobytes())


def unpack_pattern(data: bytes) -> Array:
    """The pattern that `pack_pattern` stored."""
    return unit(np.frombuffer(data, np.uint8).astype(np.float32) ** 2).reshape(-1, COEFFICIENTS)
