"""Texture windows: statistics of the MFCC over a few seconds, which are the features for genre (section III-C.4)."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .midlevel import Series

TEXTURE_SECONDS = 3.0
#: Our choices from here on. The last window counts if it is at least this full.
_MIN_WINDOW_PERCENT = 90
#: Motion is the change of the MFCC over this many frames, so a window needs more frames than that.
_MOTION_LAG = 3
#: A window is silent if no coefficient but the first, which is the level, has a standard deviation above this.
_SILENT_DEVIATION = 1e-4


def mean_and_variance(mfcc: Array) -> Array:
    """The paper's statistics of `mfcc`, (frames, coefficients): (2 * coefficients,)."""
    return np.concatenate([mfcc.mean(axis=0), mfcc.var(axis=0)])


def mean_deviation_and_motion(mfcc: Array) -> Array:
    """The default statistics of `mfcc`, (frames, coefficients): (3 * coefficients,)."""
    changes = mfcc[_MOTION_LAG:] - mfcc[:-_MOTION_LAG]
    return np.concatenate([mfcc.mean(axis=0), mfcc.std(axis=0), changes.std(axis=0)])


def texture_windows(timbre: Series, statistics: Callable[[Array], Array]) -> Array:
    """Summarise the MFCC in windows of `TEXTURE_SECONDS` that do not overlap.

    Args:
        timbre: The MFCC, (frames, coefficients). Rows of NaN are passed over.
        statistics: Turns the MFCC of one window into its features, (features,).

    Returns:
        The features, (windows, features). Silent windows have no genre and are left out, so this may be empty.
    """
    window_length = round(TEXTURE_SECONDS / timbre.hop)
    last_start = len(timbre.values) - window_length * _MIN_WINDOW_PERCENT // 100
    windows = []
    for start in range(0, last_start + 1, window_length):
        mfcc = timbre.values[start : start + window_length]
        mfcc = mfcc[np.isfinite(mfcc[:, 0])]
        if len(mfcc) > _MOTION_LAG and mfcc[:, 1:].std(axis=0).max() > _SILENT_DEVIATION:
            windows.append(statistics(mfcc))
    return np.array(windows, float)
