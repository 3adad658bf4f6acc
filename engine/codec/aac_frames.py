"""AAC-LC frames (``raw_data_block``) to rows of the mono mix. Start at `parse_frames`.

`ics`, `left` and `right` are `CHANNEL` records. `bins` is how many of a frame's lowest coefficients are wanted, and
`exact` how many of those must be the true mix; see `Reader.spectra`. `seed` picks the noise of a frame's first channel,
and ``seed + 1`` that of its second.

A frame does not say where its second channel starts, so the first channel's codewords must be walked to their end even
if only its low lines are wanted. `aac_syntax` does that several codewords at a lookup. Walking two frames in step
gains nothing, because their sections are short and differ.
"""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, inner, kernel, unsigned
from .aac_syntax import ics_info, side_info, spectral_data
from .aac_tables import FRAME_SIZE, SHORT_SIZE, SHORT_WINDOWS
from .aac_tools import (
    apply_pulses,
    apply_tns,
    joint_stereo,
    lines_needed,
    mid_is_the_mix,
    right_is_louder,
    substitute_noise,
)
from .bits import BitReader, i64, skip, take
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
def single_channel_element(bits: BitReader, ics: Any, bins: int, seed: int) -> int:
    """Decode a mono element. Return the number of channels to mix: 1, or 0 if it is damaged."""
    skip(bits, _INSTANCE_TAG_BITS)
    if not side_info(bits, ics, False):
        return 0
    wanted = _lines_per_window(ics, bins)
    needed = lines_needed(ics, wanted)
    if not spectral_data(bits, ics, needed, False):
        return 0
    ics.ms_mask_present = _MS_NONE
    apply_pulses(ics)
    substitute_noise(ics, needed, seed, ics, seed)
    apply_tns(ics, wanted)
    return 1


@inner
def _common_window(bits: BitReader, left: Any, right: Any) -> bool:
    """Read the ``ics_info`` that both channels share, and the M/S mask. Return whether they are valid."""
    start = bits.cursor.position
    if not ics_info(bits, right):
        return False
    bits.cursor.position = start
    ics_info(bits, left)
    left.ms_mask_present = take(bits, 2)
    bands = i64(left.max_sfb)
    for group in range(left.num_window_groups):
        # A bit for each band, the lowest band's on top.
        mask = take(bits, bands) if left.ms_mask_present == _MS_BY_BAND else -i64(left.ms_mask_present == _MS_ALL)
        used = left.ms_used[group]
        for band in range(bands):
            used[band] = mask >> (bands - 1 - band) & 1
    return left.ms_mask_present != _MS_RESERVED


@inner
def channel_pair_element(bits: BitReader, left: Any, right: Any, bins: int, exact: int, seed: int) -> int:
    """Decode a stereo element. Return the number of channels to mix, or 0 if it is damaged.

    That number is 1 where `left` is a mid channel that holds the mix already. The side channel's lines are then
    never read.
    """
    skip(bits, _INSTANCE_TAG_BITS)
    common_window = take(bits, 1) == 1
    left.ms_mask_present = _MS_NONE
    if (common_window and not _common_window(bits, left, right)) or not side_info(bits, left, common_window):
        return 0
    left_spectral_position = bits.cursor.position
    left_wanted = _lines_per_window(left, bins)
    left_needed = lines_needed(left, left_wanted)
    if not spectral_data(bits, left, left_needed, True) or not side_info(bits, right, common_window):
        return 0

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
    if not spectral_data(bits, right, right_needed, False):
        return 0
    if common_window and right_needed > left_needed:
        left_needed = right_needed
        bits.cursor.position = left_spectral_position
        spectral_data(bits, left, left_needed, False)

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
def _byte_alignment(bits: BitReader) -> None:
    skip(bits, -bits.cursor.position % 8)


@inner
def data_stream_element(bits: BitReader) -> None:
    """Step over ancillary bytes."""
    skip(bits, _INSTANCE_TAG_BITS)
    data_byte_align_flag = take(bits, 1)
    count = take(bits, 8)
    if count == 255:
        count += take(bits, 8)  # esc_count
    if data_byte_align_flag:
        _byte_alignment(bits)
    skip(bits, 8 * count)


@inner
def fill_element(bits: BitReader) -> None:
    """Step over padding or an extension's payload."""
    count = take(bits, 4)
    if count == 15:
        count += take(bits, 8) - 1  # esc_count
    skip(bits, 8 * count)


@inner
def program_config_element(bits: BitReader) -> None:
    """Step over a channel layout. The channel element says all that we need."""
    skip(bits, _INSTANCE_TAG_BITS + 2 + 4)  # The tag, object_type and sampling_frequency_index.
    # Each element is listed by its tag. Front, side, back and coupling elements have a flag as well.
    with_flag = take(bits, 4) + take(bits, 4) + take(bits, 4)
    without_flag = take(bits, 2) + take(bits, 3)  # Low-frequency effects, and associated data.
    with_flag += take(bits, 4)
    for mixdown_bits in (4, 4, 3):  # The mono, stereo and matrix mixdowns, each if present.
        if take(bits, 1):
            skip(bits, mixdown_bits)
    skip(bits, (1 + _INSTANCE_TAG_BITS) * with_flag + _INSTANCE_TAG_BITS * without_flag)
    _byte_alignment(bits)
    skip(bits, 8 * take(bits, 8))  # The comment.


@inner
def raw_data_block(bits: BitReader, channels: Array, bins: int, exact: int, seed: int) -> int:
    """Decode a frame's first channel element into `channels`, (2,). Return how many to mix, or 0 if it is damaged."""
    while bits.cursor.position + _ELEMENT_ID_BITS <= bits.cursor.end:
        id_syn_ele = take(bits, _ELEMENT_ID_BITS)
        if id_syn_ele == _ID_SCE:
            return single_channel_element(bits, channels[0], bins, seed)
        if id_syn_ele == _ID_CPE:
            return channel_pair_element(bits, channels[0], channels[1], bins, exact, seed)
        if id_syn_ele == _ID_DSE:
            data_stream_element(bits)
        elif id_syn_ele == _ID_FIL:
            fill_element(bits)
        elif id_syn_ele == _ID_PCE:
            program_config_element(bits)
        else:
            break
    return 0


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
    bits: BitReader, byte_ranges: Array, first_frame: int, channels: Array, exact: int, room: Spectra
) -> tuple[int, int]:
    """Fill the arrays of a `Spectra` from a run of frames.

    Args:
        bits: A reader of the buffer that holds the frames.
        byte_ranges: (frames, 2). The start and end of each ``raw_data_block`` in that buffer.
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
        bits.cursor.position = 8 * byte_ranges[frame, 0]
        bits.cursor.end = 8 * byte_ranges[frame, 1]
        seed = 2 * (first_frame + frame)
        channels_to_mix = raw_data_block(bits, channels, bins, exact, seed)
        if channels_to_mix == 0:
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
