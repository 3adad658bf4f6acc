"""AAC-LC frames (``raw_data_block``) to rows of the mono mix. Start at `parse_frames`.

`data`, `position` and `end` are as in `aac_syntax`; `ics`, `left` and `right` are `CHANNEL` records. `bins` is how
many of a frame's lowest coefficients are wanted, and `exact` how many of those must be the true mix; see
`Reader.spectra`. `seed` picks the noise of a frame's first channel, and ``seed + 1`` that of its second.

A frame does not say where its second channel starts, so the first channel's codewords must be walked to their end even
if only its low lines are wanted. `aac_spectral` does that several codewords at a lookup. Walking two frames in step
gains nothing, because their sections are short and differ.
"""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, inner, kernel, unsigned
from .aac_spectral import spectral_data
from .aac_syntax import ics_info, side_info
from .aac_tables import DAMAGED, FRAME_SIZE, SHORT_SIZE, SHORT_WINDOWS
from .aac_tools import (
    apply_pulses,
    apply_tns,
    joint_stereo,
    lines_needed,
    mid_is_the_mix,
    right_is_louder,
    substitute_noise,
)
from .bits import byte_alignment, i64, read
from .mdct import KBD, KBD_BEFORE
from .rows import add_right, fill_row
from .spectra import Spectra

#: The standard's lines decode to 16-bit samples.
_FULL_SCALE = 32768
_ELEMENT_ID_BITS = 3
# The elements of a ``raw_data_block`` that can come before a mono or stereo frame's audio, or hold it.
_ID_SCE = 0  #: single channel
_ID_CPE = 1  #: channel pair
_ID_DSE = 4  #: data stream
_ID_PCE = 5  #: program configuration
_ID_FIL = 6  #: fill
_INSTANCE_TAG_BITS = 4
#: The values of ``ms_mask_present``.
_MS_NONE, _MS_BY_BAND, _MS_ALL, _MS_RESERVED = range(4)


@inner
def _lines_per_window(ics: Any, bins: int) -> int:
    """The lines of each window that make up the lowest `bins` of a row."""
    return bins // SHORT_WINDOWS if ics.is_short else bins


@inner
def _window_code(ics: Any) -> int:
    """The channel's code for `Spectra.window`."""
    return ics.window_sequence + KBD * ics.window_shape + KBD_BEFORE * ics.previous_window_shape


@inner
def single_channel_element(data: Array, position: int, end: int, ics: Any, bins: int, seed: int) -> int:
    """Decode a mono element. Return 1, which is the number of channels to mix, or `DAMAGED`."""
    position += _INSTANCE_TAG_BITS
    position = side_info(data, position, end, ics, False)
    if position == DAMAGED:
        return DAMAGED
    wanted = _lines_per_window(ics, bins)
    needed = lines_needed(ics, wanted)
    if spectral_data(data, position, end, ics, needed, False) == DAMAGED:
        return DAMAGED
    ics.ms_mask_present = _MS_NONE
    apply_pulses(ics)
    substitute_noise(ics, needed, seed, ics, seed)
    apply_tns(ics, wanted)
    return 1


@inner
def _common_window(data: Array, position: int, left: Any, right: Any) -> int:
    """Read the ``ics_info`` that both channels share, and the M/S mask. Return the next position, or `DAMAGED`."""
    if ics_info(data, position, right) == DAMAGED:
        return DAMAGED
    position = ics_info(data, position, left)  # The same bits again.
    left.ms_mask_present, position = read(data, position, 2)
    if left.ms_mask_present == _MS_RESERVED:
        return DAMAGED
    for group in range(left.num_window_groups):
        mask = -i64(left.ms_mask_present == _MS_ALL)  # A bit for each band: all ones, or all zeros.
        bands = i64(left.max_sfb)
        used = left.ms_used[group]
        if left.ms_mask_present == _MS_BY_BAND:
            mask, position = read(data, position, bands)
        for band in range(bands):
            used[band] = mask >> (bands - 1 - band) & 1
    return position


@inner
def channel_pair_element(
    data: Array, position: int, end: int, left: Any, right: Any, bins: int, exact: int, seed: int
) -> int:
    """Decode a stereo element. Return the number of channels to mix, or `DAMAGED`.

    That number is 1 where `left` is a mid channel that holds the mix already. The side channel's lines are then
    never read.
    """
    position += _INSTANCE_TAG_BITS
    common_window_bit, position = read(data, position, 1)
    common_window = common_window_bit == 1
    left.ms_mask_present = _MS_NONE
    if common_window:
        position = _common_window(data, position, left, right)
        if position == DAMAGED:
            return DAMAGED

    left_spectral_position = side_info(data, position, end, left, common_window)
    if left_spectral_position == DAMAGED:
        return DAMAGED
    left_wanted = _lines_per_window(left, bins)
    left_needed = lines_needed(left, left_wanted)
    position = spectral_data(data, left_spectral_position, end, left, left_needed, True)
    if position == DAMAGED:
        return DAMAGED

    position = side_info(data, position, end, right, common_window)
    if position == DAMAGED:
        return DAMAGED
    same_window = common_window and left.previous_window_shape == right.previous_window_shape
    right_wanted = _lines_per_window(right, bins)
    exact = _lines_per_window(right, exact)
    if same_window and exact < right_wanted and not right_is_louder(left, right, exact, right_wanted):
        right_wanted = exact
    if same_window and mid_is_the_mix(left, right, right_wanted):
        apply_pulses(left)
        substitute_noise(left, left_needed, seed, left, seed)
        apply_tns(left, left_wanted)
        return 1

    right.own_lines = right_wanted
    right_needed = lines_needed(right, right_wanted)
    if common_window:  # Joint stereo makes each channel need what the other does.
        right_needed = max(right_needed, lines_needed(left, right_wanted))
        if right_needed > left_needed:
            left_needed = right_needed
            spectral_data(data, left_spectral_position, end, left, left_needed, False)
    if spectral_data(data, position, end, right, right_needed, False) == DAMAGED:
        return DAMAGED

    apply_pulses(left)
    apply_pulses(right)
    substitute_noise(left, left_needed, seed, left, seed)
    substitute_noise(right, right_needed, seed + 1, left, seed)
    if common_window:
        joint_stereo(left, right, right_needed)
    apply_tns(left, left_wanted)
    apply_tns(right, right_wanted)
    return 2


@inner
def data_stream_element(data: Array, position: int) -> int:
    """Step over ancillary bytes, and return the position after them."""
    position += _INSTANCE_TAG_BITS
    data_byte_align_flag, position = read(data, position, 1)
    count, position = read(data, position, 8)
    if count == 255:
        esc_count, position = read(data, position, 8)
        count += esc_count
    if data_byte_align_flag:
        position = byte_alignment(position)
    return position + 8 * count


@inner
def fill_element(data: Array, position: int) -> int:
    """Step over padding or an extension's payload, and return the position after it."""
    count, position = read(data, position, 4)
    if count == 15:
        esc_count, position = read(data, position, 8)
        count += esc_count - 1
    return position + 8 * count


@inner
def program_config_element(data: Array, position: int) -> int:
    """Step over a channel layout, and return the position after it. The channel element says all that we need."""
    position += _INSTANCE_TAG_BITS + 2 + 4  # The tag, object_type and sampling_frequency_index.
    front_elements, position = read(data, position, 4)
    side_elements, position = read(data, position, 4)
    back_elements, position = read(data, position, 4)
    lfe_elements, position = read(data, position, 2)
    assoc_data_elements, position = read(data, position, 3)
    coupling_elements, position = read(data, position, 4)
    for mixdown_bits in (4, 4, 3):  # The mono, stereo and matrix mixdowns.
        mixdown_present, position = read(data, position, 1)
        if mixdown_present:
            position += mixdown_bits
    # Each element is listed by its tag, and most kinds have a flag as well.
    position += (1 + _INSTANCE_TAG_BITS) * (front_elements + side_elements + back_elements + coupling_elements)
    position += _INSTANCE_TAG_BITS * (lfe_elements + assoc_data_elements)
    comment_field_bytes, position = read(data, byte_alignment(position), 8)
    return position + 8 * comment_field_bytes


@inner
def raw_data_block(data: Array, position: int, end: int, channels: Array, bins: int, exact: int, seed: int) -> int:
    """Decode a frame's first channel element into `channels`, (2,). Return how many to mix, or `DAMAGED`."""
    while position + _ELEMENT_ID_BITS <= end:
        id_syn_ele, position = read(data, position, _ELEMENT_ID_BITS)
        if id_syn_ele == _ID_SCE:
            return single_channel_element(data, position, end, channels[0], bins, seed)
        if id_syn_ele == _ID_CPE:
            return channel_pair_element(data, position, end, channels[0], channels[1], bins, exact, seed)
        if id_syn_ele == _ID_DSE:
            position = data_stream_element(data, position)
        elif id_syn_ele == _ID_FIL:
            position = fill_element(data, position)
        elif id_syn_ele == _ID_PCE:
            position = program_config_element(data, position)
        else:
            break
    return DAMAGED


@inner
def _write_row(ics: Any, weight: float, row: Array) -> bool:
    """Put a channel, times its `weight` in the mix, into `row`, (bins,), in the layout and scale of `Spectra`.

    Returns:
        Whether its level is plausible.
    """
    spectrum = ics.spectrum
    window_size = SHORT_SIZE if ics.is_short else FRAME_SIZE
    scale = f32(weight / _FULL_SCALE / math.sqrt(2 * window_size))
    if not ics.is_short:
        return fill_row(spectrum, scale, row, FRAME_SIZE)
    for line in range(len(row) // SHORT_WINDOWS):
        for window in range(SHORT_WINDOWS):
            row[unsigned(SHORT_WINDOWS * line + window)] = spectrum[unsigned(window * SHORT_SIZE + line)]
    return fill_row(row, scale, row, FRAME_SIZE)


@kernel
def parse_frames(
    data: Array, byte_ranges: Array, first_frame: int, channels: Array, exact: int, room: Spectra
) -> tuple[int, int]:
    """Fill the arrays of a `Spectra` from a run of frames.

    Args:
        data: The padded buffer that holds the frames.
        byte_ranges: (frames, 2). The start and end of each ``raw_data_block`` in `data`.
        first_frame: The number of the run's first frame in its file, which seeds the noise.
        channels: (2,) `CHANNEL` records, with `rate_index` set. They carry the window shapes from run to run.
        exact: The bins that must be the true mix.
        room: As from `Spectra.empty`.

    Returns:
        The rows filled, and the frames dropped as damaged.
    """
    left = channels[0]
    right = channels[1]
    rows, row_frames, row_windows, _ = room
    bins = rows.shape[1]
    filled = dropped = 0
    for frame in range(len(byte_ranges)):
        start_byte, end_byte = byte_ranges[frame]
        seed = 2 * (first_frame + frame)
        channels_to_mix = raw_data_block(data, 8 * start_byte, 8 * end_byte, channels, bins, exact, seed)
        if channels_to_mix == DAMAGED:
            dropped += 1
            continue

        # Spectra can be added only if they have the same window. Otherwise each channel gets its own row.
        row_count = channels_to_mix
        if channels_to_mix == 2 and _window_code(left) == _window_code(right):
            for start in range(0, FRAME_SIZE, SHORT_SIZE if left.is_short else FRAME_SIZE):
                add_right(left.spectrum[start:], right.spectrum[start:], _lines_per_window(left, bins), right.own_lines)
            row_count = 1

        plausible = True
        for channel in range(row_count):
            row = filled + channel
            plausible &= _write_row(channels[channel], 1 / channels_to_mix, rows[row])
            row_frames[row] = frame
            row_windows[row] = _window_code(channels[channel])
        if plausible:
            filled += row_count
        else:
            dropped += 1
        left.previous_window_shape = left.window_shape
        right.previous_window_shape = right.window_shape
    return filled, dropped
