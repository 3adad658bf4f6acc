"""Counting how the queries of the mixed library did, for ``verdicts.py`` and ``lyrics.py``."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index.evaluation.measures import average_precision, relevant_ranks
from training.material.alignments import Question, alignments
from training.material.library import recordings
from training.material.replay import Replay
from training.verdict import held_out_replays

#: Added to the score of a match, since an answer lists its matches first. A copy gets it twice.
_MATCH_BONUS = 1e6


class Outcome(NamedTuple):
    """One search's answer, with an entry for every track that it could have found. Each array is (tracks,)."""

    is_true: Array  #: whether the track is a version of the query
    scores: Array  #: -inf for a track that the search has dropped
    probabilities: Array

    @classmethod
    def of(cls, question: Question, candidates: Array, scores: Array, probabilities: Array) -> "Outcome":
        """From what was judged, each (candidates,). The copies of the query that its search has found are added."""
        all_scores = np.full(len(recordings().paths), -np.inf)
        all_scores[candidates] = scores
        all_probabilities = np.zeros(len(all_scores))
        all_probabilities[candidates] = probabilities
        found = alignments().answers[question]
        copies = alignments().candidate[found[alignments().is_copy[found]]]
        all_scores[copies] = _MATCH_BONUS
        all_probabilities[copies] = 1
        is_searched = recordings().are_in(question.library) | np.isfinite(all_scores)  # A sound also meets the sounds.
        is_searched[question.query] = False
        is_true = recordings().versions_of(question.query)
        return cls(is_true[is_searched], all_scores[is_searched], all_probabilities[is_searched])

    @property
    def order(self) -> Array:
        """What an answer is sorted by, (tracks,)."""
        return self.scores + _MATCH_BONUS * (self.probabilities >= MIN_PROBABILITY)


@cache
def _replays(by_source: bool) -> list[Replay]:
    return held_out_replays(recordings().sources if by_source else recordings().folds, by_source=by_source)


@cache
def held_out_outcome(question: Question, by_source: bool = False) -> Outcome:
    """By a network and a verdict that have not seen the query's work or, `by_source`, any of its source."""
    replay = _replays(by_source)[question.query]
    probabilities = np.array([case().best_probability for case in replay.cases(question)])
    return Outcome.of(question, replay.candidates(question), replay.scores[replay.answers[question]], probabilities)


def false_queries(outcomes: Sequence[Outcome], min_probability: float = MIN_PROBABILITY) -> str:
    """How many have a false match, out of all."""
    count = sum(np.any(outcome.probabilities[~outcome.is_true] >= min_probability) for outcome in outcomes)
    return f"{count}/{len(outcomes)}"


def pairs_found(outcomes: Sequence[Outcome], min_probability: float = MIN_PROBABILITY) -> str:
    """How many true pairs are called a match, out of all. It is empty if there are none."""
    probabilities = np.concatenate([outcome.probabilities[outcome.is_true] for outcome in outcomes])
    return f"{np.sum(probabilities >= min_probability)}/{len(probabilities)}" if len(probabilities) else ""


def mean_average_precision(outcomes: Sequence[Outcome]) -> str:
    """That of the queries that have a version, in the order of an answer. It is empty if there are none."""
    precisions = [average_precision(relevant_ranks(one.order, one.is_true)) for one in outcomes if one.is_true.any()]
    return f"{np.mean(precisions):.3f}" if precisions else ""


def source_row(source: str, by_length: Sequence[Sequence[Outcome]]) -> list[str]:
    """A table's row: the false queries and the pairs found of the whole tracks, which come first, and each MAP."""
    return [source, false_queries(by_length[0]), pairs_found(by_length[0]), *map(mean_average_precision, by_length)]
