"""Search among simulated catalogues: ``python benchmarks/scale.py [--write] [SIZE ...]``.

List 2 of covers40 is hidden among distractors, and list 1 is the queries. A distractor is spliced
from real chroma that is played backwards, turned upside down, or both: as hard as music, and no cover.
"""

import hashlib
import sys
import time
from dataclasses import replace

import numpy as np
from common import CACHE, cover_pairs, in_threads, music, publish

from songkin.engine import Features, extract
from songkin.engine.features.pattern import pack_pattern
from songkin.engine.features.segments import Frames
from songkin.engine.features.stored import store_chroma
from songkin.index import Catalogue
from songkin.index.evaluation.measures import reciprocal_rank
from songkin.index.records import Analysed, Payload
from songkin.index.store import Changes, Store
from songkin.index.worker import analyse

_FIFTHS = np.cos(2 * np.pi * 7 * (np.arange(12)[:, None] - np.arange(12)) / 12)
_BATCH = 2000


def distractor(number: int, pool: list[Features], model: Analysed) -> Analysed:
    """Track `number`: 150 to 330 s in one key, from stretched pieces of 20 to 60 s."""
    random = np.random.default_rng(number)
    seconds, kind, key, pieces = random.uniform(150, 330), random.integers(3), random.integers(12), []
    while (left := seconds - sum(map(len, pieces)) * pool[0].chroma.hop) > 5:
        source, length = pool[random.integers(len(pool))], min(left, random.uniform(20, 60))
        start = random.uniform(0, max(0, source.duration - length))
        values = source.chroma.between(start, start + length).values
        values = values[np.arange(0, len(values) - 1, random.uniform(0.85, 1.18)).astype(int)]
        values = values[:: -1 if kind != 0 else 1, :, :: -1 if kind != 1 else 1]
        pieces.append(np.roll(values, key - np.argmax(_FIFTHS @ values[:, 0].sum(axis=0)), axis=2))
    chroma, rhythm = Frames(np.concatenate(pieces), source.chroma.hop), source.rhythm
    assert rhythm
    pattern = pack_pattern(rhythm.pattern * random.uniform(0.7, 1.3, rhythm.pattern.shape))
    name = f"/simulated/Artist {number // 50}/Album {number // 10}/Track {number}.mp3"
    content = hashlib.sha256(name.encode()).digest()[:16]
    row = replace(model.row, id=f"sim{number:09d}", path=name, title=f"Track {number}", artist=f"Artist {number // 50}")
    row = replace(
        row, duration=chroma.seconds, tempo=rhythm.tempo, content=content, size=int(random.integers(3e6, 9e6))
    )
    return Analysed(row, Payload(*store_chroma(chroma, "default"), pattern))


def simulated(size: int) -> Catalogue:
    """A catalogue of `size` tracks, cached."""
    queries, references = cover_pairs()
    catalogue = Catalogue(CACHE / f"scale-{size}")
    if not catalogue.exists:
        catalogue.add(references)
    have = catalogue.stats().tracks
    if have < size:
        pool, model = in_threads(extract, [*queries, *references, *music()[::2]]), analyse(references[0], "default")
        assert isinstance(model, Analysed)
        for first in range(have, size, _BATCH):
            batch = [distractor(number, pool, model) for number in range(first, min(size, first + _BATCH))]
            Store(catalogue.folder).apply(Changes(insert=batch))
    started = time.perf_counter()
    catalogue.add([])
    print(f"{size:,} tracks: vectors ready in {time.perf_counter() - started:.0f} s", flush=True)
    return catalogue


def ask(
    catalogue: Catalogue, query: str, reference: str, *, exhaustive: bool = False
) -> tuple[float, float, bool, bool]:
    """The reciprocal rank, the seconds taken, and whether the cover, and anything else, is called a match."""
    started = time.perf_counter()
    matches = catalogue.query(query, exhaustive=exhaustive).matches
    seconds, true = time.perf_counter() - started, [match for match in matches if match.path == reference]
    called = [match in true for match in matches if match.is_match]
    return reciprocal_rank(true[0].rank) if true else 0, seconds, any(called), not all(called)


def main() -> None:
    """One row for each size.

    Exhaustive search is slow, so it is run only where it could beat the shortlist: each catalogue contains
    the smaller ones, so a cover cannot rank higher than it did there. Elsewhere it is given that earlier
    rank. Its MRR is therefore an upper bound, and the share that the shortlist keeps a lower bound.
    """
    pairs, rows = list(zip(*cover_pairs(), strict=True)), []
    ceiling = np.ones(len(pairs))
    for size in sorted(int(word) for word in sys.argv[1:] if word.isdigit()) or [1000, 10_000, 100_000]:
        catalogue = simulated(size)
        ask(catalogue, *pairs[0])
        reciprocals, times, found, false = np.array([ask(catalogue, *pair) for pair in pairs]).T
        ceiling, slow = np.maximum(ceiling, reciprocals), []
        for n in np.flatnonzero(ceiling > reciprocals).tolist() or [0]:
            ceiling[n], seconds, *_ = ask(catalogue, *pairs[n], exhaustive=True)
            slow.append((seconds, seconds / times[n]))
        seconds, ratio = np.median(slow, axis=0)
        ours = [f"{np.median(times):.2f} s", f"{reciprocals.mean():.3f}", int(found.sum()), int(false.sum())]
        theirs = [
            f"{seconds:.1f} s",
            f"{ceiling.mean():.3f}",
            f"{ratio:.1f}x",
            f"{reciprocals.mean() / ceiling.mean():.0%}",
        ]
        rows.append([f"{size:,}", f"{catalogue.stats().bytes / size / 1000:.1f} kB", *ours, *theirs])
        print(rows[-1], flush=True)
    header = ["Tracks", "Disk a track", "Query", "MRR", "Covers called a match, of 40", "Queries with a false match"]
    publish("scale.md", "scale", [*header, "Exhaustive", "Its MRR, at most", "Speed-up", "MRR kept"], rows, timed=True)


if __name__ == "__main__":
    main()
