"""The Huffman-coded lines of a Layer III granule, and their requantisation (ISO/IEC 11172-3, 2.4.1.7 and 2.4.3.4.7).

`granule` is a `GRANULE` record, and `data` and `position` are as in the module `bits`. These are the reader's innermost
loops. From the lowest line up, a granule holds pairs of "big values" in three regions, each with its own codebook; then
the "count1" region, of quadruples of -1, 0 and 1; then zeros. The side information says where each channel starts, so
both can stop at the highest line that is wanted.
"""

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
from .mp3_tables import (
    BAND_COUNT,
    BAND_START,
    BAND_WINDOW,
    ENTRIES,
    ESCAPES_SHIFT,
    GRANULE_SIZE,
    LENGTHS,
    LINBITS,
    LONG_WINDOW,
    PAIR_ROOTS,
    PRETAB,
    QUAD_ROOTS,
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


@inner
def _pairs_with_linbits(data: Array, position: int, table_select: int, spectrum: Array, start: int, stop: int) -> int:
    """As `_big_values`. Escapes are too common for the processor to predict, so tables take the place of branches."""
    root, linbits, word = PAIR_ROOTS[table_select], i64(LINBITS[table_select]), peek(data, position)
    entry, trailing_bits = root_entry(ENTRIES, root, word, WIDE_ROOT_BITS), TRAILING_BITS[linbits]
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
        entry, word = root_entry(ENTRIES, root, word << bits, WIDE_ROOT_BITS), peek(data, position)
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
    spectrum, line = granule.spectrum, 0
    for region in range(3):
        stop = min(granule.region_end[region], 2 * granule.big_values, lines)
        position = _big_values(data, position, i64(granule.table_select[region]), spectrum, line, stop)
        line = max(line, stop)
    fits = position <= end

    root, word = QUAD_ROOTS[granule.count1table_select], peek(data, position)
    entry = root_entry(ENTRIES, root, word, ROOT_BITS)  # No quadruple has a long codeword.
    while line < min(lines, GRANULE_SIZE - 3):  # All four lines must be within the granule.
        position += entry & LENGTH_MASK
        if position > end:
            break
        store(spectrum, line, load_four(VALUES, value_index(entry, word, 4)))
        entry, word = root_entry(ENTRIES, root, word << (entry & LENGTH_MASK), ROOT_BITS), peek(data, position)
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
