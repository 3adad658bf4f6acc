"""Cover search on `covers40`: each track of list 1 is sought in list 2. The time includes indexing."""

from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from songkin.index import evaluate_covers
from songkin.index.evaluation.measures import reciprocal_rank, relevant_ranks
from training.material.alignments import Question
from training.material.audio import cached_audio, waveform
from training.material.data import CACHE, covers_list, dataset, in_processes, in_threads
from training.material.library import number_of, recordings

from .outcomes import held_out_outcome
from .peers import essentia
from .report import Stopwatch, publish, run

#: The methods of Chang, Hsieh and Chang (2014). As in that paper, they get AAC of this rate and bitrate.
_PUBLISHED_METHODS = ("chang", "direct", "ravelli")
_PAPER_RATE = 16000
_PAPER_KBPS = 48


def _row(name: str, ranks: list[int], watch: Stopwatch) -> list[str]:
    first, in_top_ten = (f"{sum(rank <= top for rank in ranks)}/{len(ranks)}" for top in (1, 10))
    mrr = np.mean([reciprocal_rank(rank) for rank in ranks])
    return [name, first, in_top_ten, f"{mrr:.3f}", f"{watch.core_seconds:.0f}"]


def _default_row() -> list[str]:
    """The ranks are by a network and a verdict that have not seen each query's work. The time is the shipped one's."""
    with Stopwatch() as watch:
        evaluate_covers(dataset("covers40"))
    references = np.isin(recordings().paths, covers_list(2))
    ranks = []
    for query in map(number_of, covers_list(1)):
        outcome = held_out_outcome(Question("covers40", query))
        is_reference = np.delete(references, query)[np.delete(recordings().are_in("covers40"), query)]
        ranks.append(relevant_ranks(outcome.order[is_reference], outcome.is_true[is_reference])[0])
    return _row("`default`", ranks, watch)


def _as_in_paper() -> Path:
    """Encode the data set as AAC, and return its folder."""

    def encoded(path: str) -> str:
        name = f"covers40-aac/{Path(path).parent.name}/{Path(path).stem}.m4a"
        return str(cached_audio(name, partial(waveform, path, _PAPER_RATE), _PAPER_RATE, kbps=_PAPER_KBPS))

    folder = CACHE / "covers40-aac"
    for number in (1, 2):
        files = in_threads(encoded, covers_list(number))
        (folder / f"list{number}.list").write_text("\n".join(files))
    return folder


def _published_row(method: str) -> list[str]:
    folder = _as_in_paper()
    with Stopwatch() as watch:
        scores = evaluate_covers(folder, method=method)
    return _row(f"`{method}`", [query.rank for query in scores.ranks], watch)


def _essentia_row() -> list[str]:
    with Stopwatch() as watch:
        queries = in_processes(essentia.hpcp, covers_list(1))
        references = in_processes(essentia.hpcp, covers_list(2))
        scores = in_processes(essentia.similarities, queries, repeat(references))
    is_cover = np.eye(len(queries), dtype=bool)
    ranks = [relevant_ranks(*of_query)[0] for of_query in zip(scores, is_cover, strict=True)]
    return _row("Essentia: HPCP and Qmax", ranks, watch)


def methods() -> None:
    """The page's table."""
    rows = [_default_row(), *map(_published_row, _PUBLISHED_METHODS), _essentia_row()]
    publish("covers", ["Method", "Top-1", "Top-10", "MRR", "Core-seconds"], rows, timed=True)


if __name__ == "__main__":
    run(methods)
