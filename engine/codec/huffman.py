"""Lookup tables for the Huffman codes of AAC and MP3.

One lookup gives a codeword's length *with* its sign bits, so the next codeword can start at
once, and the place of its dequantised values, so no digit is unpacked while parsing.
An entry is ``payload << 12 | flags | sign_bits << 6 | length``.
"""

import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..jit import kernel, unsigned
from .bits import top

ROOT_BITS = 10
#: The codeword is longer than the root table: the payload is a subtable, indexed by `sign_bits` more bits.
LINK = 1 << 10
#: AAC: more magnitude bits follow: the payload is ``first << 5 | second``.
ESCAPE = 1 << 11
#: ``n ** (4 / 3)`` for every magnitude that either format can code.
POWER_4_3 = (np.arange(8208) ** (4 / 3)).astype(np.float32)


def standard_tables(name: str) -> Any:
    """The numeric tables of a standard, from the JSON file beside this one."""
    return json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())


class Codebooks:
    """Collects codebooks into one array of entries and one of values."""

    def __init__(self) -> None:
        self._entries: list[int] = []
        self._values: list[float] = []
        self._places: dict[tuple[tuple[int, ...], bool], int] = {}

    def add(self, book: dict[str, Any], tails: Sequence[int]) -> int:
        """Add a book whose symbol ``i`` has the entry ``tails[i]`` plus its length. Return its root."""
        entries, root = self._entries, len(self._entries)
        entries.extend([0] * (1 << ROOT_BITS))
        symbols = zip(book["lengths"], book["codes"], tails, strict=True)
        for length, code, tail in sorted(symbols, reverse=True):  # The longest code sizes each subtable.
            table, width, used = root, ROOT_BITS, length
            if length > ROOT_BITS:
                used = length - ROOT_BITS
                slot = root + (code >> used)
                if not entries[slot]:
                    entries[slot] = len(entries) << 12 | LINK | used << 6
                    entries.extend([0] * (1 << used))
                table, width = entries[slot] >> 12, entries[slot] >> 6 & 15
                code &= (1 << used) - 1
            first, count = table + (code << width - used), 1 << width - used
            entries[first : first + count] = [tail + length] * count
        return root

    def add_spectral(self, book: dict[str, Any], digits: range, dimension: int, escape: int = -1) -> int:
        """Add a book of `dimension` values, each one of `digits`. Unsigned books have sign bits."""
        symbols = product(digits, repeat=dimension)
        return self.add(book, [self._tail(symbol, digits.start == 0, escape) for symbol in symbols])

    def _tail(self, symbol: tuple[int, ...], has_signs: bool, escape: int) -> int:
        if escape > 0 and escape in symbol:
            return (symbol[0] << 5 | symbol[1]) << 12 | ESCAPE
        if (symbol, has_signs) not in self._places:
            self._places[symbol, has_signs] = len(self._values)
            levels = [abs(digit) ** (1 / 3) * digit for digit in symbol]
            for values in product(*[(v, -v) if v and has_signs else (v,) for v in levels]):
                self._values.extend(values)
        sign_bits = len(symbol) - symbol.count(0) if has_signs else 0
        return self._places[symbol, has_signs] << 12 | sign_bits << 6 | sign_bits

    def arrays(self) -> tuple[Array, Array]:
        """The entries and the values."""
        return np.array(self._entries, np.int32), np.array(self._values, np.float32)


@kernel
def lookup(entries: Array, root: int, word: int) -> int:
    """The entry of the codeword at the top of `word`. Every book is complete, so there always is one."""
    entry = entries[unsigned(root + top(word, ROOT_BITS))] + 0
    if entry & LINK:
        entry = entries[unsigned((entry >> 12) + top(word << ROOT_BITS, entry >> 6 & 15))] + 0
    return entry


@kernel
def place(entry: int, word: int, dimension: int) -> int:
    """Where the signed values of the codeword at the top of `word` start."""
    return (entry >> 12) + (top(word, entry & 63) & ((1 << (entry >> 6 & 15)) - 1)) * dimension
