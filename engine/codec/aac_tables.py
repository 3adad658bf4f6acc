"""Constants, tables and per-channel state of AAC-LC (ISO/IEC 14496-3, subpart 4).

A `rate_index` is the standard's sampling frequency index. The numbers themselves are in ``aac.json``.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..lanes import LANES
from .huffman import PAYLOAD_SHIFT, Codebooks, plain_lengths, skip_tables, standard_tables

#: Lines in a long window, which is also the samples from one frame to the next.
FRAME_SIZE = 1024
#: Lines in a short window.
SHORT_SIZE = 128
#: Short windows in a frame.
SHORT_WINDOWS = 8
#: Room for the scalefactor bands of one window, at any sample rate.
MAX_BANDS = 52

# The codebook of a band. Those from 1 to `ESC_HCB` code lines; the others say how to do without.
ZERO_HCB = 0  #: The band is silent.
FIRST_PAIR_HCB = 5  #: Codewords stand for two lines from this book on, and for four before it.
ESC_HCB = 11  #: The book whose magnitudes can be extended by an ``escape_sequence``.
RESERVED_HCB = 12
NOISE_HCB = 13  #: Perceptual noise substitution.
INTENSITY_HCB2 = 14  #: Intensity stereo, out of phase.
INTENSITY_HCB = 15  #: Intensity stereo, in phase.
#: The magnitude in `ESC_HCB` that announces an ``escape_sequence``.
ESC_FLAG = 16

#: The scalefactor that means a gain of 1.
SF_OFFSET = 100
#: Noise energies start from ``global_gain`` less this.
NOISE_OFFSET = 90
#: Scalefactors are coded as differences, from minus this to plus this.
LARGEST_SF_DIFFERENCE = 60

MAX_PULSES = 4
TNS_MAX_ORDER_LONG = 12
TNS_MAX_ORDER_SHORT = 7
#: A long window has at most three filters, and each short window one.
_MAX_TNS_FILTERS = SHORT_WINDOWS

_tables = standard_tables("aac")
_by_rate = _tables["by_sample_rate"]

#: Hertz, by `rate_index`.
SAMPLE_RATES = tuple(int(rate) for rate in sorted(_by_rate, key=lambda rate: _by_rate[rate]["index"]))


def _by_rate_and_length(name: str) -> list[list[Any]]:
    """One of the standard's tables, indexed by `rate_index` and then by 0 for long windows and 1 for short."""
    return [[_by_rate[str(rate)][f"{name}_{length}"] for length in ("long", "short")] for rate in SAMPLE_RATES]


def _band_offsets() -> Array:
    offsets = np.zeros((len(SAMPLE_RATES), 2, MAX_BANDS + 1), np.int32)
    for rate_index, by_length in enumerate(_by_rate_and_length("band_offsets")):
        for is_short, own in enumerate(by_length):
            offsets[rate_index, is_short, : len(own)] = own
    return offsets


# These three are indexed as `_by_rate_and_length` says.
#: ``swb_offset``: the first line of each band, and then the end of the last.
BAND_OFFSETS = _band_offsets()
#: ``num_swb``: how many bands there are.
BAND_COUNT = BAND_OFFSETS.argmax(axis=2).astype(np.int32)
#: How many bands temporal noise shaping may touch.
TNS_MAX_BANDS = np.array(_by_rate_and_length("tns_max_bands"), np.int32)


def _add_spectral_codebooks(books: Codebooks) -> Array:
    """Add books 1 to `ESC_HCB`, and return their roots by number."""
    roots = np.zeros(ESC_HCB + 1, np.int32)
    for number, book in _tables["spectral_codebooks"].items():
        largest = book["largest_abs_value"]
        smallest = -largest if book["signed"] else 0
        roots[int(number)] = books.add_spectral(book, range(smallest, largest + 1), book["dimension"], ESC_FLAG)
    return roots


_books = Codebooks()
#: Root of each spectral codebook in `ENTRIES`.
SPECTRAL_ROOTS = _add_spectral_codebooks(_books)
SCALEFACTOR_ROOT = _books.add(
    _tables["scalefactor_codebook"], [symbol << PAYLOAD_SHIFT for symbol in range(2 * LARGEST_SF_DIFFERENCE + 1)]
)
#: The lookup tables that `huffman` describes.
ENTRIES, VALUES = _books.arrays()
LENGTHS = plain_lengths(ENTRIES)
SKIPS = skip_tables(ENTRIES, SPECTRAL_ROOTS[:ESC_HCB])
#: By the magnitude that an escape sequence gives: the ratio of its line to that of `ESC_FLAG`. At index 0 it is 1.
ESCAPE_RATIOS = ((np.maximum(np.arange(1 << 13), ESC_FLAG) / ESC_FLAG) ** (4 / 3)).astype(np.float32)

#: By codebook: about the size of a line that has a gain of 1. A noise band shares its gain among its lines.
TYPICAL_LINE = np.array([0, 0.6, 0.75, 0.9, 1.2, 2, 2.4, 3, 4, 6, 8, 22, 0, 0.2, 0, 0], np.float32)

_BY_GROUP_AND_BAND = (SHORT_WINDOWS, MAX_BANDS)

#: The state of one ``individual_channel_stream``. The parsers call such a record `ics`.
CHANNEL = np.dtype(
    [
        ("rate_index", "i4"),
        # From ics_info. A long window counts as one group of one window.
        ("window_sequence", "i4"),
        ("is_short", "i4"),  # 1 for eight short windows, else 0.
        ("window_shape", "i4"),  # 0 for sine, 1 for Kaiser-Bessel-derived.
        ("previous_window_shape", "i4"),
        ("max_sfb", "i4"),  # Bands that are transmitted.
        ("num_window_groups", "i4"),
        ("group_start", "i4", SHORT_WINDOWS + 1),  # The first window of each group, then the end of the last.
        # From channel_pair_element. Only the left channel holds them.
        ("ms_mask_present", "i4"),
        ("ms_used", "u1", _BY_GROUP_AND_BAND),
        # From section_data and scale_factor_data.
        ("codebook", "u1", _BY_GROUP_AND_BAND),
        ("section_end", "u1", _BY_GROUP_AND_BAND),  # At a section's first band: the band after its last.
        ("gain", "f4", _BY_GROUP_AND_BAND),  # A step size, a noise level or an intensity ratio, as a factor.
        # From pulse_data.
        ("pulse_count", "i4"),
        ("pulse_line", "i4", MAX_PULSES),
        ("pulse_amp", "i4", MAX_PULSES),
        # From tns_data: the filters of all windows, in one list.
        ("tns_count", "i4"),
        ("tns_window", "i4", _MAX_TNS_FILTERS),
        ("tns_start", "i4", _MAX_TNS_FILTERS),  # The filter covers these lines of its window.
        ("tns_stop", "i4", _MAX_TNS_FILTERS),
        ("tns_order", "i4", _MAX_TNS_FILTERS),
        ("tns_downward", "i4", _MAX_TNS_FILTERS),
        ("tns_lpc", "f8", (_MAX_TNS_FILTERS, TNS_MAX_ORDER_LONG)),  # Without the leading 1.
        # From spectral_data: dequantised lines, with full scale at 32768. Short windows lie one after another.
        ("spectrum", "f4", FRAME_SIZE),
        ("own_lines", "i4"),  # In a right channel: the lines decoded in each window; see `rows.add_right`.
        ("section", "f4", FRAME_SIZE + LANES),  # Scratch, as for one section's lines in the order of the bitstream.
    ],
    align=True,
)
