"""Cover retrieval on a labelled data set, through the same code as `index` and `query`."""

import os
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import AudioError, SongkinError
from ...engine.features.extract import extract
from ...engine.methods import DEFAULT, PAPER_COVER_METHODS, SHORTEST_SECONDS, check_method
from ..catalogue import OnProgress
from ..results import Problem, Progress
from ..search.ranking import Query, Ranking, rank_covers
from ..search.shard import Shard
from ..storage.records import Row
from . import measures
from .datasets import Item, load, temporary_catalogue

#: Lifts second-pass scores above all first-pass ones, as an answer orders them.
_EXAMINED = 1e6


@dataclass(frozen=True)
class QueryRank:
    """How one query did."""

    query: str
    label: str
    rank: int  #: of its first true cover
    average_precision: float


@dataclass(frozen=True, kw_only=True)
class CoverScores:
    """What `evaluate_covers` measured."""

    method: str
    queries: int
    references: int
    top1: int
    top10: int
    mrr: float  #: cut at rank 10
    map: float
    mean_rank: float
    mrr_interval: tuple[float, float]  #: 95%, by bootstrap over works
    map_interval: tuple[float, float]
    true_covers: int
    shortlist_kept: int  #: of `true_covers`
    unreadable: tuple[Problem, ...]  #: these count as misses
    ranks: tuple[QueryRank, ...]


def _roles(items: list[Item], all_pairs: bool, dataset: str) -> tuple[list[Item], list[Item]]:
    """The queries that have a cover to find, and the references."""
    lists = not all_pairs and items[0].side > 0
    references = [item for item in items if item.side == 2 or not lists]
    versions = Counter(item.label for item in references)
    queries = [item for item in items if (item.side == 1 if lists else versions[item.label] > 1)]
    if not queries:
        raise SongkinError(f"{dataset}: no work has two versions, so there is nothing to find; check the labels")
    return queries, references


def _query(path: str, method: str, excerpt: float | None) -> Query:
    found = extract(path, method=method, rhythm=False)
    if excerpt and found.duration > excerpt:
        found = extract(path, method=method, rhythm=False, start=(found.duration - excerpt) / 2, duration=excerpt)
    return Query(path, found.chroma, None, found.duration, found.start)


def _scores(ranking: Ranking, places: dict[int, int], count: int) -> Array:
    """A score for every reference; minus infinity for those that the shortlist dropped."""
    scores, (shard,) = np.full(count, -np.inf), ranking.shards
    scores[[places[serial] for serial in shard.serials]] = shard.scores
    for passage, candidate in ranking.examined:
        scores[places[candidate.row.serial]] = _EXAMINED + passage.score
    if ranking.itself:  # Under another path, this is a copy of the query, which an answer shows above all.
        scores[places[ranking.itself.serial]] = 2 * _EXAMINED
    return scores


def evaluate_covers(
    dataset: str | os.PathLike[str],
    *,
    method: str = DEFAULT,
    all_pairs: bool = False,
    excerpt: float | None = None,
    shortlist: int | None = None,
    exhaustive: bool = False,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> CoverScores:
    """Query list 1 against list 2; or, with `all_pairs` or no lists, each track against all the others.

    With `excerpt`, a query is that many seconds from the middle of its track.
    """
    check_method(method, (DEFAULT, *PAPER_COVER_METHODS))
    if (excerpt is not None and not excerpt >= SHORTEST_SECONDS) or (shortlist is not None and shortlist < 1):
        raise SongkinError(f"an excerpt needs at least {SHORTEST_SECONDS} s, and a shortlist at least one track")
    queries, references = _roles(load(dataset), all_pairs, os.fspath(dataset))
    labels, paths = (np.array([getattr(item, name) for item in references]) for name in ("label", "path"))
    results, kept, true_covers = [], 0, 0
    with temporary_catalogue(references, method=method, jobs=jobs, progress=progress) as (
        catalogue,
        unreadable,
    ):
        shard, place = Shard(catalogue.folder), {item.path: n for n, item in enumerate(references)}
        rows: list[Row] = list(shard.store.rows())
        places = {row.serial: place[row.path] for row in rows}
        for done, item in enumerate(queries, 1):
            try:
                query = _query(item.path, method, excerpt)
                ranking = rank_covers(
                    lambda request: [shard.screen(request)], method, query, shortlist=shortlist, exhaustive=exhaustive
                )
                scores = _scores(ranking, places, len(references))
            except AudioError as error:
                unreadable.append(Problem(item.path, error.reason))
                scores = np.full(len(references), -np.inf)
            others = paths != item.path
            scores, relevant = scores[others], labels[others] == item.label
            ranks = measures.relevant_ranks(scores, relevant)
            results.append(QueryRank(item.path, item.label, int(ranks[0]), measures.average_precision(ranks)))
            kept, true_covers = kept + int(np.isfinite(scores[relevant]).sum()), true_covers + len(ranks)
            if progress:
                progress(Progress(done, len(queries)))
    firsts, works = np.array([result.rank for result in results]), [result.label for result in results]
    reciprocals, precisions = (
        [measures.reciprocal_rank(rank) for rank in firsts],
        [r.average_precision for r in results],
    )
    return CoverScores(
        method=method,
        queries=len(results),
        references=len(references),
        top1=int((firsts == 1).sum()),
        top10=int((firsts <= 10).sum()),
        mrr=round(float(np.mean(reciprocals)), 4),
        map=round(float(np.mean(precisions)), 4),
        mean_rank=round(float(firsts.mean()), 2),
        mrr_interval=measures.interval(reciprocals, works),
        map_interval=measures.interval(precisions, works),
        true_covers=true_covers,
        shortlist_kept=kept,
        unreadable=tuple({problem.path: problem for problem in unreadable}.values()),
        ranks=tuple(results),
    )
