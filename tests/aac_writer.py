"""Random but valid AAC-LC frames. They use the tools that real encoders seldom do, such as pulses.

Each function makes the syntax element of ISO/IEC 14496-3 that it is named after, as a string of "0" and "1";
whole frames are bytes. `random` is a numpy generator. The constants are stated here again, so that the reader is not
tested against itself.
"""

from dataclasses import dataclass

from songkin.engine.codec.huffman import standard_tables

TABLES = standard_tables("aac")

ONLY_LONG, LONG_START, EIGHT_SHORT, LONG_STOP = range(4)
ID_SCE, ID_CPE, ID_DSE, ID_PCE, ID_FIL, ID_END = 0, 1, 4, 5, 6, 7
ZERO_HCB, ESC_HCB, INTENSITY_HCB2, INTENSITY_HCB = 0, 11, 14, 15
ESC_FLAG = 16
GLOBAL_GAIN = 135
#: The symbol of the scalefactor codebook that means "no change".
SAME_SCALEFACTOR = 60
ADTS_HEADER_BYTES = 7


def bits(value, count):
    return format(int(value), f"0{count}b")


def huffman_code(book, symbol):
    return bits(book["codes"][symbol], book["lengths"][symbol])


@dataclass
class Window:
    """What ``ics_info`` says about one channel of one frame."""

    sequence: int
    shape: int
    band_offsets: list[int]
    max_sfb: int
    scale_factor_grouping: str

    @property
    def is_short(self):
        return self.sequence == EIGHT_SHORT

    @property
    def group_lengths(self):
        """Windows in each group. A 1 in the grouping joins a window to the one before."""
        if not self.is_short:
            return [1]
        return [len(ones) + 1 for ones in self.scale_factor_grouping.split("0")]


def ends_long(sequence):
    """Whether the next frame must start with a long slope."""
    return sequence in (ONLY_LONG, LONG_STOP)


def random_window(random, rate, previous_sequence):
    sequence = random.choice([ONLY_LONG, LONG_START] if ends_long(previous_sequence) else [EIGHT_SHORT, LONG_STOP])
    table = "band_offsets_short" if sequence == EIGHT_SHORT else "band_offsets_long"
    band_offsets = TABLES["by_sample_rate"][str(rate)][table]
    max_sfb = int(random.integers(len(band_offsets) // 2, len(band_offsets) * 3 // 4))
    grouping = bits(random.integers(128), 7)
    shape = random.integers(2)
    return Window(sequence, shape, band_offsets, max_sfb, grouping)


def ics_info(window):
    out = "0" + bits(window.sequence, 2) + bits(window.shape, 1)
    if window.is_short:
        return out + bits(window.max_sfb, 4) + window.scale_factor_grouping
    return out + bits(window.max_sfb, 6) + "0"  # No prediction.


def section_data(window, codebooks):
    """One section for each band. `codebooks` is (groups, bands)."""
    one_band = bits(1, 3 if window.is_short else 5)
    return "".join(bits(codebook, 4) + one_band for codebook in codebooks.flat)


def scale_factor_data(random, codebooks):
    out = ""
    for codebook in codebooks.flat:
        if codebook != ZERO_HCB:
            difference = random.integers(-1, 2)
            out += huffman_code(TABLES["scalefactor_codebook"], SAME_SCALEFACTOR + difference)
    return out


def pulse_data(random):
    """Four pulses."""
    pulse_start_sfb = random.integers(10)
    out = bits(4 - 1, 2) + bits(pulse_start_sfb, 6)
    for _ in range(4):
        pulse_offset, pulse_amp = divmod(random.integers(32, 512), 16)  # The offset is 2 at least.
        out += bits(pulse_offset, 5) + bits(pulse_amp, 4)
    return out


def tns_filter(random, window, coef_res):
    """One filter, with coefficients small enough to keep the level plausible."""
    order = random.integers(6)
    coef_compress = random.integers(2)
    if window.is_short:
        out = bits(random.integers(16), 4) + bits(order, 3)  # The length in bands, and the order.
    else:
        out = bits(random.integers(30), 6) + bits(order, 5)
    if order:
        direction = random.integers(2)
        out += bits(direction, 1) + bits(coef_compress, 1)
        coef_bits = 3 + coef_res - coef_compress
        for coef in random.integers(-2, 2, order):
            out += bits(coef % (1 << coef_bits), coef_bits)
    return out


def tns_data(random, window):
    out = ""
    for _ in range(8 if window.is_short else 1):
        n_filt = random.integers(2 if window.is_short else 4)
        coef_res = random.integers(2)
        out += bits(n_filt, 1 if window.is_short else 2)
        if n_filt:
            out += bits(coef_res, 1)
            out += "".join(tns_filter(random, window, coef_res) for _ in range(n_filt))
    return out


def escape_sequence(random):
    ones = random.integers(4)
    return "1" * ones + "0" + bits(random.integers(16 << ones), ones + 4)


def spectral_codeword(random, book):
    """The codeword of random lines, with its sign bits and escape sequences."""
    largest = book["largest_abs_value"]
    lines = random.integers(-largest, largest + 1, book["dimension"])
    base = 2 * largest + 1 if book["signed"] else largest + 1
    digits = lines + largest if book["signed"] else abs(lines)
    symbol = 0
    for digit in digits:
        symbol = symbol * base + digit
    out = huffman_code(book, symbol)
    if not book["signed"]:
        out += "".join(bits(line < 0, 1) for line in lines if line)
    return out + "".join(escape_sequence(random) for line in lines if abs(line) == ESC_FLAG)


def spectral_data(random, window, codebooks):
    out = ""
    for group_length, group_codebooks in zip(window.group_lengths, codebooks, strict=True):
        for band, codebook in enumerate(group_codebooks):
            if ZERO_HCB < codebook <= ESC_HCB:
                book = TABLES["spectral_codebooks"][str(codebook)]
                lines = group_length * (window.band_offsets[band + 1] - window.band_offsets[band])
                out += "".join(spectral_codeword(random, book) for _ in range(lines // book["dimension"]))
    return out


def individual_channel_stream(random, window, *, common_window=False, allow_intensity=False):
    """A channel with a random codebook in every band, pulses if its window is long, and TNS half of the time."""
    choices = list(range(ESC_HCB + 1))
    if allow_intensity:
        choices += [INTENSITY_HCB2, INTENSITY_HCB]
    codebooks = random.choice(choices, (len(window.group_lengths), window.max_sfb))

    out = bits(GLOBAL_GAIN, 8)
    if not common_window:
        out += ics_info(window)
    out += section_data(window, codebooks)
    out += scale_factor_data(random, codebooks)
    out += "0" if window.is_short else "1" + pulse_data(random)
    out += "1" + tns_data(random, window) if random.integers(2) else "0"
    out += "0"  # No gain control.
    return out + spectral_data(random, window, codebooks)


def single_channel_element(random, window):
    return bits(ID_SCE, 3) + bits(0, 4) + individual_channel_stream(random, window)


def channel_pair_element(random, left, right, common_window):
    out = bits(ID_CPE, 3) + bits(0, 4) + bits(common_window, 1)
    if common_window:
        ms_mask_present = random.integers(3)
        out += ics_info(left) + bits(ms_mask_present, 2)
        if ms_mask_present == 1:
            ms_used = random.integers(2, size=len(left.group_lengths) * left.max_sfb)
            out += "".join(map(str, ms_used))
    out += individual_channel_stream(random, left, common_window=common_window)
    return out + individual_channel_stream(random, right, common_window=common_window, allow_intensity=common_window)


def byte_aligned(out):
    """`out`, which starts a frame, padded to whole bytes."""
    return out + "0" * (-len(out) % 8)


def fill_element(count):
    """`count` bytes of padding."""
    length = bits(count, 4) if count < 15 else bits(15, 4) + bits(count - 14, 8)
    return bits(ID_FIL, 3) + length + bits(0, 8) * count


def data_stream_element(count, *, aligned=False):
    """`count` ancillary bytes. An `aligned` element must start its frame."""
    length = bits(count, 8) if count < 255 else bits(255, 8) + bits(count - 255, 8)
    out = bits(ID_DSE, 3) + bits(0, 4) + bits(aligned, 1) + length
    return (byte_aligned(out) if aligned else out) + bits(0, 8) * count


def program_config_element(front, side, back, lfe, assoc_data, coupling):
    """A layout with that many elements of each kind, all three mixdowns and a comment. It must start its frame."""
    out = bits(ID_PCE, 3) + bits(0, 4) + bits(1, 2) + bits(4, 4)  # The tag, AAC-LC, 44.1 kHz.
    out += bits(front, 4) + bits(side, 4) + bits(back, 4) + bits(lfe, 2) + bits(assoc_data, 3) + bits(coupling, 4)
    out += "1" + bits(0, 4)  # The mono mixdown.
    out += "1" + bits(0, 4)  # The stereo mixdown.
    out += "1" + bits(0, 2) + "0"  # The matrix mixdown.
    tag = bits(15, 4)
    out += ("1" + tag) * (front + side + back) + tag * (lfe + assoc_data) + ("1" + tag) * coupling
    comment = b"layout"
    return byte_aligned(out) + bits(len(comment), 8) + "".join(bits(byte, 8) for byte in comment)


def to_bytes(out):
    return int(out, 2).to_bytes(len(out) // 8)


def raw_data_block(*elements):
    """The bytes of a bare frame."""
    return to_bytes(byte_aligned("".join(elements) + bits(ID_END, 3)))


def adts_frame(rate, channels, block, has_crc):
    """The bytes of `block` behind a header. The reader does not check a CRC, so this one is all ones."""
    crc = b"\xff\xff" if has_crc else b""
    out = bits(0xFFF, 12) + "000" + bits(not has_crc, 1)  # The syncword, MPEG-4, layer 0, protection_absent.
    out += bits(1, 2)  # AAC-LC.
    out += bits(TABLES["by_sample_rate"][str(rate)]["index"], 4)
    out += "0" + bits(channels, 3) + "0000"  # Between the private bit and the four about copying.
    out += bits(ADTS_HEADER_BYTES + len(crc) + len(block), 13)
    out += bits(0x7FF, 11) + "00"  # A variable bit rate, and one block in the frame.
    return to_bytes(out) + crc + block


def adts_stream(random, rate, channels, frames=24, *, has_crc=False):
    """The bytes of a mono or stereo stream at `rate` hertz. Each frame starts with elements to step over."""
    stream = b""
    previous_left = previous_right = ONLY_LONG
    for _ in range(frames):
        left = random_window(random, rate, previous_left)
        right = random_window(random, rate, previous_right)
        if channels == 1:
            element = single_channel_element(random, left)
        else:
            can_share_window = ends_long(previous_left) == ends_long(previous_right)
            common_window = can_share_window and random.integers(4) > 0
            if common_window:
                right = left
            element = channel_pair_element(random, left, right, common_window)
        block = raw_data_block(fill_element(1), data_stream_element(2), element)
        stream += adts_frame(rate, channels, block, has_crc)
        previous_left = left.sequence
        previous_right = right.sequence
    return stream
