"""What shared words add to a pair's score: their *gain*. ``training/word_evidence.py`` fits the numbers.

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
#: A candidate whose music has a lower standing is taken to be unrelated.
_UNRELATED_STANDING = 2.0
#: A candidate whose music has this standing is likely a version.
_VERSION_STANDING = 4.5
#: A song's own words may be in this many candidates with unrelated music, and in one more for each likely version.
_MAX_UNRELATED = 4
#: If more of those share the words, a candidate gains only from this far above their level.
_MARGIN_LEVEL = 0.5


@dataclass(frozen=True)
class WordModel:
    """From the `SharedWords.score` of a pair to its gain. A score's *level* is ``log(1 + score)``."""

    chance_level: float  #: up to this, words add nothing
    weight: float  #: the gain for each unit of level above that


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

    A text that five or more candidates share, though their music is unrelated, is no song's own and adds nothing.
    It may be an advertisement in the tags, say.

    Args:
        standings: How far each candidate's music stands above the query's background; see ``verdict.py``.
    """
    levels = np.log1p(word_scores)
    allowed = _MAX_UNRELATED + np.count_nonzero((standings >= _VERSION_STANDING) & (levels > model.chance_level))
    common_level = np.sort(levels[standings < _UNRELATED_STANDING])[::-1][allowed:].max(initial=-np.inf)
    return model.weight * np.maximum(levels - max(model.chance_level, common_level + _MARGIN_LEVEL), 0)
