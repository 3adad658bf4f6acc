"""From *fine chroma*, with three classes to a semitone, to the twelve pitch classes. This module needs only numpy.

Fine class 1 is an A in tune.
"""

import numpy as np

from ..arrays import Array, unit

BINS_PER_SEMITONE = 3
BINS_PER_OCTAVE = 12 * BINS_PER_SEMITONE
_PITCH_CLASS_OF_A = 9


def tuning(fine: Array) -> float:
    """The tuning offset from A = 440 Hz, in semitones from -0.5 to 0.5, of `fine` chroma, (frames, 36)."""
    angles = np.exp(2j * np.pi * (np.arange(BINS_PER_OCTAVE) - 1) / BINS_PER_SEMITONE)
    return float(np.angle(fine.sum(axis=0) @ angles) / (2 * np.pi))


def to_semitones(fine: Array, offset: float) -> Array:
    """Reduce (frames, parts, 36) to vectors of length 1, (frames, parts, 12), for a tuning `offset` in semitones."""
    centres = 1 + BINS_PER_SEMITONE * (np.arange(12) - _PITCH_CLASS_OF_A + offset)
    half_octave = BINS_PER_OCTAVE / 2
    distances = (np.arange(BINS_PER_OCTAVE)[:, None] - centres + half_octave) % BINS_PER_OCTAVE - half_octave
    triangles = np.maximum(0, 1 - np.abs(distances) / (BINS_PER_SEMITONE / 2)).astype(np.float32)
    folded = (fine.reshape(-1, BINS_PER_OCTAVE) @ triangles).reshape(*fine.shape[:2], 12)
    # The melody's values are so small that their squares would vanish, so they are scaled by their sum first.
    return unit(folded / np.maximum(np.einsum("fpc->fp", folded)[..., None], np.float32(1e-30)))
