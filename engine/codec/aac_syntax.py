"""The bitstream of one AAC-LC channel, named as in ISO/IEC 14496-3, section 4.4.2: `side_info`, then `spectral_data`.

The function for each syntax element reads it from `bits` into `ics`, which is a `CHANNEL` record. It returns whether
the element is valid.

The Huffman-coded lines are the reader's innermost loops, with `data` and `position` as in the module `bits`. They take
a whole section at a time, because the end of a loop is what the processor fails to predict. Lines above the frequency
that was asked for are only stepped over.
"""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, inlined, inner, unsigned
from ..lanes import LANES, load_four, load_two, scaled, store
from .aac_tables import (
    BAND_COUNT,
    BAND_OFFSETS,
    ENTRIES,
    ESC_FLAG,
    ESC_HCB,
    ESCAPE_RATIOS,
    FIRST_PAIR_HCB,
    FRAME_SIZE,
    INTENSITY_HCB2,
    LARGEST_SF_DIFFERENCE,
    LENGTHS,
    NOISE_OFFSET,
    RESERVED_HCB,
    SCALEFACTOR_ROOT,
    SF_OFFSET,
    SHORT_SIZE,
    SHORT_WINDOWS,
    SKIPS,
    SPECTRAL_ROOTS,
    TNS_MAX_BANDS,
    TNS_MAX_ORDER_LONG,
    TNS_MAX_ORDER_SHORT,
    VALUES,
    ZERO_HCB,
)
from .bits import BitReader, i64, is_within_frame, leading_ones, peek, take, top
from .huffman import (
    FIRST_ESCAPES,
    GAIN_ZERO,
    GAINS,
    LENGTH_MASK,
    PAYLOAD_SHIFT,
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
from .spectra import SHORT

_LARGEST_SCALEFACTOR = 255
#: The exponents of `GAINS` that a scalefactor can reach. Noise and intensity gains are clamped to the same range.
_LOWEST_EXPONENT = -SF_OFFSET
_HIGHEST_EXPONENT = _LARGEST_SCALEFACTOR - SF_OFFSET
#: The first noise energy is not Huffman-coded: it is a plain number of this many bits, less an offset.
_NOISE_PCM_BITS = 9
_NOISE_PCM_OFFSET = 256

#: Ones in the longest valid ``escape_prefix``, which gives magnitudes up to 8191.
_LONGEST_ESCAPE_PREFIX = 8
#: Added to a position by an escape too long to be valid, so that the frame's length check fails.
_PAST_ANY_END = 1 << 40
#: One word holds this many lookups in a skip table.
_LOOKUPS_A_WORD = 4


@inner
def ics_info(bits: BitReader, ics: Any) -> bool:
    """Read the window sequence, the window shape, the number of bands and the grouping of short windows."""
    ics_reserved_bit = take(bits, 1)
    ics.window_sequence = take(bits, 2)
    ics.window_shape = take(bits, 1)
    ics.is_short = ics.window_sequence == SHORT
    ics.num_window_groups = 1
    ics.group_start[0] = 0
    ics.group_start[1] = 1
    predictor_data_present = 0
    if ics.is_short:
        ics.max_sfb = take(bits, 4)
        scale_factor_grouping = take(bits, 7)
        for window in range(1, SHORT_WINDOWS):
            joins_previous = scale_factor_grouping >> (SHORT_WINDOWS - 1 - window) & 1
            if not joins_previous:
                ics.num_window_groups += 1
            ics.group_start[ics.num_window_groups] = window + 1
    else:
        ics.max_sfb = take(bits, 6)
        predictor_data_present = take(bits, 1)  # AAC-LC has no prediction.
    is_forbidden = ics_reserved_bit or predictor_data_present
    return not is_forbidden and ics.max_sfb <= BAND_COUNT[ics.rate_index, ics.is_short]


@inner
def section_data(bits: BitReader, ics: Any) -> bool:
    """Read the codebook of every band. A section is a stretch of bands that share one."""
    length_bits = 3 if ics.is_short else 5
    sect_esc_val = (1 << length_bits) - 1  # An increment of all ones says that another follows.
    for group in range(ics.num_window_groups):
        band = 0
        while band < ics.max_sfb:
            sect_cb = take(bits, 4)
            sect_end = band
            sect_len_incr = sect_esc_val
            while sect_len_incr == sect_esc_val and is_within_frame(bits):
                sect_len_incr = take(bits, length_bits)
                sect_end += sect_len_incr
            if not is_within_frame(bits) or sect_end > ics.max_sfb or sect_cb == RESERVED_HCB:
                return False
            ics.section_end[group, unsigned(band)] = sect_end
            while band < sect_end:
                ics.codebook[group, unsigned(band)] = sect_cb
                band += 1
    return True


@inner
def scale_factor_data(bits: BitReader, ics: Any, global_gain: int) -> bool:
    """Read the gain of every band: a step size, a noise level or an intensity ratio.

    Each of the three kinds is coded as a difference from the last band of its own kind.
    """
    scalefactor = global_gain
    noise_energy = global_gain - NOISE_OFFSET
    intensity_position = 0
    noise_pcm_flag = True
    data = bits.data
    position = bits.cursor.position
    word = peek(data, position)
    entry = root_entry(ENTRIES, SCALEFACTOR_ROOT, word, ROOT_BITS)
    for group in range(ics.num_window_groups):
        codebooks = ics.codebook[group]
        gains = ics.gain[group]
        for band in range(ics.max_sfb):  # One loop for all sections, because its end is hard to predict.
            codebook = codebooks[band]
            if codebook == ZERO_HCB:
                continue
            entry = resolved(ENTRIES, entry, word, ROOT_BITS)
            length = entry & LENGTH_MASK
            difference = (entry >> PAYLOAD_SHIFT) - LARGEST_SF_DIFFERENCE
            if codebook <= ESC_HCB:
                scalefactor += difference
                if not 0 <= scalefactor <= _LARGEST_SCALEFACTOR:
                    return False
                exponent = scalefactor - SF_OFFSET
            elif codebook >= INTENSITY_HCB2:
                intensity_position += difference
                exponent = min(max(-intensity_position, _LOWEST_EXPONENT), _HIGHEST_EXPONENT)
            else:
                if noise_pcm_flag:
                    length = _NOISE_PCM_BITS
                    difference = top(word, _NOISE_PCM_BITS) - _NOISE_PCM_OFFSET
                    noise_pcm_flag = False
                noise_energy += difference
                exponent = min(max(noise_energy, _LOWEST_EXPONENT), _HIGHEST_EXPONENT)
            gains[band] = GAINS[unsigned(exponent + GAIN_ZERO)]
            position += length
            entry = root_entry(ENTRIES, SCALEFACTOR_ROOT, word << length, ROOT_BITS)
            word = peek(data, position)
    bits.cursor.position = position
    return True


@inner
def pulse_data(bits: BitReader, ics: Any) -> bool:
    """Read up to four lines of a long window whose quantised magnitude is to be raised."""
    ics.pulse_count = take(bits, 2) + 1
    pulse_start_sfb = take(bits, 6)
    if ics.is_short or pulse_start_sfb >= BAND_COUNT[ics.rate_index, 0]:
        return False
    line = BAND_OFFSETS[ics.rate_index, 0, pulse_start_sfb]
    for pulse in range(ics.pulse_count):
        line += take(bits, 5)  # pulse_offset
        ics.pulse_line[pulse] = line
        ics.pulse_amp[pulse] = take(bits, 4)
    return line < FRAME_SIZE


@inner
def _tns_coefficients(bits: BitReader, coef_res_bits: int, lpc: Array) -> None:
    """Read one filter's reflection coefficients, and step them up to the direct form in `lpc`, (order,)."""
    coef_bits = coef_res_bits - take(bits, 1)  # coef_compress
    for order in range(len(lpc)):
        coef = take(bits, coef_bits)
        if coef >> (coef_bits - 1):  # Two's complement.
            coef -= 1 << coef_bits
        steps = (1 << (coef_res_bits - 1)) + (0.5 if coef < 0 else -0.5)
        reflection = math.sin(coef * math.pi / 2 / steps)
        for i in range((order + 1) // 2):
            low = lpc[i]
            high = lpc[order - 1 - i]
            lpc[i] = low + reflection * high
            lpc[order - 1 - i] = high + reflection * low
        lpc[order] = reflection


@inner
def tns_data(bits: BitReader, ics: Any) -> bool:
    """Read the temporal noise shaping filters. Those of a window come in order from the top band down."""
    offsets = BAND_OFFSETS[ics.rate_index, ics.is_short]
    band_limit = min(TNS_MAX_BANDS[ics.rate_index, ics.is_short], ics.max_sfb)
    max_order = TNS_MAX_ORDER_SHORT if ics.is_short else TNS_MAX_ORDER_LONG
    for window in range(SHORT_WINDOWS if ics.is_short else 1):
        n_filt = take(bits, 1 if ics.is_short else 2)
        if n_filt == 0:
            continue
        coef_res = take(bits, 1)
        bottom_band = BAND_COUNT[ics.rate_index, ics.is_short]
        for _ in range(n_filt):
            length = take(bits, 4 if ics.is_short else 6)
            order = take(bits, 3 if ics.is_short else 5)
            top_band = bottom_band
            bottom_band = max(top_band - length, 0)
            if order > max_order:
                return False
            if order == 0:
                continue
            index = ics.tns_count
            ics.tns_count += 1
            ics.tns_window[index] = window
            ics.tns_order[index] = order
            ics.tns_start[index] = offsets[min(bottom_band, band_limit)]
            ics.tns_stop[index] = offsets[min(top_band, band_limit)]
            ics.tns_downward[index] = take(bits, 1)
            _tns_coefficients(bits, coef_res + 3, ics.tns_lpc[index, :order])
    return True


@inner
def side_info(bits: BitReader, ics: Any, common_window: bool) -> bool:
    """Read all of ``individual_channel_stream`` that comes before the spectral data.

    With a `common_window`, the channel pair has already read ``ics_info`` into `ics`.
    """
    ics.pulse_count = 0
    ics.tns_count = 0
    global_gain = take(bits, 8)
    if not common_window and not ics_info(bits, ics):
        return False
    if not section_data(bits, ics) or not scale_factor_data(bits, ics, global_gain):
        return False
    pulse_data_present = take(bits, 1)
    if pulse_data_present and not pulse_data(bits, ics):
        return False
    tns_data_present = take(bits, 1)
    if tns_data_present and not tns_data(bits, ics):
        return False
    gain_control_data_present = take(bits, 1)  # AAC-LC has no gain control.
    return not gain_control_data_present and is_within_frame(bits)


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
    root = SPECTRAL_ROOTS[ESC_HCB]
    word = peek(data, position)
    index = unsigned(root + top(word, WIDE_ROOT_BITS))
    for line in range(0, count, 2):
        entry = i64(ENTRIES[index])
        length = i64(LENGTHS[index])
        if decodes:
            store(out, line, load_two(VALUES, value_index(entry, word, 2)))
        position = position + length
        rest = word << length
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
        index = unsigned(root + top(rest, WIDE_ROOT_BITS))
        word = peek(data, position)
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
    codewords = count >> (2 if codebook < FIRST_PAIR_HCB else 1)
    table = codebook << SKIP_BITS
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
    offsets = BAND_OFFSETS[ics.rate_index, ics.is_short]
    gains = ics.gain[group]
    first_window = i64(ics.group_start[group])
    stop_window = i64(ics.group_start[group + 1])
    place = 0  # In `ics.section`.
    for band in range(first, stop):
        start = offsets[unsigned(band)]
        gain = gains[unsigned(band)]
        width = offsets[unsigned(band + 1)] - start
        for window in range(first_window, stop_window):
            line = window * SHORT_SIZE + start
            end = place + width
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
    wanted = 0  # The bands to decode.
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
            first = stop
            stop = min(i64(ics.section_end[group, unsigned(stop)]), bands)
            codebook = i64(ics.codebook[group, unsigned(first)])
            # Of this section's bands, those from `unwanted` on are only stepped over.
            unwanted = min(max(wanted, first), stop)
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
