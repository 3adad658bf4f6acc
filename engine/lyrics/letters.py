"""Text as it is compared: its letters alone, whatever its case, accents, spaces and punctuation, and their n-grams."""

import unicodedata

import numpy as np

from ..arrays import Array

#: Accents that only colour a Latin, Greek or Cyrillic letter. The marks of other scripts are vowels, and stay.
_ACCENTS = range(0x300, 0x370)
#: Of a multiplicative hash. The index of words and ``rarity.json`` both store its results.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def letters(text: str) -> str:
    """The letters and digits of a `text` in any script, in lower case. A Korean syllable gives its two or three."""
    decomposed = unicodedata.normalize("NFKD", text).casefold()
    unwanted = [sign for sign in set(decomposed) if unicodedata.category(sign)[0] not in "LNM" or ord(sign) in _ACCENTS]
    return decomposed.translate(dict.fromkeys(map(ord, unwanted)))


def code_points(text: str) -> Array:
    """The Unicode number of each character of a `text`: uint32, (characters,)."""
    return np.frombuffer(text.encode("utf-32-le"), "<u4")


def ngram_hashes(text: str, length: int, bits: int) -> Array:
    """A hash of this many `bits` for the n-gram of this `length` at each place of a `text`: int64, (n-grams,)."""
    points = code_points(text)
    hashes = np.zeros(max(len(points) - length + 1, 0), np.uint64)
    for offset in range(length):
        hashes = (hashes + points[offset : offset + len(hashes)]) * _MULTIPLIER
    return (hashes >> (64 - bits)).astype(np.int64)
