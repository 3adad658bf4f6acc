"""Constants, tables and per-granule state of MPEG Layer III (ISO/IEC 11172-3 and 13818-3).

A `rate_index` is an index in `SAMPLE_RATES`. Most of the numbers themselves are in ``mp3.json``.
"""

import math
from itertools import pairwise, product

import numpy as np

from ..arrays import Array
from ..lanes import LANES
from .huffman import PAYLOAD_SHIFT, SIGN_BITS_SHIFT, WIDE_ROOT_BITS, Codebooks, plain_lengths, standard_tables

#: Lines in a granule, which is also the samples from one granule to the next.
GRANULE_SIZE = 576
#: Subbands of the polyphase filter bank, and the lines into which the MDCT splits each.
SUBBANDS = 32
SUBBAND_LINES = 18
#: Windows in a short block.
SHORT_WINDOWS = 3
#: The lowest subbands, which have a long window in a mixed block.
MIXED_LONG_SUBBANDS = 2
#: Flag in `Spectra.window`: those subbands use the normal long window, whatever the block type.
MIXED = 4
#: Kinds of block, as the tables below are indexed.
LONG_BLOCK, SHORT_BLOCK, MIXED_BLOCK = range(3)
#: Bands in a short block: 13 in each of its windows.
MAX_BANDS = 39
#: What `BAND_WINDOW` holds for a long band.
LONG_WINDOW = 3
#: The furthest that ``main_data_begin`` can point back.
RESERVOIR_BYTES = 511
#: Factors from the standard's scale to the orthonormal one, for the lines of long and of short windows.
LONG_SCALE = math.sqrt(32 * 9)
SHORT_SCALE = math.sqrt(32 * 3)

_tables = standard_tables("mp3")
#: Hertz, by `rate_index`.
SAMPLE_RATES = tuple(int(rate) for rate in _tables["by_sample_rate"])
_LOWEST_MPEG1_RATE = 32000


def _bands() -> Array:
    """The tables `BAND_START`, `BAND_FIRST_BIN` and `BAND_WINDOW`, one after another."""
    after_the_last = (GRANULE_SIZE, GRANULE_SIZE, LONG_WINDOW)
    table = np.full((len(SAMPLE_RATES), 3, MAX_BANDS + 1, 3), after_the_last, np.int32)
    for rate_index, offsets in enumerate(_tables["by_sample_rate"].values()):
        long = [(start, start, LONG_WINDOW) for start in offsets["band_offsets_long"][:-1]]
        short = []
        for start, stop in pairwise(offsets["band_offsets_short"]):
            lines_below = SHORT_WINDOWS * start
            for window in range(SHORT_WINDOWS):
                short.append((lines_below + window * (stop - start), lines_below + window, window))
        # In a mixed block, long bands take the place of the first three short bands of each window.
        long_count = 8 if SAMPLE_RATES[rate_index] >= _LOWEST_MPEG1_RATE else 6
        mixed = long[:long_count] + short[3 * SHORT_WINDOWS :]
        for block_kind, bands in enumerate((long, short, mixed)):
            table[rate_index, block_kind, : len(bands)] = bands
    return np.moveaxis(table, -1, 0).copy()


#: These are indexed by `rate_index`, kind of block and band. Bands are listed in the order of the bitstream, where each
#: short band comes once for each window.
#:
#: - `BAND_START`: the band's first line in the bitstream. After the last band it is `GRANULE_SIZE`.
#: - `BAND_FIRST_BIN`: where that line goes once short windows are interleaved. It ends likewise.
#: - `BAND_WINDOW`: the window of a short band, or `LONG_WINDOW`.
BAND_START, BAND_FIRST_BIN, BAND_WINDOW = _bands()
#: By `rate_index` and kind of block: how many bands there are.
BAND_COUNT = BAND_START.argmax(axis=2).astype(np.int32)
#: By `rate_index`, kind of block and a number of bins: the lines of the bitstream that hold those bins, in all windows.
LINES_NEEDED = np.take_along_axis(
    BAND_START, (BAND_FIRST_BIN[:, :, None] >= np.arange(GRANULE_SIZE + 1)[:, None]).argmax(axis=3), axis=2
).astype(np.int16)

#: What ``preflag`` adds to the scalefactor of each long band.
PRETAB = np.array(_tables["pretab"] + [0] * (MAX_BANDS - len(_tables["pretab"])), np.int32)
#: MPEG-1: the bits of a scalefactor in each of four partitions, by ``scalefac_compress``.
SLEN = np.repeat(np.transpose([_tables["slen1"], _tables["slen2"]]), 2, axis=1)
#: MPEG-2 and 2.5 have six layouts of the partitions, of which the last three are for intensity stereo. In each, the
#: four ``slen`` can take this many values, and ``scalefac_compress`` counts through them all (13818-3, 2.4.3.2).
_SLEN_CHOICES = ((5, 5, 4, 4), (5, 5, 4, 1), (4, 3, 1, 1), (5, 6, 6, 1), (4, 4, 4, 1), (4, 3, 1, 1))
#: By that count: the four ``slen``, and then the layout. The counts of intensity stereo start at `LSF_INTENSITY_START`.
LSF_SLEN = np.array([(*slen, layout) for layout, choices in enumerate(_SLEN_CHOICES) for slen in np.ndindex(choices)])
LSF_INTENSITY_START = 512
#: Scalefactors in each of four partitions, by kind of block. For long blocks these are the ``scfsi`` bands.
MPEG1_PARTITIONS = np.array([[6, 5, 5, 5], [9, 9, 9, 9], [8, 9, 9, 9]], np.int32)
#: The same for MPEG-2 and 2.5: (layout, kind of block, partition).
LSF_PARTITIONS = np.array(_tables["lsf_scalefactor_partitions"], np.int32)

#: The codebooks from this number on have linbits: plain bits that are added to a magnitude of `LINBITS_ESCAPE`.
_FIRST_LINBITS_CODEBOOK = 16
LINBITS_ESCAPE = 15
#: Where an entry of such a book counts its magnitudes that have linbits.
ESCAPES_SHIFT = 8
_magnitudes = np.arange(LINBITS_ESCAPE + (1 << 13))
#: The line of every magnitude, by twice that magnitude plus its sign bit.
SIGNED_LINES = np.outer(_magnitudes ** (4 / 3), (1, -1)).astype(np.float32).ravel()
#: By linbits, and by twice the magnitude in a codeword: the linbits and the sign bit that follow for that line.
TRAILING_BITS = np.repeat([[0, *[1] * (LINBITS_ESCAPE - 1), 1 + linbits] for linbits in range(14)], 2, axis=1)
TRAILING_BITS = TRAILING_BITS.astype(np.uint8)


def _linbits_entries() -> list[int]:
    """The entry of each symbol of a codebook with linbits, as `huffman` describes it."""
    entries = []
    for pair in product(range(LINBITS_ESCAPE + 1), repeat=2):
        escapes = pair.count(LINBITS_ESCAPE)
        sign_bits = 2 - pair.count(0)
        entries.append(
            (2 * pair[0] | 2 * pair[1] << 8) << PAYLOAD_SHIFT | escapes << ESCAPES_SHIFT | sign_bits << SIGN_BITS_SHIFT
        )
    return entries


def _add_pair_codebooks(books: Codebooks) -> Array:
    """Add the codebooks of the big values, and return their roots by ``table_select``."""
    linbits_entries = _linbits_entries()
    roots = {}
    for number, book in _tables["pair_codebooks"].items():
        if int(number) >= _FIRST_LINBITS_CODEBOOK:
            roots[int(number)] = books.add(book, linbits_entries, WIDE_ROOT_BITS)
        else:
            roots[int(number)] = books.add_spectral(book, range(book["side"]), dimension=2)
    return np.array([roots.get(table["codebook"], -1) for table in _tables["table_select"]], np.int32)


_books = Codebooks()
#: By ``table_select``: the root in `ENTRIES`, or -1 where all lines are zero and take no bits.
PAIR_ROOTS = _add_pair_codebooks(_books)
#: By ``table_select``: how many linbits an escape has.
LINBITS = np.array([table["linbits"] for table in _tables["table_select"]], np.int32)
#: By ``count1table_select``: the root in `ENTRIES`.
QUAD_ROOTS = np.array(
    [_books.add_spectral(_tables["quad_codebooks"][name], range(2), dimension=4) for name in ("A", "B")], np.int32
)
_sides = {int(number): book["side"] for number, book in _tables["pair_codebooks"].items()}
_largest = np.array([_sides.get(table["codebook"], 1) - 1 for table in _tables["table_select"]]) + (1 << LINBITS) - 1
#: About the size of a line that has a gain of 1: in the count1 region, and by ``table_select``.
TYPICAL_COUNT1 = np.float32(0.5)
TYPICAL_LINE = (0.5 * _largest).astype(np.float32)
#: The lookup tables that `huffman` describes.
ENTRIES, VALUES = _books.arrays()
LENGTHS = plain_lengths(ENTRIES)

# The table holds the taps up to the middle one, in units of 2 ** -16. The others mirror them.
_first_taps = np.array(_tables["polyphase_prototype"]) / 65536
#: The 512-tap low-pass of the synthesis filter bank.
PROTOTYPE = np.r_[_first_taps, _first_taps[-2:0:-1]]
#: ``c[i]`` of the alias-reduction butterflies (11172-3, table B.9).
ALIAS_COEFFICIENTS = np.array([-0.6, -0.535, -0.33, -0.185, -0.095, -0.041, -0.0142, -0.0037])

#: The state of one granule of one channel. The parsers call such a record `granule`.
GRANULE = np.dtype(
    [
        ("rate_index", "i4"),
        # From the side information.
        ("part2_3_length", "i4"),  # Bits of scalefactors and Huffman codes.
        ("big_values", "i4"),  # Pairs of lines before the count1 region.
        ("global_gain", "i4"),
        ("scalefac_compress", "i4"),
        ("block_type", "i4"),  # Numbered as the window sequences of `spectra`.
        ("mixed_block_flag", "i4"),
        ("block_kind", "i4"),  # LONG_BLOCK, SHORT_BLOCK or MIXED_BLOCK.
        ("table_select", "i4", 3),  # By region of the big values.
        ("region_end", "i4", 3),  # The line after each region.
        ("subblock_gain", "i4", SHORT_WINDOWS + 1),  # By window. That of LONG_WINDOW stays 0.
        ("preflag", "i4"),
        ("scalefac_scale", "i4"),
        ("count1table_select", "i4"),
        ("scfsi", "i4"),  # A bit for each partition, the first on top: keep the first granule's scalefactors.
        # From the main data, in the order of the bitstream.
        ("scalefac", "i4", MAX_BANDS),
        ("spectrum", "f4", GRANULE_SIZE + LANES),
        ("gains", "f4", GRANULE_SIZE + LANES),  # Scratch: the gain of each line.
    ],
    align=True,
)
