"""Looking after a whole catalogue: counting what it holds, verifying it, and copying it into another number of shards.

Verifying reads all of each database, which also makes DuckDB verify its checksums.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ...engine.errors import SongkinError
from ..results import Problem, Stats
from . import layout, schema, word_index
from .database import insert
from .features import CHROMA, WORDS, Payload, stored_features
from .records import Analysed, Row
from .schema import ROWS
from .shards import Shards, update_indexes
from .sources import stored_sources
from .store import Store
from .tables import IS_FILE, SEARCHED
from .transaction import Transaction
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


#: SQL for the paths of the tracks that have each fault.
_FAULTY_PATHS = {
    "its serial is not unique": f"SELECT min(path) FROM {ROWS} GROUP BY serial HAVING count(*) > 1",
    "its id is not unique": f"SELECT min(path) FROM {ROWS} GROUP BY id HAVING count(*) > 1",
    "its path is not unique": f"SELECT path FROM {ROWS} WHERE {IS_FILE} GROUP BY path HAVING count(*) > 1",
    "its features are missing": f"SELECT path FROM {ROWS} WHERE serial NOT IN (SELECT serial FROM features)",
}
_INDEX_AGAIN = "remove the track and index it again"
_REBUILD = "run `songkin rebuild`"


def _damaged_features(row: Row, payload: Payload, method: str) -> Iterator[str]:
    """The names of a track's features that are damaged, or that it must have and lacks."""
    for name, feature in stored_features().items():
        data = payload.data(name)
        try:
            is_whole = not feature.is_required if data is None else feature.is_whole(data, method, row.duration)
        except ValueError:
            is_whole = False
        if not is_whole:
            yield name


def _problems(store: Store) -> Iterator[Problem]:
    """What is wrong with one shard. Raises `SongkinError` if its database cannot be read."""
    folder = store.vector_folder
    with store.tables() as tables:
        faults = [(path, fault) for fault, select in _FAULTY_PATHS.items() for path in tables.column(select)]
        tables.decisions.rows(undone=True)
        tables.sql("FROM sources")
        manifest = Manifest.read(folder, tables)
        uncovered = len(tables.serials(after=manifest.last))
    for path, fault in faults:
        yield Problem(os.fsdecode(path), f"{fault}; {_INDEX_AGAIN}")
    if uncovered:
        yield Problem(str(folder), f"{uncovered} tracks have no vectors, which slows queries; {_REBUILD}")
    if not all(part.is_intact(folder) for part in manifest.files):
        yield Problem(str(folder), f"a vector file is damaged; {_REBUILD}")
    for row, payload in store.tracks():
        if damaged := ", ".join(_damaged_features(row, payload, store.method)):
            yield Problem(row.path, f"its features are damaged ({damaged}); {_INDEX_AGAIN}")
    for fault in word_index.faults(store):
        yield Problem(str(store.word_folder), f"{fault}; {_REBUILD}")


def check_all(shards: Shards) -> list[Problem]:
    """Everything that is wrong with a catalogue, each with its remedy."""
    problems: list[Problem] = []
    for store in shards:
        try:
            problems.extend(_problems(store))
        except SongkinError as error:
            problems.append(Problem(str(store.path), str(error).removeprefix(f"{store.path}: ")))
    return problems


#: The tables that only the first shard uses.
_FIRST_SHARD_TABLES = ("decisions", "decided_chroma", "sources")


def _copy_shard(source: Store, targets: Sequence[Store]) -> None:
    """Deal out one shard's tracks, former tracks and problems among the `targets`."""
    transactions: dict[Store, Transaction] = defaultdict(Transaction)

    def transaction_for(name: str) -> Transaction:
        return transactions[targets[layout.shard_of(name, len(targets))]]

    def commit() -> None:
        while transactions:
            target, transaction = transactions.popitem()
            target.apply(transaction)

    for page in source.track_pages():
        for row, payload in page:
            transaction_for(row.part_of or row.id).insert.append(Analysed(row, payload))
        commit()
    with source.tables() as tables:
        for problem in tables.problems():
            transaction_for(problem.path).problems[problem.path] = problem
        for former in tables.former_tracks():
            transaction_for(former.row.part_of or former.row.id).former.append(former)
    commit()


def split(shards: Shards, folder: Path, count: int) -> None:
    """Copy everything into a new catalogue of `count` shards in `folder`, which must hold none yet."""
    settings = shards.word_settings()
    with layout.writing(folder):
        if layout.exists(folder):
            raise SongkinError(f"{folder}: there is a catalogue here already; name a new folder")
        with layout.creating(folder, shards.method, count) as targets:
            for source in shards:
                _copy_shard(source, targets)
            with shards[0].tables() as old, targets[0].tables(write=True) as new:
                for table in _FIRST_SHARD_TABLES:
                    insert(new.connection, table, old.sql(f"FROM {table}"))
            for target in targets:
                with target.tables(write=True) as tables:
                    tables.words.choose(settings.model, transcribes=settings.transcribes)
                update_indexes(target)
