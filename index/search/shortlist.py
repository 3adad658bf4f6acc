"""Choosing a query's candidates by vector search. The constants were chosen with ``benchmarks/scale.py``."""

import logging
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...engine.features.segments import Chromagram
from ...engine.features.shingles import COVER_BANDS, Band, query_shingles
from ..storage.manifest import POSITION_BITS, Manifest
from ..storage.store import Store

_log = logging.getLogger("songkin")
#: Inverted lists that are searched for each vector.
_PROBES = {"cover": 12, "rhythm": 64}
#: Each shingle of a query gets a hit for every so many stored shingles, within these limits.
_SHINGLES_PER_HIT, _FEWEST_HITS, _MOST_HITS = 50_000, 16, 400
#: But all its shingles together get at least this many hits for each place on the shortlist.
_HITS_PER_PLACE = 8
#: What a hit counts for, beyond its lead over the last hit of the same shingle.
_BASE_VOTE = 0.02
#: Votes are sorted by one number, whose bits are: serial, then the query's variant, then the position in the track.
_VARIANT_BITS = 4
#: From this many tracks without vectors, a query is slow enough to warn about.
_MANY_UNCOVERED = 50_000


def _reduce_by(labels: Array, values: Array, reduce: np.ufunc) -> tuple[Array, Array]:
    """The distinct `labels` in order, and the reduction of each one's `values`. Both are (count,)."""
    order = labels.argsort(kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    return distinct, reduce.reduceat(values[order], firsts)


def vote(ids: Array, cosines: Array, variants: Array, weights: Array) -> tuple[Array, Array]:
    """Turn the hits of a query's shingles into votes for tracks.

    Args:
        ids, cosines: (shingles, hits). An id of -1 is no hit.
        variants, weights: (shingles,), as in `Shingles`.

    Returns:
        Serials and their votes, each (tracks,).
    """
    is_hit = ids >= 0
    # A hit counts for its lead over its shingle's last hit, so a commonplace shingle says little.
    last_cosines = np.where(is_hit, cosines, np.inf).min(axis=1, keepdims=True)
    votes = ((cosines - last_cosines + _BASE_VOTE) * weights[:, None])[is_hit]

    serials, positions = np.divmod(ids[is_hit], 1 << POSITION_BITS)
    serials_in_variant = serials << _VARIANT_BITS | np.broadcast_to(variants[:, None], ids.shape)[is_hit]
    # A stored shingle votes once in each variant. A track's votes add up within a variant, and its best one counts.
    shingles_in_variant, votes = _reduce_by(serials_in_variant << POSITION_BITS | positions, votes, np.maximum)
    serials_in_variant, votes = _reduce_by(shingles_in_variant >> POSITION_BITS, votes, np.add)
    return _reduce_by(serials_in_variant >> _VARIANT_BITS, votes, np.maximum)


def _search_part(index: Any, kind: str, vectors: Array, hits: int, selector: Any) -> tuple[Array, Array]:
    """The ids and the cosines of each vector's nearest in one file, each (vectors, hits)."""
    import faiss

    if faiss.try_extract_index_ivf(index) is None:
        cosines, ids = index.search(vectors, hits, params=faiss.SearchParameters(sel=selector))
        return ids, cosines
    graph = faiss.SearchParametersHNSW(efSearch=4 * _PROBES[kind])
    probing = faiss.SearchParametersIVF(nprobe=_PROBES[kind], sel=selector)
    if kind == "cover":
        probing.quantizer_params = graph
    squared_distances, ids = index.search(vectors, hits, params=probing)
    return ids, 1 - squared_distances / 2


def _search(
    indexes: list[Any], kind: str, vectors: Array, hits: int, among: Sequence[int] | None = None
) -> tuple[Array, Array]:
    """As `_search_part` over all files, best first; only `among` some ids, if those are given."""
    import faiss

    selector = None if among is None else faiss.IDSelectorBatch(np.array(among, np.int64))
    results = [_search_part(index, kind, vectors, hits, selector) for index in indexes]
    ids, cosines = (np.hstack(parts) for parts in zip(*results, strict=True))
    best = np.argsort(-cosines, axis=1, kind="stable")[:, :hits]
    return np.take_along_axis(ids, best, axis=1), np.take_along_axis(cosines, best, axis=1)


def _likeliest(indexes: list[Any], chroma: Chromagram, size: int, bands: tuple[Band, ...]) -> list[int]:
    """The serials of the `size` tracks with the most votes, best first."""
    if not indexes:
        return []
    shingles = query_shingles(chroma, bands)
    stored_shingles = sum(index.ntotal for index in indexes)
    hits = int(np.clip(stored_shingles // _SHINGLES_PER_HIT, _FEWEST_HITS, _MOST_HITS))
    hits = max(hits, _HITS_PER_PLACE * size // len(shingles.vectors))
    ids, cosines = _search(indexes, "cover", shingles.vectors, hits)
    serials, votes = vote(ids, cosines, shingles.variants, shingles.weights)
    return list(serials[np.argsort(-votes, kind="stable")[:size]].tolist())


class Shortlist:
    """A shard's vector files, memory-mapped on first use and kept open. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._mapped: dict[str, dict[str, Any]] = {}  #: by kind, then by the part's name

    def _map(self, manifest: Manifest, kind: str) -> list[Any]:
        from ..storage.faiss_files import map_index

        with self._lock:
            known = self._mapped.get(kind, {})
            folder = self._store.vector_folder
            mapped = {part.name: known.get(part.name) or map_index(part.file(folder, kind)) for part in manifest.parts}
            self._mapped[kind] = mapped
        return list(mapped.values())

    def _indexes(self, kind: str) -> tuple[list[Any], list[int]]:
        """The open files of one kind, and the serials that they do not cover."""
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
            return indexes, uncovered
        _log.warning(f"{folder}: the vector files are damaged, so this is slow; run `songkin rebuild`")
        with self._store.tables() as tables:
            return [], tables.serials()

    def covers(self, chroma: Chromagram, size: int) -> list[int]:
        """The serials of the `size` likeliest covers, best first, and of every track that has no vectors yet."""
        return self.covers_of_each([chroma], size)[0]

    def covers_of_each(
        self, chromas: Sequence[Chromagram], size: int, bands: tuple[Band, ...] = COVER_BANDS
    ) -> list[list[int]]:
        """`covers`, for several queries."""
        indexes, uncovered = self._indexes("cover")
        return [[*_likeliest(indexes, chroma, size, bands), *uncovered] for chroma in chromas]

    def rhythms(self, pattern: Array, size: int, *, among: Sequence[int] | None) -> list[int]:
        """As `covers`, for a rhythm pattern, (bands, scales), and only `among` some serials if those are given."""
        indexes, uncovered = self._indexes("rhythm")
        if among is not None:
            uncovered = np.array(uncovered, int)[np.isin(uncovered, among)].tolist()
        if not indexes:
            return uncovered
        (serials,), _ = _search(indexes, "rhythm", pattern.reshape(1, -1), size, among)
        return [*serials[serials >= 0].tolist(), *uncovered]
