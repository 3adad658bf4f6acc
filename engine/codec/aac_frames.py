"""AAC-LC frames (``raw_data_block``) to rows of the mono mix."""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, kernel, unsigned
from .aac_syntax import ics_info, side_info, spectral_data
from .aac_tables import DAMAGED, FRAME_SIZE, ID_CPE, ID_DSE, ID_FIL, ID_PCE, ID_SCE, SHORT_SIZE
from .aac_tools import apply_pulses, apply_tns, joint_stereo, lines_needed, mid_is_the_mix, substitute_noise
from .bits import read
from .mdct import KBD, KBD_BEFORE
from .spectra import LOUDEST_FRAME

_FULL_SCALE = 32768


@kernel
def _window_lines(ics: Any, bins: int) -> int:
    return bins // 8 if ics.short else bins


@kernel
def _window_code(ics: Any) -> int:
    return ics.sequence + KBD * ics.shape + KBD_BEFORE * ics.shape_before


@kernel
def single_channel_element(data: Array, at: int, end: int, ics: Any, bins: int, seed: int) -> int:
    """Decode a mono element. Return 1, the channels in the mix, or `DAMAGED`."""
    at = side_info(data, at + 4, end, ics, False)
    lines = _window_lines(ics, bins)
    if at == DAMAGED or spectral_data(data, at, end, ics, lines_needed(ics, lines), False) == DAMAGED:
        return DAMAGED
    ics.ms_present = 0
    apply_pulses(ics)
    substitute_noise(ics, lines_needed(ics, lines), seed, ics, seed)
    apply_tns(ics, lines)
    return 1


@kernel
def _common_window(data: Array, at: int, left: Any, right: Any) -> int:
    """The ``ics_info`` that both channels share, and the M/S mask."""
    if ics_info(data, at, right) == DAMAGED:
        return DAMAGED
    left.ms_present, at = read(data, ics_info(data, at, left), 2)
    for group in range(left.groups):
        for band in range(left.max_sfb):
            used, at = read(data, at, int(left.ms_present == 1))
            left.ms_used[group, band] = used | left.ms_present >> 1
    return DAMAGED if left.ms_present == 3 else at


@kernel
def channel_pair_element(data: Array, at: int, end: int, left: Any, right: Any, bins: int, seed: int) -> int:
    """Decode a stereo element. Return `DAMAGED`, 2, or 1 if `left` alone holds the mix."""
    flag, at = read(data, at + 4, 1)
    common = flag == 1
    left.ms_present = 0
    if common:
        at = _common_window(data, at, left, right)
    left_at = side_info(data, at, end, left, common) if at != DAMAGED else DAMAGED
    if left_at == DAMAGED:
        return DAMAGED
    left_lines = _window_lines(left, bins)
    left_needs = lines_needed(left, left_lines)
    at = spectral_data(data, left_at, end, left, left_needs, True)
    at = side_info(data, at, end, right, common) if at != DAMAGED else DAMAGED
    if at == DAMAGED:
        return DAMAGED
    if common and left.shape_before == right.shape_before and mid_is_the_mix(left, right, left_lines):
        apply_pulses(left)
        return 1
    right_lines = _window_lines(right, bins)
    right_needs = lines_needed(right, right_lines)
    if common:  # Joint stereo makes each channel need what the other does.
        if right_needs > left_needs:
            spectral_data(data, left_at, end, left, right_needs, False)
        left_needs = right_needs = max(left_needs, right_needs)
    if spectral_data(data, at, end, right, right_needs, False) == DAMAGED:
        return DAMAGED
    apply_pulses(left)
    apply_pulses(right)
    substitute_noise(left, left_needs, seed, left, seed)
    substitute_noise(right, right_needs, seed + 1, left, seed)
    if common:
        joint_stereo(left, right, left_needs)
    apply_tns(left, left_lines)
    apply_tns(right, right_lines)
    return 2


@kernel
def program_config_element(data: Array, at: int) -> int:
    """Step over a channel layout; the first channel element says all that we need."""
    counts, at = read(data, at + 10, 21)
    for width in (4, 4, 3):  # The mono, stereo and matrix mixdowns.
        present, at = read(data, at, 1)
        at += present * width
    at += 5 * ((counts >> 17) + (counts >> 13 & 15) + (counts >> 9 & 15) + (counts & 15))
    at += 4 * ((counts >> 7 & 3) + (counts >> 4 & 7))
    comment, at = read(data, (at + 7) & ~7, 8)
    return at + 8 * comment


@kernel
def raw_data_block(data: Array, at: int, end: int, channels: Array, bins: int, seed: int) -> int:
    """Decode the first channel element. Return the number of channels to mix, or `DAMAGED`."""
    while at + 3 <= end:
        element, at = read(data, at, 3)
        if element == ID_SCE:
            return single_channel_element(data, at, end, channels[0], bins, seed)
        if element == ID_CPE:
            return channel_pair_element(data, at, end, channels[0], channels[1], bins, seed)
        if element == ID_DSE:
            aligned, at = read(data, at + 4, 1)
            count, at = read(data, at, 8)
            more, at = read(data, at, 8 if count == 255 else 0)
            at = ((at + 7) & ~7 if aligned else at) + 8 * (count + more)
        elif element == ID_FIL:
            count, at = read(data, at, 4)
            more, at = read(data, at, 8 if count == 15 else 0)
            at += 8 * (count + more - (count == 15))
        elif element == ID_PCE:
            at = program_config_element(data, at)
        else:
            break
    return DAMAGED


@kernel
def _write_row(ics: Any, share: float, row: Array) -> bool:
    """Put a channel into `row`, on the orthonormal scale. Return whether its level is plausible."""
    spectrum = ics.spectrum
    scale = f32(share / _FULL_SCALE / math.sqrt(2 * (SHORT_SIZE if ics.short else FRAME_SIZE)))
    if ics.short:
        for line in range(len(row) // 8):
            for window in range(8):
                row[unsigned(8 * line + window)] = spectrum[unsigned(window * SHORT_SIZE + line)] * scale
    else:
        for line in range(len(row)):
            row[line] = spectrum[line] * scale
    energy = f32(0)
    for line in range(len(row)):
        energy += row[line] * row[line]
    return energy < LOUDEST_FRAME * FRAME_SIZE


@kernel
def parse_frames(
    data: Array, bounds: Array, first: int, channels: Array, rows: Array, frame: Array, window: Array
) -> tuple[int, int]:
    """Fill the arrays of a `Spectra` from the frames at byte ranges `bounds`, (frames, 2).

    `first` is the number of the first frame in its file. Return the rows filled and the frames dropped.
    """
    left, right = channels[0], channels[1]
    filled = dropped = 0
    for n in range(len(bounds)):
        mixed = raw_data_block(data, 8 * bounds[n, 0], 8 * bounds[n, 1], channels, rows.shape[1], 2 * (first + n))
        if mixed == DAMAGED:
            dropped += 1
            continue
        count = mixed
        if mixed == 2 and _window_code(left) == _window_code(right):
            a, b = left.spectrum, right.spectrum
            for line in range(FRAME_SIZE):
                a[line] += b[line]
            count = 1
        plausible = True
        for c in range(count):
            plausible &= _write_row(channels[c], 1 / mixed, rows[filled + c])
            frame[filled + c], window[filled + c] = n, _window_code(channels[c])
        filled += count if plausible else 0
        dropped += not plausible
        left.shape_before, right.shape_before = left.shape, right.shape
    return filled, dropped
