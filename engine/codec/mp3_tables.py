"""Constants, tables and per-granule state of MPEG Layer III (ISO/IEC 11172-3 and 13818-3)."""

from itertools import pairwise

import numpy as np

from .huffman import Codebooks, standard_tables

GRANULE_SIZE, SUBBANDS, SUBBAND_LINES = 576, 32, 18
#: Flag in `Spectra.window`: the two lowest subbands use the normal long window, whatever the block type.
MIXED = 4
#: Kinds of block, as the tables below are indexed.
LONG_BLOCK, SHORT_BLOCK, MIXED_BLOCK = range(3)
MAX_BANDS = 39
#: The furthest that ``main_data_begin`` can point back.
RESERVOIR_BYTES = 511

_tables = standard_tables("mp3")
SAMPLE_RATES = tuple(int(rate) for rate in _tables["by_sample_rate"])

# Bands are listed in the order of the bitstream, where each short band comes once per window.
# All are indexed by sample rate, kind of block and band.
#: The first line of each band, then `GRANULE_SIZE`.
BAND_START = np.full((len(SAMPLE_RATES), 3, MAX_BANDS + 1), GRANULE_SIZE, np.int32)
#: Where the band's first line goes once short windows are interleaved.
BAND_TARGET = np.full_like(BAND_START, GRANULE_SIZE)
#: The window of a short band, or 3 for a long one.
BAND_WINDOW = np.full_like(BAND_START, 3)
BAND_COUNT = np.zeros((len(SAMPLE_RATES), 3), np.int32)
for _index, (_rate, _bands) in enumerate(_tables["by_sample_rate"].items()):
    _long = [(start, start, 3) for start in _bands["band_offsets_long"][:-1]]
    _edges = _bands["band_offsets_short"]
    _short = [
        (3 * start + window * (stop - start), 3 * start + window, window)
        for start, stop in pairwise(_edges)
        for window in range(3)
    ]
    _mixed = _long[: 8 if int(_rate) >= 32000 else 6] + _short[9:]
    for _kind, _layout in enumerate((_long, _short, _mixed)):
        BAND_COUNT[_index, _kind] = len(_layout)
        for _table, _column in zip((BAND_START, BAND_TARGET, BAND_WINDOW), np.array(_layout).T, strict=True):
            _table[_index, _kind, : len(_layout)] = _column

PRETAB = np.array(_tables["pretab"] + [0] * (MAX_BANDS - len(_tables["pretab"])), np.int32)
SLEN = np.array([_tables["slen1"], _tables["slen2"]], np.int32)
#: Scalefactors in each of four partitions, by kind of block. For long blocks these are the ``scfsi`` bands.
MPEG1_PARTITIONS = np.array([[6, 5, 5, 5], [9, 9, 9, 9], [8, 9, 9, 9]], np.int32)
LSF_PARTITIONS = np.array(_tables["lsf_scalefactor_partitions"], np.int32)

_books = Codebooks()
#: In the books with linbits, an entry holds both magnitudes, the count of escapes and the count of signs.
_open_tails = [
    (x << 5 | y) << 12 | (x // 15 + y // 15) << 8 | ((x > 0) + (y > 0)) << 6 for x in range(16) for y in range(16)
]
_roots = {
    int(number): _books.add(book, _open_tails)
    if int(number) >= 16
    else _books.add_spectral(book, range(book["side"]), 2)
    for number, book in _tables["pair_codebooks"].items()
}
#: By ``table_select``: the root in `ENTRIES` (-1 where all values are zero), and ``linbits``.
PAIR_ROOTS = np.array([_roots.get(table["codebook"], -1) for table in _tables["table_select"]], np.int32)
LINBITS = np.array([table["linbits"] for table in _tables["table_select"]], np.int32)
QUAD_ROOTS = np.array([_books.add_spectral(_tables["quad_codebooks"][name], range(2), 4) for name in "AB"], np.int32)
ENTRIES, VALUES = _books.arrays()

#: ``2 ** (n / 4)`` at index ``n + GAIN_ZERO``.
GAIN_ZERO = 420
GAINS = np.exp2((np.arange(GAIN_ZERO + 64) - GAIN_ZERO) / 4).astype(np.float32)

_half = np.array(_tables["polyphase_prototype"]) / 65536
#: The 512-tap low-pass of the synthesis filter bank.
PROTOTYPE = np.r_[_half, _half[-2:0:-1]]
#: ``c[i]`` of the alias-reduction butterflies (11172-3, table B.9).
ALIAS_COEFFICIENTS = np.array([-0.6, -0.535, -0.33, -0.185, -0.095, -0.041, -0.0142, -0.0037])

#: One granule of one channel. `spectrum` is in the order of the bitstream.
GRANULE = np.dtype(
    [
        ("rate_index", "i4"),
        ("part2_3_length", "i4"),
        ("big_values", "i4"),
        ("global_gain", "i4"),
        ("scalefac_compress", "i4"),
        ("block_type", "i4"),
        ("mixed_block_flag", "i4"),
        ("kind", "i4"),
        ("table_select", "i4", 3),
        ("region_end", "i4", 3),
        ("subblock_gain", "i4", 4),
        ("preflag", "i4"),
        ("scalefac_scale", "i4"),
        ("count1table_select", "i4"),
        ("scfsi", "i4"),
        ("scalefac", "i4", MAX_BANDS),
        ("spectrum", "f4", GRANULE_SIZE + 4),
    ],
    align=True,
)
