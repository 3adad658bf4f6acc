"""How rare each n-gram of four letters is in songs: an inverse document frequency, from ``training/rarity.py``."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array
from .letters import ngram_hashes

NGRAM_LETTERS = 4
#: An n-gram is known by a hash of this many bits. Changing this, or the hash, needs a new table.
NGRAM_BITS = 24
#: The table gives each common n-gram a whole number under this. An n-gram that it lacks has this number.
LEVELS = 16
TABLE_FILE = Path(__file__).with_name("rarity.json")


def ngrams_of(spelt: str) -> Array:
    """The hash of the n-gram that starts at each letter of a `spelling`: int64, (letters - 3,)."""
    return ngram_hashes(spelt, NGRAM_LETTERS, NGRAM_BITS)


class Rarity:
    """A table of common n-grams.

    Args:
        common: For each level from 0, the hashes of the n-grams that have it.
        typical: The mean weight of a song's different n-grams, in a language that the table knows.
    """

    def __init__(self, common: Sequence[Sequence[int]], typical: float) -> None:
        self.typical = typical
        self._levels = {ngram: level for level, ngrams in enumerate(common) for ngram in ngrams}

    def weights(self, ngrams: Array) -> Array:
        """For each of the (n-grams,), from 0 if nearly every song has it to 1 if it is rare."""
        return np.array([self._levels.get(ngram, LEVELS) for ngram in ngrams.tolist()]) / LEVELS


@cache
def fitted_rarity() -> Rarity:
    """The table that comes with songkin."""
    return Rarity(**json.loads(TABLE_FILE.read_bytes()))
