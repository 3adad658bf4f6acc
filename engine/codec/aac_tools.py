"""The AAC-LC tools that act on dequantised lines (ISO/IEC 14496-3, section 4.6).

`ics`, `left` and `right` are `CHANNEL` records. Each tool does the bands that start below
line `lines` of a window, and gives there what it would give if it did them all.
"""

import math
from typing import Any

from ..jit import f32, kernel, unsigned
from .aac_tables import BAND_OFFSETS, ESC_HCB, INTENSITY_HCB, INTENSITY_HCB2, NOISE_HCB, SHORT_SIZE, ZERO_HCB


@kernel
def lines_needed(ics: Any, lines: int) -> int:
    """Lines to decode for the lowest `lines` to come out right: a downward TNS filter needs its whole range."""
    needed = lines
    for n in range(ics.filters):
        if ics.filter_downward[n] and ics.filter_start[n] < lines:
            needed = max(needed, ics.filter_end[n])
    return needed


@kernel
def apply_pulses(ics: Any) -> None:
    """Raise the quantised magnitude of each pulse's line (4.6.3.3)."""
    offsets = BAND_OFFSETS[ics.rate_index, 0]
    for pulse in range(ics.pulses):
        line, band = ics.pulse_line[pulse], 0
        while offsets[band + 1] <= line:
            band += 1
        if band < ics.max_sfb and ZERO_HCB < ics.codebook[0, band] <= ESC_HCB:
            gain, value = ics.gain[0, band], ics.spectrum[line]
            magnitude = math.floor(abs(value / gain) ** 0.75 + 0.5) + ics.pulse_amplitude[pulse]
            ics.spectrum[line] = magnitude ** (4 / 3) * (gain if value > 0 else -gain)


@kernel
def substitute_noise(ics: Any, lines: int, seed: int, other: Any, other_seed: int) -> None:
    """Fill noise bands (4.6.13). Where M/S marks one in both channels, it follows `other_seed`.

    Each band has its own seed, so the noise does not depend on where reading stops.
    """
    offsets = BAND_OFFSETS[ics.rate_index, ics.short]
    for group in range(ics.groups):
        for band in range(ics.max_sfb):
            if ics.codebook[group, band] != NOISE_HCB or offsets[band] >= lines:
                continue
            shared = other.ms_present and other.ms_used[group, band] and other.codebook[group, band] == NOISE_HCB
            for window in range(ics.group_start[group], ics.group_start[group + 1]):
                start = window * SHORT_SIZE + offsets[band]
                noise = ics.spectrum[start : window * SHORT_SIZE + offsets[band + 1]]
                first = ((other_seed if shared else seed) << 10) + start
                energy = f32(1e-30)
                for i in range(len(noise)):
                    state = (first + i) * 0x9E3779B1 & 0xFFFFFFFF
                    state = (state ^ state >> 15) * 0x2C1B3C6D & 0xFFFFFFFF
                    state = (state ^ state >> 12) * 0x297A2D39 & 0xFFFFFFFF
                    noise[i] = f32((state >> 16) - 32768)
                    energy += noise[i] * noise[i]
                scale = ics.gain[group, band] / f32(math.sqrt(energy))
                for i in range(len(noise)):
                    noise[i] *= scale


@kernel
def mid_is_the_mix(left: Any, right: Any, lines: int) -> bool:
    """Whether the first channel of a pair with a common window is already the mono mix below `lines`."""
    for ics in (left, right):
        for n in range(ics.filters):
            if ics.filter_start[n] < lines:
                return False
    offsets = BAND_OFFSETS[left.rate_index, left.short]
    for group in range(left.groups):
        for band in range(left.max_sfb):
            coded = max(left.codebook[group, band], right.codebook[group, band])
            if offsets[band] < lines and coded and (coded > ESC_HCB or not left.ms_used[group, band]):
                return False
    return True


@kernel
def joint_stereo(left: Any, right: Any, lines: int) -> None:
    """Turn M/S and intensity bands of a pair with a common window into left and right (4.6.8)."""
    offsets = BAND_OFFSETS[left.rate_index, left.short]
    a, b = left.spectrum, right.spectrum
    for group in range(left.groups):
        for band in range(left.max_sfb):
            if offsets[band] >= lines:
                break
            codebook, ms_used = right.codebook[group, band], left.ms_used[group, band]
            for window in range(left.group_start[group], left.group_start[group + 1]):
                start, stop = window * SHORT_SIZE + offsets[band], window * SHORT_SIZE + offsets[band + 1]
                if codebook >= INTENSITY_HCB2:
                    in_phase = (codebook == INTENSITY_HCB) != (ms_used > 0)
                    ratio = right.gain[group, band] if in_phase else -right.gain[group, band]
                    for line in range(unsigned(start), unsigned(stop)):
                        b[line] = a[line] * ratio
                elif ms_used and max(codebook, left.codebook[group, band]) < NOISE_HCB:
                    for line in range(unsigned(start), unsigned(stop)):
                        a[line], b[line] = a[line] + b[line], a[line] - b[line]


@kernel
def apply_tns(ics: Any, lines: int) -> None:
    """Run the all-pole filters along frequency (4.6.9)."""
    spectrum = ics.spectrum
    for n in range(ics.filters):
        start, stop, base = ics.filter_start[n], ics.filter_end[n], ics.filter_window[n] * SHORT_SIZE
        if start >= lines:
            continue
        if ics.filter_downward[n]:
            line, step, count = base + stop - 1, -1, stop - start
        else:
            line, step, count = base + start, 1, min(stop, lines) - start
        lpc, order = ics.filter_lpc[n], ics.filter_order[n]
        for done in range(count):
            value = spectrum[unsigned(line)] + 0.0
            lag = min(done, order)
            while lag:  # The newest output comes last, so the older terms need not wait for it.
                value -= lpc[unsigned(lag - 1)] * spectrum[unsigned(line - lag * step)]
                lag -= 1
            spectrum[unsigned(line)] = value
            line += step
