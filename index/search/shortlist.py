"""Narrowing a search: how many tracks each stage hands to the next, and the vector search that picks the first.

The constants were chosen with ``benchmarks/scale.py``, which also measures what each stage loses.
"""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...engine.features.segments import Chromagram
from ...engine.features.shingles import COVER_LOOKUPS, PLAY_LOOKUPS, current_recipe
from ..storage.store import Store
from ..storage.vectors.manifest import Manifest
from ..workers import threads
from .votes import likeliest_covers, vote

if TYPE_CHECKING:
    from ..storage.vectors.files import Map, VectorFile


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """How many tracks each stage of a search keeps. The first three count for each shard. `scan` uses fewer."""

    #: What vector search picks by default in a small shard,
    shortlist: int = 1000
    #: and in a shard of a million tracks.
    shortlist_of_a_million: int = 2400
    #: What the coarse pass hands to the first, at least.
    into_first_pass: int = 90
    #: Besides those, so many tracks with the most votes pass it by. The two stages miss different versions.
    past_coarse_pass: int = 30
    #: The most that the first pass hands to the second.
    into_second_pass: int = 64
    #: It hands on this many unlikely ones at least, besides those with a `likely_score` in the first pass.
    unlikely_in_second_pass: int = 20
    likely_score: float = 4.0
    #: `into_first_pass` and `unlikely_in_second_pass` grow by no more than this factor.
    most_widening: float = 6.0
    #: And the shortlist by no more than this.
    most_shortlist_widening: float = 2.5
    #: What vector search picks for each half minute of a recording, to be probed for plays.
    shortlist_of_plays: int = 25

    #: For `groups`, in a catalogue of more than `shortlist` tracks: what vector search picks for each track.
    shortlist_of_neighbours: int = 200
    #: Neighbours go on to the first pass from this coarse score, but their number stays within these limits;
    least_coarse_score: float = 2.0
    neighbours_in_first_pass: tuple[int, int] = (10, 48)
    #: and to the second from this score in the first, but no more than so many without a `likely_score`.
    least_first_score: float = 2.8
    unlikely_neighbours: int = 6

    def shortlist_for(self, tracks: int, query_seconds: float = math.inf) -> int:
        """The shortlist for a shard. It grows about as a vector lookup does, so that neither cost swamps the other.

        A short query casts few votes, but is quick to align, so it gets more.
        """
        size = max(self.shortlist, self.shortlist_of_a_million * (tracks / 1e6) ** 0.5)
        return round(size * min(self._widening(1, query_seconds), self.most_shortlist_widening))

    def first_pass_for(self, tracks: int, query_seconds: float) -> int:
        """How many tracks get the first pass. More do among many `tracks`, and from a longer shortlist."""
        growth = max(1, tracks / 1000) ** 0.12 * (self.shortlist_for(tracks) / self.shortlist) ** 0.6
        return round(self.into_first_pass * self._widening(growth, query_seconds))

    def second_pass_for(self, first_scores: Sequence[float], query_seconds: float) -> int:
        """How many of the candidates with these `first_scores` can still change the answer.

        While there is no likely one, any of the others may still come first.
        """
        likely = sum(score >= self.likely_score for score in first_scores)
        unlikely = round(self.unlikely_in_second_pass * self._widening(1 if likely else 2, query_seconds))
        return min(likely + unlikely, self.into_second_pass)

    def _widening(self, factor: float, query_seconds: float) -> float:
        """How many times more tracks to keep: `factor`, or more for a short query, whose rough scores are unsure."""
        return float(min(factor * max(1, 120 / query_seconds) ** 0.75, self.most_widening))


_log = logging.getLogger("songkin")
#: A shingle probes this share of the inverted lists among so many stored shingles. The share goes with their number to
#: this power, up to a limit.
_PROBED_SHARE, _PROBED_SHINGLES, _PROBED_POWER, _MOST_PROBED = 0.02, 6_000_000, -0.4, 0.1
#: Beyond that many, the share also goes with this power: more probes find no more versions.
_LARGE_SHARD_POWER = -0.3
#: The very recording lies so near that this much of that share finds it.
_SHARE_FOR_PLAYS = 0.4
#: Each shingle of a query gets a hit for every so many stored shingles, within these limits.
_SHINGLES_PER_HIT, _FEWEST_HITS, _MOST_HITS = 20_000, 20, 400
#: But all its shingles together get at least this many hits for each place on the shortlist.
_HITS_PER_PLACE = 8
#: From this many tracks without vectors, a query is slow enough to warn about.
_MANY_UNCOVERED = 50_000


def hits_for(stored: int, asked: int, size: int) -> int:
    """The hits for each of a query's `asked` shingles, among so many `stored` ones, for a shortlist of this `size`."""
    hits = int(np.clip(stored // _SHINGLES_PER_HIT, _FEWEST_HITS, _MOST_HITS))
    return max(hits, min(stored, _HITS_PER_PLACE * size // asked))


class _Files(NamedTuple):
    """A shard's open vector files of one kind."""

    files: list["VectorFile"]
    uncovered: list[int]  #: the serials that are in none of them


class Shortlist:
    """A shard's vector files, memory-mapped on first use and kept open. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._mapped: dict[str, dict[str, VectorFile]] = {}  #: by kind, then by the part's name
        self._lengths: tuple[list[VectorFile], Array] = [], np.zeros(0)

    def _map(self, manifest: Manifest, kind: str) -> list["VectorFile"]:
        from ..storage.vectors.files import VectorFile  # This loads FAISS.

        with self._lock:
            known = self._mapped.get(kind, {})
            folder = self._store.vector_folder
            mapped = {
                part.name: known.get(part.name) or VectorFile(part.file(folder, kind), kind) for part in manifest.parts
            }
            self._mapped[kind] = mapped
        return list(mapped.values())

    def _seconds_by_serial(self, files: list["VectorFile"]) -> Array:
        """Each track's length. It is read once for each set of `files`."""
        if self._lengths[0] != files:
            with self._store.tables() as tables:
                self._lengths = files, tables.durations()
        return self._lengths[1]

    def _indexes(self, kind: str) -> _Files:
        folder = self._store.vector_folder
        for _attempt in range(2):  # A writer may replace the files between reading the manifest and mapping them,
            with self._store.tables() as tables:
                manifest = Manifest.read(folder, tables)
                if not manifest.parts:  # or while the manifest is checked against them.
                    manifest = Manifest.read(folder, tables)
                uncovered = tables.serials(after=manifest.last)
            try:
                indexes = self._map(manifest, kind)
            except (OSError, ValueError, RuntimeError, MemoryError):
                continue
            if len(uncovered) > _MANY_UNCOVERED:
                cause = f"{len(uncovered)} tracks have no vectors"
                _log.warning(f"{folder}: {cause}, so this is slow; run `songkin rebuild`")
            return _Files(indexes, uncovered)
        _log.warning(f"{folder}: the vector files are damaged, so this is slow; run `songkin rebuild`")
        with self._store.tables() as tables:
            return _Files([], tables.serials())

    def covers(self, chroma: Chromagram, size: int) -> list[int]:
        """The serials of the `size` likeliest covers, best first, and of every track that has no vectors yet."""
        files, uncovered = self._indexes("cover")
        return [*self._likeliest(files, chroma, size, plays=False, map_pieces=threads().map), *uncovered]

    def covers_of_each(self, chromas: Sequence[Chromagram], size: int, *, plays: bool = False) -> list[list[int]]:
        """The `covers` shortlist of each of several queries. With `plays`, only their very recordings are sought."""
        files, uncovered = self._indexes("cover")
        found = threads().map(lambda chroma: self._likeliest(files, chroma, size, plays=plays, map_pieces=map), chromas)
        return [[*serials, *uncovered] for serials in found]

    def _likeliest(
        self,
        files: list["VectorFile"],
        chroma: Chromagram,
        size: int,
        *,
        plays: bool,
        map_pieces: "Map",
    ) -> list[int]:
        if not files:
            return []
        from ..storage.vectors.files import best_hits

        recipe = current_recipe()
        shingles = recipe.of_query(chroma, PLAY_LOOKUPS if plays else COVER_LOOKUPS)
        stored = sum(file.vectors for file in files)
        hits = hits_for(stored, len(shingles.vectors), size)
        share = _PROBED_SHARE * (stored / _PROBED_SHINGLES) ** _PROBED_POWER
        share *= max(1, stored / _PROBED_SHINGLES) ** _LARGE_SHARD_POWER
        share = min(share, _MOST_PROBED)
        share *= _SHARE_FOR_PLAYS if plays else 1
        ids, cosines = best_hits(
            (file.nearest_shingles(shingles.vectors, hits, share, map_pieces) for file in files), hits
        )
        if plays:
            serials, votes = vote(ids, cosines, shingles)
            ranked = serials[np.argsort(-votes, kind="stable")]
        else:
            ranked = likeliest_covers(ids, cosines, shingles, recipe, self._seconds_by_serial(files))
        return list(ranked[:size].tolist())

    def rhythms(self, pattern: Array, size: int, *, among: Sequence[int] | None) -> list[int]:
        """The serials of the `size` rhythms nearest to `pattern`, (bands, scales), and of tracks with no vectors yet.

        Only those `among` some serials count, if these are given.
        """
        files, uncovered = self._indexes("rhythm")
        if among is not None:
            uncovered = np.array(uncovered, int)[np.isin(uncovered, among)].tolist()
        if not files:
            return uncovered
        from ..storage.vectors.files import best_hits

        (serials,), _ = best_hits((file.nearest_rhythms(pattern, size, among) for file in files), size)
        return [*serials[serials >= 0].tolist(), *uncovered]
