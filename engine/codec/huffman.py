"""Lookup tables for the Huffman codes of AAC and MP3.

All codebooks of a format share two arrays. `entries` is indexed by the next bits of the stream, starting from the
codebook's *root*. `values` holds the lines that a codeword stands for, already raised to the power 4/3, once for each
combination of signs. So one lookup gives a codeword's length *with* its sign bits, and the next codeword can start
at once; and no digit is unpacked while parsing.

An entry is ``payload << 12 | flags | sign_bits << 6 | length``. There are four kinds:

==================  ===============================  ===========  =====================================
Kind                Payload                          Length       Bits 6-9
==================  ===============================  ===========  =====================================
Plain               Index of its first `values`      With signs   Sign bits
`LINK`              Index of a subtable              None         Bits that index the subtable
`ESCAPE` (AAC)      Two magnitudes                   Code alone   None
Linbits (MP3)       Two magnitudes                   Code alone   Sign bits (6-7) and escapes (8-9)
==================  ===============================  ===========  =====================================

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
from ..jit import inner, unsigned
from .bits import i64, top

#: Bits that index a root table. Longer codewords take a second lookup.
ROOT_BITS = 10
#: Bits that index a skip table, and the count of codewords in an entry that cannot step over even one.
SKIP_BITS, TOO_MANY = 11, 255

# The fields of an entry.
LENGTH_MASK = 0b111111
SIGN_BITS_SHIFT = 6
_SIGN_BITS_MASK = 0b1111
#: The codeword is longer than `ROOT_BITS`.
LINK = 1 << 10
#: AAC: an ``escape_sequence`` follows the codeword and its signs.
ESCAPE = 1 << 11
PAYLOAD_SHIFT = 12
_MAGNITUDE_BITS = 5

#: ``n ** (4 / 3)`` for every magnitude that either format can code. MP3 reaches furthest, to 15 plus 13 linbits.
POWER_4_3 = (np.arange(8208) ** (4 / 3)).astype(np.float32)


def standard_tables(name: str) -> Any:
    """The numeric tables of the standard "aac" or "mp3", from the JSON file beside this one."""
    return json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())


def pack_magnitudes(first: int, second: int) -> int:
    """The part of an entry that holds two magnitudes, each below 32. `magnitudes` gets them back."""
    return (first << _MAGNITUDE_BITS | second) << PAYLOAD_SHIFT


class Codebooks:
    """Collects codebooks into one array of entries and one of values.

    A `book` is a codebook from `standard_tables`, with the "codes" and the "lengths" of its symbols.
    """

    def __init__(self) -> None:
        self._entries: list[int] = []
        self._values: list[float] = []
        # Codebooks that have a symbol in common share its values.
        self._value_index: dict[tuple[tuple[int, ...], bool], int] = {}

    def add(self, book: dict[str, Any], symbol_entries: Sequence[int]) -> int:
        """Add a book whose symbol ``i`` has the entry ``symbol_entries[i]`` plus its length. Return its root."""
        root = len(self._entries)
        self._entries.extend([0] * (1 << ROOT_BITS))
        symbols = zip(book["lengths"], book["codes"], symbol_entries, strict=True)
        # Longest first, so that the code that makes a subtable is the one that needs it largest.
        for length, code, entry in sorted(symbols, reverse=True):
            table, table_bits = root, ROOT_BITS
            code_bits = length
            if length > ROOT_BITS:
                code_bits = length - ROOT_BITS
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
            if escape in symbol:
                symbol_entries.append(pack_magnitudes(*symbol) | ESCAPE)
            else:
                symbol_entries.append(self._plain_entry(symbol, has_sign_bits))
        return self.add(book, symbol_entries)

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
        return np.array(self._entries, np.int32), np.array([*self._values, 0, 0], np.float32)  # A pair is read as four.


def skip_tables(entries: Array, roots: Array) -> Array:
    """For the book at each of `roots`, a table for the next `SKIP_BITS` bits: uint16, (books * 2 ** `SKIP_BITS`,).

    An entry covers the plain codewords that lie within those bits. The signs of the last may lie beyond them.
    """
    bits = np.tile(np.arange(1 << SKIP_BITS), len(roots))
    roots, lengths, counts = np.repeat(roots, 1 << SKIP_BITS), np.zeros_like(bits), np.zeros_like(bits)
    for _ in range(SKIP_BITS):
        entry = entries[roots + ((bits << lengths) % (1 << SKIP_BITS) >> SKIP_BITS - ROOT_BITS)]
        code_bits = (entry & LENGTH_MASK) - (entry >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK)
        fits = (entry & (LINK | ESCAPE) == 0) & (lengths + code_bits <= SKIP_BITS)
        lengths += fits * (entry & LENGTH_MASK)
        counts += fits
    return (np.where(counts, counts, TOO_MANY) << 8 | lengths).astype(np.uint16)


@inner
def root_entry(entries: Array, root: int, word: int) -> int:
    """What the first `ROOT_BITS` of `word` say: the entry of its first codeword, or a `LINK` to that."""
    return i64(entries[unsigned(root + top(word, ROOT_BITS))])


@inner
def resolved(entries: Array, entry: int, word: int) -> int:
    """The entry of the codeword at the top of `word`, from its `root_entry`."""
    if entry & LINK:
        subtable = entry >> PAYLOAD_SHIFT
        index_bits = entry >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK
        entry = i64(entries[unsigned(subtable + top(word << ROOT_BITS, index_bits))])
    return entry


@inner
def lookup(entries: Array, root: int, word: int) -> int:
    """The entry of the codeword at the top of `word`. Every book is complete, so there always is one."""
    return resolved(entries, root_entry(entries, root, word), word)


@inner
def value_index(entry: int, word: int, dimension: int) -> int:
    """Where in `values` the `dimension` signed lines start, for a plain `entry` and the `word` that gave it."""
    sign_bits = entry >> SIGN_BITS_SHIFT & _SIGN_BITS_MASK
    signs = top(word, entry & LENGTH_MASK) & ((1 << sign_bits) - 1)
    return (entry >> PAYLOAD_SHIFT) + signs * dimension


@inner
def magnitudes(entry: int) -> tuple[int, int]:
    """The two magnitudes of an escape entry or a linbits entry."""
    payload = entry >> PAYLOAD_SHIFT
    return payload >> _MAGNITUDE_BITS, payload & ((1 << _MAGNITUDE_BITS) - 1)
