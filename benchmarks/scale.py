"""Search among simulated catalogues, and a short shortlist on real music.

Numbers on the command line are the sizes of the catalogues: ``python -m benchmarks.scale covers 1000 1000000``.
``material/simulated.py`` says how those are made, and how a run resumes.
"""

import sys
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from songkin.engine.features import shingles
from songkin.index import Catalogue, CoverMatch, MelodyMatch
from songkin.index.evaluation.measures import reciprocal_rank
from songkin.index.search.covers import CoverSearch
from songkin.index.search.query import Query
from songkin.index.search.shortlist import USUAL_SETTINGS, shortlists_of
from songkin.index.storage.shards import Shards
from training import shingles as shingles_training
from training.fitted_files import substituted
from training.material import hums as hum_material
from training.material.held_out import HALVES, groups, network_without, prepare, shards_of
from training.material.library import MIXED, SOURCES_WITH_VERSIONS, number_of, numbers_where, recordings

from .material.simulated import Pair, pairs, simulated, with_network
from .report import Stopwatch, publish, run, show

_SIZES = sorted(int(word) for word in sys.argv[1:] if word.isdecimal()) or [1000, 10_000, 100_000]
#: One hum in this many is a query.
_HUM_STEP = 6
_SHORT_SHORTLISTS = (10, 25)


class _Outcome(NamedTuple):
    """How one query did."""

    core_seconds: float
    reciprocal_rank: float
    is_called: bool
    has_false_match: bool

    @classmethod
    def of(cls, watch: Stopwatch, matches: Sequence[CoverMatch | MelodyMatch], is_right: list[bool]) -> "_Outcome":
        """From the `matches` of its answer, and whether each is what was sought."""
        called = [right for match, right in zip(matches, is_right, strict=True) if match.is_match]
        reciprocal = reciprocal_rank(is_right.index(True) + 1) if any(is_right) else 0
        return cls(watch.core_seconds, reciprocal, any(called), not all(called))


def _cells(outcomes: Sequence[_Outcome]) -> list[str]:
    """The median core-seconds, the MRR, the queries that are called, and those with a false match."""
    core_seconds, reciprocal_ranks, called, false = np.transpose(outcomes)
    return [
        f"{np.median(core_seconds):.2f}",
        f"{reciprocal_ranks.mean():.3f}",
        f"{called.sum():.0f}",
        f"{false.sum():.0f}",
    ]


def _built(size: int) -> tuple[Catalogue, float]:
    """A simulated catalogue with its vectors, and the core-seconds that they took, which are kept beside it."""
    catalogue = simulated(size)
    record = catalogue.folder / "rebuild-seconds.txt"
    if not record.exists():
        with Stopwatch() as watch:
            catalogue.rebuild()
        record.write_text(str(watch.core_seconds))
    return catalogue, float(record.read_text())


def _cover_outcome(catalogue: Catalogue, pair: Pair) -> _Outcome:
    with Stopwatch() as watch:
        matches = catalogue.query(pair.query).matches
    return _Outcome.of(watch, matches, [match.path == pair.version for match in matches])


def _stages_survived(shards: Shards, pair: Pair) -> tuple[bool, bool]:
    """Whether a query's version is left after the coarse pass, and after the first pass."""
    ranking = CoverSearch(shards).rank(Query.from_file(pair.query, shards.method))
    serial = shards.of_file(pair.version)[0].track.serial
    return serial in ranking.answers[0].scores, any(one.row.serial == serial for _, one in ranking.aligned)


def _is_shortlisted(shards: Shards, pair: Pair) -> bool:
    """Whether a query's version is left after vector search."""
    chroma = Query.from_file(pair.query, shards.method).chroma
    size = USUAL_SETTINGS.shortlist_for(shards.count(), chroma.seconds)
    (serials,) = shortlists_of(shards[0], [chroma], size, all_up_to=size)
    return shards.of_file(pair.version)[0].track.serial in serials


def covers() -> None:
    """The page's table."""
    rows = []
    for size in _SIZES:
        catalogue, rebuild_seconds = _built(size)
        disk = f"{catalogue.stats().bytes / size / 1000:.1f} kB"
        catalogue.query(pairs()[0].version)  # This loads the kernels and the vectors.
        core_seconds, mrr, called, false = _cells([_cover_outcome(catalogue, pair) for pair in pairs()])
        shortlisted = sum(map(partial(_is_shortlisted, Shards(catalogue.folder)), pairs()))
        rows.append([f"{size:,}", core_seconds, mrr, shortlisted, called, false, disk, f"{rebuild_seconds:,.0f} s"])
        print(*rows[-1], flush=True)
    header = ["Tracks", "Core-seconds", "MRR", "In the shortlist", "Called", "False", "Disk a track", "`rebuild`"]
    publish("scale", header, rows, timed=True)


def passes() -> None:
    """How many versions each rough pass leaves, in a catalogue that needs no shortlist.

    Each query is heard by the network that has not seen its work.
    """
    prepare()
    survivors = []
    for group in HALVES:
        shards = Shards(with_network(USUAL_SETTINGS.shortlist, group).folder)
        with network_without(group):
            survivors += [_stages_survived(shards, one) for one in pairs() if groups()[number_of(one.query)] == group]
    header = ["Tracks", "Versions", "After the coarse pass", "After the first"]
    show("Passes", header, [[shards.count(), len(survivors), *np.sum(survivors, axis=0)]])


def hums() -> None:
    """Query by humming. A real recording of the tune and a rendered one are both right."""
    rows = []
    for size in _SIZES:
        catalogue, _ = _built(size)
        outcomes = []
        for hum in hum_material.hums()[::_HUM_STEP]:
            with Stopwatch() as watch:
                matches = catalogue.query(hum.path, by="melody").matches
            outcomes.append(
                _Outcome.of(watch, matches, [Path(match.path).parent.name == hum.label for match in matches])
            )
        rows.append([f"{size:,}", len(outcomes), *_cells(outcomes)])
    show("Hums", ["Tracks", "Hums", "Core-seconds", "MRR", "Called", "False"], rows, timed=True)


def _is_first_right(catalogue: Catalogue, query: int, shortlist: int | None = None) -> bool:
    matches = catalogue.query(recordings().paths[query], shortlist=shortlist, top=1).matches
    return recordings().versions_of(query)[number_of(matches[0].path)]


def shortlist() -> None:
    """How many right first answers in the mixed library stay right with a short ``--shortlist``.

    Each query is looked up with a network and a projection that were fitted without its work.
    """
    prepare()
    sources = recordings().sources
    right: list[int] = []
    kept = {size: Counter[str]() for size in _SHORT_SHORTLISTS}
    for group in HALVES:
        catalogue = Catalogue(shards_of(MIXED, group).folder)
        queries = [query for query in numbers_where(groups() == group) if recordings().versions_of(query).any()]
        with network_without(group), substituted(shingles, "PROJECTION_FILE", shingles_training.fit(groups() != group)):
            catalogue.rebuild()
            own = [query for query in queries if _is_first_right(catalogue, query)]
            for size, counts in kept.items():
                counts.update(sources[query] for query in own if _is_first_right(catalogue, query, size))
        right += own
    totals = Counter(sources[right])
    rows = []
    for size, counts in kept.items():
        by_source = [f"{counts[source]}/{totals[source]}" for source in SOURCES_WITH_VERSIONS]
        rows.append([size, *by_source, f"{counts.total() / totals.total():.1%}"])
    show("A short shortlist", ["`--shortlist`", *SOURCES_WITH_VERSIONS, "All"], rows)


if __name__ == "__main__":
    run(covers, passes, hums, shortlist, takes_numbers=True)
