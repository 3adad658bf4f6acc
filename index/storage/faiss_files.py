"""Reading and writing FAISS files.

Python opens every file, and FAISS sees only bytes. Its own file functions cannot open a non-ASCII path on Windows,
and its macOS wheels before 1.14.3 cannot map a file into memory.
"""

import uuid
from pathlib import Path
from typing import Any, TypeAlias

import faiss
import numpy as np

from ...engine.arrays import Array
from ...engine.files import replacing
from ..parallel import after_fork, is_forked
from .manifest import KINDS, Part, digest

#: Any of FAISS's index classes, which have no type information.
Index: TypeAlias = Any


@after_fork
def _use_one_thread() -> None:
    """OpenMP would wait for ever for the threads of the parent."""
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
