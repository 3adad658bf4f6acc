"""Picking onsets from the peaks of an onset function. Every constant here is our choice."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..arrays import Array
from .midlevel import Series

#: An onset is the highest value in a window of this length.
_PEAK_WINDOW_SECONDS = 0.07
#: It also exceeds the mean over a window of this length, by a margin.
_MEAN_WINDOW_SECONDS = 0.25
#: The margin, as a share of the whole function's mean distance from that local mean.
_MARGIN = 0.6
#: A margin that is added to it, so that rounding noise in silence gives no onsets.
_SILENCE_MARGIN = 1e-6


def pick_onsets(onset_function: Series) -> Array:
    """The times of the onsets in seconds, (onsets,), in rising order."""
    strength = onset_function.values
    local_maximum = maximum_filter1d(strength, _odd_frame_count(_PEAK_WINDOW_SECONDS, onset_function.hop))
    local_mean = uniform_filter1d(strength, _odd_frame_count(_MEAN_WINDOW_SECONDS, onset_function.hop))
    threshold = local_mean + _MARGIN * np.abs(strength - local_mean).mean() + _SILENCE_MARGIN
    is_rising = np.diff(strength, prepend=0) > 0  # Of a flat peak, only the first frame counts.
    is_onset = is_rising & (strength == local_maximum) & (strength > threshold)
    return onset_function.times[is_onset]


def _odd_frame_count(seconds: float, hop: float) -> int:
    """The frames in a window of about `seconds`. The count is odd, so that the window is centred on a frame."""
    count = round(seconds / hop)
    return count if count % 2 else count + 1
