"""The syntax of one Layer III granule (ISO/IEC 11172-3, 2.4.1.7; 13818-3, 2.4.1.7).

`gr` is a `GRANULE` record, `at` a bit position, and `lsf` says MPEG-2 or 2.5.
"""

from typing import Any

from ..arrays import Array
from ..jit import f32, kernel, unsigned
from .bits import peek, read, top
from .huffman import POWER_4_3, lookup, place
from .mp3_tables import (
    BAND_COUNT,
    BAND_START,
    BAND_WINDOW,
    ENTRIES,
    GAIN_ZERO,
    GAINS,
    GRANULE_SIZE,
    LINBITS,
    LONG_BLOCK,
    LSF_PARTITIONS,
    MAX_BANDS,
    MIXED_BLOCK,
    MPEG1_PARTITIONS,
    PAIR_ROOTS,
    PRETAB,
    QUAD_ROOTS,
    SHORT_BLOCK,
    SLEN,
    VALUES,
)
from .spectra import SHORT

_GAIN_OFFSET = 210


@kernel
def granule_side_info(data: Array, at: int, gr: Any, lsf: bool) -> bool:
    """Read the 59 bits (63 if `lsf`) at `at`. Return whether they are valid."""
    gr.part2_3_length, at = read(data, at, 12)
    gr.big_values, at = read(data, at, 9)
    gr.global_gain, at = read(data, at, 8)
    gr.scalefac_compress, at = read(data, at, 9 if lsf else 4)
    window_switching, at = read(data, at, 1)
    fields, at = read(data, at, 22)
    long_starts = BAND_START[gr.rate_index, LONG_BLOCK]
    gr.block_type, gr.mixed_block_flag, gr.kind = 0, 0, LONG_BLOCK
    if window_switching:
        gr.block_type, gr.mixed_block_flag = fields >> 20, fields >> 19 & 1
        if gr.block_type == SHORT:
            gr.kind = MIXED_BLOCK if gr.mixed_block_flag else SHORT_BLOCK
        gr.table_select[0], gr.table_select[1] = fields >> 14 & 31, fields >> 9 & 31
        for window in range(3):
            gr.subblock_gain[window] = fields >> (6 - 3 * window) & 7
        gr.region_end[0] = long_starts[8] if gr.kind == LONG_BLOCK else BAND_START[gr.rate_index, SHORT_BLOCK, 9]
        gr.region_end[1] = GRANULE_SIZE
    else:
        for region in range(3):
            gr.table_select[region] = fields >> (17 - 5 * region) & 31
        region0_count, region1_count = fields >> 3 & 15, fields & 7
        gr.region_end[0] = long_starts[region0_count + 1]
        gr.region_end[1] = long_starts[region0_count + region1_count + 2]
    gr.region_end[2] = GRANULE_SIZE
    gr.preflag, at = read(data, at, 0 if lsf else 1)
    gr.scalefac_scale, at = read(data, at, 1)
    gr.count1table_select, at = read(data, at, 1)
    return 2 * gr.big_values <= GRANULE_SIZE and not (window_switching and gr.block_type == 0)


@kernel
def _lsf_lengths(compress: int, intensity: bool) -> tuple[int, tuple[int, int, int, int]]:
    """The partition case and the four ``slen`` that ``scalefac_compress`` stands for (13818-3, 2.4.3.2)."""
    if intensity:
        n = compress >> 1
        if n < 180:
            return 3, (n // 36, n % 36 // 6, n % 6, 0)
        if n < 244:
            return 4, ((n - 180) >> 4, (n - 180) >> 2 & 3, (n - 180) & 3, 0)
        return 5, ((n - 244) // 3, (n - 244) % 3, 0, 0)
    n = compress
    if n < 400:
        return 0, ((n >> 4) // 5, (n >> 4) % 5, n >> 2 & 3, n & 3)
    if n < 500:
        return 1, (((n - 400) >> 2) // 5, ((n - 400) >> 2) % 5, n & 3, 0)
    return 2, ((n - 500) // 3, (n - 500) % 3, 0, 0)


@kernel
def scalefactors(data: Array, at: int, gr: Any, lsf: bool, intensity: bool) -> int:
    """Read the scalefactors, keeping those of the granule before where ``scfsi`` says so."""
    if lsf:
        case, lengths = _lsf_lengths(gr.scalefac_compress + 0, intensity)
        partitions = LSF_PARTITIONS[case, gr.kind]
        gr.preflag = case == 2
    else:
        slen1, slen2 = SLEN[0, gr.scalefac_compress] + 0, SLEN[1, gr.scalefac_compress] + 0
        lengths, partitions = (slen1, slen1, slen2, slen2), MPEG1_PARTITIONS[gr.kind]
    band = 0
    for part in range(4):
        reused = gr.kind == LONG_BLOCK and gr.scfsi >> (3 - part) & 1
        for _ in range(partitions[part]):
            if not reused:
                gr.scalefac[unsigned(band)], at = read(data, at, lengths[part])
            band += 1
    for rest in range(band, MAX_BANDS):
        gr.scalefac[unsigned(rest)] = 0
    return at


@kernel
def _value_with_linbits(word: int, magnitude: int, linbits: int) -> tuple[float, int]:
    """The value whose extra bits and sign are at the top of `word`, and the word after them."""
    extra = linbits & -((magnitude + 1) >> 4)
    word_after = word << extra
    value = POWER_4_3[unsigned(magnitude + (top(word, extra + 1) >> 1))]
    return value * f32(word_after >> 63 | 1), word_after << ((magnitude + 15) >> 4)


@kernel
def _pairs(data: Array, at: int, table: int, out: Array, line: int, stop: int) -> int:
    """Decode lines `line` to `stop` of the big values."""
    root, linbits = PAIR_ROOTS[table], LINBITS[table] + 0
    if linbits:  # Escapes are too common here to predict, so every pair takes the same branch-free way.
        for n in range(line, stop, 2):
            word = peek(data, at)
            entry = lookup(ENTRIES, root, word)
            at += (entry & 63) + (entry >> 6 & 3) + (entry >> 8 & 3) * linbits
            out[unsigned(n)], word = _value_with_linbits(word << (entry & 63), entry >> 17, linbits)
            out[unsigned(n + 1)], word = _value_with_linbits(word, entry >> 12 & 31, linbits)
        return at
    while root >= 0 and line < stop:
        word = peek(data, at)
        for _ in range(2):  # One word covers two codewords.
            entry = lookup(ENTRIES, root, word)
            source = place(entry, word, 2)
            out[unsigned(line)], out[unsigned(line + 1)] = VALUES[unsigned(source)], VALUES[unsigned(source + 1)]
            at += entry & 63
            word <<= entry & 63
            line += 2
            if line >= stop:
                break
    return at


@kernel
def huffman_code_bits(data: Array, at: int, end: int, gr: Any, lines: int) -> bool:
    """Decode the first `lines` lines, without their gains. Return whether the bits sufficed."""
    spectrum = gr.spectrum
    for line in range(len(spectrum)):
        spectrum[line] = f32(0)
    line = 0
    for region in range(3):
        stop = min(gr.region_end[region], 2 * gr.big_values, lines)
        at = _pairs(data, at, gr.table_select[region] + 0, spectrum, line, stop)
        line = max(line, stop)
    if at > end:
        return False
    root = QUAD_ROOTS[gr.count1table_select]
    while line < min(lines, GRANULE_SIZE - 3):
        word = peek(data, at)
        entry = lookup(ENTRIES, root, word)
        at += entry & 63
        if at > end:
            break
        source = place(entry, word, 4)
        for i in range(4):
            spectrum[unsigned(line + i)] = VALUES[unsigned(source + i)]
        line += 4
    return True


@kernel
def requantise(gr: Any, lines: int) -> None:
    """Apply the gain of each band that starts below `lines` (11172-3, 2.4.3.4.7)."""
    starts, windows, spectrum = (
        BAND_START[gr.rate_index, gr.kind],
        BAND_WINDOW[gr.rate_index, gr.kind],
        gr.spectrum,
    )
    for band in range(BAND_COUNT[gr.rate_index, gr.kind]):
        if starts[band] >= lines:
            break
        factor = gr.scalefac[band] + (PRETAB[band] if gr.preflag and windows[band] == 3 else 0)
        exponent = gr.global_gain - _GAIN_OFFSET - 8 * gr.subblock_gain[windows[band]]
        gain = GAINS[unsigned(GAIN_ZERO + exponent - (factor << (1 + gr.scalefac_scale)))]
        for line in range(unsigned(starts[band]), unsigned(starts[band + 1])):
            spectrum[line] *= gain
