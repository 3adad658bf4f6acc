"""Ranking and verdicts in the mixed library, without words.

Every track is queried, whole and as excerpts. Each is heard by a network, and judged by a model, that were
fitted without its work.
"""

import shutil
from collections import ChainMap
from dataclasses import replace
from itertools import pairwise

import numpy as np

from songkin.engine.features import learned
from songkin.engine.methods.default import METHOD
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index.evaluation.measures import average_precision, relevant_ranks
from songkin.index.search.covers import CoverSearch
from songkin.index.search.query import Query
from songkin.index.sources import as_query
from songkin.index.storage.shards import Shards
from training import learned as learned_training
from training.fitted_files import substituted
from training.material.alignments import LENGTHS, WHOLE, Question, alignments
from training.material.data import CACHE, catalogue_with, in_processes
from training.material.held_out import HALVES, groups, network_without, prepare, relearned
from training.material.library import (
    MIXED,
    SOUNDS,
    SOURCES,
    SOURCES_WITH_VERSIONS,
    number_of,
    numbers_where,
    recordings,
)
from training.material.spectra import chroma_of

from .outcomes import Outcome, false_queries, held_out_outcome, pairs_found, source_row
from .report import publish, run, show

_HEADER = ("Source", "False queries", "Pairs found", "MAP", "MAP, 30 s", "MAP, 10 s")
_MIGRATED_SOURCES = ("covers40", "hymns")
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


def _precision(shards: Shards, query: Query) -> float:
    """The average precision of a search, by its scores alone."""
    scores = np.full(len(recordings().paths), -np.inf)
    for passage, candidate in CoverSearch(shards).rank(query).aligned:
        scores[number_of(candidate.row.path)] = passage.score
    return average_precision(relevant_ranks(scores, recordings().versions_of(number_of(query.path))))


def _migrated_precisions(group: str) -> dict[int, tuple[float, float]]:
    """Those of each query in a `group`: as the migrated track that it is, and as a new file."""
    folder = CACHE / group / "migrated"
    shutil.rmtree(folder, ignore_errors=True)
    queries = numbers_where((groups() == group) & np.isin(recordings().sources, _MIGRATED_SOURCES))
    precisions = {}
    with network_without(group), substituted(learned, "FILE", learned_training.fit()):
        shards = Shards(catalogue_with(folder, relearned(Shards(CACHE / MIXED)[0].tracks(), estimated=True)).folder)
        for number in filter(lambda number: recordings().versions_of(number).any(), queries):
            track = as_query(shards, recordings().paths[number])
            file = replace(track, chroma=METHOD.as_stored(chroma_of(track.path)))
            precisions[number] = _precision(shards, track), _precision(shards, file)
    return precisions


def migrated() -> None:
    """The mixed library as a migration leaves it, with the learned chroma only estimated."""
    prepare()
    found = ChainMap(*in_processes(_migrated_precisions, HALVES))
    rows = []
    for source in _MIGRATED_SOURCES:
        means = np.mean([found[number] for number in found if recordings().sources[number] == source], axis=0)
        rows.append([source, *(f"{mean:.3f}" for mean in means)])
    show("A migrated catalogue", ["Source", "MAP, by its own tracks", "MAP, by new files"], rows)


if __name__ == "__main__":
    run(mixed, thresholds, calibration, alone, unseen, migrated)
