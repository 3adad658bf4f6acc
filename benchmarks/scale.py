"""Search among simulated catalogues: ``python benchmarks/scale.py [--write] [SIZE ...]``.

List 1 of covers40 is the queries. Catalogues are cached, and so is the cost of building their vectors.
"""

import json
import os
import shutil
import sys
import time
from collections.abc import Sequence

import numpy as np
from common import SONGKIN, cover_pairs, dataset, peak_mb, publish
from simulated import simulated

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.index import Catalogue
from songkin.index.evaluation.measures import reciprocal_rank

#: Beyond this size, exhaustive search takes too long to be run.
_MOST_EXHAUSTIVE = 100_000
Pair = tuple[str, str]


def build_seconds(catalogue: Catalogue) -> float:
    """The processor time that its vectors took."""
    record = catalogue.folder / "build-seconds.json"
    if not record.exists() or catalogue.stats().vector_index == "none":
        started = time.process_time()
        catalogue.rebuild()
        record.write_text(json.dumps(time.process_time() - started))
    return float(json.loads(record.read_text()))


def ask(catalogue: Catalogue, pair: Pair, *, exhaustive: bool = False) -> tuple[float, float, float, bool, bool]:
    """The reciprocal rank; seconds and core-seconds; and whether the cover, and anything else, is called a match."""
    started = np.array([time.perf_counter(), time.process_time()])
    matches = catalogue.query(pair[0], exhaustive=exhaustive).matches
    seconds, work = np.array([time.perf_counter(), time.process_time()]) - started
    true = [match for match in matches if match.path == pair[1]]
    called = [match in true for match in matches if match.is_match]
    return reciprocal_rank(true[0].rank) if true else 0, seconds, work, any(called), not all(called)


def searching(catalogue: Catalogue, size: int, pairs: Sequence[Pair], ceiling: Array) -> tuple[list[object], float]:
    """A row of the first table, and a query's core-seconds. `ceiling` is lowered in place.

    Exhaustive search is run only where it could beat the shortlist: each catalogue contains the smaller
    ones, so a cover cannot rank higher than it did there. Elsewhere it is given that earlier rank.
    Its MRR is therefore an upper bound, and the share that the shortlist keeps a lower bound.
    """
    ask(catalogue, pairs[0])
    reciprocals, times, work, found, false = np.array([ask(catalogue, pair) for pair in pairs]).T
    np.maximum(ceiling, reciprocals, out=ceiling)
    doubtful, slow = np.flatnonzero(ceiling > reciprocals).tolist() or [0], []
    for n in doubtful if size <= _MOST_EXHAUSTIVE else ():
        ceiling[n], seconds, *_ = ask(catalogue, pairs[n], exhaustive=True)
        slow.append((seconds, seconds / times[n]))
    exhaustive = "{:.1f} s, {:.0f}x as long".format(*np.median(slow, axis=0)) if slow else "not run"
    ours = [f"{np.median(times):.2f} s", f"{reciprocals.mean():.3f}", int(found.sum()), int(false.sum())]
    theirs = [exhaustive, f"{ceiling.mean():.3f}", f"{reciprocals.mean() / ceiling.mean():.0%}"]
    return [*ours, *theirs], float(np.median(work))


def rhythm_seconds(catalogue: Catalogue, pairs: Sequence[Pair]) -> float:
    """The median time of a rhythm query."""
    times = []
    for query, _ in pairs[:9]:
        started = time.perf_counter()
        catalogue.query(query, by="rhythm")
        times.append(time.perf_counter() - started)
    return float(np.median(times))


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


def main() -> None:
    """One row of each table for each size."""
    pairs, searches, costs = list(zip(*cover_pairs(), strict=True)), [], []
    ceiling = np.ones(len(pairs))
    extract(next(dataset("gtzan100").glob("rock/*.m4a")))  # Compiling is no part of adding.
    for size in sorted(int(word) for word in sys.argv[1:] if word.isdigit()) or [1000, 10_000, 100_000]:
        catalogue = simulated(size)
        building = build_seconds(catalogue)
        row, work = searching(catalogue, size, pairs, ceiling)
        vectors = sum(path.stat().st_size for path in (catalogue.folder / "vectors").iterdir())
        disk = (f"{total / size / 1000:.1f} kB" for total in (catalogue.stats().bytes, vectors))
        times = f"{building:,.0f} core-s", f"{work:.1f} core-s", f"{rhythm_seconds(catalogue, pairs):.2f} s"
        searches.append([f"{size:,}", *row])
        costs.append([f"{size:,}", *disk, *times, *adding(catalogue)])
        print(searches[-1], costs[-1], flush=True)
    header = ["Tracks", "Query", "MRR", "Covers called a match, of 40", "Queries with a false match"]
    publish("scale.md", "scale", [*header, "Exhaustive", "Its MRR, at most", "MRR kept"], searches)
    header = ["Tracks", "Disk a track", "Of that, vectors", "`rebuild`", "A cover query", "A rhythm query"]
    header += ["Adding ten clips", "Its peak memory", "Vectors that it writes"]
    publish("scale.md", "costs", header, costs, timed=True)


if __name__ == "__main__":
    main()
