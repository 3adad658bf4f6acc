"""Cover retrieval on a labelled data set, through the same code as `index` and `query`."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import AudioError, PathLike, SongkinError, logger
from ...engine.files import refuse_to_overwrite
from ...engine.limits import SHORTEST_SECONDS
from ...engine.methods import DEFAULT, check_method, method_names
from ..catalogue import Catalogue
from ..query_words import QueryWords
from ..results import OnProgress, Problem, Progress
from ..search.covers import CoverSearch
from ..search.query import Query
from ..sources import as_query
from ..storage.lyrics import WAITING
from ..storage.shards import Shards
from . import measures, trec
from .datasets import Item, load, temporary_catalogue

#: This is added to a second-pass score, and twice to that of a match, so that scores rank as a query's answer does.
_BONUS = 1e6


@dataclass(frozen=True)
class QueryRank:
    """How one query did.

    Attributes:
        query: Its file.
        label: Its work.
        rank: Of its first true cover, counting from 1.
        average_precision: Over all its true covers.

    Example:
        >>> from songkin.index import evaluate_covers
        >>> [query.rank for query in evaluate_covers("music", excerpt=30).ranks]
        [1, 1, 1, 1, 1, 1]
    """

    query: str
    label: str
    rank: int
    average_precision: float


@dataclass(frozen=True, kw_only=True)
class CoverScores:
    """What `evaluate_covers` measured. ``docs/glossary.md`` explains the measures.

    Attributes:
        method: The method's name.
        queries, references: How many tracks were searched for, and searched among.
        top1, top10: The queries with a true cover in the first place, and in the first ten.
        mrr: The mean reciprocal rank, cut at rank 10.
        map: The mean average precision.
        mean_rank: Of the first true cover.
        mrr_interval, map_interval: 95% intervals, by bootstrap over works.
        true_covers: The pairs of a query and one of its covers.
        shortlist_kept: Those among them that reached the first pass.
        unreadable: These files count as misses.
        ranks: How each query did.
        against: The difference from another run, if one was named.

    Example:
        >>> from songkin.index import evaluate_covers
        >>> scores = evaluate_covers("music", all_pairs=True)
        >>> scores.queries, scores.true_covers, scores.map
        (12, 12, 1.0)
    """

    method: str
    queries: int
    references: int
    top1: int
    top10: int
    mrr: float
    map: float
    mean_rank: float
    mrr_interval: tuple[float, float]
    map_interval: tuple[float, float]
    true_covers: int
    shortlist_kept: int
    unreadable: tuple[Problem, ...]
    ranks: tuple[QueryRank, ...]
    against: trec.RunDifference | None = None


def _queries_and_references(items: list[Item], all_pairs: bool) -> tuple[list[Item], list[Item]]:
    """The queries and the references: Covers80's two lists, or else the tracks that have a cover, and all tracks."""
    if items[0].side and not all_pairs:
        return [item for item in items if item.side == 1], [item for item in items if item.side == 2]
    versions = Counter(item.label for item in items)
    return [item for item in items if versions[item.label] > 1], items


def middle_of(shards: Shards, path: str, seconds: float | None) -> Query:
    """A query of the middle `seconds` of a file; or of all of it, if it is shorter or `seconds` is None."""
    whole = as_query(shards, path)
    if not seconds or whole.duration <= seconds:
        return whole
    return as_query(shards, path, start=(whole.duration - seconds) / 2, duration=seconds)


def _scores_by_serial(search: CoverSearch, query: Query) -> dict[int, float]:
    """The score of each track that has reached the first pass."""
    ranking = search.with_words(query, search.rank(query))
    judged = {line.row.serial: (1 + line.is_match) * _BONUS + line.score for line in search.judged(query, ranking)}
    return ranking.answers[0].scores | judged


def query_rank(query: Item, ranks: Array) -> QueryRank:
    """How a query did, from the `measures.relevant_ranks` of its true answers."""
    return QueryRank(query.path, query.label, int(ranks[0]), measures.average_precision(ranks))


def _judged(queries: Sequence[Item], references: Sequence[Item], names: dict[str, str]) -> list[trec.Judged]:
    """Each query with its true covers, under their `names` in a TREC run."""
    of_work = defaultdict(list)
    for item in references:
        of_work[item.label].append(item.path)
    return [
        trec.Judged(names[one.path], one.label, [names[path] for path in of_work[one.label] if path != one.path])
        for one in queries
    ]


def _check_outputs(run: PathLike | None, qrels: PathLike | None, force: bool) -> None:
    """Find out before the work whether its files can be written."""
    if run and qrels and os.path.realpath(run) == os.path.realpath(qrels):
        raise SongkinError(f"{os.fspath(run)}: the run and the judgements need a file each; name two")
    for path in filter(None, (run, qrels)):
        refuse_to_overwrite(path, force)


def _transcribe(catalogue: Catalogue, model: str | None, jobs: int | None, progress: OnProgress) -> None:
    """Transcribe the tracks that have no lyrics. A figure must not pass for one with words if that has failed."""
    waiting = catalogue.stats().words[WAITING]
    if waiting and (failed := catalogue.add([], lyrics=True, lyrics_model=model, jobs=jobs, progress=progress).failed):
        raise SongkinError(f"{failed[0].path}: {failed[0].reason}")


def evaluate_covers(
    dataset: PathLike,
    *,
    method: str = DEFAULT,
    all_pairs: bool = False,
    excerpt: float | None = None,
    shortlist: int | None = None,
    exhaustive: bool = False,
    lyrics: bool = False,
    lyrics_model: str | None = None,
    run: PathLike | None = None,
    qrels: PathLike | None = None,
    against: PathLike | None = None,
    force: bool = False,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> CoverScores:
    """Measure cover retrieval on a labelled data set, in a temporary catalogue.

    Args:
        dataset: A folder with ``list1.list`` and ``list2.list`` or with a subfolder for each work; or a CSV file.
        method: The search method.
        all_pairs: Whether to query each track against all others, as with no lists, and not list 1 against list 2.
        excerpt: Query with this many seconds from the middle of each track.
        shortlist, exhaustive: As in `Catalogue.query`.
        lyrics: Whether the words count too. The tracks that have no written lyrics are then transcribed.
        lyrics_model, jobs, progress: As in `Catalogue.add`.
        run, qrels: Files to write in TREC's formats: every query's ranking, and its true covers.
        against: The file of another TREC run on this data set, to compare with.
        force: Whether `run` and `qrels` may replace files.

    Raises:
        SongkinError: The data set cannot be read or has no two versions of a work, an argument is out of range,
            or a run cannot be read or written.

    Example:
        >>> from songkin.index import evaluate_covers
        >>> scores = evaluate_covers("music")
        >>> scores.top1, scores.queries
        (6, 6)
    """
    check_method(method, method_names("cover"))
    if (excerpt is not None and not excerpt >= SHORTEST_SECONDS) or (shortlist is not None and shortlist < 1):
        raise SongkinError(f"an excerpt needs at least {SHORTEST_SECONDS} s, and a shortlist at least one track")
    queries, references = _queries_and_references(load(dataset), all_pairs)
    if not queries:
        cause = "no work has two versions, so there is nothing to find"
        raise SongkinError(f"{os.fspath(dataset)}: {cause}; check the labels")
    if len({item.label for item in references}) == 1:
        cause = f"all its tracks have the label {references[0].label!r}, so no answer can be wrong"
        logger.warning(f"{os.fspath(dataset)}: {cause}; name the folder that holds the works")

    _check_outputs(run, qrels, force)
    names = trec.names_in(dataset, (item.path for item in (*queries, *references)))
    judged = _judged(queries, references, names)
    theirs = trec.measure_run(Path(against), judged) if against else None

    paths = np.array([item.path for item in references])
    labels = np.array([item.label for item in references])
    results = []
    rankings = {}
    shortlist_kept = 0
    lyrics = lyrics or bool(lyrics_model)
    with temporary_catalogue(references, method=method, jobs=jobs, progress=progress) as (catalogue, unreadable):
        if lyrics:
            _transcribe(catalogue, lyrics_model, jobs, progress)
        shards = Shards(catalogue.folder)
        search = CoverSearch(shards, shortlist, exhaustive)
        index_of_path = {item.path: index for index, item in enumerate(references)}
        index_of_serial = {row.serial: index_of_path[row.path] for row in shards[0].rows()}
        with closing(QueryWords(shards)) as words:
            for done, item in enumerate(queries, 1):
                scores = np.full(len(references), -np.inf)  # What the search drops, or cannot read, ranks last.
                try:
                    query = middle_of(shards, item.path, excerpt)
                    query = words.for_query(query, None, lyrics, is_excerpt=query.start > 0)
                    for serial, score in _scores_by_serial(search, query).items():
                        scores[index_of_serial[serial]] = score
                except AudioError as error:
                    unreadable.append(Problem(item.path, error.reason))

                others = np.flatnonzero(paths != item.path).astype(np.int32)
                scores = scores[others]
                is_cover = labels[others] == item.label
                results.append(query_rank(item, measures.relevant_ranks(scores, is_cover)))
                shortlist_kept += int(np.isfinite(scores[is_cover]).sum())
                if run:
                    rankings[names[item.path]] = others[measures.ranking(scores, is_cover)]
                if progress:
                    progress(Progress(done, len(queries)))
    if run:
        trec.write_run(Path(run), rankings, [names[item.path] for item in references], f"songkin-{method}")
    if qrels:
        trec.write_qrels(Path(qrels), judged)

    ranks = np.array([result.rank for result in results])
    ours = np.array([(measures.reciprocal_rank(result.rank), result.average_precision) for result in results])
    reciprocal_ranks, precisions = ours.T
    works = [item.label for item in queries]
    return CoverScores(
        method=method,
        queries=len(queries),
        references=len(references),
        top1=int((ranks == 1).sum()),
        top10=int((ranks <= 10).sum()),
        mrr=measures.mean(reciprocal_ranks),
        map=measures.mean(precisions),
        mean_rank=round(float(ranks.mean()), 2),
        mrr_interval=measures.interval(reciprocal_ranks, works),
        map_interval=measures.interval(precisions, works),
        true_covers=sum(len(query.covers) for query in judged),
        shortlist_kept=shortlist_kept,
        unreadable=tuple({problem.path: problem for problem in unreadable}.values()),
        ranks=tuple(results),
        against=trec.difference(os.fspath(against), ours, theirs, works) if against and theirs is not None else None,
    )
