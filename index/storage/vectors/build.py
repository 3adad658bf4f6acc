"""Keeping a shard's FAISS files in step with its database.

Up to `EXACT_TRACKS`, the indexes hold the vectors themselves. Beyond that, they are inverted lists of compressed codes,
about 2.4 kB for a track of four minutes.

New tracks go into a new part, which is merged into the one before only when it has grown to a quarter of its size.
So adding a few tracks never rewrites a large index. The settings of the training were chosen with
``benchmarks/scale.py``.
"""

import math
from collections.abc import Iterator, Sequence

import faiss
import numpy as np

from ....engine.arrays import Array
from ....engine.features.shingles import track_shingles
from ...results import OnProgress, Progress
from ..features import ALIGNED, RHYTHM
from ..store import Store
from .files import Index, read_index, write_part
from .manifest import KINDS, POSITION_BITS, Manifest, Part

EXACT_TRACKS = 1000
#: The indexes are trained anew when the shard has grown by this factor since their training.
_MOST_GROWTH = 8
#: They are also made anew when this share of their tracks has been removed.
_MOST_GONE = 0.25
#: A part is merged with the newer tracks once it is no more than this many times as large.
_MERGE_RATIO = 4
#: The most tracks that are sampled for training.
_TRAINING_TRACKS = 6000
_TRAINING_VECTORS_PER_CENTROID = 40
_MOST_INVERTED_LISTS = 16384
#: The principal components that are kept of a rhythm pattern.
_RHYTHM_COMPONENTS = 64
#: FAISS's code for "cluster with a flat index, then add the centroids to the graph".
_CLUSTER_FLAT = 2


def _vector_pages(store: Store, serials: Sequence[int]) -> Iterator[dict[str, tuple[Array, Array]]]:
    """The vectors of some tracks, a page at a time. Each kind has float32 (vectors, dimensions), and ids (vectors,)."""
    for page in filter(None, store.payload_pages(serials, only=(RHYTHM, *ALIGNED))):
        shingles, ids = [], []
        for serial, payload in page.items():
            shingles.append(track_shingles(payload.segments(store.method)))
            ids.append((serial << POSITION_BITS) + np.arange(len(shingles[-1])))
        patterns = np.array([payload.pattern().ravel() for payload in page.values()])
        yield {"cover": (np.concatenate(shingles), np.concatenate(ids)), "rhythm": (patterns, np.array(list(page)))}


def _train_cover_index(shingles: Array, tracks: int) -> Index:
    """Empty inverted lists of 32-byte product codes for a shard of this many `tracks`, from (count, 64) shingles."""
    count, dimensions = shingles.shape
    lists = min(16 * math.isqrt(tracks), _MOST_INVERTED_LISTS, max(1, count // 16))
    index = faiss.index_factory(dimensions, f"IVF{lists}_HNSW32,PQ{dimensions // 2}np")
    index.by_residual = False  # A code then means the same in every list, as ``engine/match/codes.py`` needs.
    index.quantizer_trains_alone = _CLUSTER_FLAT
    for clustering in (index.cp, index.pq.cp):
        clustering.max_points_per_centroid = _TRAINING_VECTORS_PER_CENTROID
        clustering.min_points_per_centroid = 1  # Otherwise FAISS prints advice.
    index.cp.spherical = True
    index.cp.niter = 6
    index.pq.cp.niter = 8
    index.train(shingles)
    return index


def _train_rhythm_index(patterns: Array, tracks: int) -> Index:
    """Empty inverted lists of one byte a component for a shard of this many `tracks`, from (count, values) patterns."""
    components = min(_RHYTHM_COMPONENTS, *patterns.shape)
    lists = max(1, math.isqrt(tracks) // 4)
    index = faiss.index_factory(patterns.shape[1], f"PCA{components},IVF{lists},SQ8")
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(patterns)
    return index


def _train(store: Store, serials: Sequence[int]) -> Part:
    """Write an empty index of each kind, trained on an even sample of the tracks."""
    pages = list(_vector_pages(store, serials[:: math.ceil(len(serials) / _TRAINING_TRACKS)]))
    indexes = {}
    for kind, train in (("cover", _train_cover_index), ("rhythm", _train_rhythm_index)):
        indexes[kind] = train(np.concatenate([page[kind][0] for page in pages]), len(serials))
    return write_part(store.vector_folder, indexes, last=0, tracks=len(serials))


def _is_outgrown(manifest: Manifest, tracks: int, covered: int) -> bool:
    """Whether the files no longer suit a shard of this many `tracks`, of which they cover `covered`."""
    if covered < (1 - _MOST_GONE) * sum(part.tracks for part in manifest.parts):
        return True
    return tracks > (_MOST_GROWTH * manifest.trained.tracks if manifest.trained else EXACT_TRACKS)


def _indexes(store: Store, parts: Sequence[Part], serials: Sequence[int], progress: OnProgress) -> dict[str, Index]:
    """An index of each kind, with the vectors of some `parts` and of the tracks with these `serials`.

    Without any `parts`, the indexes are exact.
    """
    indexes = {}
    for kind in KINDS if parts else ():
        indexes[kind] = read_index(parts[0].file(store.vector_folder, kind))
        for part in parts[1:]:
            indexes[kind].merge_from(read_index(part.file(store.vector_folder, kind)), 0)
    done = 0
    for page in _vector_pages(store, serials):
        for kind, (vectors, ids) in page.items():
            if kind not in indexes:
                indexes[kind] = faiss.index_factory(vectors.shape[1], "IDMap,Flat", faiss.METRIC_INNER_PRODUCT)
            indexes[kind].add_with_ids(vectors, ids)
        done += len(page["rhythm"][1])  # Each track has one rhythm vector.
        if progress:
            progress(Progress(done, len(serials)))
    return indexes


def update(store: Store, *, afresh: bool = False, progress: OnProgress = None) -> None:
    """Give every track its vectors. With `afresh`, or when the files no longer suit the shard, make them all anew.

    The caller holds the writer's lock. Readers keep the old files until the new ones are whole.
    """
    folder = store.vector_folder
    folder.mkdir(exist_ok=True)
    with store.tables() as tables:
        manifest = Manifest.read(folder, tables)
        tracks = tables.count()
        uncovered = tables.serials(after=manifest.last)
        if afresh or _is_outgrown(manifest, tracks, covered=tracks - len(uncovered)):
            manifest = Manifest()
            uncovered = tables.serials()
    if uncovered:
        trained = manifest.trained or (_train(store, uncovered) if tracks > EXACT_TRACKS else None)
        # The newest part takes in the last few, for as long as they are small enough.
        staying = list(manifest.parts)
        sources = [trained] if trained else []
        count = len(uncovered)
        while staying and staying[-1].tracks <= _MERGE_RATIO * count:
            sources.insert(0, staying.pop())
            count += sources[0].tracks
        if not all(part.is_intact(folder) for part in sources):
            update(store, afresh=True, progress=progress)
            return
        newest = write_part(folder, _indexes(store, sources, uncovered, progress), last=uncovered[-1], tracks=count)
        manifest = Manifest(tables.revision, trained, (*staying, newest))
    manifest.write(folder)
