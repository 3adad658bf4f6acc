"""Ranking and verdicts in a mixed library: ``python benchmarks/library.py [--write] [--fit] [--reuse]``.

Every track is queried, whole and as excerpts. Each is scored and judged by a model that was fitted without its work.
``--fit`` also fits the model that songkin ships with, and ``--reuse`` takes the alignments of the last run.
"""

import pickle
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import fitting
import numpy as np
from common import CACHE, publish
from pairs import LENGTHS, SOUNDS, SOURCES, Pairs, gather

from songkin.engine.arrays import Array
from songkin.engine.match import verdict
from songkin.engine.match.fitted import fitted
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index.evaluation.measures import average_precision, relevant_ranks

FOLDS = 5
#: The shipped model is fitted to so many candidates of each query, which is more than an answer needs.
_NEAR_MISSES = 64
_LENGTH_NAMES = dict(zip(LENGTHS, ("Whole", "30 s", "10 s"), strict=True))


@dataclass(frozen=True)
class Judged:
    """Each pair's score and probability, (pairs,)."""

    pairs: Pairs
    scores: Array
    probabilities: Array

    def among(self, sources: Iterable[str], length: int) -> Array:
        """Which pairs answer the queries of that length from those sources."""
        return np.isin(self.pairs.source, list(sources)) & (self.pairs.length == length) & ~self.pairs.is_random

    def false_queries(self, sources: Iterable[str], length: int, least: float = MIN_PROBABILITY) -> int:
        """The queries with a false match."""
        is_false = self.among(sources, length) & ~self.pairs.is_true & (self.probabilities >= least)
        return len(set(self.pairs.query[is_false]))

    def true_matches(self, source: str, length: int, least: float = MIN_PROBABILITY) -> int:
        """The true pairs that are called a match."""
        return int((self.among([source], length) & self.pairs.is_true & (self.probabilities >= least)).sum())

    def mean_average_precision(self, source: str, length: int, *, own_source_only: bool = False) -> float:
        """A version that did not reach the second pass ranks last."""
        works, sources = self.pairs.of_recordings("work"), self.pairs.of_recordings("source")
        searched = sources == source if own_source_only else sources != SOUNDS
        among, precisions = self.among([source], length), []
        for query in np.flatnonzero(sources == source):
            answer = among & (self.pairs.query == query)
            scores = np.full(len(works), -np.inf)
            scores[self.pairs.candidate[answer]] = self.scores[answer]
            others = searched & (np.arange(len(works)) != query)
            precisions.append(average_precision(relevant_ranks(scores[others], works[others] == works[query])))
        return float(np.mean(precisions))


def held_out(pairs: Pairs, groups: Array) -> Judged:
    """Judge each group of recordings, (recordings,), by a model that was fitted to the others."""
    scores, probabilities = np.zeros((2, len(pairs.query)))
    for group in np.unique(groups):
        model = fitting.fit(pairs, allowed=groups != group)
        own = groups[pairs.query] == group
        scores[own] = pairs.evidence.score(model)[own]
        for answer in pairs.answers():
            if own[answer[0]]:
                probabilities[answer] = verdict.probabilities(scores[answer], pairs.tracks, model.odds)
    return Judged(pairs, scores, np.where(pairs.same_recording, 1, probabilities))


def folds_by_work(pairs: Pairs) -> Array:
    """(recordings,): the works of each source are dealt out in turn."""
    _, works = np.unique(pairs.of_recordings("work"), return_inverse=True)
    return works % FOLDS


def _source_rows(judged: Judged, lengths: Iterable[int]) -> list[list[object]]:
    sources, works = judged.pairs.of_recordings("source"), judged.pairs.of_recordings("work")
    rows = []
    for length in lengths:
        for source in (*SOURCES, SOUNDS):
            own = sources == source
            row: list[object] = [
                _LENGTH_NAMES[length],
                source,
                f"{judged.false_queries([source], length)} of {own.sum()}",
            ]
            true_pairs = 0 if source == SOUNDS else int((works[own, None] == works).sum() - own.sum())
            if true_pairs:
                maps = (judged.mean_average_precision(source, length, own_source_only=only) for only in (False, True))
                row += [f"{judged.true_matches(source, length)} of {true_pairs}", *(f"{value:.3f}" for value in maps)]
            rows.append(row + [""] * (6 - len(row)))
    return rows


def _calibration_rows(judged: Judged) -> list[list[object]]:
    counted = ~judged.pairs.is_random & (judged.pairs.source != SOUNDS)
    probabilities, is_true = judged.probabilities[counted], judged.pairs.is_true[counted]
    rows = []
    for low, high in pairwise((0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1.01)):
        own = (low <= probabilities) & (probabilities < high)
        shares = f"{probabilities[own].mean():.3f}", f"{is_true[own].mean():.3f}"
        rows.append([f"{low} to {min(high, 1)}", f"{own.sum():,}", *shares])
    return rows


def _trade_rows(judged: Judged) -> list[list[object]]:
    return [
        [least, *(judged.false_queries(SOURCES, length, least) for length in LENGTHS)]
        + [judged.true_matches(source, length, least) for length in LENGTHS[:2] for source in SOURCES[1:]]
        for least in (0.2, 0.5, MIN_PROBABILITY, 0.95)
    ]


def main() -> None:
    """Print the tables."""
    kept = CACHE / "library-pairs.pickle"
    if "--reuse" not in sys.argv:
        if "--fit" in sys.argv:  # The search depends on this part of the model, and on no other.
            fitting.save(replace(fitted(), trial_null=fitting.fit_trial_null()))
        kept.write_bytes(pickle.dumps(gather(_NEAR_MISSES if "--fit" in sys.argv else 0)))
    pairs: Pairs = pickle.loads(kept.read_bytes())
    if "--fit" in sys.argv:
        fitting.save(fitting.fit(pairs, allowed=np.ones(len(pairs.recordings), bool)))

    judged = held_out(pairs, folds_by_work(pairs))
    header = ["Query", "Source", "Queries with a false match", "True pairs called a match", "MAP", "MAP in its source"]
    publish("covers.md", "library", header, _source_rows(judged, LENGTHS))
    publish("covers.md", "calibration", ["Probability", "Pairs", "Its mean", "Share true"], _calibration_rows(judged))
    trade = ["`--min-probability`", "False, whole", "False, 30 s", "False, 10 s"]
    trade += ["`covers40`", "`anthems`", "`covers40`, 30 s", "`anthems`, 30 s"]
    publish("covers.md", "trade", trade, _trade_rows(judged))
    publish("covers.md", "sources", header, _source_rows(held_out(pairs, pairs.of_recordings("source")), LENGTHS[:1]))


if __name__ == "__main__":
    main()
