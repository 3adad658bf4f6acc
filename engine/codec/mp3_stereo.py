"""Layer III's joint stereo: from M/S and intensity coding back to left and right.

`left` and `right` are `GRANULE` records, with all their lines requantised and still in the order of the bitstream.
"""

import math
from typing import Any

from ..jit import inner
from .bits import i64
from .mp3_header import Header
from .mp3_tables import BAND_COUNT, BAND_START, BAND_WINDOW, LONG_BLOCK, LONG_WINDOW, SHORT_WINDOWS

#: Left is mid plus side, and right is mid less side, times this.
MS_SCALE = math.sqrt(0.5)
#: Intensity positions from here up mean "no intensity stereo".
_ILLEGAL_POSITION = 7
#: For MPEG-2 the standard takes the largest value that the field can hold. FFmpeg takes 16, and we follow it so that a
#: file sounds the same on either path.
_ILLEGAL_POSITION_LSF = 16
#: A set of windows is a mask, with a bit for each value of `BAND_WINDOW`.
_ALL_WINDOWS = 0b1111


@inner
def _intensity_ratios(right: Any, intensity_position: int, lsf: bool) -> tuple[float, float]:
    """The factors that make left and right from the one transmitted channel of an intensity band."""
    if not lsf:
        sine = math.sin(intensity_position * math.pi / 12)
        cosine = math.cos(intensity_position * math.pi / 12)
        return sine / (sine + cosine), cosine / (sine + cosine)
    # Odd positions turn the left channel down, and even ones the right.
    intensity_scale = right.scalefac_compress & 1
    steps = (intensity_position + 1) >> 1
    ratio = 2.0 ** (-0.25 * (1 + intensity_scale) * steps)
    return (ratio, 1.0) if intensity_position & 1 else (1.0, ratio)


@inner
def joint_stereo(left: Any, right: Any, header: Header) -> None:
    """Restore left and right in place.

    Intensity stereo applies above the last line that is not zero in each window of the right channel, so the bands
    are taken from the top down. M/S applies to all other bands.
    """
    layout = right.rate_index, right.block_kind
    starts = BAND_START[layout]
    windows = BAND_WINDOW[layout]
    band_count = BAND_COUNT[layout]
    window_count = 1 if right.block_kind == LONG_BLOCK else SHORT_WINDOWS
    illegal_position = _ILLEGAL_POSITION_LSF if header.lsf else _ILLEGAL_POSITION
    left_spectrum = left.spectrum
    right_spectrum = right.spectrum

    windows_past_intensity = 0 if header.intensity_stereo else _ALL_WINDOWS
    for band in range(band_count - 1, -1, -1):
        band_windows = _ALL_WINDOWS if windows[band] == LONG_WINDOW else 1 << windows[band]
        lines = range(starts[band], starts[band + 1])
        for line in lines:
            windows_past_intensity |= band_windows if right_spectrum[line] != 0 else 0

        # The top band of each window has no scalefactor, and takes the position of the band below.
        is_top_band = band >= band_count - window_count
        intensity_position = i64(right.scalefac[band - window_count if is_top_band else band])
        if not (windows_past_intensity & band_windows) and intensity_position < illegal_position:
            left_ratio, right_ratio = _intensity_ratios(right, intensity_position, header.lsf)
            for line in lines:
                value = left_spectrum[line]
                left_spectrum[line] = value * left_ratio
                right_spectrum[line] = value * right_ratio
        elif header.ms_stereo:
            for line in lines:
                mid = left_spectrum[line]
                side = right_spectrum[line]
                left_spectrum[line] = (mid + side) * MS_SCALE
                right_spectrum[line] = (mid - side) * MS_SCALE
