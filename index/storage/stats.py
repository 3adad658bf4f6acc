"""Counting what a catalogue holds."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..results import Stats
from .manifest import Manifest
from .store import Store


def _file_size(path: Path) -> int:
    try:
        return path.stat().st_size if path.is_file() else 0
    except OSError:  # A writer has just replaced it.
        return 0


def _kind_of_index(manifests: Sequence[Manifest]) -> str:
    if any(manifest.trained for manifest in manifests):
        return "compressed"
    return "exact" if any(manifest.parts for manifest in manifests) else "none"


def stats(folder: Path, stores: Sequence[Store]) -> Stats:
    """The totals of the catalogue in `folder`, over all its shards."""
    readers = Counter({"aac": 0, "mp3": 0, "decoded": 0})
    codecs: Counter[str] = Counter()
    problems: Counter[str] = Counter()
    manifests, versions = [], []
    seconds, size, outdated = 0.0, 0, 0
    for store in stores:
        with store.tables() as tables:
            for reader, codec, count, duration in tables.totals_by_codec():
                readers[reader] += count
                codecs[codec] += count
                seconds += duration
            problems.update(tables.problem_counts())
            manifests.append(Manifest.read(store.vector_folder, tables))
            outdated += tables.count_outdated()
            versions.append(tables.version)
        size += sum(map(_file_size, [store.path, *store.vector_folder.glob("*")]))
    return Stats(
        catalogue=str(folder),
        format_version=max(versions),
        method=stores[0].method,
        shards=len(stores),
        tracks=readers.total(),
        duration=round(seconds, 2),
        readers=dict(readers),
        codecs=dict(sorted(codecs.items())),
        skipped=problems["skipped"],
        failed=problems["failed"],
        vector_index=_kind_of_index(manifests),
        bytes=size,
        outdated=outdated,
    )
