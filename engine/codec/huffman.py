"""Lookup tables for the Huffman codes of AAC and MP3, and for their gains.

All codebooks of a format share two arrays. `entries` is indexed by the next bits of the stream, starting from the
codebook's *root*. `values` holds the lines that a codeword stands for, already raised to the power 4/3, once for each
combination of signs. So one lookup gives a codeword's length *with* its sign bits, and the next codeword can start
at once; and no digit is unpacked while parsing.

An entry is ``payload << 12 | flags | sign_bits << 6 | length``. There are three kinds:

==================  ===============================  ===========  =====================================
Kind                Payload                          Length       Bits 6-9
==================  ===============================  ===========  =====================================
Plain               Index of its first `values`      With signs   Sign bits
`LINK`              Index of a subtable              None         Bits that index the subtable
Linbits (MP3)       Two magnitudes, doubled          Code alone   Sign bits (6-7) and escapes (8-9)
==================  ===============================  ===========  =====================================

In AAC's escape book, a plain entry also has a flag for each line that has an ``escape_sequence``.
A scalefactor's entry is its symbol as the payload, and its length.

A *skip table* steps over several codewords with one lookup. Its entry is ``codewords << 8 | length``.
"""

import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..jit import inlined, inner, unsigned
from ..lanes import load_four, load_two, store
from .bits import i64, peek, top

#: Bits that index a root table. Longer codewords take a second lookup. In the books for loud lines they are common,
#: and the processor cannot predict them, so those books get a wide root.
ROOT_BITS = 10
WIDE_ROOT_BITS = 12
#: Bits that index a skip table.
SKIP_BITS = 11
#: The count of codewords in an entry of a skip table that cannot step over even one.
TOO_MANY = 255

# The fields of an entry.
LENGTH_MASK = 0b111111
SIGN_BITS_SHIFT = 6
_SIGN_BITS_MASK = 0b1111
#: The codeword is longer than its root's bits.
LINK = 1 << 10
#: In AAC's escape book, which needs no `LINK`: an ``escape_sequence`` follows for the first line, or for the second.
FIRST_ESCAPES = 1 << 10
SECOND_ESCAPES = 1 << 11
PAYLOAD_SHIFT = 12

#: Both formats state gains in quarter octaves. `GAINS` holds ``2 ** (n / 4)`` at index ``n + GAIN_ZERO``, for every
#: ``n`` that they can state.
GAIN_ZERO = 420
GAINS = np.exp2(np.arange(-GAIN_ZERO, 256) / 4).astype(np.float32)


def standard_tables(name: str) -> Any:
    """The numeric tables of the standard "aac" or "mp3", from the JSON file beside this one."""
    return json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())


class Codebooks:
    """Collects codebooks into one array of entries and one of values.

    A `book` is a codebook from `standard_tables`, with the "codes" and the "lengths" of its symbols.
    """

    def __init__(self) -> None:
        self._entries: list[int] = []
        self._values: list[float] = []
        # Codebooks that have a symbol in common share its values.
        self._value_index: dict[tuple[tuple[int, ...], bool], int] = {}

    def add(self, book: dict[str, Any], symbol_entries: Sequence[int], root_bits: int = ROOT_BITS) -> int:
        """Add a book whose symbol ``i`` has the entry ``symbol_entries[i]`` plus its length. Return its root."""
        root = len(self._entries)
        self._entries.extend([0] * (1 << root_bits))
        symbols = zip(book["lengths"], book["codes"], symbol_entries, strict=True)
        # Longest first, so that the code that makes a subtable is the one that needs it largest.
        for length, code, entry in sorted(symbols, reverse=True):
            table = root
            table_bits = root_bits
            code_bits = length
            if length > root_bits:
                code_bits = length - root_bits
                table, table_bits = self._subtable(root + (code >> code_bits), code_bits)
                code &= (1 << code_bits) - 1
            # Every index that starts with the code gets the entry, whatever bits follow.
            spare_bits = table_bits - code_bits
            first = table + (code << spare_bits)
            count = 1 << spare_bits
            self._entries[first : first + count] = [entry + length] * count
        return root

    def _subtable(self, link_index: int, index_bits: int) -> tuple[int, int]:
        """The start and the index bits of the subtable behind a root entry. A new one gets `index_bits`."""
        if not self._entries[link_index]:
            start = len(self._entries)
            self._entries[link_index] = start << PAYLOAD_SHIFT | LINK | index_bits << SIGN_BITS_SHIFT
            self._entries.extend([0] * (1 << index_bits))
        link = self._entries[link_index]
        return link >> PAYLOAD_SHIFT, link >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK

    def add_spectral(self, book: dict[str, Any], digits: range, dimension: int, escape: int | None = None) -> int:
        """Add a book whose symbols are quantised lines.

        Args:
            book: The codebook, with its symbols in counting order.
            digits: The values that one line can have. If they start at 0, sign bits follow each codeword.
            dimension: Lines in a symbol, 2 or 4.
            escape: The digit, if any, that says that an ``escape_sequence`` holds the true magnitude.

        Returns:
            The book's root.
        """
        has_sign_bits = digits.start == 0
        symbol_entries = []
        for symbol in product(digits, repeat=dimension):
            flags = FIRST_ESCAPES * (symbol[0] == escape) | SECOND_ESCAPES * (symbol[1] == escape)
            symbol_entries.append(self._plain_entry(symbol, has_sign_bits) | flags)
        return self.add(book, symbol_entries, WIDE_ROOT_BITS if escape in digits else ROOT_BITS)

    def _plain_entry(self, symbol: tuple[int, ...], has_sign_bits: bool) -> int:
        """The entry of `symbol`, whose length so far counts only the sign bits."""
        key = (symbol, has_sign_bits)
        if key not in self._value_index:
            self._value_index[key] = len(self._values)
            levels = [abs(digit) ** (1 / 3) * digit for digit in symbol]
            choices = [(level, -level) if level and has_sign_bits else (level,) for level in levels]
            for signed_levels in product(*choices):  # In the counting order of the sign bits.
                self._values.extend(signed_levels)
        sign_bits = len(symbol) - symbol.count(0) if has_sign_bits else 0
        return self._value_index[key] << PAYLOAD_SHIFT | sign_bits << SIGN_BITS_SHIFT | sign_bits

    def arrays(self) -> tuple[Array, Array]:
        """The entries (int32) and the values (float32) of all books so far, both one-dimensional."""
        return np.array(self._entries, np.int32), np.array(self._values, np.float32)


def plain_lengths(entries: Array) -> Array:
    """The length of each plain entry with no flag, and 0 for the others: uint8, (entries,).

    Each lookup must wait for the length that the last one gave. This table is small enough to stay in the first cache.
    """
    return np.where(entries & (LINK | SECOND_ESCAPES), 0, entries & LENGTH_MASK).astype(np.uint8)


def skip_tables(entries: Array, roots: Array) -> Array:
    """For the book at each of `roots`, a table for the next `SKIP_BITS` bits: uint16, (books * 2 ** `SKIP_BITS`,).

    An entry covers the plain codewords that lie within those bits. The signs of the last may lie beyond them.
    """
    bits = np.tile(np.arange(1 << SKIP_BITS), len(roots))
    roots = np.repeat(roots, 1 << SKIP_BITS)
    lengths = np.zeros_like(bits)
    counts = np.zeros_like(bits)
    for _ in range(SKIP_BITS):
        entry = entries[roots + ((bits << lengths) % (1 << SKIP_BITS) >> SKIP_BITS - ROOT_BITS)]
        code_bits = (entry & LENGTH_MASK) - (entry >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK)
        fits = (entry & LINK == 0) & (lengths + code_bits <= SKIP_BITS)
        lengths += fits * (entry & LENGTH_MASK)
        counts += fits
    return (np.where(counts, counts, TOO_MANY) << 8 | lengths).astype(np.uint16)


@inner
def root_entry(entries: Array, root: int, word: int, root_bits: int) -> int:
    """What the first `root_bits` of `word` say: the entry of its first codeword, or a `LINK` to that."""
    return i64(entries[unsigned(root + top(word, root_bits))])


@inner
def resolved(entries: Array, entry: int, word: int, root_bits: int) -> int:
    """The entry of the codeword at the top of `word`, from its `root_entry`."""
    if entry & LINK:
        subtable = entry >> PAYLOAD_SHIFT
        index_bits = entry >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK
        entry = i64(entries[unsigned(subtable + top(word << root_bits, index_bits))])
    return entry


@inner
def value_index(entry: int, word: int, dimension: int) -> int:
    """Where in `values` the `dimension` signed lines start, for a plain `entry` and the `word` that gave it."""
    sign_bits = entry >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK
    signs = top(word, entry & LENGTH_MASK) & ((1 << sign_bits) - 1)
    return (entry >> PAYLOAD_SHIFT) + signs * dimension


@inlined
def decode_plain(
    data: Array,
    position: int,
    tables: tuple[Array, Array, Array],
    root: int,
    dimension: int,
    out: Array,
    start: int,
    stop: int,
) -> int:
    """Decode a book with no escapes into lines `start` to `stop` of `out`, and return the position after them.

    `tables` are the entries, their `plain_lengths` and the values. A codeword stands for `dimension` lines, 2 or 4.
    """
    entries, lengths, values = tables
    word = peek(data, position)
    index = unsigned(root + top(word, ROOT_BITS))
    for line in range(start, stop, dimension):
        entry = i64(entries[index])
        length = i64(lengths[index])
        if length == 0:  # The codeword is longer than the root's bits.
            entry = resolved(entries, entry, word, ROOT_BITS)
            length = entry & LENGTH_MASK
        if dimension == 2:
            store(out, line, load_two(values, value_index(entry, word, 2)))
        else:
            store(out, line, load_four(values, value_index(entry, word, 4)))
        position += length
        # The old word still holds the next codeword's start, so its lookup need not wait for the new word.
        index = unsigned(root + top(word << length, ROOT_BITS))
        word = peek(data, position)
    return position
