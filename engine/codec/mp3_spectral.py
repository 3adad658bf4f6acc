"""The Huffman-coded lines of a Layer III granule, and their requantisation (ISO/IEC 11172-3, 2.4.1.7 and 2.4.3.4.7).

`data`, `position` and `granule` are as in `mp3_syntax`. These are the reader's innermost loops. From the lowest line
up, a granule holds pairs of "big values" in three regions, each with its own codebook; then the "count1" region, of
quadruples of -1, 0 and 1; then zeros.
"""

from typing import Any

from ..arrays import Array
from ..jit import f32, inlined, inner, unsigned
from ..lanes import LANES, load, load_four, load_two, repeated, store
from .bits import i64, peek, top
from .huffman import LENGTH_MASK, POWER_4_3, SIGN_BITS_SHIFT, magnitudes, resolved, root_entry, value_index
from .mp3_tables import (
    BAND_COUNT,
    BAND_START,
    BAND_WINDOW,
    ENTRIES,
    ESCAPES_SHIFT,
    GAIN_ZERO,
    GAINS,
    GRANULE_SIZE,
    LINBITS,
    LONG_WINDOW,
    PAIR_ROOTS,
    PRETAB,
    QUAD_ROOTS,
    TYPICAL_COUNT1,
    TYPICAL_LINE,
    VALUES,
)

#: The ``global_gain`` that means a gain of 1.
_GAIN_OFFSET = 210
#: One step of ``subblock_gain``, in the quarter octaves of `GAINS`.
_SUBBLOCK_GAIN_STEP = 8


@inlined
def _value_with_linbits(word: int, magnitude: int, linbits: int) -> tuple[float, int]:
    """The line of a `magnitude` (0 to 15) whose linbits and sign are at the top of `word`, and the word after them.

    Escapes are too common in these codebooks for the processor to predict, so arithmetic takes the place of branches.
    """
    is_escape = (magnitude + 1) >> 4  # 1 for a magnitude of 15, else 0.
    sign_bits = (magnitude + 15) >> 4  # 0 for a magnitude of 0, else 1.
    extra_bits = linbits & -is_escape
    extra = top(word, extra_bits + 1) >> 1  # As in `bits.read`, this allows a count of 0.
    word <<= extra_bits
    sign = word >> 63 | 1  # -1 if the top bit is set, else 1.
    return POWER_4_3[unsigned(magnitude + extra)] * f32(sign), word << sign_bits


@inner
def _big_values(data: Array, position: int, table_select: int, spectrum: Array, start: int, stop: int) -> int:
    """Decode the pairs of one region into lines `start` to `stop` of `spectrum`. Return the position after them."""
    root = PAIR_ROOTS[table_select]
    linbits = i64(LINBITS[table_select])
    if root < 0:  # The region is all zeros.
        spectrum[start:stop] = 0
        return position

    # A word holds a codeword, its linbits and the start of the next. So each lookup runs beside the next word's load.
    word = peek(data, position)
    entry = root_entry(ENTRIES, root, word)
    if linbits:
        for line in range(start, stop, 2):
            entry = resolved(ENTRIES, entry, word)
            code_bits = entry & LENGTH_MASK
            sign_bits = entry >> SIGN_BITS_SHIFT & 0b11
            escapes = entry >> ESCAPES_SHIFT & 0b11
            bits = code_bits + sign_bits + escapes * linbits
            first, second = magnitudes(entry)
            spectrum[unsigned(line)], rest = _value_with_linbits(word << code_bits, first, linbits)
            spectrum[unsigned(line + 1)], rest = _value_with_linbits(rest, second, linbits)
            position += bits
            entry, word = root_entry(ENTRIES, root, word << bits), peek(data, position)
        return position

    for line in range(start, stop, 2):
        entry = resolved(ENTRIES, entry, word)
        store(spectrum, line, load_two(VALUES, value_index(entry, word, 2)))
        position += entry & LENGTH_MASK
        entry, word = root_entry(ENTRIES, root, word << (entry & LENGTH_MASK)), peek(data, position)
    return position


@inner
def huffman_code_bits(data: Array, position: int, end: int, granule: Any, lines: int) -> bool:
    """Decode the first `lines` lines into ``granule.spectrum``, raised to the power 4/3 but without their gains.

    Up to `LANES` lines after them are zeros or true lines. Higher ones are left as they were.

    Returns:
        Whether the big values fit before the position `end`. The count1 region has no length: it goes on to there.
    """
    spectrum, line = granule.spectrum, 0
    for region in range(3):
        stop = min(granule.region_end[region], 2 * granule.big_values, lines)
        position = _big_values(data, position, i64(granule.table_select[region]), spectrum, line, stop)
        line = max(line, stop)
    fits = position <= end

    root, word = QUAD_ROOTS[granule.count1table_select], peek(data, position)
    entry = root_entry(ENTRIES, root, word)  # No quadruple has a long codeword.
    while line < min(lines, GRANULE_SIZE - 3):  # All four lines must be within the granule.
        position += entry & LENGTH_MASK
        if position > end:
            break
        store(spectrum, line, load_four(VALUES, value_index(entry, word, 4)))
        entry, word = root_entry(ENTRIES, root, word << (entry & LENGTH_MASK)), peek(data, position)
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
    starts, energy = BAND_START[granule.rate_index, granule.block_kind], f32(0)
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
    line = 0
    for band in range(BAND_COUNT[granule.rate_index, granule.block_kind]):
        if starts[band] >= lines:
            break
        gain = _gain(granule, band)
        line = i64(starts[band])
        while line < starts[band + 1]:  # What spills over is overwritten by the next band, or meets only zeros.
            store(granule.gains, line, repeated(gain))
            line += LANES
    for first in range(0, min(line, GRANULE_SIZE), LANES):
        store(granule.spectrum, first, load(granule.spectrum, first) * load(granule.gains, first))
