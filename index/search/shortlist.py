"""Choosing a query's candidates by vector search."""

import logging
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...engine.features.segments import Chromagram
from ...engine.features.shingles import query_shingles
from ..storage.manifest import POSITION_BITS, Manifest
from ..storage.store import Store

_log = logging.getLogger("songkin")
#: Inverted lists searched for each vector.
PROBES = {"cover": 12, "rhythm": 64}
_FEWEST_HITS, _MOST_HITS = 16, 400
#: What a hit counts for, beyond its lead over the last hit of the same vector.
_VOTE = 0.02
_MANY_UNCOVERED = 50_000


def vote(ids: Array, cosines: Array, keys: Array) -> tuple[Array, Array]:
    """Serials and their votes, from each query vector's hits, (vectors, hits), best first.

    A hit counts for its lead over the vector's last hit, so a commonplace shingle says little.
    Each stored shingle counts once in each key, and a track gets the votes of its best key.
    """
    found = ids >= 0
    weights = (cosines - np.where(found, cosines, np.inf).min(axis=1, keepdims=True) + _VOTE)[found]
    tracks, positions = ids[found] >> POSITION_BITS, ids[found] & (1 << POSITION_BITS) - 1
    ballots = (tracks * 16 + np.broadcast_to(keys[:, None], ids.shape)[found]) << POSITION_BITS | positions
    for reduce, shift in ((np.maximum, POSITION_BITS), (np.add, 4), (np.maximum, 0)):
        order = ballots.argsort(kind="stable")
        ballots, firsts = np.unique(ballots[order], return_index=True)
        ballots, weights = ballots >> shift, reduce.reduceat(weights[order], firsts)
    return ballots, weights


class Shortlist:
    """A shard's vector files, memory-mapped on first use and kept open. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._open: dict[str, dict[str, Any]] = {}

    def _indexes(self, kind: str) -> tuple[list[Any], list[int]]:
        """The open parts, and the serials that they do not cover."""
        from ..storage.faiss_files import map_index

        folder = self._store.vector_folder
        for _ in range(2):  # A writer may replace the files between two of these steps, or within the first.
            with self._store.tables() as tables:
                manifest = Manifest.read(folder, tables)
                if not manifest.parts:
                    manifest = Manifest.read(folder, tables)
                uncovered = tables.serials(after=manifest.last)
            try:
                with self._lock:
                    known = self._open.get(kind, {})
                    opened = {p.name: known.get(p.name) or map_index(p.file(folder, kind)) for p in manifest.parts}
                    self._open[kind] = opened
            except (OSError, ValueError, RuntimeError, MemoryError):
                continue
            if len(uncovered) > _MANY_UNCOVERED:
                _log.warning(
                    f"{folder}: {len(uncovered)} tracks have no vectors, so this is slow; run `songkin rebuild`"
                )
            return list(opened.values()), uncovered
        _log.warning(f"{folder}: the vector files are damaged, so this is slow; run `songkin rebuild`")
        with self._store.tables() as tables:
            return [], tables.serials()

    @staticmethod
    def _search(
        indexes: list[Any], kind: str, vectors: Array, hits: int, among: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        """Ids and cosines of each vector's best hits in all parts."""
        import faiss

        selector = None if among is None else faiss.IDSelectorBatch(np.array(among, np.int64))
        results = []
        for index in indexes:
            if faiss.try_extract_index_ivf(index) is None:
                results.append(index.search(vectors, hits, params=faiss.SearchParameters(sel=selector)))
            else:  # These measure squared distance, which between unit vectors is 2 - 2 cos.
                graph = faiss.SearchParametersHNSW(efSearch=4 * PROBES[kind])
                probing = faiss.SearchParametersIVF(nprobe=PROBES[kind], sel=selector)
                if kind == "cover":
                    probing.quantizer_params = graph
                distances, ids = index.search(vectors, hits, params=probing)
                results.append((1 - distances / 2, ids))
        cosines, ids = (np.hstack(column) for column in zip(*results, strict=True))
        best = np.argsort(-cosines, axis=1, kind="stable")[:, :hits]
        return np.take_along_axis(ids, best, axis=1), np.take_along_axis(cosines, best, axis=1)

    def covers(self, chroma: Chromagram, size: int) -> list[int]:
        """The serials of the `size` likeliest covers, best first, and of every track that has no vectors yet."""
        indexes, uncovered = self._indexes("cover")
        if not indexes:
            return uncovered
        shingles = query_shingles(chroma)
        hits = int(np.clip(sum(index.ntotal for index in indexes) // 50_000, _FEWEST_HITS, _MOST_HITS))
        hits = max(hits, 8 * size // len(shingles.vectors))
        serials, votes = vote(*self._search(indexes, "cover", shingles.vectors, hits), shingles.key)
        return [*serials[np.argsort(-votes, kind="stable")[:size]].tolist(), *uncovered]

    def rhythms(self, pattern: Array, size: int, among: Sequence[int]) -> list[int]:
        """As `covers`, for a rhythm pattern, and only `among` some serials."""
        indexes, uncovered = self._indexes("rhythm")
        uncovered = np.array(uncovered, int)[np.isin(uncovered, among)].tolist()
        if not indexes:
            return uncovered
        ids = self._search(indexes, "rhythm", pattern.reshape(1, -1), size, among)[0][0]
        return [*ids[ids >= 0].tolist(), *uncovered]
