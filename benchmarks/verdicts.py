"""Ranking and verdicts in the mixed library, without words.

Every track is queried, whole and as excerpts. Each is heard by a network, and judged by a model, that were
fitted without its work.
"""

from itertools import pairwise

import numpy as np

from songkin.engine.settings import MIN_PROBABILITY
from training.material.alignments import LENGTHS, WHOLE, Question, alignments
from training.material.library import MIXED, SOUNDS, SOURCES, SOURCES_WITH_VERSIONS, numbers_where, recordings

from .outcomes import Outcome, false_queries, held_out_outcome, pairs_found, source_row
from .report import publish, run, show

_HEADER = ("Source", "False queries", "Pairs found", "MAP", "MAP, 30 s", "MAP, 10 s")
_THRESHOLDS = (0.2, 0.5, 0.7, MIN_PROBABILITY, 0.95)
_PROBABILITY_EDGES = (0, 0.05, 0.2, 0.5, 0.85, 0.98, 1)


def _outcomes(source: str, length: int, library: str = MIXED, *, by_source: bool = False) -> list[Outcome]:
    """Those of the queries from one `source`."""
    queries = numbers_where(recordings().sources == source)
    return [held_out_outcome(Question(library, query, length), by_source) for query in queries]


def _of_all_sources(length: int) -> list[Outcome]:
    return [outcome for source in SOURCES for outcome in _outcomes(source, length)]


def mixed() -> None:
    """The page's table, and the true pairs that count as copies."""
    rows = [source_row(source, [_outcomes(source, length) for length in LENGTHS]) for source in (*SOURCES, SOUNDS)]
    publish("verdicts", _HEADER, rows)
    pairs = alignments()
    is_counted = (pairs.library == MIXED) & (pairs.length == WHOLE) & pairs.is_true
    print(f"\n{np.sum(is_counted & pairs.is_copy)} true pairs are called the same recording")


def thresholds() -> None:
    """How ``--min-probability`` trades misses for false matches."""
    rows = []
    for threshold in _THRESHOLDS:
        false = [false_queries(_of_all_sources(length), threshold) for length in LENGTHS]
        found = [pairs_found(_outcomes(source, WHOLE), threshold) for source in SOURCES_WITH_VERSIONS]
        rows.append([threshold, *false, *found])
    header = ["`--min-probability`", "False, whole", "False, 30 s", "False, 10 s", *SOURCES_WITH_VERSIONS]
    show("False queries, and the pairs found of whole tracks", header, rows)


def calibration() -> None:
    """Of the pairs with a probability near p, about p should be true. The queries of all lengths count."""
    outcomes = [outcome for length in LENGTHS for outcome in _of_all_sources(length)]
    is_true, scores, probabilities = map(np.concatenate, zip(*outcomes, strict=True))
    judged = probabilities[np.isfinite(scores)]
    counts, _ = np.histogram(judged, _PROBABILITY_EDGES)
    true, _ = np.histogram(probabilities[np.isfinite(scores) & is_true], _PROBABILITY_EDGES)
    predicted, _ = np.histogram(judged, _PROBABILITY_EDGES, weights=judged)
    bands = [f"{low} to {high}" for low, high in pairwise(_PROBABILITY_EDGES)]
    rows = zip(bands, counts, true, predicted.round(), strict=True)
    show("The pairs that reach the second pass", ["Probability", "Pairs", "True", "Predicted"], rows)


def alone() -> None:
    """Each source is a library of its own."""
    rows = [source_row(source, [_outcomes(source, length, source) for length in LENGTHS]) for source in SOURCES]
    show("Each source alone", _HEADER, rows)


def unseen() -> None:
    """Each source is judged in the mixed library by a network and a model that have seen none of it."""
    rows = []
    for source in SOURCES:
        rows.append(source_row(source, [_outcomes(source, length, by_source=True) for length in LENGTHS]))
    show("Each source left out of the fit", _HEADER, rows)


if __name__ == "__main__":
    run(mixed, thresholds, calibration, alone, unseen)
