"""Verifying a shard. Reading all of it also makes DuckDB verify its checksums."""

from collections.abc import Iterator
from typing import Final

from ...engine.errors import SongkinError
from ..results import Problem
from . import word_index
from .features import Payload, stored_features
from .records import Row
from .store import Store
from .vectors.build import describes_tracks
from .vectors.manifest import Manifest

_INDEX_AGAIN = "remove the track and index it again"
_REBUILD = "run `songkin rebuild`"
_UNIQUE_COLUMNS: Final = ("serial", "id", "path")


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


def _database_problems(store: Store) -> Iterator[Problem]:
    with store.tables() as tables:
        repeated = {column: tables.paths_sharing(column) for column in _UNIQUE_COLUMNS}
        featureless = tables.paths_without_features()
        tables.decisions.rows(undone=True)
        tables.sources.all()
    for column, paths in repeated.items():
        yield from (Problem(path, f"its {column} is not unique; {_INDEX_AGAIN}") for path in paths)
    yield from (Problem(path, f"its features are missing; {_INDEX_AGAIN}") for path in featureless)
    for row, payload in store.tracks():
        if damaged := ", ".join(_damaged_features(row, payload, store.method)):
            yield Problem(row.path, f"its features are damaged ({damaged}); {_INDEX_AGAIN}")


def _vector_problems(store: Store, *, compare: bool) -> Iterator[Problem]:
    """What is wrong with a shard's vector files. With `compare`, they are also checked against the stored features."""
    folder = store.vector_folder
    with store.tables() as tables:
        manifest = Manifest.read(folder, tables)
        uncovered = len(tables.serials(after=manifest.last))
    if uncovered:
        yield Problem(str(folder), f"{uncovered} tracks have no vectors, which slows queries; {_REBUILD}")
    if not all(part.intact(folder) for part in manifest.files):
        yield Problem(str(folder), f"a vector file is damaged; {_REBUILD}")
    elif compare and not describes_tracks(store, manifest):
        yield Problem(str(folder), f"the vectors describe other tracks than the database holds; {_REBUILD}")


def check(store: Store) -> list[Problem]:
    """Everything that is wrong with a shard, each with its remedy."""
    problems: list[Problem] = []
    try:
        problems.extend(_database_problems(store))
        problems.extend(_vector_problems(store, compare=not problems))
        problems.extend(Problem(str(store.word_folder), f"{fault}; {_REBUILD}") for fault in word_index.faults(store))
    except SongkinError as error:
        problems.append(Problem(str(store.path), str(error).removeprefix(f"{store.path}: ")))
    return problems
