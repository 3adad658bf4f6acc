"""Keeping a shard's FAISS files in step with its database.

Up to `EXACT_TRACKS` they are exact. Beyond, they are inverted lists of compressed codes. New
tracks go into a new part, and a part is merged into the one before only when it has grown to a
quarter of its size, so adding a few tracks never rewrites a large index.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import faiss
import numpy as np

from ...engine.arrays import Array
from ...engine.features.pattern import unpack_pattern
from ...engine.features.shingles import track_shingles
from ..results import OnProgress, Progress
from .audit import describes_tracks
from .faiss_files import Index, read_part, write_part
from .manifest import POSITION_BITS, Manifest, Part
from .records import Payload
from .store import Store
from .training import train_cover_index, train_rhythm_index

EXACT_TRACKS = 1000
#: Train anew when the catalogue has grown this many times,
_GROWTH = 8
#: or when this share of the indexed tracks has gone.
_MOST_GONE = 0.25
_TRAINING_TRACKS = 6000
_MERGE_RATIO = 4


def _vectors_and_ids(page: dict[int, Payload], method: str) -> dict[str, tuple[Array, Array]]:
    """For each kind, the float32 vectors of some tracks, (vectors, dimensions), and their ids, (vectors,)."""
    shingles = {serial: track_shingles(payload.segments(method)) for serial, payload in page.items()}
    shingle_ids = [(serial << POSITION_BITS) + np.arange(len(vectors)) for serial, vectors in shingles.items()]
    patterns = [unpack_pattern(payload.rhythm).ravel() for payload in page.values()]
    return {
        "cover": (np.concatenate(list(shingles.values())), np.concatenate(shingle_ids)),
        "rhythm": (np.array(patterns), np.array(list(page))),
    }


def _train(store: Store, serials: Sequence[int]) -> Part:
    """Empty indexes, trained on an even sample of the tracks."""
    sample = serials[:: math.ceil(len(serials) / _TRAINING_TRACKS)]
    pages = [_vectors_and_ids(page, store.method) for page in store.payload_pages(sample) if page]
    indexes = {}
    for kind, train in (("cover", train_cover_index), ("rhythm", train_rhythm_index)):
        indexes[kind] = train(np.concatenate([page[kind][0] for page in pages]), len(serials))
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
    for page in filter(None, store.payload_pages(serials)):
        for kind, (vectors, ids) in _vectors_and_ids(page, store.method).items():
            if kind not in indexes:
                indexes[kind] = faiss.index_factory(vectors.shape[1], "IDMap,Flat", faiss.METRIC_INNER_PRODUCT)
            indexes[kind].add_with_ids(vectors, ids)
        done += len(page)
        if progress:
            progress(Progress(done, len(serials)))


def adopt_unproven(store: Store) -> None:
    """Give a revision to vector files that were made without one, if they hold the right tracks.

    The caller holds the writer's lock, and has migrated the database.
    """
    with store.tables() as tables:
        manifest = Manifest.claimed(store.vector_folder, tables)
    if manifest.parts and manifest.revision is None and describes_tracks(store, manifest):
        replace(manifest, revision=tables.meta["revision"]).write(store.vector_folder)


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
