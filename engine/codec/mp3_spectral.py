"""The lines of a Layer III granule: Huffman codes, requantisation and joint stereo (ISO/IEC 11172-3, 2.4.3.4).

`granule` is a `GRANULE` record, and `data` and `position` are as in the module `bits`. These are the reader's innermost
loops. From the lowest line up, a granule holds pairs of "big values" in three regions, each with its own codebook; then
the "count1" region, of quadruples of -1, 0 and 1; then zeros. The side information says where each channel starts, so
both can stop at the highest line that is wanted.

`left` and `right` are `GRANULE` records too. In MPEG-2's intensity stereo the reader follows FFmpeg where that departs
from the standard, so that a file gives the same features whether it is parsed here or decoded.
"""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, inlined, inner, unsigned
from ..lanes import LANES, eight_of, load, load_four, repeated, store
from .bits import i64, peek, top
from .huffman import (
    GAIN_ZERO,
    GAINS,
    LENGTH_MASK,
    PAYLOAD_SHIFT,
    ROOT_BITS,
    SIGN_BITS_SHIFT,
    WIDE_ROOT_BITS,
    decode_plain,
    resolved,
    root_entry,
    value_index,
)
from .mp3_header import Header
from .mp3_tables import (
    BAND_COUNT,
    BAND_START,
    BAND_WINDOW,
    ENTRIES,
    ESCAPES_SHIFT,
    GRANULE_SIZE,
    LENGTHS,
    LINBITS,
    LONG_BLOCK,
    LONG_WINDOW,
    PAIR_ROOTS,
    PRETAB,
    QUAD_ROOTS,
    SHORT_WINDOWS,
    SIGNED_LINES,
    TRAILING_BITS,
    TYPICAL_COUNT1,
    TYPICAL_LINE,
    VALUES,
)

#: The ``global_gain`` that means a gain of 1.
_GAIN_OFFSET = 210
#: One step of ``subblock_gain``, in the quarter octaves of `GAINS`.
_SUBBLOCK_GAIN_STEP = 8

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
def _pairs_with_linbits(data: Array, position: int, table_select: int, spectrum: Array, start: int, stop: int) -> int:
    """As `_big_values`. Escapes are too common for the processor to predict, so tables take the place of branches."""
    root = PAIR_ROOTS[table_select]
    linbits = i64(LINBITS[table_select])
    word = peek(data, position)
    entry = root_entry(ENTRIES, root, word, WIDE_ROOT_BITS)
    trailing_bits = TRAILING_BITS[linbits]
    for line in range(start, stop, 2):
        entry = resolved(ENTRIES, entry, word, WIDE_ROOT_BITS)
        rest = word << (entry & LENGTH_MASK)
        bits = (entry & LENGTH_MASK) + (entry >> SIGN_BITS_SHIFT & 0b11) + (entry >> ESCAPES_SHIFT & 0b11) * linbits
        for n in range(2):
            doubled = unsigned(entry >> PAYLOAD_SHIFT + 8 * n & 0xFF)
            trailing = i64(trailing_bits[doubled])
            spectrum[unsigned(line + n)] = SIGNED_LINES[doubled + unsigned(top(rest, trailing + 1) >> 1)]
            rest <<= trailing
        position += bits
        entry = root_entry(ENTRIES, root, word << bits, WIDE_ROOT_BITS)
        word = peek(data, position)
    return position


@inner
def _big_values(data: Array, position: int, table_select: int, spectrum: Array, start: int, stop: int) -> int:
    """Decode the pairs of one region into lines `start` to `stop` of `spectrum`. Return the position after them."""
    root = PAIR_ROOTS[table_select]
    if root < 0:  # The region is all zeros.
        spectrum[start:stop] = 0
        return position
    if LINBITS[table_select]:
        return _pairs_with_linbits(data, position, table_select, spectrum, start, stop)
    return decode_plain(data, position, (ENTRIES, LENGTHS, VALUES), root, 2, spectrum, start, stop)


@inner
def huffman_code_bits(data: Array, position: int, end: int, granule: Any, lines: int) -> bool:
    """Decode the first `lines` lines into ``granule.spectrum``, raised to the power 4/3 but without their gains.

    Up to `LANES` lines after them are zeros or true lines. Higher ones are left as they were.

    Returns:
        Whether the big values fit before the position `end`. The count1 region has no length: it goes on to there.
    """
    spectrum = granule.spectrum
    line = 0
    for region in range(3):
        stop = min(granule.region_end[region], 2 * granule.big_values, lines)
        position = _big_values(data, position, i64(granule.table_select[region]), spectrum, line, stop)
        line = max(line, stop)
    fits = position <= end

    root = QUAD_ROOTS[granule.count1table_select]
    word = peek(data, position)
    entry = root_entry(ENTRIES, root, word, ROOT_BITS)  # No quadruple has a long codeword.
    while line < min(lines, GRANULE_SIZE - 3):  # All four lines must be within the granule.
        position += entry & LENGTH_MASK
        if position > end:
            break
        store(spectrum, line, load_four(VALUES, value_index(entry, word, 4)))
        entry = root_entry(ENTRIES, root, word << (entry & LENGTH_MASK), ROOT_BITS)
        word = peek(data, position)
        line += 4
    for zeros in range(line, min(lines + LANES, GRANULE_SIZE), LANES):
        store(spectrum, zeros, repeated(f32(0)))
    return fits


@inlined
def _gain(granule: Any, band: int) -> float:
    """The step size of a band (11172-3, 2.4.3.4.7)."""
    window = BAND_WINDOW[granule.rate_index, granule.block_kind, unsigned(band)]
    scalefactor = i64(granule.scalefac[unsigned(band)])
    if granule.preflag and window == LONG_WINDOW:
        scalefactor += PRETAB[unsigned(band)]
    # The exponent is in quarter octaves. A step of the scalefactor is two of them, or four.
    exponent = granule.global_gain - _GAIN_OFFSET
    exponent -= _SUBBLOCK_GAIN_STEP * granule.subblock_gain[unsigned(window)]
    exponent -= scalefactor << (1 + granule.scalefac_scale)
    return GAINS[unsigned(GAIN_ZERO + exponent)]


@inner
def likely_energy(granule: Any, start: int, stop: int) -> float:
    """About the energy of the bands from line `start` to line `stop`, from their gains and codebooks alone."""
    starts = BAND_START[granule.rate_index, granule.block_kind]
    energy = f32(0)
    for band in range(BAND_COUNT[granule.rate_index, granule.block_kind]):
        line = starts[band]
        if start <= line < stop:
            region = i64(line >= granule.region_end[0]) + i64(line >= granule.region_end[1])
            typical = TYPICAL_LINE[granule.table_select[region]] if line < 2 * granule.big_values else TYPICAL_COUNT1
            energy += (typical * _gain(granule, band)) ** 2 * f32(starts[band + 1] - line)
    return energy


@inner
def requantise(granule: Any, lines: int) -> None:
    """Apply the gain of each band that starts below line `lines`."""
    starts = BAND_START[granule.rate_index, granule.block_kind]
    gains = granule.gains
    band = line = 0
    while line < lines:
        gain = _gain(granule, band)
        band += 1
        stop = i64(starts[unsigned(band)])
        while line < stop:  # What spills over is overwritten by the next band, or meets only zeros.
            store(gains, line, eight_of(gain))
            line += 8
        line = stop
    for first in range(0, line, LANES):
        store(granule.spectrum, first, load(granule.spectrum, first) * load(gains, first))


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
    """Turn M/S and intensity coding back into left and right, in place. All their lines must be requantised.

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
