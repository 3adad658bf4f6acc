"""The AAC-LC tools that act on dequantised lines (ISO/IEC 14496-3, section 4.6).

`ics`, `left` and `right` are `CHANNEL` records, whose `spectrum` is changed in place. Each tool does the bands that
start below line `lines` of a window, and gives there what it would give if it did them all.
"""

import math
from typing import Any

import numpy as np

from ..jit import f32, inner, unsigned
from ..lanes import LANES, load, repeated, store
from .aac_tables import (
    BAND_OFFSETS,
    ESC_HCB,
    FRAME_SIZE,
    INTENSITY_HCB,
    INTENSITY_HCB2,
    NOISE_HCB,
    SHORT_SIZE,
    TYPICAL_LINE,
    ZERO_HCB,
)
from .spectra import LOUDER

_LOW_32_BITS = 0xFFFFFFFF
#: Keeps the scaling of a noise band from dividing by zero.
_LEAST_NOISE_ENERGY = 1e-30
#: A channel is louder than the other if it is so in this many bands of a group.
_LOUDER_BANDS = 4


@inner
def lines_needed(ics: Any, lines: int) -> int:
    """Lines to decode for the lowest `lines` to come out right: a downward TNS filter needs its whole range."""
    needed = lines
    for index in range(ics.tns_count):
        if ics.tns_downward[index] and ics.tns_start[index] < lines:
            needed = max(needed, ics.tns_stop[index])
    return needed


@inner
def apply_pulses(ics: Any) -> None:
    """Raise the quantised magnitude of each pulse's line (4.6.3.3).

    The lines were dequantised as they were read, so each such line is first quantised again.
    """
    offsets = BAND_OFFSETS[ics.rate_index, 0]
    for pulse in range(ics.pulse_count):
        line = ics.pulse_line[pulse]
        band = 0
        while offsets[band + 1] <= line:
            band += 1
        if band < ics.max_sfb and ZERO_HCB < ics.codebook[0, band] <= ESC_HCB:
            gain = ics.gain[0, band]
            value = ics.spectrum[line]
            quantised = math.floor(abs(value / gain) ** 0.75 + 0.5)
            raised = quantised + ics.pulse_amp[pulse]
            signed_gain = gain if value > 0 else -gain
            ics.spectrum[line] = raised ** (4 / 3) * signed_gain


@inner
def _white_noise(counter: int) -> int:
    """A pseudo-random number from -32768 to 32767: a multiply-and-shift hash of `counter`, by our choice."""
    hashed = counter * 0x9E3779B1 & _LOW_32_BITS
    hashed = (hashed ^ hashed >> 15) * 0x2C1B3C6D & _LOW_32_BITS
    hashed = (hashed ^ hashed >> 12) * 0x297A2D39 & _LOW_32_BITS
    return (hashed >> 16) - 32768


@inner
def substitute_noise(ics: Any, lines: int, seed: int, left: Any, left_seed: int) -> None:
    """Fill each noise band with white noise whose Euclidean length is the band's gain (4.6.13).

    A line's noise depends only on `seed` and on its place in the frame, and so not on where reading stops.
    `left` and `left_seed` are those of the element's first channel, which may be `ics` itself: where M/S marks a band
    that is noise in both channels, both get the same noise.
    """
    offsets = BAND_OFFSETS[ics.rate_index, ics.is_short]
    for group in range(ics.num_window_groups):
        noise_bands = 0
        for band in range(ics.max_sfb):  # Most groups have none, and this loop has no branch.
            noise_bands += (ics.codebook[group, band] == NOISE_HCB) & (offsets[band] < lines)
        for band in range(ics.max_sfb if noise_bands else 0):
            if ics.codebook[group, band] != NOISE_HCB or offsets[band] >= lines:
                continue
            is_shared = left.ms_mask_present and left.ms_used[group, band] and left.codebook[group, band] == NOISE_HCB
            band_seed = left_seed if is_shared else seed
            for window in range(ics.group_start[group], ics.group_start[group + 1]):
                start = window * SHORT_SIZE + offsets[band]
                stop = window * SHORT_SIZE + offsets[band + 1]
                noise = ics.spectrum[start:stop]
                first_counter = band_seed * FRAME_SIZE + start
                energy = f32(_LEAST_NOISE_ENERGY)
                for i in range(len(noise)):
                    noise[i] = f32(_white_noise(first_counter + i))
                    energy += noise[i] * noise[i]
                scale = ics.gain[group, band] / f32(math.sqrt(energy))
                for i in range(len(noise)):
                    noise[i] *= scale


@inner
def mid_is_the_mix(left: Any, right: Any, lines: int) -> bool:
    """Whether the first channel of a pair with a common window is already the mono mix below `lines`.

    It is if every band there is M/S or silent, and no TNS filter, which acts on left and right, reaches there.
    """
    for ics in (left, right):
        for index in range(ics.tns_count):
            if ics.tns_start[index] < lines:
                return False
    offsets = BAND_OFFSETS[left.rate_index, left.is_short]
    for group in range(left.num_window_groups):
        for band in range(left.max_sfb):
            if offsets[band] >= lines:
                break
            higher_codebook = max(left.codebook[group, band], right.codebook[group, band])
            if higher_codebook == ZERO_HCB:
                continue
            is_noise_or_intensity = higher_codebook > ESC_HCB
            if is_noise_or_intensity or not left.ms_used[group, band]:
                return False
    return True


@inner
def right_is_louder(left: Any, right: Any, start: int, stop: int) -> bool:
    """Whether the right channel seems `LOUDER` in lines `start` to `stop`, by a pair's gains and codebooks alone.

    The pair has a common window.
    """
    offsets = BAND_OFFSETS[left.rate_index, left.is_short]
    for group in range(left.num_window_groups):
        louder_bands = 0
        for band in range(left.max_sfb - 1, -1, -1):
            if offsets[band + 1] <= start:
                break
            right_codebook = right.codebook[group, band]
            right_gain = right.gain[group, band]
            left_level = left.gain[group, band] * TYPICAL_LINE[left.codebook[group, band]]
            is_intensity = right_codebook >= INTENSITY_HCB2
            right_level = right_gain * (left_level if is_intensity else TYPICAL_LINE[right_codebook])
            is_mid = (left.ms_used[group, band] > 0) & (right_codebook <= ESC_HCB)
            louder_bands += (right_level > f32(LOUDER) * left_level) & (not is_mid) & (offsets[band] < stop)
        if louder_bands >= _LOUDER_BANDS:
            return True
    return False


@inner
def joint_stereo(left: Any, right: Any, lines: int) -> None:
    """Turn M/S and intensity bands of a pair with a common window into left and right (4.6.8).

    Each band sets two shares, and then all lines are mixed at once, so that no branch depends on a band's kind.
    """
    offsets = BAND_OFFSETS[left.rate_index, left.is_short]
    side_shares = left.section
    mid_shares = right.section
    stop = 0
    for group in range(left.num_window_groups):
        for window in range(left.group_start[group], left.group_start[group + 1]):
            for band in range(left.max_sfb):
                if offsets[band] >= lines:
                    break
                right_codebook = right.codebook[group, band]
                ms_used = left.ms_used[group, band]
                mid_share = side_share = f32(ms_used & (max(right_codebook, left.codebook[group, band]) < NOISE_HCB))
                if right_codebook >= INTENSITY_HCB2:
                    # In an intensity band, the M/S flag inverts the phase that the codebook states.
                    in_phase = (right_codebook == INTENSITY_HCB) != (ms_used > 0)
                    mid_share = right.gain[group, band] if in_phase else -right.gain[group, band]
                line = window * SHORT_SIZE + offsets[band]
                stop = window * SHORT_SIZE + offsets[band + 1]
                while line < stop:  # What spills over is overwritten by the next band, or meets a side of zeros.
                    store(side_shares, line, repeated(side_share))
                    store(mid_shares, line, repeated(mid_share))
                    line += LANES
    for line in range(0, stop, LANES):
        mid = load(left.spectrum, line)
        side = load(right.spectrum, line)
        shared_side = side * load(side_shares, line)
        store(left.spectrum, line, mid + shared_side)
        store(right.spectrum, line, mid * load(mid_shares, line) + (side - shared_side - shared_side))


@inner
def apply_tns(ics: Any, lines: int) -> None:
    """Run the all-pole filters of temporal noise shaping along frequency (4.6.9)."""
    spectrum = ics.spectrum
    for index in range(ics.tns_count):
        start = ics.tns_start[index]
        stop = ics.tns_stop[index]
        if start >= lines:
            continue
        base = ics.tns_window[index] * SHORT_SIZE
        if ics.tns_downward[index]:
            line = base + stop - 1
            step = -1
            count = stop - start
        else:
            line = base + start
            step = 1
            count = min(stop, lines) - start
        lpc = ics.tns_lpc[index]
        order = ics.tns_order[index]
        for filtered in range(count):
            value = np.float64(spectrum[unsigned(line)])
            lag = min(filtered, order)
            while lag:  # The newest output comes last, so the older terms need not wait for it.
                value -= lpc[unsigned(lag - 1)] * spectrum[unsigned(line - lag * step)]
                lag -= 1
            spectrum[unsigned(line)] = value
            line += step
