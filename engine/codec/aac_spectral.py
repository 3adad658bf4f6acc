"""The Huffman-coded lines of an AAC-LC channel: ``spectral_data`` of ISO/IEC 14496-3, section 4.4.2.

`ics` is a `CHANNEL` record, and `data` and `position` are as in the module `bits`. These are the reader's innermost
loops. They take a whole section at a time, because the end of a loop is what the processor fails to predict. Lines
above the frequency that was asked for are only stepped over.
"""

from typing import Any

from ..arrays import Array
from ..jit import f32, inlined, inner, unsigned
from ..lanes import LANES, load_four, load_two, scaled, store
from .aac_tables import (
    BAND_OFFSETS,
    ENTRIES,
    ESC_FLAG,
    ESC_HCB,
    ESCAPE_RATIOS,
    FIRST_PAIR_HCB,
    FRAME_SIZE,
    LENGTHS,
    SHORT_SIZE,
    SKIPS,
    SPECTRAL_ROOTS,
    VALUES,
    ZERO_HCB,
)
from .bits import BitReader, i64, leading_ones, peek, top
from .huffman import (
    FIRST_ESCAPES,
    LENGTH_MASK,
    ROOT_BITS,
    SECOND_ESCAPES,
    SKIP_BITS,
    TOO_MANY,
    WIDE_ROOT_BITS,
    decode_plain,
    resolved,
    root_entry,
    value_index,
)

#: Ones in the longest valid ``escape_prefix``, which gives magnitudes up to 8191.
_LONGEST_ESCAPE_PREFIX = 8
#: Added to a position by an escape too long to be valid, so that the frame's length check fails.
_PAST_ANY_END = 1 << 40
#: One word holds so many lookups in a skip table.
_LOOKUPS_A_WORD = 4


@inlined
def _escape_sequence(word: int, entry: int, flag: int) -> tuple[int, float]:
    """The bits of the sequence at the top of `word`, and what it multiplies its line by: 0 and 1 without the `flag`.

    A sequence is N ones, a zero, and N + 4 bits that are added to ``2 ** (N + 4)``.
    """
    if_escape = -((entry & flag) // flag)  # Arithmetic takes the place of a branch that could not be predicted.
    ones = leading_ones(word) & if_escape
    if ones > _LONGEST_ESCAPE_PREFIX:
        return _PAST_ANY_END, f32(1)
    magnitude = (ESC_FLAG << ones) + top(word << ones + 1, ones + 4)
    return (2 * ones + 5) & if_escape, ESCAPE_RATIOS[unsigned(magnitude & if_escape)]


@inlined
def _escape_book_lines(data: Array, position: int, count: int, out: Array, decodes: bool) -> int:
    """Step over `count` lines of `ESC_HCB`, decode them into `out` if asked, and return the position after them."""
    root, word = SPECTRAL_ROOTS[ESC_HCB], peek(data, position)
    index = unsigned(root + top(word, WIDE_ROOT_BITS))
    for line in range(0, count, 2):
        entry, length = i64(ENTRIES[index]), i64(LENGTHS[index])
        if decodes:
            store(out, line, load_two(VALUES, value_index(entry, word, 2)))
        position, rest = position + length, word << length
        if length == 0:  # One of the two lines has an escape sequence.
            position += entry & LENGTH_MASK
            rest = peek(data, position)
            first_bits, first_ratio = _escape_sequence(rest, entry, FIRST_ESCAPES)
            second_bits, second_ratio = _escape_sequence(rest << (first_bits & 63), entry, SECOND_ESCAPES)
            if decodes:
                out[unsigned(line)] *= first_ratio
                out[unsigned(line + 1)] *= second_ratio
            position += first_bits + second_bits
            rest <<= (first_bits + second_bits) & 63
        index, word = unsigned(root + top(rest, WIDE_ROOT_BITS)), peek(data, position)
    return position


@inner
def _decode_lines(data: Array, position: int, codebook: int, count: int, out: Array) -> int:
    """Decode `count` lines into `out`, and return the position after them."""
    if codebook == ESC_HCB:
        return _escape_book_lines(data, position, count, out, True)
    root = SPECTRAL_ROOTS[unsigned(codebook)]
    if codebook < FIRST_PAIR_HCB:
        return decode_plain(data, position, (ENTRIES, LENGTHS, VALUES), root, 4, out, 0, count)
    return decode_plain(data, position, (ENTRIES, LENGTHS, VALUES), root, 2, out, 0, count)


@inner
def _skip_lines(data: Array, position: int, codebook: int, count: int, scratch: Array) -> int:
    """The position after `count` lines, found from the lengths of their codewords alone."""
    if codebook == ESC_HCB:
        return _escape_book_lines(data, position, count, scratch, False)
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
        if codewords:  # The next codeword is too long for the skip table, or its entry would go too far.
            word = peek(data, position)
            entry = root_entry(ENTRIES, SPECTRAL_ROOTS[unsigned(codebook)], word, ROOT_BITS)
            position += resolved(ENTRIES, entry, word, ROOT_BITS) & LENGTH_MASK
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
def spectral_data(bits: BitReader, ics: Any, lines: int, find_the_end: bool) -> bool:
    """Decode into ``ics.spectrum`` every band that starts below line `lines` of its window.

    The `LANES` lines after those are zeros. Higher ones of a long window are left as they were.

    `bits` is left at the element's end only if `find_the_end` is set, which costs a pass over the remaining codewords.

    Returns:
        Whether what was read lies within the frame.
    """
    offsets = BAND_OFFSETS[ics.rate_index, ics.is_short]
    data, cursor = bits
    position = cursor.position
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
                count = windows * (offsets[stop] - offsets[unwanted])
                position = _skip_lines(data, position, codebook, count, ics.section)
    cursor.position = position
    return position <= cursor.end
