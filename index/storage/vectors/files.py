"""Writing, mapping and searching FAISS files. The constants of the search were chosen with ``benchmarks/scale.py``.

Python opens every file, and FAISS sees only bytes. Its own file functions cannot open a non-ASCII path on Windows,
and its macOS wheels before 1.14.3 cannot map a file into memory.
"""

import uuid
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import faiss
import numpy as np

from ....engine.arrays import Array
from ....engine.files import replacing
from ...workers import after_fork, is_forked
from .manifest import KINDS, Part, digest

if TYPE_CHECKING:
    from ....engine.match.codes import InvertedLists

#: Any of FAISS's index classes, which have no type information.
Index: TypeAlias = Any


@after_fork
def _use_one_thread() -> None:
    """Keep FAISS to one thread in a forked child, where OpenMP would wait for ever for the parent's threads."""
    faiss.omp_set_num_threads(1)


if is_forked():  # The parent may have used OpenMP through another library.
    _use_one_thread()


def map_index(path: Path) -> Index:
    """An index to search, whose vectors stay in the file until they are needed. It cannot be added to.

    Raises:
        OSError, ValueError, RuntimeError: The file is missing, empty or damaged.
    """
    mapped = np.memmap(path, np.uint8, "r")
    reader = faiss.ZeroCopyIOReader(faiss.swig_ptr(mapped), mapped.size)
    index = faiss.read_index(reader, faiss.IO_FLAG_READ_ONLY)
    index.referenced_objects = [mapped]  # FAISS's convention for memory that an index points into.
    return index


def list_extents(index: Index, code_bytes: int) -> Array:
    """Where the inverted lists of a mapped index lie in its file, as `InvertedLists.extents`.

    Raises:
        ValueError: They do not all lie within it, or their codes are not `code_bytes` long.
    """
    (mapped,), lists = index.referenced_objects, faiss.extract_index_ivf(index).invlists
    extents = np.zeros((lists.nlist, 3), np.int64)
    for number in range(lists.nlist):
        if size := lists.list_size(number):
            starts = int(lists.get_codes(number)), int(lists.get_ids(number))
            extents[number] = (*(start - mapped.ctypes.data for start in starts), size)
    ends = extents[:, :2] + extents[:, 2:] * (code_bytes, np.dtype(np.int64).itemsize)
    if lists.code_size != code_bytes or extents.min() < 0 or ends.max() > len(mapped):
        raise ValueError("the inverted lists are not in the file")
    return extents


def read_part(folder: Path, part: Part) -> dict[str, Index]:
    """A part's index of each kind, as a copy in memory."""
    indexes = {}
    for kind in KINDS:
        with open(part.file(folder, kind), "rb") as file:
            indexes[kind] = faiss.read_index(faiss.PyCallbackIOReader(file.read))
    return indexes


def write_part(folder: Path, indexes: dict[str, Index], *, last: int, tracks: int) -> Part:
    """Write an index of each kind under a new name. They cover so many `tracks`, up to the serial `last`."""
    part = Part(uuid.uuid4().hex[:16], last, tracks, sizes={}, digests={})
    for kind, index in indexes.items():
        path = part.file(folder, kind)
        with replacing(path) as file:
            faiss.write_index(index, faiss.PyCallbackIOWriter(file.write))
        part.sizes[kind] = path.stat().st_size
        part.digests[kind] = digest(path)
    return part


#: Inverted lists that are searched for a rhythm.
_RHYTHM_PROBES = 24
#: Shingles that are looked up together. This bounds the matrix of their probes.
_SHINGLES_AT_ONCE = 2048
#: A file's lists are searched in one piece for every so many vectors, but in no more pieces than this.
_VECTORS_IN_A_PIECE, _MOST_PIECES = 2_500_000, 4

#: The ids of some vectors' hits and their cosines, each (vectors, hits). An id of -1 is no hit.
Hits: TypeAlias = tuple[Array, Array]
#: The built-in `map`, or that of a pool of threads.
Map: TypeAlias = Callable[..., Iterable[Any]]


def best_hits(found: Iterable[Hits], hits: int) -> Hits:
    """The best of what was `found` for the same vectors in several places, in no order."""
    ids, cosines = (np.hstack(parts) for parts in zip(*found, strict=True))
    if ids.shape[1] <= hits:
        return ids, cosines
    best = np.argpartition(-cosines, hits - 1, axis=1)[:, :hits]
    return np.take_along_axis(ids, best, axis=1), np.take_along_axis(cosines, best, axis=1)


class VectorFile:
    """One exact or compressed index. Threads may share it. Opening a damaged one raises the errors of `map_index`."""

    def __init__(self, path: Path, kind: str) -> None:
        self._index = map_index(path)
        self.vectors: int = self._index.ntotal
        self._is_exact = faiss.try_extract_index_ivf(self._index) is None
        self._lists = self._inverted_lists() if kind == "cover" and not self._is_exact else None

    def _inverted_lists(self) -> "InvertedLists":
        from ....engine.match.codes import PAIRS, InvertedLists

        inverted = faiss.downcast_index(faiss.extract_index_ivf(self._index))
        return InvertedLists(
            data=np.asarray(self._index.referenced_objects[0]),
            extents=list_extents(self._index, PAIRS),
            centroids=inverted.quantizer.reconstruct_n(0, inverted.nlist),
            codebook=faiss.vector_to_array(inverted.pq.centroids).reshape(PAIRS, 256, 2),
        )

    def nearest_shingles(self, shingles: Array, hits: int, share: float, map_pieces: Map) -> Hits:
        """The nearest `hits` to each of `shingles`, (count, dimensions). Each probes that `share` of the lists."""
        lists = self._lists
        if lists is None:
            cosines, ids = self._index.search(shingles, hits)
            return ids, cosines
        from ....engine.match.codes import nearest, probes

        has_own_projection = hasattr(self._index, "chain")  # Files up to version 3 do.
        for step in range(self._index.chain.size() if has_own_projection else 0):
            shingles = self._index.chain.at(step).apply(shingles)
        pieces = min(_MOST_PIECES, max(1, self.vectors // _VECTORS_IN_A_PIECE))
        edges = np.linspace(0, len(lists.extents), pieces + 1).astype(int)

        def look_up(some: Array) -> Hits:
            probed = probes(lists, some, share)

            def in_piece(piece: slice) -> Hits:
                return nearest(lists._replace(extents=lists.extents[piece]), some, probed[piece], hits)

            return best_hits(map_pieces(in_piece, [slice(*ends) for ends in pairwise(edges)]), hits)

        found = [look_up(shingles[first:][:_SHINGLES_AT_ONCE]) for first in range(0, len(shingles), _SHINGLES_AT_ONCE)]
        ids, cosines = map(np.concatenate, zip(*found, strict=True))
        return ids, cosines

    def nearest_rhythms(self, pattern: Array, hits: int, among: Sequence[int] | Array | None) -> Hits:
        """The nearest `hits` to a `pattern`, (bands, scales); only `among` some serials, if those are given."""
        selector = None if among is None else faiss.IDSelectorBatch(np.asarray(among, np.int64))
        if self._is_exact:
            cosines, ids = self._index.search(pattern.reshape(1, -1), hits, params=faiss.SearchParameters(sel=selector))
            return ids, cosines
        # A narrow choice of tracks leaves few in each list.
        probed = _RHYTHM_PROBES if among is None else _RHYTHM_PROBES * max(1, self.vectors // (len(among) + 1))
        probing = faiss.SearchParametersIVF(nprobe=probed, sel=selector)
        squared_distances, ids = self._index.search(pattern.reshape(1, -1), hits, params=probing)
        return ids, 1 - squared_distances / 2
