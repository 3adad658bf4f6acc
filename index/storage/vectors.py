"""Building a shard's FAISS files from its database.

Up to `EXACT_TRACKS` they are exact. Beyond, they are inverted lists of compressed codes. New
tracks go into a new part, and a part is merged into the one before only when it has grown to a
quarter of its size, so adding a few tracks never rewrites a large index.
"""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from ...engine.arrays import Array
from ...engine.features.pattern import unpack_pattern
from ...engine.features.shingles import track_shingles
from ...engine.files import replacing
from ..results import Progress
from .manifest import KINDS, POSITION_BITS, Manifest, Part, digest
from .records import Payload
from .store import Store

EXACT_TRACKS = 1000
#: Train anew when the catalogue has grown this many times, or this share of the indexed tracks has gone.
_GROWTH, _MOST_GONE = 8, 0.25
_TRAINING_TRACKS = 6000
_TRAINING_VECTORS_PER_LIST = 40
_MERGE_RATIO = 4
_COMPONENTS = 64
#: Each component of a shingle is scaled by its variance to this power. What all music shares then counts for less.
_WHITENING = -0.3


def _vectors(store: Store, page: dict[int, Payload]) -> dict[str, tuple[Array, Array]]:
    """The vectors and ids of each kind."""
    shingles = [track_shingles(payload.segments(store.method)) for payload in page.values()]
    ids = [(serial << POSITION_BITS) + np.arange(len(some)) for serial, some in zip(page, shingles, strict=True)]
    patterns = np.array([unpack_pattern(payload.rhythm).ravel() for payload in page.values()])
    return {
        "cover": (np.concatenate(shingles), np.concatenate(ids)),
        "rhythm": (patterns, np.array(list(page))),
    }


def _write(folder: Path, indexes: dict[str, Any], last: int, tracks: int) -> Part:
    part = Part(uuid.uuid4().hex[:16], last, tracks, {}, {})
    for kind, index in indexes.items():
        path = part.file(folder, kind)
        with replacing(path) as file:
            faiss.write_index(index, faiss.PyCallbackIOWriter(file.write))
        part.sizes[kind], part.digests[kind] = path.stat().st_size, digest(path)
    return part


def _read(folder: Path, part: Part) -> dict[str, Any]:
    return {kind: faiss.read_index(str(part.file(folder, kind))) for kind in KINDS}


def _trained_cover_index(shingles: Array, tracks: int) -> Any:
    lists = min(16 * math.isqrt(tracks), 16384, max(1, len(shingles) // 16))
    index = faiss.index_factory(shingles.shape[1], f"PCAR{_COMPONENTS},L2norm,IVF{lists}_HNSW32,PQ{_COMPONENTS // 2}np")
    components = faiss.downcast_VectorTransform(index.chain.at(0))
    components.train(shingles)
    # A component that the training tracks lack must not be blown up.
    components.epsilon = 0.001 * float(faiss.vector_to_array(components.eigenvalues).max()) + 1e-6
    components.eigen_power = _WHITENING
    components.prepare_Ab()
    codes = faiss.downcast_index(index.index)
    codes.by_residual = False  # One lookup table then serves all the lists that a vector probes.
    codes.quantizer_trains_alone = 2
    codes.cp.max_points_per_centroid = _TRAINING_VECTORS_PER_LIST
    codes.cp.spherical, codes.cp.niter, codes.pq.cp.niter = True, 6, 8
    codes.cp.min_points_per_centroid = codes.pq.cp.min_points_per_centroid = 1  # Else FAISS prints advice.
    index.train(shingles)
    return index


def _trained_rhythm_index(patterns: Array, tracks: int) -> Any:
    reduced = min(_COMPONENTS, *patterns.shape)
    index = faiss.index_factory(patterns.shape[1], f"PCA{reduced},IVF{max(1, math.isqrt(tracks) // 4)},SQ8")
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(patterns)
    return index


def _train(store: Store, serials: Sequence[int]) -> Part:
    chosen = serials[:: math.ceil(len(serials) / _TRAINING_TRACKS)]
    pages = [_vectors(store, page) for page in store.payload_pages(chosen) if page]
    indexes = {
        kind: train(np.concatenate([page[kind][0] for page in pages]), len(serials))
        for kind, train in (("cover", _trained_cover_index), ("rhythm", _trained_rhythm_index))
    }
    return _write(store.vector_folder, indexes, 0, len(serials))


def _outgrown(manifest: Manifest, tracks: int, covered: int) -> bool:
    if covered < (1 - _MOST_GONE) * sum(part.tracks for part in manifest.parts):
        return True
    return tracks > (_GROWTH * manifest.trained.tracks if manifest.trained else EXACT_TRACKS)


def update(store: Store, *, afresh: bool = False, progress: Callable[[Progress], None] | None = None) -> None:
    """Cover every track. With `afresh`, or when the index no longer suits the catalogue, start over.

    The caller holds the writer's lock. Readers keep the old files until the new ones are whole.
    """
    folder = store.vector_folder
    folder.mkdir(exist_ok=True)
    with store.tables() as tables:
        manifest, tracks = Manifest.read(folder, tables.meta["uuid"], tables.last_serial), tables.count()
        serials = tables.serials("serial > ?", manifest.last)
        if afresh or _outgrown(manifest, tracks, tracks - len(serials)):
            manifest, serials = Manifest(manifest.uuid), tables.serials()
    if tracks > EXACT_TRACKS and not manifest.trained:
        manifest = Manifest(manifest.uuid, _train(store, serials))
    if not serials:
        manifest.write(folder)
        return
    parts, merged, count = list(manifest.parts), list[Part](), len(serials)
    while parts and count * _MERGE_RATIO >= parts[-1].tracks:
        merged.append(parts.pop())
        count += merged[-1].tracks
    sources = [*merged[::-1], *filter(None, [manifest.trained])]
    if not all(part.intact(folder) for part in sources):
        update(store, afresh=True, progress=progress)
        return
    indexes = _read(folder, sources[0]) if sources else {}
    for part in sources[1:]:
        for kind, index in _read(folder, part).items():
            indexes[kind].merge_from(index, 0)
    done = 0
    for page in filter(None, store.payload_pages(serials)):
        for kind, (vectors, ids) in _vectors(store, page).items():
            if kind not in indexes:
                indexes[kind] = faiss.index_factory(vectors.shape[1], "IDMap,Flat", faiss.METRIC_INNER_PRODUCT)
            indexes[kind].add_with_ids(vectors, ids)
        done += len(page)
        if progress:
            progress(Progress(done, len(serials)))
    replace(manifest, parts=(*parts, _write(folder, indexes, serials[-1], count))).write(folder)
