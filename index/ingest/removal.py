"""Taking tracks out of a catalogue. The audio is never touched."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence

from ...engine.errors import SongkinError
from ..results import Problem
from ..storage.records import Row, as_text, canonical
from ..storage.store import Changes, Store, Tables

#: A path is this file, or lies under this folder: between ``folder/`` and ``folder0``.
_AT_OR_UNDER = "(path = ? OR (path > ? AND path < ?))"


def _bounds(path: str) -> tuple[bytes, bytes, bytes]:
    folder = os.fsencode(os.path.realpath(path).rstrip(os.sep))
    return os.fsencode(canonical(path)), folder + os.sep.encode(), folder + bytes([ord(os.sep) + 1])


def _remembered(tables: Tables, path: str) -> list[str]:
    return [
        os.fsdecode(row[0]) for row in tables.sql(f"SELECT path FROM problems WHERE {_AT_OR_UNDER}", *_bounds(path))
    ]


def remove(stores: Sequence[Store], names: Sequence[str]) -> list[Row]:
    """Remove tracks by id, file or folder. If any name matches nothing, nothing is removed."""
    if not all(name and "\0" not in name for name in names):
        raise SongkinError("an empty name matches no track; give an id, a file or a folder")
    plans, unknown = [], set(names)
    for store in stores:
        with store.tables() as tables:
            plans.append(({row.serial: row for row in tables.rows_among("id", map(as_text, names))}, list[str]()))
    ids = {row.id for rows, _ in plans for row in rows.values()}
    unknown -= ids
    for store, (rows, forget) in zip(stores, plans, strict=True):
        with store.tables() as tables:
            for name in set(names) - ids:
                found, problems = tables.rows(_AT_OR_UNDER, *_bounds(name)), _remembered(tables, name)
                rows |= {row.serial: row for row in found}
                forget += problems
                unknown -= {name} if found or problems else set()
    if unknown:
        raise SongkinError(f"{min(unknown)}: no track has this id or path, so nothing was removed; see `songkin list`")
    for store, (rows, forget) in zip(stores, plans, strict=True):
        store.apply(Changes(delete=list(rows), forget=forget))
    return [row for rows, _ in plans for row in rows.values()]


def _missing(path: str) -> bool:
    """Whether a file has surely gone, and is not merely out of reach."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def prune(stores: Sequence[Store], folders: Iterable[str], failed: list[Problem]) -> int:
    """Remove the tracks under `folders` whose files have gone, and return their number.

    If all that a folder had on one drive has gone, that drive is taken to be unmounted: those
    tracks stay, and the folder is added to `failed`.
    """
    pruned = 0
    for folder in folders:
        prefix = os.fsdecode(_bounds(folder)[1])
        gone, mounted = list[tuple[int, int, int]](), set[int]()
        for shard, store in enumerate(stores):
            for row in (row for page in store.row_pages() for row in page if row.path.startswith(prefix)):
                if _missing(row.path):
                    gone.append((shard, row.serial, row.device))
                else:
                    mounted.add(row.device)
        counts = Counter(device in mounted for _, _, device in gone)
        if counts[False]:
            reason = f"not pruned: all {counts[False]} of its tracks on one drive are missing"
            failed.append(Problem(folder, f"{reason}; mount the drive, or drop them with `songkin remove`"))
        for shard, store in enumerate(stores):
            with store.tables() as tables:
                forget = list(filter(_missing, _remembered(tables, folder)))
            store.apply(Changes(delete=[s for n, s, device in gone if n == shard and device in mounted], forget=forget))
        pruned += counts[True]
    return pruned
