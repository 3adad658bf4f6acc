"""Narrowing a search: how many tracks each stage hands to the next, and the vector search that picks the first.

A query's *shingles* (``engine/features/shingles.py``) are looked up among those of a shard's tracks, and the hits vote
for tracks (``votes.py``). The constants were chosen with ``benchmarks/scale.py``, which measures what each stage loses.
"""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import logger
from ...engine.features.segments import Chromagram
from ...engine.features.shingles import COVER_LOOKUPS, PLAY_LOOKUPS, query_shingles
from ..storage.store import Store
from ..storage.vectors.manifest import Manifest
from ..workers import threads
from .votes import likeliest_covers, vote

if TYPE_CHECKING:
    from ..storage.vectors.files import VectorFile


#: The shortlist in a shard of a million tracks. It goes with the square root of their number, about as the cost of a
#: vector lookup does, so that neither cost swamps the other.
_SHORTLIST_OF_A_MILLION = 2400
#: A short query lengthens the shortlist by no more than this factor.
_MOST_SHORTLIST_WIDENING = 2.5
#: A shorter query keeps more tracks at every stage, because votes and rough passes say less about it.
_USUAL_QUERY_SECONDS = 120
#: From this score in the first pass, a track is a *likely* version.
LIKELY_SCORE = 4.8


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """How many tracks each stage of a search by cover keeps. The first three count for each shard."""

    #: What vector search picks by default. That grows from 170,000 tracks on.
    shortlist: int = 1000
    #: What the coarse pass hands to the first. That grows to 156 of 100,000 tracks, and 349 of a million.
    into_first_pass: int = 90
    #: Besides those, this many tracks with the most votes skip the coarse pass. The two stages miss different versions.
    past_coarse_pass: int = 30
    #: The most that the first pass hands to the second.
    into_second_pass: int = 64
    #: Within that limit it hands on the likely versions, and at least this many others.
    unlikely_in_second_pass: int = 20
    #: `into_first_pass` and `unlikely_in_second_pass` grow by no more than this factor.
    most_widening: float = 6.0

    def shortlist_for(self, tracks: int, query_seconds: float = math.inf) -> int:
        """The shortlist for a shard of this many `tracks`."""
        size = max(self.shortlist, _SHORTLIST_OF_A_MILLION * (tracks / 1e6) ** 0.5)
        return round(size * min(self._widening(1, query_seconds), _MOST_SHORTLIST_WIDENING))

    def first_pass_for(self, tracks: int, query_seconds: float) -> int:
        """How many tracks get the first pass. More do among many `tracks`, and from a longer shortlist."""
        growth = max(1, tracks / 1000) ** 0.12 * (self.shortlist_for(tracks) / self.shortlist) ** 0.6
        return round(self.into_first_pass * self._widening(growth, query_seconds))

    def second_pass_for(self, first_scores: Sequence[float], query_seconds: float) -> int:
        """How many of the candidates with these `first_scores` can still change the answer.

        While there is no likely one, any of the others may still come first, so twice as many are kept.
        """
        likely = sum(score >= LIKELY_SCORE for score in first_scores)
        unlikely = round(self.unlikely_in_second_pass * self._widening(1 if likely else 2, query_seconds))
        return min(likely + unlikely, self.into_second_pass)

    def _widening(self, factor: float, query_seconds: float) -> float:
        """How many times more tracks to keep: `factor`, or more for a short query."""
        return min(factor * max(1, _USUAL_QUERY_SECONDS / query_seconds) ** 0.75, self.most_widening)


USUAL_SETTINGS = SearchSettings()

#: The stored shingles of about 100,000 tracks.
_USUAL_SHINGLES = 6_000_000
#: Among that many, a query's shingle probes this share of the inverted lists.
_PROBED_SHARE = 0.02
#: Among fewer, the share goes with their number to this power.
_SMALL_SHARD_POWER = -0.4
#: Among more, it falls faster, to 0.4% at a million tracks. More probes find no more versions there.
_LARGE_SHARD_POWER = -0.7
_MOST_PROBED_SHARE = 0.1
#: The very recording lies so near that this fraction of the usual probes finds it.
_PROBES_FOR_PLAYS = 0.4
#: Each shingle of a query gets a hit for this many stored shingles.
_SHINGLES_PER_HIT = 20_000
#: The fewest and the most hits that this gives it.
_HITS_RANGE = (20, 400)
#: But all its shingles together get at least this many hits for each place on the shortlist.
_HITS_PER_PLACE = 8
#: From this many tracks without vectors, a query is slow enough to warn about.
_MANY_UNCOVERED = 50_000


def hits_for(stored: int, asked: int, size: int) -> int:
    """The hits for each of a query's `asked` shingles, among the `stored` ones, for a shortlist of this `size`."""
    hits = int(np.clip(stored // _SHINGLES_PER_HIT, *_HITS_RANGE))
    return max(hits, min(stored, _HITS_PER_PLACE * size // asked))


def _probed_share(stored: int) -> float:
    """The share of the inverted lists that a shingle probes among this many `stored` ones."""
    power = _SMALL_SHARD_POWER if stored < _USUAL_SHINGLES else _LARGE_SHARD_POWER
    return min(_PROBED_SHARE * (stored / _USUAL_SHINGLES) ** power, _MOST_PROBED_SHARE)


class Shortlist:
    """A shard's vector files, memory-mapped on first use and kept open. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._mapped: dict[str, dict[Path, VectorFile]] = {}  #: by kind

    def _files(self, kind: str) -> tuple[list["VectorFile"], list[int]]:
        """The open vector files of one `kind`, and the serials of the tracks that are in none of them."""
        from ..storage.vectors.files import VectorFile  # This loads FAISS.

        folder = self._store.vector_folder
        for _attempt in range(2):  # A writer may replace the files between reading the manifest and mapping them,
            with self._store.tables() as tables:
                manifest = Manifest.read(folder, tables)
                if not manifest.parts:  # or while the manifest is checked against them.
                    manifest = Manifest.read(folder, tables)
                uncovered = tables.serials(after=manifest.last)
            with suppress(OSError, ValueError, RuntimeError, MemoryError), self._lock:
                known = self._mapped.get(kind, {})
                paths = [part.file(folder, kind) for part in manifest.parts]
                self._mapped[kind] = {path: known.get(path) or VectorFile(path, kind) for path in paths}
                if len(uncovered) > _MANY_UNCOVERED:
                    cause = f"{len(uncovered)} tracks have no vectors"
                    logger.warning(f"{folder}: {cause}, so this is slow; run `songkin rebuild`")
                return list(self._mapped[kind].values()), uncovered
        logger.warning(f"{folder}: the vector files are damaged, so this is slow; run `songkin rebuild`")
        with self._store.tables() as tables:
            return [], tables.serials()

    def _durations(self) -> Array:
        with self._store.tables() as tables:
            return tables.durations()

    def covers(self, chromas: Sequence[Chromagram], size: int, *, plays: bool = False) -> list[list[int]]:
        """For each query, the serials of its `size` likeliest covers, best first, and of all tracks without vectors.

        With `plays`, only their very recordings are sought.
        """
        from ..storage.vectors.files import Map, best_hits

        files, uncovered = self._files("cover")
        if not files:
            return [uncovered] * len(chromas)
        stored = sum(file.vectors for file in files)
        share = _probed_share(stored) * (_PROBES_FOR_PLAYS if plays else 1)

        def likeliest(chroma: Chromagram, map_pieces: Map = map) -> list[int]:
            shingles = query_shingles(chroma, PLAY_LOOKUPS if plays else COVER_LOOKUPS)
            count = hits_for(stored, len(shingles.vectors), size)
            hits = best_hits(
                (file.nearest_shingles(shingles.vectors, count, share, map_pieces) for file in files), count
            )
            if plays:
                serials, votes = vote(*hits, shingles)
                ranked = serials[np.argsort(-votes, kind="stable")]
            else:
                ranked = likeliest_covers(*hits, shingles, self._store.kept("durations", files, self._durations))
            return ranked[:size].tolist() + uncovered

        # The threads share out the queries, or the pieces of a single one's lookup.
        return [likeliest(chromas[0], threads().map)] if len(chromas) == 1 else list(threads().map(likeliest, chromas))

    def rhythms(self, pattern: Array, size: int, *, among: Sequence[int] | None) -> list[int]:
        """The serials of the `size` rhythms nearest to `pattern`, (bands, scales), and of tracks with no vectors yet.

        Only those `among` some serials count, if these are given.
        """
        from ..storage.vectors.files import best_hits

        files, uncovered = self._files("rhythm")
        if among is not None:
            uncovered = np.array(uncovered, int)[np.isin(uncovered, among)].tolist()
        if not files:
            return uncovered
        (serials,), _ = best_hits((file.nearest_rhythms(pattern, size, among) for file in files), size)
        return serials[serials >= 0].tolist() + uncovered


def shortlists_of(
    store: Store, chromas: Sequence[Chromagram], size: int, *, all_up_to: int, plays: bool = False
) -> list[list[int]]:
    """`Shortlist.covers`. But in a shard of `all_up_to` tracks or fewer, each shortlist has them all."""
    with store.tables() as tables:
        if tables.count() <= all_up_to:
            return [tables.serials()] * len(chromas)
    return store.cached(Shortlist).covers(chromas, size, plays=plays)
