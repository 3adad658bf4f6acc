"""Whether files are still there. A file that has been deleted is *missing*, and one on an unplugged drive *offline*.

A device number says nothing across mounts, and several drives can take turns at one mount point. So a drive is known
by its mount point and by its content: it gets a random label, and has that label again whenever one of its tracks
is found in its place.
"""

import os
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ..results import MISSING, OFFLINE, PRESENT
from ..storage.paths import real_folder
from ..storage.records import Drive, Place
from ..storage.shards import Shards
from ..storage.tables import Transaction

#: The label of the drives that the system and the user's home are on, which are never swapped.
FIXED = "fixed"
#: Tracks of each known drive that are looked for, when nothing else says which drive is mounted.
_SAMPLE = 200


def mount_point(path: str) -> str:
    """The folder at which the file system that holds `path` is mounted."""
    folder = os.path.realpath(path)
    while not os.path.ismount(folder) and os.path.dirname(folder) != folder:
        folder = os.path.dirname(folder)
    return folder


@cache
def _fixed_mounts() -> frozenset[str]:
    system = os.environ.get("SYSTEMROOT", os.sep)
    return frozenset(mount_point(path) for path in (system, os.path.expanduser("~")))


def is_fixed(mount: str) -> bool:
    """Whether the drive at a mount point can never be unplugged."""
    return mount in _fixed_mounts()


def _is_in_place(path: str, size: int) -> bool:
    try:
        return os.path.getsize(path) == size
    except OSError:
        return False


class Drives:
    """The drives that are mounted during one run of `index`."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self._mounts: dict[tuple[str, int], str] = {}  #: by folder and device number, which holds for one run
        self._labels: dict[str, str] = {}  #: by mount point

    def drive_of(self, path: str, device: int, *, last_seen: Drive | None = None) -> Drive:
        """The drive of a file with this `device` number.

        `last_seen` is the drive on which this same audio was found at this same path before.
        """
        place = os.path.dirname(path), device
        if place not in self._mounts:
            self._mounts[place] = mount_point(path)
        mount = self._mounts[place]
        if last_seen and last_seen.mount == mount:
            self._labels.setdefault(mount, last_seen.label)
            return last_seen
        if mount not in self._labels:
            self._labels[mount] = self._label_at(mount)
        return Drive(mount, self._labels[mount])

    def _label_at(self, mount: str) -> str:
        if is_fixed(mount):
            return FIXED
        for store in self._shards:
            with store.tables() as tables:
                sample = tables.rows_on(mount, _SAMPLE)
            for row in sample:
                if row.drive and _is_in_place(row.path, row.stamp.size):
                    return row.drive.label
        return uuid.uuid4().hex[:16]


def has_gone(path: str) -> bool:
    """Whether a file has surely gone, and is not merely out of reach."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


@dataclass
class _Survivors:
    """Where the files are that are still in place under one folder. They are the evidence that a drive is mounted."""

    drives: set[Drive | None] = field(default_factory=set)
    folders: set[str] = field(default_factory=set)
    above_fixed: set[str] = field(default_factory=set)  #: every folder above a survivor on a fixed drive

    def add(self, folder: str, drive: Drive | None) -> None:
        self.drives.add(drive)
        self.folders.add(folder)
        while drive and drive.label == FIXED and folder not in self.above_fixed:
            self.above_fixed.add(folder)
            folder = os.path.dirname(folder)

    def show_deleted(self, gone: Place) -> bool:
        """Whether the drive of a file that has `gone` is mounted, so that it must have been deleted."""
        if gone.drive:
            return gone.drive in self.drives
        # Format 1 recorded no drive. An unmounted one leaves a folder with no tracks, or no folder in such a one.
        folder = os.path.dirname(gone.path)
        if folder in self.folders:
            return True
        while not os.path.isdir(folder) and folder != os.path.dirname(folder):
            folder = os.path.dirname(folder)
        return folder in self.above_fixed and not os.path.islink(gone.path)


def survey(
    shards: Shards, folders: Iterable[str], seen: Collection[str], *, everywhere: bool
) -> list[tuple[int, Place]]:
    """Store the status of each file under some `folders`, or `everywhere`. The caller is the only writer.

    A file is missing only if another one from its drive is still in place under one of those folders that holds it.

    Args:
        seen: Paths that are known to be there.

    Returns:
        The files that are missing or offline, each after the number of its shard.
    """
    tops = set(map(real_folder, folders))
    if not (tops or everywhere):
        return []
    only = None if everywhere or len(tops) > 1 else min(tops)
    if all(holds for _, holds in shards.gather(lambda tables: [tables.are_all_present(only, seen)])):
        return []

    @cache
    def tops_of(folder: str) -> set[str]:
        return tops.intersection([folder, *map(str, Path(folder).parents)])

    places = shards.gather(lambda tables: tables.places(only))
    places = [(shard, place) for shard, place in places if everywhere or tops_of(os.path.dirname(place.path))]
    absent = {place for _, place in places if place.path not in seen and not os.path.exists(place.path)}
    survivors: dict[str, _Survivors] = defaultdict(_Survivors)  #: by folder; an empty one stands for everywhere
    for _, place in places if absent else ():
        if place.path in seen or _is_in_place(place.path, place.size):
            for top in ("", *tops_of(folder := os.path.dirname(place.path))):
                survivors[top].add(folder, place.drive)

    def status(place: Place) -> str:
        if place not in absent:
            return PRESENT
        is_mounted = any(survivors[top].show_deleted(place) for top in tops_of(os.path.dirname(place.path)) or [""])
        return MISSING if place.status == MISSING or (is_mounted and has_gone(place.path)) else OFFLINE

    now = [(shard, place, status(place)) for shard, place in places]
    for number, store in enumerate(shards):
        changed = {place.file: new for shard, place, new in now if shard == number and new != place.status}
        store.apply(Transaction(statuses=changed))
    return [(shard, place._replace(status=new)) for shard, place, new in now if new != PRESENT]
