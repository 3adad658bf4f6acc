"""Fits ``engine/lyrics/rarity.json``: how common each run of four letters is in the transcripts of the mixed library.

A run's *share* is that of the typical works which have it, in the language where that is highest.
"""

from collections import Counter, defaultdict
from functools import cache
from typing import Any

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.lyrics.rarity import LEVELS, TABLE_FILE, Rarity, ngrams_of
from songkin.engine.lyrics.wording import spelling

from .fitted_files import write_json
from .material.library import FOLDS, MIXED, recordings
from .material.transcripts import transcripts

#: The transcripts of a typical work have this many different runs.
_RUNS_PER_WORK = 900
#: A run with this share, or less, has the full weight.
_RARE_SHARE = 0.025
#: A run is in the table only if this many works have it.
_LEAST_WORKS_WITH_RUN = 2
#: A language counts only if it has as much text as this many typical works.
_LEAST_WORKS_IN_LANGUAGE = 15


@cache
def _runs(recording: int) -> Array:
    """The different runs in its transcript."""
    text = "".join(line.text for line in transcripts()[recording].lines)
    return np.unique(ngrams_of(spelling(text)))


def _common_runs(is_allowed: Array) -> list[list[int]]:
    """The runs at each level of weight. The level rises with the square of the log of a run's share."""
    runs_by_language: dict[str | None, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for recording, words in transcripts().items():
        if is_allowed[recording]:
            runs_by_language[words.language][recordings().works[recording]].update(_runs(recording).tolist())
    shares: dict[int, float] = defaultdict(float)
    for runs_by_work in runs_by_language.values():
        counts = Counter(run for runs in runs_by_work.values() for run in runs)
        typical_works = counts.total() / _RUNS_PER_WORK
        for run, count in counts.items():
            if count >= _LEAST_WORKS_WITH_RUN and typical_works >= _LEAST_WORKS_IN_LANGUAGE:
                shares[run] = max(shares[run], min(1.0, (count + 1) / typical_works))
    levels = {run: round(LEVELS * (np.log(share) / np.log(_RARE_SHARE)) ** 2) for run, share in shares.items()}
    return [sorted(run for run in levels if levels[run] == level) for level in range(LEVELS)]


def fit(is_allowed: Array) -> dict[str, Any]:
    """The arguments of a `Rarity`, from the recordings that are allowed, (recordings,).

    The typical weight is that of English songs under a table that was fitted without them.
    """
    mean_weights = []
    for fold in range(FOLDS):
        is_held_out = is_allowed & (recordings().folds == fold)
        table = Rarity(_common_runs(is_allowed & ~is_held_out), typical=1.0)
        for recording, words in transcripts().items():
            if is_held_out[recording] and words.language == "en":
                mean_weights.append(table.weights(_runs(recording)).mean())
    return {"typical": round(float(np.median(mean_weights)), 3), "common": _common_runs(is_allowed)}


def train() -> None:
    write_json(TABLE_FILE, fit(recordings().are_in(MIXED)))
