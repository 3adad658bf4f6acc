"""Taking tracks out of a catalogue. The audio is never touched.

The user's ids and text pass from a deleted file to its surviving copy. To copy a library and delete the old one later
is to move it, even if it was indexed in between.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from ...engine.errors import SongkinError
from ..results import Problem
from ..storage import identity
from ..storage.paths import as_text, canonical, real_folder
from ..storage.records import Drive, Row, Tags
from ..storage.shards import Shards, StoredTrack
from ..storage.store import Store
from ..storage.tables import PAGE, Transaction
from . import remembered
from .drives import FIXED, has_gone, is_in_place
from .naming import unexplained_text

_log = logging.getLogger("songkin")


def remove(shards: Shards, names: Sequence[str]) -> list[Row]:
    """Remove tracks by id, file or folder, and return them. The sources there are forgotten.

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
    sources = {name: remembered.sources_at(shards, name) for name in places}
    unmatched = {name for name in places if not sources[name]}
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

    remembered.forget(shards, (path for own in sources.values() for path in own))
    for name in (name for name in places if sources[name] and not any(doomed.values())):
        _log.info(f"{name}: it is forgotten, so `songkin index` no longer goes over it")
    shortened = {store: _with_albums(store, doomed[store]) for store in shards}
    by_place = (StoredTrack(shard, row) for shard, store in enumerate(shards) for row in doomed[store].values())
    pass_on_names(shards, [track for track in by_place if track.row.id not in ids and has_gone(track.row.path)])
    for store in shards:
        store.apply(Transaction(delete=list(doomed[store]), update=shortened[store], forget=forgotten[store]))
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


@dataclass
class _Survivors:
    """Where the tracks are whose files are still in place. They are the evidence that a drive is mounted."""

    drives: set[Drive | None] = field(default_factory=set)
    folders: set[str] = field(default_factory=set)
    above_fixed: set[str] = field(default_factory=set)  #: every folder above a survivor on a fixed drive

    def add(self, row: Row) -> None:
        folder = os.path.dirname(row.path)
        self.drives.add(row.drive)
        self.folders.add(folder)
        while row.drive and row.drive.label == FIXED and folder not in self.above_fixed:
            self.above_fixed.add(folder)
            folder = os.path.dirname(folder)

    def show_deleted(self, missing: Row) -> bool:
        """Whether the drive of a `missing` track is mounted, so that its file must have been deleted."""
        if missing.drive:
            return missing.drive in self.drives
        # Format 1 recorded no drive. An unmounted one leaves a folder with no tracks, or no folder in such a one.
        folder = os.path.dirname(missing.path)
        if folder in self.folders:
            return True
        while not os.path.isdir(folder) and folder != os.path.dirname(folder):
            folder = os.path.dirname(folder)
        return folder in self.above_fixed and not os.path.islink(missing.path)


def prune(shards: Shards, folders: Iterable[str], failed: list[Problem]) -> int:
    """Remove the tracks under `folders` whose files have gone, and return their number.

    If all that a folder had on one drive has gone, that drive is taken to be unmounted: those
    tracks stay, and the folder is added to `failed`.
    """
    return sum(_prune_folder(shards, folder, failed) for folder in folders)


def _prune_folder(shards: Shards, name: str, failed: list[Problem]) -> int:
    folder = real_folder(name)
    prefix = os.path.join(folder, "")
    survivors = _Survivors()
    missing: dict[Store, list[Row]] = {store: [] for store in shards}
    for store in shards:
        for row in store.rows():
            if not row.path.startswith(prefix):
                continue
            if is_in_place(row):
                survivors.add(row)
            elif has_gone(row.path):
                missing[store].append(row)

    pruned = kept = 0
    gone = (StoredTrack(shard, row) for shard, store in enumerate(shards) for row in missing[store])
    pass_on_names(shards, [track for track in gone if survivors.show_deleted(track.row)])
    for store in shards:
        deleted = [row for row in missing[store] if survivors.show_deleted(row)]
        with store.tables() as tables:
            problems = tables.problems_at(folder, folder)
        forgotten = [problem.path for problem in problems if has_gone(problem.path)]
        store.apply(Transaction(delete=[row.serial for row in deleted], forget=forgotten))
        pruned += sum(row.is_listed for row in deleted)
        kept += len(missing[store]) - len(deleted)

    if kept:
        reason = f"not pruned: all {kept} of its tracks on one drive are missing"
        failed.append(Problem(name, f"{reason}; mount the drive, or drop them with `songkin remove`"))
    return pruned


def _may_hold_users_text(row: Row) -> bool:
    return row.is_named or any(unexplained_text(row, Tags()))


def _shared_names(a: str, b: str) -> int:
    """How many names two paths have in common, counted from their ends."""
    return sum(takewhile(bool, map(str.__eq__, reversed(a.split(os.sep)), reversed(b.split(os.sep)))))


def _copies(shards: Shards, files: Sequence[StoredTrack]) -> list[list[StoredTrack]]:
    """For each of some `files` that have gone, the tracks in place with its bytes, or else with its audio."""
    sizes = {file.row.stamp.size for file in files}
    by_content = defaultdict(list)
    for track in shards.find(lambda tables: tables.rows_among("size", sizes)):
        if is_in_place(track.row):
            by_content[track.row.content].append(track)
    retagged = [file.row for file in files if file.row.content not in by_content]
    similar = shards.find(lambda tables: tables.rows_like(retagged, **identity.TOLERANCES))
    similar = [track for track in similar if is_in_place(track.row)]

    def has_same_audio(file: StoredTrack, track: StoredTrack) -> bool:
        if abs(file.row.duration - track.row.duration) > identity.TOLERANCES["seconds"] + 1e-6:
            return False
        ours, theirs = (shards.payload(one) for one in (file, track))
        return bool(
            ours
            and theirs
            and identity.correlation(ours.packed_chroma, theirs.packed_chroma, shards.method) >= identity.SAME_AUDIO
        )

    return [
        by_content.get(file.row.content) or [track for track in similar if has_same_audio(file, track)]
        for file in files
    ]


def _inheriting(heir: Row, gone: Row) -> Row:
    """`heir` with what the user has said about `gone`, except where they have said otherwise about `heir`."""
    text = gone.given.over(unexplained_text(gone, heir.tags))
    row = replace(heir, given=heir.given.over(text))
    if gone.id_is_given and not heir.id_is_given:
        row = replace(row, id=gone.id, id_is_given=True)
    if lost := [*([gone.id] if gone.id_is_given and row.id != gone.id else []), *text.without(row.given).texts]:
        names = ", ".join(map(repr, lost))
        _log.warning(f"{gone.path}: {names} went with it, because you have named its copy {heir.path} otherwise")
    return row


def _hand_over(store: Store, heir: Row, gone: Row, songs: Sequence[Row], transaction: Transaction) -> None:
    """Add to a `transaction` what the `heir` in `store` inherits from a file, and its songs from that file's."""
    whole = _inheriting(heir, gone)
    transaction.update.append(whole)
    if heir.division:
        with store.tables() as tables:
            heirs_songs = tables.rows_among("part_of", [heir.id])
        by_start = {song.start: song for song in songs}
        for song in heirs_songs:
            named = _inheriting(song, by_start[song.start]) if song.start in by_start else song
            transaction.update.append(replace(named, part_of=whole.id))


def pass_on_names(shards: Shards, gone: Sequence[StoredTrack]) -> None:
    """Give what the user has said about some tracks whose files have `gone` to a surviving copy of each.

    The caller is the only writer, and deletes those tracks afterwards. One that shares a shard with its heir is
    deleted here, in the same transaction, so that a shard never holds an id twice.
    """
    songs = defaultdict(list)
    for track in gone:
        songs[track.row.part_of].append(track.row)
    files = [
        track
        for track in gone
        if not track.row.part_of and any(map(_may_hold_users_text, [track.row, *songs[track.row.id]]))
    ]
    for first in range(0, len(files), PAGE):
        some, taken = files[first : first + PAGE], set()
        transactions: dict[int, Transaction] = defaultdict(Transaction)
        for (shard, row), copies in zip(some, _copies(shards, some), strict=True):
            free = [copy for copy in copies if copy.key not in taken]
            if not free:
                continue
            heir = max(free, key=lambda copy: _fitness(copy.row, row))
            taken.add(heir.key)
            _hand_over(shards[heir.shard], heir.row, row, songs[row.id], transactions[heir.shard])
            if heir.shard == shard:
                transactions[shard].delete += [one.serial for one in (row, *songs[row.id])]
        for shard, own in transactions.items():
            shards[shard].apply(own)


def _fitness(heir: Row, gone: Row) -> tuple[object, ...]:
    """A sort key for the copies of a file. One that has its id already is from a run that was interrupted."""
    return heir.id == gone.id, not heir.is_named, _shared_names(heir.path, gone.path), heir.path
