"""Finding words despite misspellings and mishearings: the n-grams for an index, and the edit distance of a line.

Both work on text that `searchable` has prepared. The edit distance is our own, because a substitution costs only half
between letters that sound alike.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .letters import code_points, letters, ngram_hashes
from .words import Words

#: The letters of an n-gram in the index of words.
NGRAM_LETTERS = 6
#: Each katakana, and the hiragana of the same sound.
_AS_HIRAGANA = {katakana: katakana - 0x60 for katakana in range(0x30A1, 0x30F7)}
_HIRAGANA_OR_CHINESE = re.compile("([\u3041-\u3096])|([\u3400-\u9fff\U00020000-\U000323af])")
#: Groups of letters that are often written or heard for each other.
_SOUND_ALIKE = ("aeiouy", "bp", "dt", "cgkq", "fvw", "sz", "mn", "аеиоыэя", "αεηιουω")
_AS_FIRST_OF_GROUP = {ord(letter): group[0] for group in _SOUND_ALIKE for letter in group}
#: The cost of a whole edit, so that half of one is a whole number too.
_EDIT_COST = 2


def searchable(text: str) -> str:
    """The `letters` of a `text`, with katakana as hiragana.

    A kana says about as much as two letters of an alphabet, and a Chinese character as three, so each is repeated that
    often. One length of n-gram, and one limit on the edits, then suit every script.
    """
    return _HIRAGANA_OR_CHINESE.sub(r"\1\1\2\2\2", letters(text).translate(_AS_HIRAGANA))


def searchable_words(words: Words | None) -> str:
    """All the lines of some `words` as one `searchable` text, since two transcripts break their lines differently."""
    return searchable(" ".join(line.text for line in words.lines)) if words else ""


def index_terms(text: str) -> Array:
    """The hashes of the different n-grams of a `searchable` text, sorted: uint32, (terms,)."""
    return np.unique(ngram_hashes(text, NGRAM_LETTERS, bits=32).astype(np.uint32))


def _costs_by_end(line: str, text: str) -> Array:
    """The least cost of turning a `line` into a part of a `text` that ends at each place: (len(text) + 1,).

    This is Sellers' edit distance with a free start, computed a row at a time.
    """
    text_letters = code_points(text)
    text_sounds = code_points(text.translate(_AS_FIRST_OF_GROUP))
    insertions = _EDIT_COST * np.arange(len(text) + 1, dtype=np.int32)
    costs = np.zeros_like(insertions)
    for letter, sound in zip(line, line.translate(_AS_FIRST_OF_GROUP), strict=True):
        substituted = costs[:-1] + (text_letters != ord(letter)) + (text_sounds != ord(sound))
        costs += _EDIT_COST  # The line's letter is dropped.
        np.minimum(costs[1:], substituted, out=costs[1:])
        costs = np.minimum.accumulate(costs - insertions) + insertions  # Letters of the text are inserted.
    return costs


def edits_to_find(line: str, texts: Sequence[str]) -> list[float]:
    """For each of the `texts`, the fewest edits that turn a `line` into a part of it."""
    # They are aligned all at once, with gaps so long that no alignment gains by reaching across one.
    padded = [text + " " * 2 * len(line) for text in texts]
    starts = np.cumsum([0, *map(len, padded)])[:-1]
    return (np.minimum.reduceat(_costs_by_end(line, "".join(padded)), starts) / _EDIT_COST).tolist()


def locate(line: str, text: str) -> tuple[int, int]:
    """The start and stop, in letters, of the first part of a `text` that is nearest to a `line`."""
    stop = int(_costs_by_end(line, text).argmin())
    backwards = text[:stop][::-1][: 2 * len(line)]
    return stop - int(_costs_by_end(line[::-1], backwards).argmin()), stop
