"""Layer III frames to rows of the mono mix. Start at `parse_frames`.

A frame is a header, side information, and a stretch of *main data*: scalefactors and Huffman codes. The main data of
all frames form one stream, the bit reservoir, and a frame's granules may begin in what earlier frames brought.
`granule`, `left` and `right` are `GRANULE` records.
"""

from typing import Any

from ..arrays import Array
from ..jit import f32, inner, kernel, unsigned
from .bits import BitReader, i64, take
from .mp3_header import CRC_BYTES, HEADER_BYTES, Header, parse_header
from .mp3_spectral import MS_SCALE, huffman_code_bits, joint_stereo, likely_energy, requantise
from .mp3_syntax import PARTITIONS, frame_side_info, granule_side_info, scalefactors
from .mp3_tables import (
    BAND_COUNT,
    BAND_FIRST_BIN,
    BAND_START,
    BAND_WINDOW,
    GRANULE_SIZE,
    LINES_NEEDED,
    LONG_BLOCK,
    LONG_SCALE,
    LONG_WINDOW,
    MIXED,
    MIXED_BLOCK,
    MIXED_LONG_SUBBANDS,
    SHORT_SCALE,
    SHORT_WINDOWS,
    SUBBAND_LINES,
)
from .rows import add_right, fill_row
from .spectra import BETWEEN, LOUDER, ONLY_LONG, Spectra

#: From this sample rate, two granules last about as long as one frame of AAC, and their windows overlap by half.
#: So the first of them says enough about the high lines, unless an attack has made the encoder switch windows.
_RATE_OF_SHORT_GRANULES = 44100


@inner
def _window_code(granule: Any) -> int:
    """The granule's code for `Spectra.window`."""
    return granule.block_type + MIXED * granule.mixed_block_flag


@inner
def _lines_needed(granule: Any, bins: int) -> int:
    """Lines of the bitstream that hold the lowest `bins` of a row, in all its windows."""
    return i64(LINES_NEEDED[unsigned(granule.rate_index), unsigned(granule.block_kind), unsigned(bins)])


@inner
def _write_row(granule: Any, weight: float, row: Array) -> bool:
    """Put a channel, times its `weight` in the mix, into `row`, (bins,), in the layout and scale of `Spectra`.

    Returns:
        Whether its level is plausible.
    """
    spectrum = granule.spectrum
    long_scale = f32(weight * LONG_SCALE)
    if granule.block_kind == LONG_BLOCK:
        return fill_row(spectrum, long_scale, row, GRANULE_SIZE)
    layout = granule.rate_index, granule.block_kind
    starts = BAND_START[layout]
    first_bins = BAND_FIRST_BIN[layout]
    windows = BAND_WINDOW[layout]
    for band in range(BAND_COUNT[layout]):
        bin_index = first_bins[band]
        bin_step = 1 if windows[band] == LONG_WINDOW else SHORT_WINDOWS
        for line in range(starts[band], starts[band + 1]):
            if bin_index >= len(row):
                break
            is_long = granule.block_kind == MIXED_BLOCK and bin_index < MIXED_LONG_SUBBANDS * SUBBAND_LINES
            scale = long_scale if is_long else weight * SHORT_SCALE
            row[unsigned(bin_index)] = spectrum[unsigned(line)] * scale
            bin_index += bin_step
    return fill_row(row, f32(1), row, GRANULE_SIZE)


@inner
def _right_is_louder(left: Any, right: Any, start: int, stop: int) -> bool:
    """Whether the right channel seems `LOUDER` in lines `start` to `stop`. Only those of `left` have been decoded."""
    energy = f32(0)
    lines = left.spectrum[start:stop]
    for n in range(len(lines)):
        energy += lines[n] * lines[n]
    return likely_energy(right, start, stop) > LOUDER**2 * energy


@inner
def _decode_granule(
    main_data: Array,
    position: int,
    channels: Array,
    header: Header,
    is_second: bool,
    exact: int,
    rows: Array,
    row_windows: Array,
) -> int:
    """Decode one granule of all channels into the first one or two of `rows` and `row_windows`.

    `channels` is (1 or 2,) `GRANULE` records with their side information read, and `position` is the bit in
    `main_data` where the first begins. The granule `is_second` in its frame or first, and `exact` is as for
    `parse_frames`. Return the rows written, or 0 if the granule is damaged.
    """
    left = channels[0]
    right = channels[len(channels) - 1]  # In mono, the same record.
    same_window = _window_code(left) == _window_code(right)
    mid_is_the_mix = header.ms_stereo and same_window and not header.intensity_stereo
    needs_joint_stereo = (header.ms_stereo or header.intensity_stereo) and not mid_is_the_mix
    is_steady = same_window and _window_code(left) == ONLY_LONG
    is_between = is_second and is_steady and header.sample_rate >= _RATE_OF_SHORT_GRANULES and exact < rows.shape[1]
    bins = exact if is_between else rows.shape[1]

    valid = True
    wanted = 0  # The lines that the row needs.
    lines = 0  # Those that are decoded of the channel in hand.
    for channel in range(len(channels)):
        granule = channels[channel]
        end = position + granule.part2_3_length
        has_intensity = header.intensity_stereo and channel == 1
        # Even a side channel that is not needed has its scalefactors read, since the next granule may keep them.
        position = scalefactors(main_data, position, granule, header.lsf, has_intensity)
        if channel == 0 or not mid_is_the_mix:
            lines = wanted = GRANULE_SIZE if needs_joint_stereo else _lines_needed(granule, bins)
            if channel == 1 and same_window and not needs_joint_stereo and exact < bins:
                exact_lines = _lines_needed(right, exact)
                lines = wanted if _right_is_louder(left, right, exact_lines, wanted) else exact_lines
            valid &= huffman_code_bits(main_data, min(position, end), end, granule, lines)
            requantise(granule, lines)
        position = end
    if needs_joint_stereo:
        joint_stereo(left, right, header)

    # Spectra can be added only if they have the same window. Otherwise each channel gets its own row.
    if same_window and len(channels) == 2 and not mid_is_the_mix:
        add_right(left.spectrum, right.spectrum, wanted, lines)
    row_count = 1 if same_window else 2
    weight = MS_SCALE if mid_is_the_mix else 1 / len(channels)
    for channel in range(row_count):
        valid &= _write_row(channels[channel], weight, rows[channel, :bins])
        row_windows[channel] = _window_code(channels[channel]) + BETWEEN * is_between
    rows[0, bins:] = 0
    return row_count if valid else 0


@inner
def _append(source: Array, buffer: Array, length: int) -> int:
    """Copy the bytes of `source` after the first `length` of `buffer`, and return the new length."""
    target = buffer[length:]
    for i in range(len(source)):
        target[i] = source[i]
    return length + len(source)


@kernel
def parse_frames(
    bits: BitReader, byte_ranges: Array, main_data: Array, main_bytes: int, channels: Array, exact: int, room: Spectra
) -> tuple[int, int, int]:
    """Fill the arrays of a `Spectra`, whose frames are granules, from a run of MP3 frames.

    Args:
        bits: A reader of the buffer that holds the frames.
        byte_ranges: (frames, 2). The start and end of each frame in that buffer, header included.
        main_data: uint8. It starts with the reservoir from earlier runs, and has room for all these frames and
            `bits.PADDING`.
        main_bytes: The length of that reservoir.
        channels: (2,) `GRANULE` records, with `rate_index` set.
        exact: The bins that must be the true mix; see `Reader.spectra`.
        room: As from `Spectra.empty`.

    Returns:
        The rows filled, the granules dropped as damaged, and the bytes now in `main_data`.
    """
    filled = dropped = 0
    for frame in range(len(byte_ranges)):
        frame_start, frame_end = byte_ranges[frame]
        bits.cursor.position = 8 * frame_start
        header = parse_header(take(bits, 8 * HEADER_BYTES))
        side_start = frame_start + HEADER_BYTES + (CRC_BYTES if header.has_crc else 0)
        bits.cursor.position = 8 * side_start
        main_data_begin, scfsi = frame_side_info(bits, header)
        main_position = 8 * (main_bytes - main_data_begin)
        main_bytes = _append(bits.data[side_start + header.side_info_bytes : frame_end], main_data, main_bytes)

        for granule_index in range(header.granules):
            valid = True
            granule_bits = 0
            for channel in range(header.channels):
                granule = channels[channel]
                valid &= granule_side_info(bits, granule, header.lsf)
                granule_bits += granule.part2_3_length
                channel_scfsi = scfsi >> PARTITIONS * (header.channels - 1 - channel) & 0b1111
                granule.scfsi = channel_scfsi if granule_index == 1 else 0

            # A stream may start with frames whose reservoir was cut off. They give no rows, but are not damage.
            if main_position >= 0:
                row_count = 0
                if valid and main_position + granule_bits <= 8 * main_bytes:
                    row_count = _decode_granule(
                        main_data,
                        main_position,
                        channels[: header.channels],
                        header,
                        granule_index == 1,
                        exact,
                        room.coefficients[filled:],
                        room.window[filled:],
                    )
                if row_count == 0:
                    dropped += 1
                for _ in range(row_count):
                    room.frame[filled] = frame * header.granules + granule_index
                    filled += 1
            main_position += granule_bits
    return filled, dropped, main_bytes
