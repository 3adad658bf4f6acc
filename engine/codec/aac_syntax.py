"""The side information of an AAC-LC channel, named as in ISO/IEC 14496-3, section 4.4.2.

Each function reads one syntax element from `bits` into `ics`, which is a `CHANNEL` record. It returns whether the
element is valid.
"""

import math
from typing import Any

from ..arrays import Array
from ..jit import inner, unsigned
from .aac_tables import (
    BAND_COUNT,
    BAND_OFFSETS,
    ENTRIES,
    ESC_HCB,
    FRAME_SIZE,
    INTENSITY_HCB2,
    LARGEST_SF_DIFFERENCE,
    NOISE_OFFSET,
    RESERVED_HCB,
    SCALEFACTOR_ROOT,
    SF_OFFSET,
    SHORT_WINDOWS,
    TNS_MAX_BANDS,
    TNS_MAX_ORDER_LONG,
    TNS_MAX_ORDER_SHORT,
    ZERO_HCB,
)
from .bits import BitReader, is_within_frame, peek, take, top
from .huffman import GAIN_ZERO, GAINS, LENGTH_MASK, PAYLOAD_SHIFT, ROOT_BITS, resolved, root_entry
from .spectra import SHORT

_LARGEST_SCALEFACTOR = 255
#: The exponents of `GAINS` that a scalefactor can reach. Noise and intensity gains are clamped to the same range.
_LOWEST_EXPONENT = -SF_OFFSET
_HIGHEST_EXPONENT = _LARGEST_SCALEFACTOR - SF_OFFSET
#: The first noise energy is not Huffman-coded: it is a plain number of this many bits, less an offset.
_NOISE_PCM_BITS = 9
_NOISE_PCM_OFFSET = 256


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
    data, position = bits.data, bits.cursor.position
    word = peek(data, position)
    entry = root_entry(ENTRIES, SCALEFACTOR_ROOT, word, ROOT_BITS)
    for group in range(ics.num_window_groups):
        codebooks, gains = ics.codebook[group], ics.gain[group]
        for band in range(ics.max_sfb):  # One loop for all sections, because its end is hard to predict.
            codebook = codebooks[band]
            if codebook == ZERO_HCB:
                continue
            entry = resolved(ENTRIES, entry, word, ROOT_BITS)
            length, difference = entry & LENGTH_MASK, (entry >> PAYLOAD_SHIFT) - LARGEST_SF_DIFFERENCE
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
                    length, difference = _NOISE_PCM_BITS, top(word, _NOISE_PCM_BITS) - _NOISE_PCM_OFFSET
                    noise_pcm_flag = False
                noise_energy += difference
                exponent = min(max(noise_energy, _LOWEST_EXPONENT), _HIGHEST_EXPONENT)
            gains[band] = GAINS[unsigned(exponent + GAIN_ZERO)]
            position += length
            entry, word = root_entry(ENTRIES, SCALEFACTOR_ROOT, word << length, ROOT_BITS), peek(data, position)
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
