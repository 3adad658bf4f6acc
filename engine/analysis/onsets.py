"""Picking onsets from the peaks of an onset function. Every constant here is our choice."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..arrays import Array
from .midlevel import ONSETS, MidLevel

#: An onset is the highest value in a window of this length.
_PEAK_WINDOW_SECONDS = 0.07
#: It also exceeds the mean over a window of this length, by a margin.
_MEAN_WINDOW_SECONDS = 0.25
#: The margin, as a share of the whole function's mean distance from that local mean.
_MARGIN = 0.6
#: A margin that is added to it, so that rounding noise in silence gives no onsets.
_SILENCE_MARGIN = 1e-6


def pick_onsets(mid_level: MidLevel) -> Array:
    """The times of the onsets in seconds, (onsets,), in rising order."""
    onset_function = mid_level.series[ONSETS]
    strength = onset_function.values
    # The windows have an odd number of frames, so that each is centred on one.
    local_maximum = maximum_filter1d(strength, round(_PEAK_WINDOW_SECONDS / onset_function.hop) | 1)
    local_mean = uniform_filter1d(strength, round(_MEAN_WINDOW_SECONDS / onset_function.hop) | 1)
    threshold = local_mean + _MARGIN * np.abs(strength - local_mean).mean() + _SILENCE_MARGIN
    is_rising = np.diff(strength, prepend=0) > 0  # Of a flat peak, only the first frame counts.
    return onset_function.times[is_rising & (strength == local_maximum) & (strength > threshold)]
