"""The Huffman-coded lines of an AAC-LC channel: ``spectral_data`` of ISO/IEC 14496-3, section 4.4.2.

`data`, `position`, `end` and `ics` are as in `aac_syntax`. These are the reader's innermost loops. They dequantise as
they decode, and only step over the lines above the frequency that was asked for.
"""

from typing import Any

from ..arrays import Array
from ..jit import f32, inner, unsigned
from .aac_tables import (
    BAND_OFFSETS,
    DAMAGED,
    ENTRIES,
    ESC_FLAG,
    ESC_HCB,
    FIRST_PAIR_HCB,
    FRAME_SIZE,
    SHORT_SIZE,
    SPECTRAL_ROOTS,
    VALUES,
    ZERO_HCB,
)
from .bits import i64, peek, top
from .huffman import ESCAPE, LENGTH_MASK, POWER_4_3, lookup, magnitudes, value_index

#: Ones in the longest valid ``escape_prefix``, which gives magnitudes up to 8191.
_LONGEST_ESCAPE_PREFIX = 8
#: Added to a position by an escape too long to be valid, so that the frame's length check fails.
_PAST_ANY_END = 1 << 40


@inner
def _escape_sequence(word: int, magnitude: int) -> tuple[int, int]:
    """The true value of a `magnitude` from `ESC_HCB`, and the bits that it takes from the top of `word`.

    Only `ESC_FLAG` has a sequence: N ones, a zero, and N + 4 bits that are added to ``2 ** (N + 4)``.
    """
    if magnitude < ESC_FLAG:
        return magnitude, 0
    ones = 0
    while (word << ones) < 0:
        ones += 1
        if ones > _LONGEST_ESCAPE_PREFIX:
            return 0, _PAST_ANY_END
    prefix_bits = ones + 1
    escape_word_bits = ones + 4
    escape_word = top(word << prefix_bits, escape_word_bits)
    return (1 << escape_word_bits) + escape_word, prefix_bits + escape_word_bits


@inner
def _escape_pair(data: Array, position: int, entry: int) -> tuple[float, float, int]:
    """The two lines of the codeword at `position`, whose `entry` has an escape, and the position after them.

    The codeword is followed by a sign bit for each line that is not zero, and then by the escape sequences.
    """
    first, second = magnitudes(entry)
    position += entry & LENGTH_MASK

    signs = peek(data, position)
    first_sign_bits = i64(first > 0)
    second_sign_bits = i64(second > 0)
    first_is_negative = first > 0 and signs < 0
    second_is_negative = (signs << first_sign_bits) < 0 and second > 0
    position += first_sign_bits + second_sign_bits

    first, escape_bits = _escape_sequence(peek(data, position), first)
    position += escape_bits
    second, escape_bits = _escape_sequence(peek(data, position), second)
    position += escape_bits

    first_level = POWER_4_3[unsigned(first)]
    second_level = POWER_4_3[unsigned(second)]
    first_value = -first_level if first_is_negative else first_level
    second_value = -second_level if second_is_negative else second_level
    return first_value, second_value, position


@inner
def _decode_lines(
    data: Array, position: int, codebook: int, gain: float, spectrum: Array, start: int, stop: int
) -> int:
    """Decode lines `start` to `stop` of `spectrum`, (`FRAME_SIZE`,), and return the position after them.

    Every band is a multiple of four lines wide. One `peek` covers the codewords of four lines, unless one escapes.
    """
    root = SPECTRAL_ROOTS[unsigned(codebook)]
    if codebook < FIRST_PAIR_HCB:
        for line in range(start, stop, 4):
            word = peek(data, position)
            entry = lookup(ENTRIES, root, word)
            position += entry & LENGTH_MASK
            index = value_index(entry, word, 4)
            for i in range(4):
                spectrum[unsigned(line + i)] = VALUES[unsigned(index + i)] * gain
        return position

    for line in range(start, stop, 4):
        word = peek(data, position)
        for pair in range(2):
            entry = lookup(ENTRIES, root, word)
            if entry & ESCAPE:
                first, second, position = _escape_pair(data, position, entry)
                word = peek(data, position)
            else:
                index = value_index(entry, word, 2)
                first = VALUES[unsigned(index)]
                second = VALUES[unsigned(index + 1)]
                position += entry & LENGTH_MASK
                word <<= entry & LENGTH_MASK
            spectrum[unsigned(line + 2 * pair)] = first * gain
            spectrum[unsigned(line + 2 * pair + 1)] = second * gain
    return position


@inner
def _skip_lines(data: Array, position: int, codebook: int, count: int) -> int:
    """The position after `count` lines, found from the lengths of their codewords alone."""
    root = SPECTRAL_ROOTS[unsigned(codebook)]
    codewords = count >> (2 if codebook < FIRST_PAIR_HCB else 1)
    if codewords & 1:  # Only a book of four lines can have an odd count, and those have no escapes.
        position += lookup(ENTRIES, root, peek(data, position)) & LENGTH_MASK
    for _ in range(codewords >> 1):
        word = peek(data, position)
        for _codeword in range(2):
            entry = lookup(ENTRIES, root, word)
            if entry & ESCAPE:
                _first, _second, position = _escape_pair(data, position, entry)
                word = peek(data, position)
            else:
                position += entry & LENGTH_MASK
                word <<= entry & LENGTH_MASK
    return position


@inner
def spectral_data(data: Array, position: int, end: int, ics: Any, lines: int, find_the_end: bool) -> int:
    """Decode into ``ics.spectrum`` every band that starts below line `lines` of its window, and zero the others.

    Returns:
        `DAMAGED`, or the position where reading stopped. That is the element's end only if `find_the_end` is set,
        which costs a pass over the remaining codewords.
    """
    offsets = BAND_OFFSETS[ics.rate_index, ics.is_short]
    spectrum = ics.spectrum
    for line in range(FRAME_SIZE):
        spectrum[line] = f32(0)
    for group in range(ics.num_window_groups):
        first_window = ics.group_start[group]
        stop_window = ics.group_start[group + 1]
        for band in range(ics.max_sfb):
            start = offsets[band]
            stop = offsets[band + 1]
            codebook = i64(ics.codebook[group, band])
            is_wanted = start < lines
            if not is_wanted and not find_the_end and group == ics.num_window_groups - 1:
                break
            if codebook == ZERO_HCB or codebook > ESC_HCB:  # No lines are transmitted.
                continue
            if not is_wanted:
                position = _skip_lines(data, position, codebook, (stop - start) * (stop_window - first_window))
                continue
            for window in range(first_window, stop_window):
                base = window * SHORT_SIZE
                gain = ics.gain[group, band]
                position = _decode_lines(data, position, codebook, gain, spectrum, base + start, base + stop)
    return position if position <= end else DAMAGED
