"""The syntax elements of an AAC-LC channel, named as in ISO/IEC 14496-3, section 4.4.2.

Each takes the position `at` and returns the one after the element, or `DAMAGED`.
`ics` is a `CHANNEL` record.
"""

import math
from typing import Any

from ..arrays import Array
from ..jit import f32, kernel, unsigned
from .aac_tables import (
    BAND_COUNT,
    BAND_OFFSETS,
    DAMAGED,
    ENTRIES,
    ESC_HCB,
    FIRST_PAIR_HCB,
    FRAME_SIZE,
    GAIN_ZERO,
    GAINS,
    INTENSITY_HCB2,
    NOISE_HCB,
    NOISE_OFFSET,
    RESERVED_HCB,
    ROOTS,
    SCALEFACTOR_ROOT,
    SF_OFFSET,
    SHORT_SIZE,
    TNS_MAX_BANDS,
    TNS_MAX_ORDER_LONG,
    TNS_MAX_ORDER_SHORT,
    VALUES,
    ZERO_HCB,
)
from .bits import peek, read, top
from .huffman import ESCAPE, POWER_4_3, lookup, place
from .spectra import SHORT


@kernel
def ics_info(data: Array, at: int, ics: Any) -> int:
    """Window sequence, window shape and grouping."""
    head, at = read(data, at, 4)
    ics.sequence, ics.shape = head >> 1 & 3, head & 1
    ics.short = ics.sequence == SHORT
    ics.groups, ics.group_start[0], ics.group_start[1] = 1, 0, 1
    predictor = 0
    if ics.short:
        ics.max_sfb, at = read(data, at, 4)
        grouping, at = read(data, at, 7)
        for window in range(1, 8):
            ics.groups += 1 - (grouping >> (7 - window) & 1)
            ics.group_start[ics.groups] = window + 1
    else:
        ics.max_sfb, at = read(data, at, 6)
        predictor, at = read(data, at, 1)
    if head >> 3 or predictor or ics.max_sfb > BAND_COUNT[ics.rate_index, ics.short]:
        return DAMAGED
    return at


@kernel
def section_data(data: Array, at: int, end: int, ics: Any) -> int:
    """The codebook of every band."""
    width = 3 if ics.short else 5
    more = (1 << width) - 1
    for group in range(ics.groups):
        band = 0
        while band < ics.max_sfb:
            codebook, at = read(data, at, 4)
            stop, increment = band, more
            while increment == more and at <= end:
                increment, at = read(data, at, width)
                stop += increment
            if at > end or stop > ics.max_sfb or codebook == RESERVED_HCB:
                return DAMAGED
            while band < stop:
                ics.codebook[group, unsigned(band)] = codebook
                band += 1
    return at


@kernel
def scale_factor_data(data: Array, at: int, ics: Any, global_gain: int) -> int:
    """The gain of every band: a step size, a noise level or an intensity ratio."""
    factor, noise, position, first_noise = global_gain, global_gain - NOISE_OFFSET, 0, True
    for group in range(ics.groups):
        for band in range(ics.max_sfb):
            codebook = ics.codebook[group, band]
            if codebook == ZERO_HCB:
                continue
            if codebook == NOISE_HCB and first_noise:
                difference, at = read(data, at, 9)
                difference, first_noise = difference - 256, False
            else:
                entry = lookup(ENTRIES, SCALEFACTOR_ROOT, peek(data, at))
                difference, at = (entry >> 12) - 60, at + (entry & 63)
            if codebook <= ESC_HCB:
                factor += difference
                if not 0 <= factor <= 255:
                    return DAMAGED
                exponent = factor - SF_OFFSET
            elif codebook >= INTENSITY_HCB2:
                position += difference
                exponent = min(max(-position, -100), 155)
            else:
                noise += difference
                exponent = min(max(noise, -100), 155)
            ics.gain[group, band] = GAINS[unsigned(exponent + GAIN_ZERO)]
    return at


@kernel
def pulse_data(data: Array, at: int, ics: Any) -> int:
    """Up to four lines whose quantised magnitude is to be raised."""
    count, at = read(data, at, 2)
    band, at = read(data, at, 6)
    if ics.short or band >= BAND_COUNT[ics.rate_index, 0]:
        return DAMAGED
    ics.pulses = count + 1
    line = BAND_OFFSETS[ics.rate_index, 0, band]
    for pulse in range(ics.pulses):
        offset, at = read(data, at, 5)
        line += offset
        ics.pulse_line[pulse] = line
        ics.pulse_amplitude[pulse], at = read(data, at, 4)
    return at if line < FRAME_SIZE else DAMAGED


@kernel
def _tns_coefficients(data: Array, at: int, resolution: int, lpc: Array) -> int:
    """Read reflection coefficients and step them up to a direct-form filter."""
    compress, at = read(data, at, 1)
    width = resolution - compress
    for order in range(len(lpc)):
        value, at = read(data, at, width)
        value -= value >> (width - 1) << width
        steps = (1 << (resolution - 1)) + (0.5 if value < 0 else -0.5)
        reflection = math.sin(value * math.pi / 2 / steps)
        for i in range((order + 1) // 2):
            low, high = lpc[i], lpc[order - 1 - i]
            lpc[i], lpc[order - 1 - i] = low + reflection * high, high + reflection * low
        lpc[order] = reflection
    return at


@kernel
def tns_data(data: Array, at: int, ics: Any) -> int:
    """The temporal noise shaping filters: at most three in a long window, one in each short one."""
    offsets = BAND_OFFSETS[ics.rate_index, ics.short]
    last_band = min(TNS_MAX_BANDS[ics.rate_index, ics.short], ics.max_sfb)
    for window in range(8 if ics.short else 1):
        count, at = read(data, at, 1 if ics.short else 2)
        resolution, at = read(data, at, 1 if count else 0)
        bottom = BAND_COUNT[ics.rate_index, ics.short]
        for _ in range(count):
            length, at = read(data, at, 4 if ics.short else 6)
            order, at = read(data, at, 3 if ics.short else 5)
            upper, bottom = bottom, max(bottom - length, 0)
            if order > (TNS_MAX_ORDER_SHORT if ics.short else TNS_MAX_ORDER_LONG):
                return DAMAGED
            if order:
                n = ics.filters
                ics.filters += 1
                ics.filter_window[n], ics.filter_order[n] = window, order
                ics.filter_start[n] = offsets[min(bottom, last_band)]
                ics.filter_end[n] = offsets[min(upper, last_band)]
                ics.filter_downward[n], at = read(data, at, 1)
                at = _tns_coefficients(data, at, resolution + 3, ics.filter_lpc[n, :order])
    return at


@kernel
def side_info(data: Array, at: int, end: int, ics: Any, common_window: bool) -> int:
    """All of ``individual_channel_stream`` that comes before the spectral data."""
    global_gain, at = read(data, at, 8)
    ics.pulses, ics.filters = 0, 0
    if not common_window:
        at = ics_info(data, at, ics)
    if at != DAMAGED:
        at = section_data(data, at, end, ics)
    if at != DAMAGED:
        at = scale_factor_data(data, at, ics, global_gain)
    if at != DAMAGED:
        present, at = read(data, at, 1)
        at = pulse_data(data, at, ics) if present else at
    if at != DAMAGED:
        present, at = read(data, at, 1)
        at = tns_data(data, at, ics) if present else at
    if at == DAMAGED:
        return DAMAGED
    gain_control, at = read(data, at, 1)
    return DAMAGED if gain_control or at > end else at


#: Added to a position by an escape too long to be valid, so that the frame's length check fails.
_PAST_ANY_END = 1 << 40


@kernel
def _escape_value(word: int, magnitude: int) -> tuple[int, int]:
    """One magnitude of codebook 11, with its ``escape_sequence`` at the top of `word`, and the bits used."""
    if magnitude < 16:
        return magnitude, 0
    ones = 0
    while word << ones < 0:
        ones += 1
        if ones > 8:
            return 0, _PAST_ANY_END
    return (16 << ones) + top(word << (ones + 1), ones + 4), 2 * ones + 5


@kernel
def _escape_pair(data: Array, at: int, entry: int) -> tuple[float, float, int]:
    """The values of a codeword at `at` that has an escape, and the position after it all."""
    first, second = entry >> 17, entry >> 12 & 31
    at += entry & 63
    word = peek(data, at)
    first_negative = first > 0 and word < 0
    second_negative = word << (first > 0) < 0 and second > 0
    at += (first > 0) + (second > 0)
    first, used = _escape_value(peek(data, at), first)
    second, more = _escape_value(peek(data, at + used), second)
    x, y = POWER_4_3[unsigned(first)], POWER_4_3[unsigned(second)]
    return -x if first_negative else x, -y if second_negative else y, at + used + more


@kernel
def _decode_lines(data: Array, at: int, codebook: int, gain: float, out: Array, start: int, stop: int) -> int:
    """Dequantise lines `start` to `stop`: a multiple of four, which one `peek` always covers."""
    root = ROOTS[unsigned(codebook)]
    if codebook < FIRST_PAIR_HCB:
        for line in range(start, stop, 4):
            word = peek(data, at)
            entry = lookup(ENTRIES, root, word)
            at += entry & 63
            source = place(entry, word, 4)
            for i in range(4):
                out[unsigned(line + i)] = VALUES[unsigned(source + i)] * gain
        return at
    for four in range(start, stop, 4):
        word = peek(data, at)
        for half in range(2):
            entry = lookup(ENTRIES, root, word)
            if entry & ESCAPE:
                x, y, at = _escape_pair(data, at, entry)
                word = peek(data, at)
            else:
                source = place(entry, word, 2)
                x, y = VALUES[unsigned(source)], VALUES[unsigned(source + 1)]
                at += entry & 63
                word <<= entry & 63
            out[unsigned(four + 2 * half)], out[unsigned(four + 2 * half + 1)] = x * gain, y * gain
    return at


@kernel
def _skip_lines(data: Array, at: int, codebook: int, count: int) -> int:
    """Step over `count` lines by the lengths of their codewords alone."""
    root = ROOTS[unsigned(codebook)]
    codewords = count >> (2 if codebook < FIRST_PAIR_HCB else 1)
    if codewords & 1:
        at += lookup(ENTRIES, root, peek(data, at)) & 63
    for _ in range(codewords >> 1):
        word = peek(data, at)
        for _half in range(2):
            entry = lookup(ENTRIES, root, word)
            if entry & ESCAPE:
                at = _escape_pair(data, at, entry)[2]
                word = peek(data, at)
            else:
                at += entry & 63
                word <<= entry & 63
    return at


@kernel
def spectral_data(data: Array, at: int, end: int, ics: Any, lines: int, to_the_end: bool) -> int:
    """Decode every band that starts below line `lines` of its window.

    The position returned is that of the element's end only if `to_the_end` is set.
    """
    offsets = BAND_OFFSETS[ics.rate_index, ics.short]
    spectrum = ics.spectrum
    for line in range(FRAME_SIZE):
        spectrum[line] = f32(0)
    for group in range(ics.groups):
        first, last = ics.group_start[group], ics.group_start[group + 1]
        for band in range(ics.max_sfb):
            start, stop, codebook = offsets[band], offsets[band + 1], ics.codebook[group, band] + 0
            if start >= lines and not to_the_end and group == ics.groups - 1:
                break
            if codebook == ZERO_HCB or codebook > ESC_HCB:
                continue
            if start >= lines:
                at = _skip_lines(data, at, codebook, (stop - start) * (last - first))
                continue
            for window in range(first, last):
                base = window * SHORT_SIZE
                at = _decode_lines(data, at, codebook, ics.gain[group, band], spectrum, base + start, base + stop)
    return at if at <= end else DAMAGED
