"""Random but valid AAC-LC frames. They use the tools that real encoders seldom do, such as pulses."""

from songkin.engine.codec.huffman import standard_tables

TABLES = standard_tables("aac")


def bits(value, count):
    return format(int(value), f"0{count}b") if count else ""


def _code(book, symbol):
    return bits(book["codes"][symbol], book["lengths"][symbol])


def _codeword(random, number):
    book = TABLES["spectral_codebooks"][str(number)]
    largest = book["largest_abs_value"]
    values, symbol = random.integers(-largest, largest + 1, book["dimension"]), 0
    for value in values:
        symbol = symbol * (2 * largest + 1) + value + largest if book["signed"] else symbol * (largest + 1) + abs(value)
    out = _code(book, symbol) + ("" if book["signed"] else "".join(bits(v < 0, 1) for v in values if v))
    for ones in (random.integers(4) for value in values if abs(value) == 16):
        out += "1" * ones + "0" + bits(random.integers(16 << ones), ones + 4)
    return out


class _Window:
    def __init__(self, random, rate, before):
        self.sequence = random.choice([0, 1] if before in (0, 3) else [2, 3])
        self.short = self.sequence == 2
        self.offsets = TABLES["by_sample_rate"][str(rate)]["band_offsets_short" if self.short else "band_offsets_long"]
        self.bands = int(random.integers(len(self.offsets) // 2, len(self.offsets) * 3 // 4))
        grouping = bits(random.integers(128), 7)
        self.groups = [len(run) + 1 for run in grouping.split("0")] if self.short else [1]
        self.bits = "0" + bits(self.sequence, 2) + bits(random.integers(2), 1)
        self.bits += bits(self.bands, 4) + grouping if self.short else bits(self.bands, 6) + "0"


def _tns(random, window):
    out = ""
    for _ in range(8 if window.short else 1):
        filters, resolution = random.integers(2 if window.short else 4), random.integers(2)
        out += bits(filters, 1 if window.short else 2) + bits(resolution, int(filters > 0))
        for _ in range(filters):
            order, compress = random.integers(6), random.integers(2)
            out += (
                bits(random.integers(16), 4) + bits(order, 3)
                if window.short
                else bits(random.integers(30), 6) + bits(order, 5)
            )
            width = 3 + resolution - compress
            if order:
                out += bits(random.integers(2), 1) + bits(compress, 1)
                out += "".join(bits(value % (1 << width), width) for value in random.integers(-2, 2, order))
    return out


def _channel(random, window, common, intensity):
    books = random.choice([*range(12), *[14, 15] * int(intensity)], (len(window.groups), window.bands))
    out = bits(135, 8) + ("" if common else window.bits)
    out += "".join(bits(book, 4) + bits(1, 3 if window.short else 5) for book in books.flat)
    out += "".join(_code(TABLES["scalefactor_codebook"], random.integers(59, 62)) for book in books.flat if book)
    if window.short:
        out += "0"
    else:
        out += (
            "1"
            + bits(3, 2)
            + bits(random.integers(10), 6)
            + "".join(bits(random.integers(32, 512), 9) for _ in range(4))
        )
    out += ("1" + _tns(random, window) if random.integers(2) else "0") + "0"
    for windows, row in zip(window.groups, books, strict=True):
        for band, book in enumerate(row):
            lines = windows * (window.offsets[band + 1] - window.offsets[band])
            out += "".join(
                _codeword(random, book) for _ in range(lines // (4 if book < 5 else 2) if 0 < book < 12 else 0)
            )
    return out


def adts_stream(random, rate, channels, frames=24):
    out, sequences = b"", [0, 0]
    for _ in range(frames):
        windows = [_Window(random, rate, before) for before in sequences]
        common = channels == 2 and bool(sequences[0] % 3) == bool(sequences[1] % 3) and random.integers(4) > 0
        body = bits(6, 3) + bits(1, 4) + bits(0, 8) + bits(4, 3) + bits(0, 5) + bits(2, 8) + bits(0, 16)  # Fill, data.
        body += bits(channels - 1, 3) + bits(0, 4) + bits(common, channels - 1)
        if common:
            windows[1], mask = windows[0], random.integers(3)
            body += windows[0].bits + bits(mask, 2)
            body += "".join(map(str, random.integers(2, size=len(windows[0].groups) * windows[0].bands * (mask == 1))))
        body += "".join(_channel(random, windows[c], common, common and c == 1) for c in range(channels)) + "111"
        body += "0" * (-len(body) % 8)
        header = bits(0xFFF1, 16) + bits(1, 2) + bits(TABLES["by_sample_rate"][str(rate)]["index"], 4) + "0"
        header += bits(channels, 3) + "0000" + bits(7 + len(body) // 8, 13) + bits(0x7FF, 11) + "00"
        out += int(header + body, 2).to_bytes(len(header + body) // 8)
        sequences = [window.sequence for window in windows]
    return out
