"""Picking onsets from an onset function."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..arrays import Array
from .midlevel import Series

#: An onset is the highest value within the first span, and exceeds the mean over the second.
_PEAK_SECONDS, _MEAN_SECONDS = 0.07, 0.25
#: By this many times the function's mean distance from that.
_EXCESS = 0.6


def pick_onsets(function: Series) -> Array:
    """Onset times, in seconds."""
    values = function.values
    highest = maximum_filter1d(values, round(_PEAK_SECONDS / function.hop) | 1)
    local = uniform_filter1d(values, round(_MEAN_SECONDS / function.hop) | 1)
    rising = np.diff(values, prepend=0) > 0
    return function.times[
        rising & (values == highest) & (values > local + _EXCESS * np.abs(values - local).mean() + 1e-6)
    ]
