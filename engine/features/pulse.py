"""What the onset functions and the tempo estimators have in common."""

import numpy as np

from ..arrays import Array

_MULTIPLES = np.arange(1, 5)


def rises(levels: Array, *, from_silence: bool = False) -> Array:
    """How much each band of (frames, bands) has risen since the frame before. Falls count as 0."""
    before = np.float32(0) if from_silence else levels[:1]
    return np.maximum(np.diff(levels, axis=0, prepend=before), 0).astype(np.float32, copy=False)


def salience(periods: Array, lags: Array, repeats: Array) -> Array:
    """The mean of an autocorrelation, `repeats` at `lags`, over the first four multiples of each period."""
    return np.interp(np.outer(_MULTIPLES, periods), lags, repeats, right=0).mean(axis=0)


def preference(tempi: Array, favourite: float, octaves: float) -> Array:
    """A listener's preference among tempi: a Gaussian in octaves (Ellis 2007)."""
    return np.exp(-0.5 * (np.log2(tempi / favourite) / octaves) ** 2)
