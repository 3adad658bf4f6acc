"""Whether vector files hold the tracks that their serials stand for in the database.

A part's two files are written together from the same tracks, so its one rhythm vector for each track speaks for both.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence

import faiss
import numpy as np

from ...engine.arrays import Array
from ...engine.features.pattern import unpack_pattern
from .faiss_files import Index, map_index
from .manifest import Manifest
from .store import Store

#: The distance that rounding alone can put between two patterns of length 1.
_ROUNDING = 1e-4
#: Takes serials, (tracks,), and their patterns, (tracks, values), and says whether an index holds them all.
_Comparison = Callable[[Array, Array], bool]


def _exact_comparison(index: Index) -> _Comparison:
    positions = {serial: position for position, serial in enumerate(faiss.vector_to_array(index.id_map).tolist())}

    def holds(serials: Array, patterns: Array) -> bool:
        if not all(serial in positions for serial in serials):
            return False
        stored = index.index.reconstruct_batch(np.array([positions[serial] for serial in serials]))
        return bool(np.linalg.norm(stored - patterns, axis=1).max() < _ROUNDING)

    return holds


def _compressed_comparison(index: Index) -> _Comparison:
    pca, inverted = index.chain.at(0), faiss.extract_index_ivf(index)
    inverted.set_direct_map_type(faiss.DirectMap.Hashtable)

    def holds(serials: Array, patterns: Array) -> bool:
        components = pca.apply(patterns)
        try:
            stored = np.array([inverted.reconstruct(int(serial)) for serial in serials])
        except RuntimeError:  # A serial is not in the index.
            return False
        # A stored vector is off by what compression loses. Another track's vector is off by far more.
        loss = np.linalg.norm(inverted.sa_decode(inverted.sa_encode(components)) - components, axis=1)
        return bool(np.all(np.linalg.norm(stored - components, axis=1) < 4 * loss + _ROUNDING))

    return holds


def _holds_tracks(store: Store, holds: _Comparison, serials: Sequence[int]) -> bool:
    for page in filter(None, store.payload_pages(serials)):
        patterns = np.array([unpack_pattern(payload.rhythm).ravel() for payload in page.values()])
        if not holds(np.array(list(page)), patterns):
            return False
    return True


def describes_tracks(store: Store, manifest: Manifest) -> bool:
    """Whether the files of `manifest` are undamaged, and hold the vectors of every track that they claim to cover."""
    if not all(part.intact(store.vector_folder) for part in manifest.files):
        return False
    with store.tables() as tables:
        serials = tables.serials()
    first = 0
    for part in manifest.parts:
        index = map_index(part.file(store.vector_folder, "rhythm"))
        holds = _compressed_comparison(index) if manifest.trained else _exact_comparison(index)
        stop = bisect_right(serials, part.last)
        if not _holds_tracks(store, holds, serials[first:stop]):
            return False
        first = stop
    return True
