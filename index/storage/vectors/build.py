"""Keeping a shard's FAISS files in step with its database.

Up to `EXACT_TRACKS` they are exact. Beyond, they are inverted lists of compressed codes. New
tracks go into a new part, and a part is merged into the one before only when it has grown to a
quarter of its size, so adding a few tracks never rewrites a large index. The settings of the training were
chosen with ``benchmarks/scale.py``.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace

import faiss
import numpy as np

from ....engine.arrays import Array
from ....engine.features.shingles import current_recipe
from ...results import OnProgress, Progress
from ..features import CHROMA, RHYTHM, Payload
from ..store import Store
from .files import Index, map_index, read_part, write_part
from .manifest import POSITION_BITS, Manifest, Part

EXACT_TRACKS = 1000
#: Train anew when the catalogue has grown this many times,
_GROWTH = 8
#: or when this share of the indexed tracks has gone.
_MOST_GONE = 0.25
_TRAINING_TRACKS = 6000
_MERGE_RATIO = 4
#: The stored features that vectors are made from.
_INDEXED = (RHYTHM, CHROMA)


def _vectors_and_ids(page: dict[int, Payload], method: str) -> dict[str, tuple[Array, Array]]:
    """For each kind, the float32 vectors of some tracks, (vectors, dimensions), and their ids, (vectors,)."""
    shingles = {serial: current_recipe().of_track(payload.segments(method)) for serial, payload in page.items()}
    shingle_ids = [(serial << POSITION_BITS) + np.arange(len(vectors)) for serial, vectors in shingles.items()]
    patterns = [payload.pattern().ravel() for payload in page.values()]
    return {
        "cover": (np.concatenate(list(shingles.values())), np.concatenate(shingle_ids)),
        "rhythm": (np.array(patterns), np.array(list(page))),
    }


def _train(store: Store, serials: Sequence[int]) -> Part:
    """Empty indexes, trained on an even sample of the tracks."""
    sample = serials[:: math.ceil(len(serials) / _TRAINING_TRACKS)]
    pages = filter(None, store.payload_pages(sample, only=_INDEXED))
    found = [_vectors_and_ids(page, store.method) for page in pages]
    indexes = {}
    for kind, train in (("cover", train_cover_index), ("rhythm", train_rhythm_index)):
        indexes[kind] = train(np.concatenate([page[kind][0] for page in found]), len(serials))
    return write_part(store.vector_folder, indexes, last=0, tracks=len(serials))


def _outgrown(manifest: Manifest, tracks: int, covered: int) -> bool:
    """Whether the files no longer suit a shard of so many `tracks`, of which they cover `covered`."""
    if covered < (1 - _MOST_GONE) * sum(part.tracks for part in manifest.parts):
        return True
    return tracks > (_GROWTH * manifest.trained.tracks if manifest.trained else EXACT_TRACKS)


def _split_for_merge(parts: Sequence[Part], new_tracks: int) -> tuple[Sequence[Part], Sequence[Part]]:
    """The parts that stay, and the last few, which are small enough to be merged with the new tracks."""
    staying, merged_tracks = len(parts), new_tracks
    while staying and merged_tracks * _MERGE_RATIO >= parts[staying - 1].tracks:
        staying -= 1
        merged_tracks += parts[staying].tracks
    return parts[:staying], parts[staying:]


def _merged_indexes(store: Store, parts: Sequence[Part]) -> dict[str, Index]:
    """One index of each kind with the vectors of all `parts`; none if there are no parts."""
    indexes: dict[str, Index] = {}
    for part in parts:
        for kind, index in read_part(store.vector_folder, part).items():
            if kind in indexes:
                indexes[kind].merge_from(index, 0)
            else:
                indexes[kind] = index
    return indexes


def _add_tracks(indexes: dict[str, Index], store: Store, serials: Sequence[int], progress: OnProgress) -> None:
    """Add the vectors of `serials`. A kind that has no index yet gets an exact one."""
    done = 0
    for page in filter(None, store.payload_pages(serials, only=_INDEXED)):
        for kind, (vectors, ids) in _vectors_and_ids(page, store.method).items():
            if kind not in indexes:
                indexes[kind] = faiss.index_factory(vectors.shape[1], "IDMap,Flat", faiss.METRIC_INNER_PRODUCT)
            indexes[kind].add_with_ids(vectors, ids)
        done += len(page)
        if progress:
            progress(Progress(done, len(serials)))


def update(store: Store, *, afresh: bool = False, progress: OnProgress = None) -> None:
    """Cover every track. With `afresh`, or when the index no longer suits the catalogue, start over.

    The caller holds the writer's lock. Readers keep the old files until the new ones are whole.
    """
    folder = store.vector_folder
    folder.mkdir(exist_ok=True)
    with store.tables() as tables:
        manifest = Manifest.read(folder, tables)
        tracks = tables.count()
        uncovered = tables.serials(after=manifest.last)
        if afresh or _outgrown(manifest, tracks, covered=tracks - len(uncovered)):
            manifest = Manifest(manifest.uuid)
            uncovered = tables.serials()
    if not uncovered:
        manifest.write(folder)
        return
    if tracks > EXACT_TRACKS and not manifest.trained:
        manifest = replace(manifest, trained=_train(store, uncovered))

    staying, merging = _split_for_merge(manifest.parts, len(uncovered))
    sources = [*merging, manifest.trained] if manifest.trained else merging
    if not all(part.intact(folder) for part in sources):
        update(store, afresh=True, progress=progress)
        return
    indexes = _merged_indexes(store, sources)
    _add_tracks(indexes, store, uncovered, progress)
    count = len(uncovered) + sum(part.tracks for part in merging)
    newest = write_part(folder, indexes, last=uncovered[-1], tracks=count)
    replace(manifest, revision=tables.meta["revision"], parts=(*staying, newest)).write(folder)


#: Principal components kept of a rhythm pattern.
_COMPONENTS = 64
_MOST_LISTS = 16384
_TRAINING_VECTORS_PER_CENTROID = 40
#: FAISS's code for "cluster with a flat index, then add the centroids to the graph".
_CLUSTER_FLAT = 2


def train_cover_index(shingles: Array, tracks: int) -> Index:
    """Empty inverted lists of 32-byte product codes for a shard of so many `tracks`, from (count, 64) shingles."""
    lists = min(16 * math.isqrt(tracks), _MOST_LISTS, max(1, len(shingles) // 16))
    inverted = faiss.index_factory(shingles.shape[1], f"IVF{lists}_HNSW32,PQ{shingles.shape[1] // 2}np")
    inverted.by_residual = False  # One lookup table then serves all the lists that a vector probes.
    inverted.quantizer_trains_alone = _CLUSTER_FLAT
    inverted.cp.max_points_per_centroid = inverted.pq.cp.max_points_per_centroid = _TRAINING_VECTORS_PER_CENTROID
    inverted.cp.spherical = True
    inverted.cp.niter = 6
    inverted.pq.cp.niter = 8
    inverted.cp.min_points_per_centroid = inverted.pq.cp.min_points_per_centroid = 1  # Else FAISS prints advice.
    inverted.train(shingles)
    return inverted


def train_rhythm_index(patterns: Array, tracks: int) -> Index:
    """Empty inverted lists of one byte a component for a shard of so many `tracks`, from (count, values) patterns."""
    components = min(_COMPONENTS, *patterns.shape)
    lists = max(1, math.isqrt(tracks) // 4)
    index = faiss.index_factory(patterns.shape[1], f"PCA{components},IVF{lists},SQ8")
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(patterns)
    return index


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
    for page in filter(None, store.payload_pages(serials, only=[RHYTHM])):
        patterns = np.array([payload.pattern().ravel() for payload in page.values()])
        if not holds(np.array(list(page)), patterns):
            return False
    return True


def describes_tracks(store: Store, manifest: Manifest) -> bool:
    """Whether the files of `manifest` are undamaged, and hold the vectors of every track that they claim to cover.

    A part's two files are written together from the same tracks, so its rhythm vectors speak for both.
    """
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
