"""Layer III frames to rows of the mono mix: the bit reservoir and joint stereo."""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, kernel, unsigned
from .bits import peek, read, top
from .mp3_syntax import granule_side_info, huffman_code_bits, requantise, scalefactors
from .mp3_tables import (
    BAND_COUNT,
    BAND_START,
    BAND_TARGET,
    BAND_WINDOW,
    GRANULE_SIZE,
    LONG_BLOCK,
    MIXED,
    MIXED_BLOCK,
    SUBBAND_LINES,
)
from .spectra import LOUDEST_FRAME

_JOINT_STEREO, MONO = 1, 3
#: Positions from here up mean "no intensity stereo". For MPEG-2 the standard takes the largest value that
#: the field can hold; FFmpeg takes 16, and we follow it so that a file sounds the same on either path.
_NO_INTENSITY, _NO_INTENSITY_LSF = 7, 16
_ROOT_HALF = math.sqrt(0.5)
#: From the standard's scale to the orthonormal one.
LONG_SCALE, SHORT_SCALE = math.sqrt(32 * 9), math.sqrt(32 * 3)


@kernel
def _window_code(gr: Any) -> int:
    return gr.block_type + MIXED * gr.mixed_block_flag


@kernel
def _lines_needed(gr: Any, bins: int) -> int:
    """Lines of the bitstream that hold the lowest `bins` of all three windows."""
    band = 0
    while BAND_TARGET[gr.rate_index, gr.kind, band] < bins:
        band += 1
    return BAND_START[gr.rate_index, gr.kind, band] + 0


@kernel
def _intensity_ratios(right: Any, position: int, lsf: bool) -> tuple[float, float]:
    if not lsf:
        sine, cosine = math.sin(position * math.pi / 12), math.cos(position * math.pi / 12)
        return sine / (sine + cosine), cosine / (sine + cosine)
    ratio = 2.0 ** (-0.25 * (1 + (right.scalefac_compress & 1)) * ((position + 1) >> 1))
    return (ratio, 1.0) if position & 1 else (1.0, ratio)


@kernel
def _joint_stereo(left: Any, right: Any, mid_side: bool, intensity: bool, lsf: bool) -> None:
    """Restore left and right. Intensity applies above the last sound in each window of the right channel."""
    starts, windows = BAND_START[right.rate_index, right.kind], BAND_WINDOW[right.rate_index, right.kind]
    a, b = left.spectrum, right.spectrum
    count = BAND_COUNT[right.rate_index, right.kind]
    per_band = 1 if right.kind == LONG_BLOCK else 3
    sounding = 0 if intensity else 15
    for band in range(count - 1, -1, -1):
        mask = 15 if windows[band] == 3 else 1 << windows[band]
        for line in range(starts[band], starts[band + 1]):
            sounding |= mask if b[line] != 0 else 0
        coded = band if band < count - per_band else band - per_band  # The top band has no position of its own.
        if not sounding & mask and right.scalefac[coded] < (_NO_INTENSITY_LSF if lsf else _NO_INTENSITY):
            to_left, to_right = _intensity_ratios(right, right.scalefac[coded] + 0, lsf)
            for line in range(starts[band], starts[band + 1]):
                a[line], b[line] = a[line] * to_left, a[line] * to_right
        elif mid_side:
            for line in range(starts[band], starts[band + 1]):
                a[line], b[line] = (a[line] + b[line]) * _ROOT_HALF, (a[line] - b[line]) * _ROOT_HALF


@kernel
def _write_row(gr: Any, share: float, row: Array) -> bool:
    """Put a channel into `row`, reordered and on the orthonormal scale. Return whether its level is plausible."""
    spectrum, scale = gr.spectrum, f32(share * LONG_SCALE)
    if gr.kind == LONG_BLOCK:
        for line in range(len(row)):
            row[line] = spectrum[line] * scale
    else:
        starts, targets = BAND_START[gr.rate_index, gr.kind], BAND_TARGET[gr.rate_index, gr.kind]
        for band in range(BAND_COUNT[gr.rate_index, gr.kind]):
            target, step = targets[band], 1 if BAND_WINDOW[gr.rate_index, gr.kind, band] == 3 else 3
            for line in range(starts[band], starts[band + 1]):
                if target >= len(row):
                    break
                long = gr.kind == MIXED_BLOCK and target < 2 * SUBBAND_LINES
                row[unsigned(target)] = spectrum[unsigned(line)] * (scale if long else share * SHORT_SCALE)
                target += step
    energy = f32(0)
    for line in range(len(row)):
        energy += row[line] * row[line]
    return energy < LOUDEST_FRAME * GRANULE_SIZE


@kernel
def _granule(main: Array, at: int, state: Array, header: int, rows: Array, window: Array) -> int:
    """Decode one granule of all channels in `state`. Return the rows written, or 0 if it is damaged."""
    lsf, joint = header >> 19 & 1 == 0, header >> 6 & 3 == _JOINT_STEREO
    mid_side, intensity = joint and header >> 5 & 1 == 1, joint and header >> 4 & 1 == 1
    left, right = state[0], state[len(state) - 1]
    alike = _window_code(left) == _window_code(right)
    mid_alone = mid_side and alike and not intensity
    whole = (mid_side or intensity) and not mid_alone
    valid = True
    for channel in range(len(state)):
        gr = state[channel]
        end = at + gr.part2_3_length
        at = scalefactors(main, at, gr, lsf, intensity and channel == 1)  # Even unused, they may be reused.
        if channel == 0 or not mid_alone:
            lines = GRANULE_SIZE if whole else _lines_needed(gr, rows.shape[1])
            valid &= huffman_code_bits(main, min(at, end), end, gr, lines)
            requantise(gr, lines)
        at = end
    if whole:
        _joint_stereo(left, right, mid_side, intensity, lsf)
    if alike and len(state) == 2 and not mid_alone:
        a, b = left.spectrum, right.spectrum
        for line in range(GRANULE_SIZE):
            a[line] += b[line]
    count = 1 if alike else 2
    for channel in range(count):
        valid &= _write_row(state[channel], _ROOT_HALF if mid_alone else 1 / len(state), rows[channel])
        window[channel] = _window_code(state[channel])
    return count if valid else 0


@kernel
def side_info_bytes(header: int) -> int:
    """Length of the side information that follows `header` and its CRC."""
    mono = header >> 6 & 3 == MONO
    return (17 if mono else 32) if header >> 19 & 1 else (9 if mono else 17)


@kernel
def parse_frames(
    data: Array, bounds: Array, main: Array, held: int, state: Array, rows: Array, frame: Array, window: Array
) -> tuple[int, int, int]:
    """Fill the arrays of a `Spectra` from the frames at byte ranges `bounds`, (frames, 2).

    `main` starts with `held` bytes of reservoir and has room for all the frames and `PADDING`.
    Return the rows filled, the granules dropped, and the bytes now in `main`.
    """
    filled = dropped = 0
    for n in range(len(bounds)):
        header = top(peek(data, 8 * bounds[n, 0]), 32)
        lsf, channels = header >> 19 & 1 == 0, 1 if header >> 6 & 3 == MONO else 2
        granules = 1 if lsf else 2
        side = bounds[n, 0] + (4 if header >> 16 & 1 else 6)
        main_data_begin, side_at = read(data, 8 * side, 8 if lsf else 9)
        scfsi, side_at = read(data, side_at + (channels if lsf else 7 - 2 * channels), 0 if lsf else 4 * channels)
        at = 8 * (held - main_data_begin)
        source, target = data[side + side_info_bytes(header) : bounds[n, 1]], main[held:]
        for i in range(len(source)):
            target[i] = source[i]
        held += len(source)
        for granule in range(granules):
            valid, length = True, 0
            for channel in range(channels):
                valid &= granule_side_info(data, side_at, state[channel], lsf)
                state[channel].scfsi = granule * (scfsi >> 4 * (channels - 1 - channel) & 15)
                side_at += 63 if lsf else 59
                length += state[channel].part2_3_length
            count = 0
            if valid and at >= 0 and at + length <= 8 * held:
                count = _granule(main, at, state[:channels], header, rows[filled:], window[filled:])
            for _ in range(count):
                frame[filled] = n * granules + granule
                filled += 1
            dropped += count == 0 and at >= 0  # A stream may start with frames whose reservoir was cut off.
            at += length
    return filled, dropped, held
