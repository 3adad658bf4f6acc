"""Search among simulated catalogues: ``python benchmarks/scale.py [--write] [PART ...] [SIZE ...]``.

The parts are ``tails``, ``searching``, ``humming`` and ``costs``. A further one, ``against_release``, runs only if it
is named; see ``released.py``. Catalogues are cached, and so is the cost of building their vectors.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import SONGKIN, cover_pairs, dataset, in_threads, peak_mb, publish
from released import current, released, twin
from simulated import Pair, distractor, pairs, simulated

from songkin.engine import extract
from songkin.engine.melody.line import Melody
from songkin.engine.melody.matcher import HumMatcher
from songkin.engine.methods import DEFAULT
from songkin.engine.methods.default import METHOD
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index import Catalogue
from songkin.index.evaluation.datasets import Item, audio_files, load
from songkin.index.evaluation.measures import reciprocal_rank
from songkin.index.search import QueryOptions
from songkin.index.search.covers import CoverSearch
from songkin.index.search.melodies import ranked
from songkin.index.search.query import Query
from songkin.index.search.shortlist import Shortlist
from songkin.index.sources import as_hum
from songkin.index.storage.features import CHROMA
from songkin.index.storage.shards import Shards

#: At this size alone, exhaustive search is run too.
_COMPARED_SIZE = 100_000
_TAIL_SCORES = (2, 2.5, 3, 3.5, 4)
_TOP = 10


def tails(_sizes: Sequence[int]) -> None:
    """List 1 of covers40 against real unrelated songs, and against as many distractors."""
    queries, references = cover_pairs()
    others = [*references, *audio_files(dataset("pop"))]
    real = in_threads(lambda path: METHOD.as_stored(extract(path, rhythm=False).chroma), others)

    def scores(number: int) -> list[list[float]]:
        matcher, unrelated = (
            METHOD.matcher(extract(queries[number], rhythm=False).chroma),
            real[:number] + real[number + 1 :],
        )
        made = [distractor(number * len(real) + n)[0].segments(DEFAULT) for n in range(len(unrelated))]
        return [[matcher.align(track).score for track in tracks] for tracks in (unrelated, made)]

    by_kind = zip(("Real songs", "Distractors"), np.hstack(in_threads(scores, range(len(queries)))), strict=True)
    rows = [[kind, f"{len(own):,}", *(int((own > least).sum()) for least in _TAIL_SCORES)] for kind, own in by_kind]
    publish("scale.md", "tails", ["Unrelated to the query", "Pairs", *(f"Over {x}" for x in _TAIL_SCORES)], rows)


def build_seconds(catalogue: Catalogue) -> float:
    """The processor time that its vectors took."""
    record = catalogue.folder / "build-seconds.json"
    if not record.exists() or catalogue.stats().vector_index == "none":
        started = time.process_time()
        catalogue.rebuild()
        record.write_text(json.dumps(time.process_time() - started))
    return float(json.loads(record.read_text()))


class Outcome(NamedTuple):
    """Of one query."""

    work: float  #: processor seconds, with reading the file
    reciprocal_rank: float
    is_called: bool  #: whether the version is called a match
    has_false_match: bool

    @classmethod
    def of(cls, pair: Pair, work: float, lines: Sequence[tuple[str, bool | None]]) -> "Outcome":
        """From the path and `is_match` of each result."""
        paths, called = [path for path, _ in lines], {path for path, is_match in lines if is_match}
        reciprocal = reciprocal_rank(paths.index(pair.version) + 1) if pair.version in paths else 0
        return cls(work, reciprocal, pair.version in called, bool(called - {pair.version}))


class Trace(NamedTuple):
    """How far a query's version got."""

    outcome: Outcome
    reached: tuple[bool, ...]  #: the coarse pass, the first, the second, and the answer
    #: The best that exhaustive search can do. That meets all the rivals that this search did, and more.
    ceiling: float


def _trace(search: CoverSearch, pair: Pair) -> Trace:
    started = time.process_time()
    query = Query.from_file(pair.query, DEFAULT)
    ranking = search.rank(query, least=_TOP)
    lines = [(match.path, match.is_match) for match in search.matches(query, ranking, _TOP)]
    outcome = Outcome.of(pair, time.process_time() - started, lines)

    store = search.shards[0]
    with store.tables() as tables:
        (row,) = tables.rows_among("path", [pair.version])
        payload = tables.payloads([row.serial])[row.serial]
    first_scores, size = ranking.answers[0].scores, search.settings.shortlist_for(ranking.tracks, query.chroma.seconds)
    reached = (
        row.serial in first_scores
        or ranking.tracks <= size
        or row.serial in store.cached(Shortlist).covers(query.chroma, size),
        row.serial in first_scores,
        any(candidate.row.serial == row.serial for _, candidate in ranking.aligned),
        outcome.reciprocal_rank > 0,
    )
    (first_score,) = METHOD.first_pass(query.chroma)([payload.packed_chroma])
    score = METHOD.matcher(query.chroma).align(payload.segments(DEFAULT)).score
    is_dropped = sum(other > first_score + 1e-6 for other in first_scores.values()) >= search.settings.into_second_pass
    rank = 1 + sum(passage.score > score for passage, _ in ranking.aligned)
    return Trace(outcome, reached, max(outcome.reciprocal_rank, 0 if is_dropped else reciprocal_rank(rank)))


def _header() -> list[str]:
    """Of `_cells`."""
    called = f"Called a match, of {len(pairs())}"
    return ["Core-seconds", "MRR", "On `covers40`", "On `anthems`", called, "Queries with a false match"]


def _cells(outcomes: Sequence[Outcome]) -> list[object]:
    work, reciprocals, called, false = np.array(outcomes).T
    sources = np.array([pair.source for pair in pairs()])
    by_source = [f"{reciprocals[sources == source].mean():.3f}" for source in ("covers40", "anthems")]
    counts = [int(called.sum()), int(false.sum())]
    return [f"{np.median(work):.2f}", f"{reciprocals.mean():.3f}", *by_source, *counts]


def _is_crowded_out(search: CoverSearch, pair: Pair) -> bool:
    """Whether the first tracks of the catalogue already fill exhaustive search's second pass with better ones."""
    store, first_pass = search.shards[0], METHOD.first_pass(Query.from_file(pair.query, DEFAULT).chroma)
    with store.tables() as tables:
        (row,), serials = tables.rows_among("path", [pair.version]), tables.serials()
        (own,) = first_pass([tables.payloads([row.serial])[row.serial].packed_chroma])
    better = 0
    for number, page in enumerate(store.payload_pages(serials, 1000, only=[CHROMA]), 1):
        better += sum(score > own for score in first_pass([payload.packed_chroma for payload in page.values()]))
        if better >= search.settings.into_second_pass or better < number // 4:  # The rest would not fill it either.
            break
    return better >= search.settings.into_second_pass


def _against_exhaustive(search: CoverSearch, traces: Sequence[Trace]) -> None:
    """Exhaustive search is run where it could do better. Elsewhere it is given the same rank, which favours it."""
    reciprocals, ratios = [trace.outcome.reciprocal_rank for trace in traces], []
    ours, hopeful = np.mean(reciprocals), [n for n, trace in enumerate(traces) if trace.ceiling > reciprocals[n]]
    crowded = in_threads(lambda number: _is_crowded_out(search, pairs()[number]), hopeful)
    for number in [number for number, is_out in zip(hopeful, crowded, strict=True) if not is_out] or [0]:
        pair, started = pairs()[number], time.process_time()
        query = Query.from_file(pair.query, DEFAULT)
        matches = search.matches(query, replace(search, exhaustive=True).rank(query, _TOP), _TOP)
        outcome = Outcome.of(pair, time.process_time() - started, [(match.path, match.is_match) for match in matches])
        reciprocals[number] = outcome.reciprocal_rank
        ratios.append(outcome.work / traces[number].outcome.work)
        print(pair.query, traces[number], outcome, flush=True)
    row = [
        len(ratios),
        f"{np.median(ratios):.0f}x",
        f"{np.mean(reciprocals):.3f}",
        f"{ours / np.mean(reciprocals):.1%}",
    ]
    header = [
        "Queries run both ways",
        "Exhaustive takes",
        "Its MRR, at most",
        "Share that the shortlist keeps, at least",
    ]
    publish("scale.md", "exhaustive", header, [row])


def searching(sizes: Sequence[int]) -> None:
    """Accuracy and time, and what each stage loses."""
    rows, stages = [], []
    for size in sizes:
        catalogue = simulated(size)
        build_seconds(catalogue)
        search = CoverSearch(Shards(catalogue.folder))
        _trace(search, pairs()[0])
        traces = [_trace(search, pair) for pair in pairs()]
        rows.append([f"{size:,}", *_cells([trace.outcome for trace in traces])])
        stages.append([f"{size:,}", *np.sum([trace.reached for trace in traces], axis=0)])
        print(rows[-1], stages[-1], flush=True)
        if size == _COMPARED_SIZE:
            _against_exhaustive(search, traces)
    publish("scale.md", "scale", ["Tracks", *_header()], rows, timed=True)
    header = ["Tracks", "After vector search", "After the coarse pass", "After the first", "In the top 10"]
    publish("scale.md", "stages", header, stages)


def _hummed(shards: Shards, hum: Item, targets: Sequence[tuple[str, Melody]]) -> tuple[float, float, float, bool, bool]:
    """A hum's processor seconds, reciprocal rank and ceiling, as in `Trace`; and whether it is called, and falsely."""
    started = time.process_time()
    query = as_hum(shards, hum.path)
    if query.hum.fault:
        return time.process_time() - started, 0, 0, False, False
    found, chances = ranked(shards, query, QueryOptions())
    work, is_right = (
        time.process_time() - started,
        np.array([Path(one.row.path).parent.name == hum.label for one in found]),
    )
    matcher, scores = HumMatcher(query.hum), np.array([one.score for one in found])
    own = [melody for path, melody in targets if Path(path).parent.name == hum.label]
    best = max(matcher.second_pass(melody, matcher.first_pass(melody)).evidence.score() for melody in own)
    reciprocal = reciprocal_rank(is_right.argmax() + 1) if is_right.any() else 0
    is_match = chances >= MIN_PROBABILITY
    ceiling = reciprocal_rank(1 + (scores[~is_right] > best).sum())
    return work, reciprocal, ceiling, is_match[is_right].any(), is_match[~is_right].any()


def humming(sizes: Sequence[int]) -> None:
    """Every sixth hum, beside every eighth cover query, in the largest catalogue of up to 100,000 tracks."""
    size = max(size for size in sizes if size <= _COMPARED_SIZE)
    catalogue = simulated(size)
    build_seconds(catalogue)
    shards, hums = Shards(catalogue.folder), load(dataset("hums") / "queries")[::6]
    real = takewhile(lambda track: not track[0].id.startswith("sim0"), shards[0].tracks())
    targets = [(row.path, payload.melody()) for row, payload in real]
    _hummed(shards, hums[0], targets)
    work, reciprocals, ceilings, called, false = np.array([_hummed(shards, hum, targets) for hum in hums]).T
    cover = np.median([answer[1] for answer in current().ask(catalogue.folder, [pair.query for pair in pairs()[::8]])])
    header = [
        "Tracks",
        "Hums",
        "Core-seconds",
        "Times a cover query",
        "MRR",
        "Exhaustive MRR, at most",
        "Share kept, at least",
    ]
    row = [f"{size:,}", len(hums), f"{np.median(work):.2f}", f"{np.median(work) / cover:.2f}"]
    row += [f"{reciprocals.mean():.3f}", f"{ceilings.mean():.3f}", f"{reciprocals.sum() / ceilings.sum():.0%}"]
    row += [int(called.sum()), int(false.sum())]
    publish("humming.md", "scale", [*header, "Called", "With a false match"], [row], timed=True)


def against_release(sizes: Sequence[int]) -> None:
    """Accuracy and time beside a release. Each searches the same tracks, with vectors of its own."""
    rows = []
    for size in sizes:
        ours = simulated(size)
        build_seconds(ours)
        for songkin, folder in ((current(), ours.folder), (released(), twin(ours.folder))):
            answers = songkin.ask(folder, [pair.query for pair in pairs()])
            outcomes = [Outcome.of(pair, work, lines) for pair, (_, work, lines) in zip(pairs(), answers, strict=True)]
            rows.append([f"{size:,}", songkin.name, *_cells(outcomes)])
    publish(None, "scale", ["Tracks", "songkin", *_header()], rows, timed=True)


def rhythm_seconds(catalogue: Catalogue) -> float:
    """The median time of a rhythm query."""
    return float(
        np.median([answer.seconds for answer in current().ask(catalogue.folder, cover_pairs()[0][:9], "rhythm")])
    )


def adding(catalogue: Catalogue) -> list[str]:
    """The time and peak memory of the whole command that adds ten clips, and the vector bytes that it writes."""
    clips, vectors = dataset("gtzan100") / "rock", catalogue.folder / "vectors"
    saved = shutil.copytree(vectors, catalogue.folder / "saved", copy_function=os.link)
    before, started = set(vectors.iterdir()), time.perf_counter()
    memory = peak_mb(SONGKIN, "index", clips, "--catalogue", catalogue.folder)
    seconds, written = time.perf_counter() - started, sum(p.stat().st_size for p in set(vectors.iterdir()) - before)
    catalogue.remove(clips)
    shutil.rmtree(vectors)
    saved.rename(vectors)  # So that the next run measures the same catalogue.
    return [f"{seconds:.1f} s", f"{memory} MB", f"{written / 1e6:.1f} MB"]


def costs(sizes: Sequence[int]) -> None:
    """Of everything but a cover query."""
    rows = []
    for size in sizes:
        catalogue = simulated(size)
        building = build_seconds(catalogue)
        vectors = sum(path.stat().st_size for path in (catalogue.folder / "vectors").iterdir())
        disk = (f"{total / size / 1000:.1f} kB" for total in (catalogue.stats().bytes, vectors))
        times = f"{building:,.0f} core-s", f"{rhythm_seconds(catalogue):.2f} s"
        rows.append([f"{size:,}", *disk, *times, *adding(catalogue)])
    header = ["Tracks", "Disk a track", "Of that, vectors", "`rebuild`", "A rhythm query"]
    header += ["Adding ten clips", "Its peak memory", "Vectors that it writes"]
    publish("scale.md", "costs", header, rows, timed=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:  # Compiling is no part of adding.
        Catalogue(folder).add(dataset("gtzan100") / "rock")
    chosen = sorted(int(word) for word in sys.argv[1:] if word.isdigit()) or [1000, 10_000, _COMPARED_SIZE]
    parts = (tails, searching, humming, costs)
    for part in [part for part in (*parts, against_release) if part.__name__ in sys.argv] or parts:
        part(chosen)
