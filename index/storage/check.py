"""Verifying a catalogue. Reading all of a database also makes DuckDB verify its checksums."""

import os
from collections.abc import Iterator

from ...engine.errors import SongkinError
from ..results import Problem
from . import word_index
from .features import Payload, stored_features
from .records import Row
from .schema import ROWS
from .shards import Shards
from .store import Store
from .tables import IS_FILE
from .vectors.manifest import Manifest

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
