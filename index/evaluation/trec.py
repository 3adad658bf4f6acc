"""Runs and judgements as TREC's tools read them, and the paired difference between two runs.

A run has the line ``query Q0 track rank score tag`` for each answer, and the judgements, or *qrels*, have
``query 0 track 1`` for each true cover. A file is named by its path from the data set's folder.
"""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import PathLike, SongkinError, logger
from ...engine.files import replacing
from ...engine.text_files import read_text
from ..storage.paths import real_folder
from . import measures


@dataclass(frozen=True, kw_only=True)
class RunDifference:
    """How `evaluate_covers` did beside another run on the same queries.

    Attributes:
        run: That run's file.
        mrr, map: Its own measures.
        mrr_difference, map_difference: Ours less those.
        mrr_interval, map_interval: 95% intervals of the differences, by a paired bootstrap over works.
        better, worse: The queries on which our average precision is higher, and lower.

    Example:
        >>> from songkin.index import evaluate_covers
        >>> _ = evaluate_covers("music", run="whole.run")
        >>> evaluate_covers("music", excerpt=30, against="whole.run").against.map_interval
        (0.0, 0.0)
    """

    run: str
    mrr: float
    map: float
    mrr_difference: float
    map_difference: float
    mrr_interval: tuple[float, float]
    map_interval: tuple[float, float]
    better: int
    worse: int


class Judged(NamedTuple):
    """One query, with its true covers. Files are named as by `names_in`."""

    query: str
    work: str
    covers: Sequence[str]


def names_in(dataset: PathLike, paths: Iterable[str]) -> dict[str, str]:
    """The name of each file in a run. It is the same on any machine, and is percent-encoded so as to be one word."""
    folder = real_folder(dataset if os.path.isdir(dataset) else os.path.dirname(os.path.abspath(dataset)))

    def name(path: str) -> str:
        is_same_drive = os.path.splitdrive(path)[0] == os.path.splitdrive(folder)[0]
        return quote(os.fsencode((os.path.relpath(path, folder) if is_same_drive else path).replace(os.sep, "/")), "/+")

    return {path: name(path) for path in paths}


def write_run(path: Path, rankings: Mapping[str, Array], names: Sequence[str], tag: str) -> None:
    """Write each query's ranking, (answers,), which holds indices into `names`.

    The scores only count down to 1. TREC's tools sort by them, and would break the ties of real scores by name.
    """
    with replacing(path) as file:
        for query, places in rankings.items():
            for rank, place in enumerate(places.tolist(), 1):
                file.write(f"{query} Q0 {names[place]} {rank} {len(places) + 1 - rank} {tag}\n".encode())


def write_qrels(path: Path, queries: Sequence[Judged]) -> None:
    """Write the true covers of each query."""
    with replacing(path) as file:
        file.write("".join(f"{one.query} 0 {cover} 1\n" for one in queries for cover in one.covers).encode())


def read_run(path: Path) -> dict[str, list[str]]:
    """Each query's answers in the order of ``trec_eval``: by falling score, and then by falling name.

    A run has no limit of size, because that of each track against all others grows with the square of their number.

    Raises:
        SongkinError: The file cannot be read, or has a line that is no answer.
    """
    scores: dict[str, dict[str, float]] = defaultdict(dict)
    for number, line in enumerate(read_text(path).split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        try:
            query, _, track, _, score, _, *_ = words  # Like trec_eval, it ignores what follows the tag.
            if math.isnan(value := float(score)):
                raise ValueError
        except ValueError:
            remedy = "each needs 6 words: query, Q0, track, rank, score and tag"
            raise SongkinError(f"{path}, line {number}: that is no line of a TREC run; {remedy}") from None
        if scores[query].setdefault(track, value) != value:
            raise SongkinError(f"{path}, line {number}: {query} has {track} twice; keep one")
    return {query: sorted(own, key=lambda track: (own[track], track), reverse=True) for query, own in scores.items()}


def measure_run(path: Path, queries: Sequence[Judged]) -> Array:
    """The reciprocal rank and the average precision of each query in a run's file: (queries, 2).

    As in TREC, a cover or a query that the run lacks scores nothing. The query's own file is left out.

    Raises:
        SongkinError: The run cannot be read, or is of other files.
    """
    run = read_run(path)
    values = np.zeros((len(queries), 2))
    for row, (query, _, covers) in enumerate(queries):
        answers = (track for track in run.get(query, ()) if track != query)
        if ranks := [rank for rank, track in enumerate(answers, 1) if track in covers]:
            precision = measures.average_precision(np.array(ranks)) * len(ranks) / len(covers)
            values[row] = measures.reciprocal_rank(ranks[0]), precision
    if not values.any():
        remedy = f"name its queries and tracks as --qrels does, such as {queries[0].query}"
        raise SongkinError(f"{path}: it has no true cover of any of these queries; {remedy}")
    if missing := sum(one.query not in run for one in queries):
        logger.warning(f"{path}: it lacks {missing} of the queries, which count as its misses")
    return values


def difference(run: str, ours: Array, theirs: Array, works: Sequence[str]) -> RunDifference:
    """Compare our measures with those of another `run`. Both are as from `measure_run`; `works` has each query's."""
    in_mrr, in_map = (ours - theirs).T
    mrr, map = theirs.mean(axis=0).tolist()
    return RunDifference(
        run=run,
        mrr=round(mrr, 4),
        map=round(map, 4),
        mrr_difference=round(float(in_mrr.mean()), 4),
        map_difference=round(float(in_map.mean()), 4),
        mrr_interval=measures.interval(in_mrr, works),
        map_interval=measures.interval(in_map, works),
        better=int((in_map > 1e-9).sum()),
        worse=int((in_map < -1e-9).sum()),
    )
