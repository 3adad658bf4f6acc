"""Finding tracks in all the shards of a catalogue."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .paths import as_text, canonical
from .records import Row, content_hash
from .store import Store
from .tables import Tables


class Stored(NamedTuple):
    """A track in the catalogue."""

    shard: int
    row: Row

    @property
    def key(self) -> tuple[int, int]:
        """What identifies it, even while its id and its path change."""
        return self.shard, self.row.serial


def find_tracks(stores: Sequence[Store], select: Callable[[Tables], list[Row]]) -> list[Stored]:
    """The tracks that `select` picks, from every shard."""
    tracks = []
    for shard, store in enumerate(stores):
        with store.tables() as tables:
            tracks += [Stored(shard, row) for row in select(tables)]
    return tracks


def track_with_id(stores: Sequence[Store], id: str) -> Stored | None:
    """The track with this id, if there is one."""
    for shard, store in enumerate(stores):
        with store.tables() as tables:
            for row in tables.rows_among("id", [as_text(id)]):
                return Stored(shard, row)
    return None


def row_of_file(path: str, rows: Sequence[Row]) -> Row | None:
    """Among `rows`, the track at this path, or else one with this file's bytes. The songs of an album are neither."""
    files = [row for row in rows if not row.part_of]
    place = canonical(path)
    found = [row for row in files if row.path == place]
    if not found and os.path.isfile(path):
        size = os.path.getsize(path)
        same_size = [row for row in files if row.stamp.size == size]
        content = content_hash(path) if same_size else None
        found = [row for row in same_size if row.content == content]
    return found[0] if found else None


def track_of_file(stores: Sequence[Store], path: str) -> Stored | None:
    """`row_of_file`, among all tracks. Raises `OSError` if the file cannot be read."""
    place, size = canonical(path), os.path.getsize(path)
    likely = find_tracks(stores, lambda tables: tables.rows_among("path", [place]) + tables.rows_among("size", [size]))
    row = row_of_file(path, [track.row for track in likely])
    return next((track for track in likely if track.row is row), None)
