"""Query by humming on a labelled data set, through the same code as `index` and `query`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import PathLike, SongkinError
from ..results import OnProgress, Problem
from ..search import VerdictOptions
from ..search.melodies import ranked
from ..sources import as_hum
from ..storage.paths import label_key
from ..storage.shards import Shards
from . import measures
from .covers import QueryRank, query_rank
from .datasets import Item, for_each, labelled_by_place, temporary_catalogue


@dataclass(frozen=True, kw_only=True)
class MelodyScores:
    """What `evaluate_melody` measured.

    Attributes:
        queries, references: How many hums were searched for, and how many songs were searched among.
        top1, top10: The hums with a recording of their tune in the first place, and in the first ten.
        mrr: The mean reciprocal rank, cut at rank 10.
        mrr_interval: Its 95% interval, by bootstrap over tunes.
        called: The hums that were given a recording of their tune as a match.
        false_matches: The hums that were given another song as a match.
        absent: The hums of tunes that have no recording. They count for none of the above.
        absent_matched: Those among them that were given a match all the same.
        unreadable: These files count as misses.
        ranks: How each hum did.

    Example:
        >>> from songkin.index import evaluate_melody
        >>> scores = evaluate_melody("hums")
        >>> scores.top1, scores.queries, scores.references
        (1, 1, 6)
    """

    queries: int
    references: int
    top1: int
    top10: int
    mrr: float
    mrr_interval: tuple[float, float]
    called: int
    false_matches: int
    absent: int
    absent_matched: int
    unreadable: tuple[Problem, ...]
    ranks: tuple[QueryRank, ...]


def _hums_and_songs(dataset: Path) -> tuple[list[Item], list[Item]]:
    folders = {label_key(one.name): one for one in dataset.iterdir() if one.is_dir()} if dataset.is_dir() else {}
    if not {"queries", "songs"} <= folders.keys():
        raise SongkinError(f"{dataset}: it needs the folders queries and songs, each with a subfolder for each tune")
    hums = labelled_by_place(folders["queries"], with_midi=True)
    songs = labelled_by_place(folders["songs"])
    if not {label_key(hum.label) for hum in hums} & {label_key(song.label) for song in songs}:
        raise SongkinError(f"{dataset}: no tune has both a query and a song; give their subfolders the same names")
    return hums, songs


def evaluate_melody(dataset: PathLike, *, jobs: int | None = None, progress: OnProgress = None) -> MelodyScores:
    """Measure query by humming on a labelled data set, in a temporary catalogue.

    Args:
        dataset: A folder with ``queries`` and ``songs``. In each, a file's tune is the subfolder that it lies in, or
            else its own name. A song whose tune nobody hums only fills the catalogue.
        jobs, progress: As in `Catalogue.add`.

    Raises:
        SongkinError: The data set cannot be read, or no tune has both a query and a song.

    Example:
        >>> from songkin.index import evaluate_melody
        >>> evaluate_melody("hums").mrr
        1.0
    """
    hums, songs = _hums_and_songs(Path(dataset))
    options = VerdictOptions()
    index_of_path = {song.path: index for index, song in enumerate(songs)}
    nothing_found = np.full((2, len(songs)), -np.inf)
    with temporary_catalogue(songs, jobs=jobs, progress=progress) as (catalogue, unreadable):
        shards = Shards(catalogue.folder)

        def answer(path: str) -> Array:
            """Each song's score and probability: (2, songs). A song that the search dropped has -inf for both."""
            query = as_hum(shards, path)
            found = nothing_found.copy()
            if not query.hum.fault:
                for one, chance in zip(*ranked(shards, query, options), strict=True):
                    found[:, index_of_path[one.row.path]] = one.score, chance
            return found

        answers, problems = for_each(answer, [hum.path for hum in hums], jobs=jobs, progress=progress)

    tunes = np.array([label_key(song.label) for song in songs])
    results = []
    called = false_matches = absent_matched = 0
    for hum in hums:
        scores, chances = answers.get(hum.path, nothing_found)
        is_right = tunes == label_key(hum.label)
        is_match = chances >= options.min_probability
        if not is_right.any():
            absent_matched += bool(is_match.any())
            continue
        ranks = measures.relevant_ranks(scores, is_right)
        if not np.isfinite(scores[is_right]).any():  # However few the songs are, what was not found is a miss.
            ranks += max(0, measures.MRR_CUT + 1 - ranks[0])
        results.append(query_rank(hum, ranks))
        called += bool(is_match[is_right].any())
        false_matches += bool(is_match[~is_right].any())
    reciprocal_ranks = [measures.reciprocal_rank(result.rank) for result in results]
    return MelodyScores(
        queries=len(results),
        references=len(songs),
        top1=sum(result.rank == 1 for result in results),
        top10=sum(result.rank <= 10 for result in results),
        mrr=measures.mean(reciprocal_ranks),
        mrr_interval=measures.interval(reciprocal_ranks, [result.label for result in results]),
        called=called,
        false_matches=false_matches,
        absent=len(hums) - len(results),
        absent_matched=absent_matched,
        unreadable=(*unreadable, *problems),
        ranks=tuple(results),
    )
