"""Counting what a catalogue holds."""

from collections import Counter
from contextlib import suppress

from ..results import Stats
from . import schema
from .features import CHROMA, WORDS, stored_features
from .shards import Shards
from .sources import stored_sources
from .tables import SEARCHED
from .vectors.manifest import Manifest


def stats(shards: Shards) -> Stats:
    """The totals over all shards."""
    readers = Counter(aac=0, mp3=0, decoded=0)
    codecs: Counter[str] = Counter()
    problems: Counter[str] = Counter()
    features: Counter[str] = Counter()
    words: Counter[str] = Counter()
    manifests = []
    seconds = 0.0
    size = outdated = 0
    for store in shards:
        with store.tables() as tables:
            by_codec = f"SELECT reader, codec, count(*), sum(duration) FROM tracks WHERE {SEARCHED} GROUP BY ALL"
            for reader, codec, count, duration in tables.sql(by_codec):
                readers[reader] += count
                codecs[codec] += count
                seconds += duration
            for name in stored_features():
                having = "features" if name == CHROMA else f"{tables.feature_table(name)} WHERE data IS NOT NULL"
                features[name] += tables.count(f"serial IN (SELECT serial FROM {having})")
            problems.update(tables.column("SELECT kind FROM problems"))
            words.update(tables.words.counts())
            manifests.append(Manifest.read(store.vector_folder, tables))
            outdated += tables.count(tables.is_outdated())
        for path in (store.path, *store.vector_folder.glob("*"), *store.word_folder.glob("*")):
            with suppress(OSError):  # A writer has just replaced it.
                size += path.stat().st_size
    settings = shards.word_settings()
    features[WORDS] = settings.tracks  # Words count only if they are usable.
    uncompressed = "exact" if any(manifest.parts for manifest in manifests) else "none"
    return Stats(
        catalogue=str(shards.folder),
        format_version=schema.FORMAT_VERSION,
        method=shards.method,
        shards=len(shards),
        tracks=readers.total(),
        duration=round(seconds, 2),
        readers=dict(readers),
        codecs=dict(sorted(codecs.items())),
        skipped=problems["skipped"],
        failed=problems["failed"],
        vector_index="compressed" if any(manifest.trained for manifest in manifests) else uncompressed,
        bytes=size,
        outdated=outdated,
        features=dict(features),
        words=dict(words),
        lyrics_model=settings.model,
        transcribes=settings.transcribes,
        sources=tuple(stored_sources(shards)),
    )
