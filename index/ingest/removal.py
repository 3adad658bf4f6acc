"""Taking tracks out of a catalogue, by name or because their files have gone. The audio is never touched."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from ...engine.errors import SongkinError
from ..results import MISSING, Problem, Track
from ..storage.paths import ancestry, as_text, canonical, real_folder
from ..storage.records import Place, Row
from ..storage.shards import Shards
from ..storage.sources import stored_sources, update_sources
from ..storage.tables import Tables
from .drives import has_gone
from .former_tracks import forget_former, retire, reunite, with_songs
from .journal import Journal
from .naming import has_user_data


def remove_tracks(shards: Shards, names: Sequence[str]) -> list[Track]:
    """Remove tracks for good, by id, file or folder, and return them. The sources there are forgotten.

    A file that has already gone leaves its id and the user's data to a copy, if it has one.

    Raises:
        SongkinError: A name matches nothing. Then nothing is removed.
    """
    with shards.writing():
        removed = _remove(shards, names)
        shards.update_indexes()
    return [row.track() for row in removed if row.is_listed]


def _remove(shards: Shards, names: Sequence[str]) -> list[Row]:
    if not all(name and "\0" not in name for name in names):
        raise SongkinError("an empty name matches no track; give an id, a file or a folder")
    by_id = shards.among("id", list(map(as_text, names)))
    ids = {row.id for row in by_id}
    # Any other name is a path, which is tried both as a file's and as a folder's.
    places = {name: (canonical(name), real_folder(name)) for name in names if name not in ids}
    named_paths = set(chain(*places.values()))

    def is_named(path: str) -> bool:
        return not named_paths.isdisjoint(ancestry(path))

    by_path = shards.collect(lambda tables: [row for place in places.values() for row in tables.rows_at(*place)])
    former = [track.row for track in shards.collect(Tables.former_tracks)]
    sources = list(filter(is_named, stored_sources(shards)))
    problems = [problem.path for problem in shards.collect(Tables.problems) if is_named(problem.path)]

    matched = set(chain(*map(ancestry, [*sources, *problems, *(row.path for row in by_path + former)])))
    for name in sorted(places.keys() - {row.id for row in former}):
        if matched.isdisjoint(places[name]):
            raise SongkinError(f"{name}: no track has this id or path, so nothing was removed; see `songkin list`")

    update_sources(shards, forget=sources)
    for path in () if by_id or by_path else sources:
        logging.getLogger("songkin").info(f"{path}: it is forgotten, so `songkin index` no longer goes over it")
    journal = Journal(shards)
    doomed, shortened = _with_albums(shards, by_id + by_path)
    gone = [row for row in doomed if row.id not in ids and not row.part_of and has_gone(row.path)]
    retire(journal, gone)
    for row in doomed:
        journal.writes[row.shard].delete.append(row.serial)
    for row in shortened:  # With another division, the next `index` divides the file again.
        journal.update(row, replace(row, division=f"{row.division}, shortened"))
    for path in problems:
        journal.set_problem(path, None)
    journal.commit()
    if gone:
        reunite(journal)
    forget_former(journal, lambda row: row.id in names or row.part_of in ids or is_named(row.path))
    return doomed


def _with_albums(shards: Shards, named: list[Row]) -> tuple[list[Row], list[Row]]:
    """All the tracks that go with the `named` ones, and the divided files that stay but lose songs.

    A divided file takes its songs with it. One that users do not see goes with its last song.
    """
    doomed = dict.fromkeys(named)
    albums = {row.part_of or row.id for row in named if row.part_of or row.division}
    songs = shards.among("part_of", albums)
    shortened = []
    for whole in shards.among("id", albums):
        own = [song for song in songs if song.part_of == whole.id]
        if whole in doomed or (not whole.is_listed and all(song in doomed for song in own)):
            doomed |= dict.fromkeys((whole, *own))
        else:
            shortened.append(whole)
    return list(doomed), shortened


def prune(journal: Journal, folders: Sequence[str], absent: set[Place]) -> set[Place]:
    """Retire the missing files among the `absent` ones under some `folders`, and return the other absent ones.

    A folder that has offline files fails. Only the former tracks that the user has said something about are kept.
    """
    shards = journal.shards
    problems = shards.collect(Tables.problems)
    missing: set[Place] = set()
    for name in folders:
        prefix = os.path.join(real_folder(name), "")
        own = [place for place in absent if place.path.startswith(prefix)]
        missing.update(place for place in own if place.status == MISSING)
        if offline := sum(place.status != MISSING for place in own):
            reason = f"not pruned: all {offline} of its files on one drive are away"
            journal.failed.append(Problem(name, f"{reason}; mount the drive, or drop them with `songkin remove`"))
        for problem in problems:
            if problem.path.startswith(prefix) and has_gone(problem.path):
                journal.set_problem(problem.path, None)
    journal.commit()

    if files := list(shards.rows_at(sorted((place.shard, place.serial) for place in missing)).values()):
        journal.counts["pruned"] += sum(row.is_listed for row in with_songs(shards, files))
        retire(journal, files)
        reunite(journal)
        forget_former(journal, lambda row: not has_user_data(row))
    return absent - missing


# TRANSITION
def remove(shards, names):
    return [row for row in _remove(shards, names) if row.is_listed]
