"""What shared words add to a pair's score. ``benchmarks/lyrics.py --fit`` writes the numbers to ``word_evidence.json``.

Words only ever add: a version may be an instrumental or a translation, and Whisper may have misheard it all.
"""

import json
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array

FILE = Path(__file__).with_name("word_evidence.json")
#: From this score two texts are said to be the same. Hardly any unrelated pair reaches it.
SAME_WORDS_SCORE = 5.0
#: A smaller gain only helps to order the tracks, and is not worth a quote.
QUOTED_GAIN = 1.5
#: A candidate whose music has a lower standing is a *stranger*, and one from the second standing is likely a version.
_STRANGER_STANDING, _VERSION_STANDING = 2.0, 4.5
#: A song's words may be in so many strangers, and in one more for each likely version that has them.
_STRANGERS = 4
#: Words must lie this far above the level that the query reaches with further strangers.
_BEYOND_COMMON = 0.5


@dataclass(frozen=True, kw_only=True)
class WordModel:
    """From the `SharedWords.score` of a pair to its gain. A score's *level* is the log of one more than it."""

    chance_level: float  #: up to which words add nothing
    weight: float  #: the score that each unit of level above that adds


@cache
def fitted_word_model() -> WordModel:
    """The numbers that songkin ships with."""
    return WordModel(**json.loads(FILE.read_bytes()))


def gain_alone(word_score: float) -> float:
    """What words with this score add if no other track shares them."""
    return float(word_gains(np.array([word_score]), np.zeros(1), fitted_word_model())[0])


def counts(word_score: float) -> bool:
    """Whether words with this score can add anything."""
    return math.log1p(word_score) > fitted_word_model().chance_level


def word_gains(word_scores: Array, standings: Array, model: WordModel) -> Array:
    """What the words add to the score of each of a query's candidates. All arrays are (candidates,).

    A text that many tracks share, though their music does not, is no song's own: an advertisement in the tags, say.

    Args:
        standings: Those of their music; see ``background.py``.
    """
    levels = np.log1p(word_scores)
    passed_over = _STRANGERS + int(((standings >= _VERSION_STANDING) & (levels > model.chance_level)).sum())
    common = np.sort(levels[standings < _STRANGER_STANDING])[::-1][passed_over:].max(initial=-np.inf)
    return model.weight * np.maximum(levels - max(model.chance_level, common + _BEYOND_COMMON), 0)
