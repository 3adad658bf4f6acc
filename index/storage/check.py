"""Verifying a shard. Reading all of it also makes DuckDB verify its checksums."""

from collections.abc import Iterator
from typing import Final

from ...engine.errors import SongkinError
from ...engine.features.pattern import unpack_pattern
from ..results import Problem
from .audit import describes_tracks
from .manifest import Manifest
from .records import Payload, Row
from .store import Store

_INDEX_AGAIN = "remove the track and index it again"
_REBUILD = "run `songkin rebuild`"
_UNIQUE_COLUMNS: Final = ("serial", "id", "path")
#: How far the stored segments may fall short of a track's length, or exceed it.
_SLACK_SECONDS = 2


def _features_are_whole(row: Row, payload: Payload, method: str) -> bool:
    try:
        seconds = payload.segments(method).seconds
        return abs(seconds - row.duration) < _SLACK_SECONDS and unpack_pattern(payload.rhythm).size > 0
    except ValueError:
        return False


def _database_problems(store: Store) -> Iterator[Problem]:
    with store.tables() as tables:
        repeated = {column: tables.paths_sharing(column) for column in _UNIQUE_COLUMNS}
        featureless = tables.paths_without_features()
        tables.decisions.rows()
    for column, paths in repeated.items():
        yield from (Problem(path, f"its {column} is not unique; {_INDEX_AGAIN}") for path in paths)
    yield from (Problem(path, f"its features are missing; {_INDEX_AGAIN}") for path in featureless)
    for row, payload in store.tracks():
        if not _features_are_whole(row, payload, store.method):
            yield Problem(row.path, f"its features are damaged; {_INDEX_AGAIN}")


def _vector_problems(store: Store, *, compare: bool) -> Iterator[Problem]:
    """With `compare`, the vectors are also held against the stored features."""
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
    except SongkinError as error:
        problems.append(Problem(str(store.path), str(error).removeprefix(f"{store.path}: ")))
    return problems
