"""Constants, tables and per-channel state of AAC-LC (ISO/IEC 14496-3, subpart 4)."""

import numpy as np

from .huffman import Codebooks, standard_tables

FRAME_SIZE, SHORT_SIZE = 1024, 128
ID_SCE, ID_CPE, ID_CCE, ID_LFE, ID_DSE, ID_PCE, ID_FIL, ID_END = range(8)
ZERO_HCB, FIRST_PAIR_HCB, ESC_HCB, RESERVED_HCB, NOISE_HCB, INTENSITY_HCB2, INTENSITY_HCB = (
    0,
    5,
    11,
    12,
    13,
    14,
    15,
)
SF_OFFSET, NOISE_OFFSET = 100, 90
TNS_MAX_ORDER_LONG, TNS_MAX_ORDER_SHORT = 12, 7
MAX_BANDS = 52
#: What a parser returns instead of a position when the frame breaks the syntax.
DAMAGED = -1

_tables = standard_tables("aac")
_by_index = sorted(_tables["by_sample_rate"].items(), key=lambda item: item[1]["index"])
SAMPLE_RATES = tuple(int(rate) for rate, _ in _by_index)

#: By sampling frequency index, then 0 for long windows and 1 for short.
BAND_OFFSETS = np.zeros((len(_by_index), 2, MAX_BANDS + 1), np.int32)
BAND_COUNT = np.zeros((len(_by_index), 2), np.int32)
TNS_MAX_BANDS = np.zeros((len(_by_index), 2), np.int32)
for _index, (_, _rate) in enumerate(_by_index):
    for _short, _kind in enumerate(("long", "short")):
        _offsets = _rate[f"band_offsets_{_kind}"]
        BAND_OFFSETS[_index, _short, : len(_offsets)] = _offsets
        BAND_COUNT[_index, _short] = len(_offsets) - 1
        TNS_MAX_BANDS[_index, _short] = _rate[f"tns_max_bands_{_kind}"]

_books = Codebooks()
#: Root of each spectral codebook in `ENTRIES`.
ROOTS = np.zeros(ESC_HCB + 1, np.int32)
for _number, _book in _tables["spectral_codebooks"].items():
    _largest = _book["largest_abs_value"]
    _digits = range(-_largest if _book["signed"] else 0, _largest + 1)
    ROOTS[int(_number)] = _books.add_spectral(_book, _digits, _book["dimension"], escape=16)
SCALEFACTOR_ROOT = _books.add(_tables["scalefactor_codebook"], [symbol << 12 for symbol in range(121)])
ENTRIES, VALUES = _books.arrays()

#: ``2 ** (n / 4)`` at index ``n + GAIN_ZERO``.
GAIN_ZERO = 256
GAINS = np.exp2((np.arange(2 * GAIN_ZERO) - GAIN_ZERO) / 4).astype(np.float32)

#: One individual channel stream. Short windows lie one after another in `spectrum`.
CHANNEL = np.dtype(
    [
        ("rate_index", "i4"),
        ("sequence", "i4"),
        ("short", "i4"),
        ("shape", "i4"),
        ("shape_before", "i4"),
        ("max_sfb", "i4"),
        ("groups", "i4"),
        ("group_start", "i4", 9),
        ("ms_present", "i4"),
        ("ms_used", "u1", (8, MAX_BANDS)),
        ("codebook", "u1", (8, MAX_BANDS)),
        ("gain", "f4", (8, MAX_BANDS)),
        ("pulses", "i4"),
        ("pulse_line", "i4", 4),
        ("pulse_amplitude", "i4", 4),
        ("filters", "i4"),
        ("filter_window", "i4", 8),
        ("filter_start", "i4", 8),
        ("filter_end", "i4", 8),
        ("filter_order", "i4", 8),
        ("filter_downward", "i4", 8),
        ("filter_lpc", "f8", (8, TNS_MAX_ORDER_LONG)),
        ("spectrum", "f4", FRAME_SIZE),
    ],
    align=True,
)
