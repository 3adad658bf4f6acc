"""Writing, memory-mapping and searching FAISS files. The search's constants were chosen with ``benchmarks/scale.py``.

Python opens every file, and FAISS sees only bytes. Its own file functions cannot open a non-ASCII path on Windows,
and its macOS wheels before 1.14.3 cannot map a file into memory.
"""

import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import faiss
import numpy as np

from ....engine.arrays import Array
from ....engine.files import replacing
from ...workers import after_fork, is_forked
from ..derived import digest
from .manifest import Part

#: Any of FAISS's index classes, which have no type information.
Index: TypeAlias = Any
#: The ids of the nearest neighbours of some vectors, and their cosines. Each is (vectors, hits). An id of -1 is no hit.
Hits: TypeAlias = tuple[Array, Array]
#: The built-in `map`, or that of a pool of threads.
Map: TypeAlias = Callable[..., Iterable[Any]]

#: The inverted lists that are searched for a rhythm.
_RHYTHM_PROBES = 24
#: The shingles that are looked up together. This bounds the size of the matrix that says which lists each probes.
_SHINGLES_AT_ONCE = 2048
#: A large file's lists are divided among threads, one for every this many vectors.
_VECTORS_PER_THREAD = 2_500_000
_MOST_THREADS = 4


@after_fork
def _use_one_thread() -> None:
    """Keep FAISS to one thread in a forked child, where OpenMP would wait for ever for the parent's threads."""
    faiss.omp_set_num_threads(1)


if is_forked():  # The parent may have used OpenMP through another library.
    _use_one_thread()


def read_index(path: Path) -> Index:
    """An index as a copy in memory, which can be added to."""
    with open(path, "rb") as file:
        return faiss.read_index(faiss.PyCallbackIOReader(file.read))


def write_part(folder: Path, indexes: dict[str, Index], *, last: int, tracks: int) -> Part:
    """Write an index of each kind under a new name. They cover this many `tracks`, up to the serial `last`."""
    part = Part(uuid.uuid4().hex[:16], last, tracks, sizes={}, digests={})
    for kind, index in indexes.items():
        path = part.file(folder, kind)
        with replacing(path) as file:
            faiss.write_index(index, faiss.PyCallbackIOWriter(file.write))
        part.sizes[kind] = path.stat().st_size
        part.digests[kind] = digest(path)
    return part


def best_hits(found: Iterable[Hits], hits: int) -> Hits:
    """For each vector, the best `hits` of those that were `found` for it in several places, in no order."""
    ids, cosines = (np.hstack(parts) for parts in zip(*found, strict=True))
    if ids.shape[1] <= hits:
        return ids, cosines
    best = np.argpartition(-cosines, hits - 1, axis=1)[:, :hits]
    return np.take_along_axis(ids, best, axis=1), np.take_along_axis(cosines, best, axis=1)


class VectorFile:
    """One exact or compressed index, whose vectors stay on the disk until they are needed. Threads may share it.

    Raises:
        OSError, ValueError, RuntimeError: The file is missing, empty or damaged.
    """

    def __init__(self, path: Path, kind: str) -> None:
        self._data = np.asarray(np.memmap(path, np.uint8, "r"))  # The index points into this memory.
        reader = faiss.ZeroCopyIOReader(faiss.swig_ptr(self._data), self._data.size)
        self._index = faiss.read_index(reader, faiss.IO_FLAG_READ_ONLY)
        self.vectors: int = self._index.ntotal
        self._is_exact = faiss.try_extract_index_ivf(self._index) is None
        if kind == "cover" and not self._is_exact:
            from ....engine.match.codes import PAIRS, InvertedLists  # This loads numba.

            self._lists = InvertedLists(
                data=self._data,
                extents=self._list_extents(code_bytes=PAIRS),
                centroids=self._index.quantizer.reconstruct_n(0, self._index.nlist),
                codebook=faiss.vector_to_array(self._index.pq.centroids).reshape(PAIRS, 256, 2),
            )

    def _list_extents(self, code_bytes: int) -> Array:
        """Where the inverted lists lie in the file, as `InvertedLists.extents`.

        The kernels that read them check no bounds, so a list outside the file raises `ValueError` here.
        """
        lists, file_address = self._index.invlists, self._data.ctypes.data
        extents = np.zeros((lists.nlist, 3), np.int64)
        for number in range(lists.nlist):
            if size := lists.list_size(number):
                codes_start = int(lists.get_codes(number)) - file_address
                ids_start = int(lists.get_ids(number)) - file_address
                extents[number] = codes_start, ids_start, size
        ends = extents[:, :2] + extents[:, 2:] * (code_bytes, extents.itemsize)  # An id is an int64 too.
        if lists.code_size != code_bytes or extents.min() < 0 or ends.max() > len(self._data):
            raise ValueError("the inverted lists are not in the file")
        return extents

    def nearest_shingles(self, shingles: Array, hits: int, share: float, map_pieces: Map) -> Hits:
        """The nearest `hits` to each of `shingles`, (count, dimensions).

        Args:
            share: The share of the inverted lists that each shingle probes.
            map_pieces: Runs the search of each piece of a large file.
        """
        if self._is_exact:
            cosines, ids = self._index.search(shingles, hits)
            return ids, cosines
        from ....engine.match.codes import nearest, probes

        lists = self._lists
        pieces = min(_MOST_THREADS, max(1, self.vectors // _VECTORS_PER_THREAD))
        edges = np.linspace(0, len(lists.extents), pieces + 1).astype(int)

        def look_up(some: Array) -> Hits:
            probed = probes(lists, some, share)

            def in_piece(first: int, stop: int) -> Hits:
                return nearest(lists._replace(extents=lists.extents[first:stop]), some, probed[first:stop], hits)

            return best_hits(map_pieces(in_piece, edges[:-1], edges[1:]), hits)

        found = map(look_up, np.split(shingles, range(_SHINGLES_AT_ONCE, len(shingles), _SHINGLES_AT_ONCE)))
        ids, cosines = map(np.concatenate, zip(*found, strict=True))
        return ids, cosines

    def nearest_rhythms(self, pattern: Array, hits: int, among: Sequence[int] | Array | None) -> Hits:
        """The nearest `hits` to a `pattern`, (bands, scales); only `among` some serials, if those are given."""
        selector = None if among is None else faiss.IDSelectorBatch(np.asarray(among, np.int64))
        # A narrow choice of tracks leaves few in each list, so more lists are probed. An exact index ignores that.
        widening = 1 if among is None else max(1, self.vectors // (len(among) + 1))
        parameters = faiss.SearchParametersIVF(nprobe=_RHYTHM_PROBES * widening, sel=selector)
        values, ids = self._index.search(pattern.reshape(1, -1), hits, params=parameters)
        # An exact index gives cosines, and a compressed one the squared distances between vectors of length 1.
        return ids, values if self._is_exact else 1 - values / 2
