"""The Huffman-coded lines of an AAC-LC channel: ``spectral_data`` of ISO/IEC 14496-3, section 4.4.2.

`data`, `position`, `end` and `ics` are as in `aac_syntax`. These are the reader's innermost loops. They take a whole
section at a time, because the end of a loop is what the processor fails to predict. Lines above the frequency that was
asked for are only stepped over.
"""

from typing import Any

from ..arrays import Array
from ..jit import f32, inlined, inner, unsigned
from ..lanes import LANES, load_four, scaled, store
from .aac_tables import (
    BAND_OFFSETS,
    DAMAGED,
    ENTRIES,
    ESC_FLAG,
    ESC_HCB,
    FIRST_PAIR_HCB,
    FRAME_SIZE,
    SHORT_SIZE,
    SKIPS,
    SPECTRAL_ROOTS,
    VALUES,
    ZERO_HCB,
)
from .bits import i64, leading_ones, peek, top
from .huffman import (
    ESCAPE,
    LENGTH_MASK,
    LINK,
    POWER_4_3,
    SKIP_BITS,
    TOO_MANY,
    lookup,
    magnitudes,
    resolved,
    root_entry,
    value_index,
)

#: Ones in the longest valid ``escape_prefix``, which gives magnitudes up to 8191.
_LONGEST_ESCAPE_PREFIX = 8
#: Added to a position by an escape too long to be valid, so that the frame's length check fails.
_PAST_ANY_END = 1 << 40
#: One word holds so many lookups that need neither a subtable nor an escape.
_LOOKUPS_A_WORD = 4


@inlined
def _escape_sequence(word: int, magnitude: int) -> tuple[int, int]:
    """The true value of a `magnitude` from `ESC_HCB`, and the bits that it takes from the top of `word`.

    Only `ESC_FLAG` has a sequence: N ones, a zero, and N + 4 bits that are added to ``2 ** (N + 4)``.
    Arithmetic takes the place of a branch on that, which the processor could not predict.
    """
    if_escape, ones = -(magnitude // ESC_FLAG), leading_ones(word)
    if (ones & if_escape) > _LONGEST_ESCAPE_PREFIX:
        return 0, _PAST_ANY_END
    ones &= if_escape
    escape_word = top(word << ones + 1, ones + 4)
    return (magnitude << ones) + (escape_word & if_escape), (2 * ones + 5) & if_escape


@inlined
def _escape_pair(word: int, entry: int) -> tuple[float, float, int]:
    """The two lines of the codeword at the top of a whole `word`, whose `entry` has an escape; and all their bits.

    The codeword is followed by a sign bit for each line that is not zero, and then by the escape sequences.
    """
    first, second = magnitudes(entry)
    bits = entry & LENGTH_MASK
    first_sign = (word << bits) >> 63 | 1  # -1 if the top bit is set, else 1.
    bits += first > 0
    second_sign = (word << bits) >> 63 | 1
    bits += second > 0
    first, escape_bits = _escape_sequence(word << bits, first)
    bits += escape_bits
    second, escape_bits = _escape_sequence(word << (bits & 63), second)
    return (
        POWER_4_3[unsigned(first)] * f32(first_sign),
        POWER_4_3[unsigned(second)] * f32(second_sign),
        bits + escape_bits,
    )


@inner
def _decode_lines(data: Array, position: int, codebook: int, count: int, out: Array) -> int:
    """Decode `count` lines into `out`, which has room for two more, and return the position after them."""
    root, dimension = SPECTRAL_ROOTS[unsigned(codebook)], 4 if codebook < FIRST_PAIR_HCB else 2
    line, word = 0, peek(data, position)
    entry = root_entry(ENTRIES, root, word)
    while line < count:
        if entry & (LINK | ESCAPE):
            entry = resolved(ENTRIES, entry, word)
            if entry & ESCAPE:
                out[unsigned(line)], out[unsigned(line + 1)], bits = _escape_pair(word, entry)
                line, position = line + 2, position + bits
                word = peek(data, position)
                entry = root_entry(ENTRIES, root, word)
                continue
        store(out, line, load_four(VALUES, value_index(entry, word, dimension)))
        line, position = line + dimension, position + (entry & LENGTH_MASK)
        # The old word still holds the next codeword's start, so its lookup need not wait for the new word.
        entry, word = root_entry(ENTRIES, root, word << (entry & LENGTH_MASK)), peek(data, position)
    return position


@inner
def _skip_lines(data: Array, position: int, codebook: int, count: int) -> int:
    """The position after `count` lines, found from the lengths of their codewords alone."""
    codewords, table = count >> (2 if codebook < FIRST_PAIR_HCB else 1), codebook << SKIP_BITS
    while codewords:
        word = peek(data, position)
        for _ in range(_LOOKUPS_A_WORD):
            skip = i64(SKIPS[unsigned(table + top(word, SKIP_BITS))])
            if skip >> 8 > min(codewords, TOO_MANY - 1):
                break
            word <<= skip & LENGTH_MASK
            position += skip & LENGTH_MASK
            codewords -= skip >> 8
        else:
            continue
        if codewords:
            word = peek(data, position)
            entry = lookup(ENTRIES, SPECTRAL_ROOTS[unsigned(codebook)], word)
            position += _escape_pair(word, entry)[2] if entry & ESCAPE else entry & LENGTH_MASK
            codewords -= 1
    return position


@inner
def _apply_gains(ics: Any, group: int, first: int, stop: int) -> None:
    """Put the lines of the bands from `first` to `stop` in their windows, from ``ics.section`` and with their gains."""
    offsets, gains = BAND_OFFSETS[ics.rate_index, ics.is_short], ics.gain[group]
    first_window, stop_window, place = i64(ics.group_start[group]), i64(ics.group_start[group + 1]), 0
    for band in range(first, stop):
        start, gain = offsets[unsigned(band)], gains[unsigned(band)]
        width = offsets[unsigned(band + 1)] - start
        for window in range(first_window, stop_window):
            line, end = window * SHORT_SIZE + start, place + width
            while place < end:  # Every band is a multiple of four lines wide.
                store(ics.spectrum, line, scaled(load_four(ics.section, place), gain))
                place += 4
                line += 4


@inner
def spectral_data(data: Array, position: int, end: int, ics: Any, lines: int, find_the_end: bool) -> int:
    """Decode into ``ics.spectrum`` every band that starts below line `lines` of its window.

    The `LANES` lines after those are zeros. Higher ones of a long window are left as they were.

    Returns:
        `DAMAGED`, or the position where reading stopped. That is the element's end only if `find_the_end` is set,
        which costs a pass over the remaining codewords.
    """
    offsets = BAND_OFFSETS[ics.rate_index, ics.is_short]
    wanted = 0
    while wanted < ics.max_sfb and offsets[unsigned(wanted)] < lines:
        wanted += 1
    spectrum = ics.spectrum
    for line in range(FRAME_SIZE if ics.is_short else min(max(lines, offsets[wanted]) + LANES, FRAME_SIZE)):
        spectrum[line] = f32(0)
    for group in range(ics.num_window_groups):
        windows = ics.group_start[group + 1] - ics.group_start[group]
        bands = ics.max_sfb if find_the_end or group < ics.num_window_groups - 1 else wanted
        stop = 0
        while stop < bands:
            first, stop = stop, min(i64(ics.section_end[group, unsigned(stop)]), bands)
            codebook, unwanted = i64(ics.codebook[group, unsigned(first)]), min(max(wanted, first), stop)
            if codebook == ZERO_HCB or codebook > ESC_HCB:  # No lines are transmitted.
                continue
            if unwanted > first:
                count = windows * (offsets[unwanted] - offsets[first])
                position = _decode_lines(data, position, codebook, count, ics.section)
                _apply_gains(ics, group, first, unwanted)
            if stop > unwanted:
                position = _skip_lines(data, position, codebook, windows * (offsets[stop] - offsets[unwanted]))
    return position if position <= end else DAMAGED
