"""Taking tracks out of a catalogue, by name or because their files have gone. The audio is never touched."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...engine.errors import SongkinError
from ..results import MISSING, Problem
from ..storage.paths import as_text, canonical, real_folder
from ..storage.records import Place, Row
from ..storage.shards import Shards, StoredTrack
from ..storage.store import Store
from ..storage.tables import Tables, Transaction
from .drives import has_gone
from .former_tracks import forget_former, retire, reunite, with_songs
from .journal import Journal
from .naming import has_user_data

_log = logging.getLogger("songkin")


def remove(shards: Shards, names: Sequence[str]) -> list[Row]:
    """Remove tracks for good, by id, file or folder, and return them. The sources there are forgotten.

    A file that has already gone leaves its id and the user's data to a copy, if it has one.

    Raises:
        SongkinError: A name matches nothing. Then nothing is removed.
    """
    if not all(name and "\0" not in name for name in names):
        raise SongkinError("an empty name matches no track; give an id, a file or a folder")
    doomed: dict[Store, dict[int, Row]] = {}
    for store in shards:
        with store.tables() as tables:
            doomed[store] = {row.serial: row for row in tables.rows_among("id", map(as_text, names))}
    ids = {row.id for rows in doomed.values() for row in rows.values()}

    places = {name: (canonical(name), real_folder(name)) for name in names if name not in ids}

    def is_at(path: str, name: str) -> bool:
        return any(map(Path(path).is_relative_to, places[name]))

    known, former = shards.sources(), [one.row for _, one in shards.gather(Tables.former_tracks)]
    sources = {name: [path for path in known if is_at(path, name)] for name in places}
    unmatched = {
        name for name in places if not (sources[name] or any(row.id == name or is_at(row.path, name) for row in former))
    }
    forgotten: dict[Store, list[str]] = {store: [] for store in shards}
    for store in shards:
        with store.tables() as tables:
            for name, place in places.items():
                rows, problems = tables.rows_at(*place), tables.problems_at(*place)
                doomed[store] |= {row.serial: row for row in rows}
                forgotten[store] += [problem.path for problem in problems]
                if rows or problems:
                    unmatched.discard(name)
    if unmatched:
        raise SongkinError(
            f"{min(unmatched)}: no track has this id or path, so nothing was removed; see `songkin list`"
        )

    shards.forget_sources([path for own in sources.values() for path in own])
    for name in (name for name in places if sources[name] and not any(doomed.values())):
        _log.info(f"{name}: it is forgotten, so `songkin index` no longer goes over it")
    shortened = {store: _with_albums(store, doomed[store]) for store in shards}
    by_place = (StoredTrack(shard, row) for shard, store in enumerate(shards) for row in doomed[store].values())
    gone = [
        track for track in by_place if track.row.id not in ids and not track.row.part_of and has_gone(track.row.path)
    ]
    retire(shards, gone)
    for store in shards:
        store.apply(Transaction(delete=list(doomed[store]), update=shortened[store], forget=forgotten[store]))
    if gone:
        reunite(shards)
    forget_former(shards, lambda row: row.id in names or row.part_of in ids or any(is_at(row.path, n) for n in places))
    return [row for rows in doomed.values() for row in rows.values() if row.is_listed]


def _with_albums(store: Store, doomed: dict[int, Row]) -> list[Row]:
    """Add to `doomed`, by serial, the songs of its divided files, and the unlisted files that it leaves with none.

    Returns:
        New rows for the other files that lose songs. The next `index` divides them again.
    """
    albums = {row.part_of or row.id for row in doomed.values() if row.part_of or row.division}
    with store.tables() as tables:
        wholes, songs = tables.rows_among("id", albums), tables.rows_among("part_of", albums)
    shortened = []
    for whole in wholes:
        own = [song for song in songs if song.part_of == whole.id]
        if whole.serial in doomed or (not whole.is_listed and all(song.serial in doomed for song in own)):
            doomed |= {row.serial: row for row in (whole, *own)}
        else:
            shortened.append(replace(whole, division=f"{whole.division}, shortened"))
    return shortened


def prune(
    shards: Shards, journal: Journal, folders: Sequence[str], absent: Sequence[tuple[int, Place]]
) -> list[tuple[int, Place]]:
    """Retire the missing files among the `absent` ones under some `folders`, and return the other absent ones.

    A folder that has offline files fails. Only the former tracks that the user has said something about are kept.
    """
    keys = set()
    for name in folders:
        folder = real_folder(name)
        own = [(shard, place) for shard, place in absent if place.path.startswith(os.path.join(folder, ""))]
        keys |= {(shard, place.file) for shard, place in own if place.status == MISSING}
        if offline := sum(place.status != MISSING for _, place in own):
            reason = f"not pruned: all {offline} of its files on one drive are away"
            journal.failed.append(Problem(name, f"{reason}; mount the drive, or drop them with `songkin remove`"))
        for store in shards:
            with store.tables() as tables:
                problems = tables.problems_at(folder, folder)
            store.apply(Transaction(forget=[problem.path for problem in problems if has_gone(problem.path)]))

    if files := [StoredTrack(shard, row) for (shard, _), row in shards.rows_at(keys).items()]:
        journal.counts["pruned"] += sum(row.is_listed for _, row in with_songs(shards, files))
        retire(shards, files)
        reunite(shards)
        forget_former(shards, lambda row: not has_user_data(row))
    return [(shard, place) for shard, place in absent if (shard, place.file) not in keys]
