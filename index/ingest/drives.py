"""Whether files are still there. A file that has been deleted is *missing*, and one on an unplugged drive *offline*.

A device number says nothing across mounts, and several drives can take turns at one mount point. So a drive is known
by its mount point and by its content: it gets a random label, and has that label again whenever one of its tracks
is found in its place.
"""

import os
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache

from ..results import MISSING, OFFLINE, PRESENT
from ..storage.paths import ancestry, real_folder
from ..storage.records import Drive, Place
from ..storage.shards import Shards
from .journal import Journal

#: The label of the drives that the system and the user's home are on, which are never swapped.
FIXED = "fixed"
#: The tracks of each known drive that are looked for, when nothing else says which drive is mounted.
_SAMPLE_TRACKS = 200


def mount_point(path: str) -> str:
    """The folder at which the file system that holds `path` is mounted."""
    folders = ancestry(os.path.realpath(path))
    return next(filter(os.path.ismount, folders), folders[-1])


def is_fixed(mount: str) -> bool:
    """Whether the drive at a mount point can never be unplugged."""
    return mount in map(mount_point, (os.environ.get("SYSTEMROOT", os.sep), os.path.expanduser("~")))


def has_gone(path: str) -> bool:
    """Whether a file has surely gone, and is not merely out of reach."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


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
        self._drives: dict[str, Drive] = {}  #: by mount point

    def drive_of(self, path: str, device: int, last_seen: Drive | None) -> Drive:
        """The drive of a file with this `device` number.

        `last_seen` is the drive on which this same audio was found at this same path before.
        """
        place = os.path.dirname(path), device
        if place not in self._mounts:
            self._mounts[place] = mount_point(path)
        mount = self._mounts[place]
        if last_seen and last_seen.mount == mount:
            self._drives.setdefault(mount, last_seen)
            return last_seen
        if mount not in self._drives:
            self._drives[mount] = self._drive_at(mount)
        return self._drives[mount]

    def _drive_at(self, mount: str) -> Drive:
        if is_fixed(mount):
            return Drive(mount, FIXED)
        for row in self._shards.collect(lambda tables: tables.rows_on(mount, _SAMPLE_TRACKS)):
            if row.drive and _is_in_place(row.path, row.stamp.size):
                return row.drive
        return Drive(mount, uuid.uuid4().hex[:16])


def _evidence_of_mounts(survivors: Iterable[tuple[str, Drive | None]]) -> set[Drive | str | None]:
    """The drives, and the folders, that are surely mounted, given the folder and the drive of some files in place.

    Every folder above a file on a fixed drive counts, since it cannot be the empty mount point of another drive.
    """
    evidence: set[Drive | str | None] = set()
    for folder, drive in survivors:
        evidence.update([drive, folder], ancestry(folder) if drive and drive.label == FIXED else ())
    return evidence


def _drive_or_folder(gone: Place) -> Drive | str:
    """What must be mounted for a file to count as deleted: its drive.

    Format 1 recorded no drive. There it is the nearest part of its path that is left.
    """
    return gone.drive or next(filter(os.path.lexists, ancestry(gone.path)), "")


def survey(journal: Journal, folders: Iterable[str], seen: Collection[str], *, everywhere: bool) -> set[Place]:
    """Commit the status of each file under some `folders`, or `everywhere`, and return those that are not present.

    A file is missing only if another one from its drive is still in place under one of those folders that holds it.

    Args:
        seen: Paths that are known to be there.
    """
    tops = set(map(real_folder, folders))
    only = min(tops) if len(tops) == 1 and not everywhere else None
    if not (tops or everywhere) or all(journal.shards.each(lambda tables: tables.are_all_present(only, seen))):
        return set()

    @cache
    def tops_of(folder: str) -> set[str]:
        """Those of the `folders` that hold a `folder`."""
        return tops.intersection(ancestry(folder))

    #: The folder and the drive of the files that are in place, by each of the `folders`. "" stands for everywhere.
    survivors = defaultdict(set)
    not_found = []
    for place in journal.shards.collect(lambda tables: tables.places(only)):
        folder = os.path.dirname(place.path)
        if not (everywhere or tops_of(folder)):
            continue
        if place.path in seen or _is_in_place(place.path, place.size):
            for top in ("", *tops_of(folder)):
                survivors[top].add((folder, place.drive))
        elif not os.path.exists(place.path):
            not_found.append(place)
            continue
        if place.status != PRESENT:
            journal.writes[place.shard].statuses[place.serial] = PRESENT

    mounted = cache(lambda top: _evidence_of_mounts(survivors[top]))
    absent = set()
    for place in not_found:
        is_mounted = any(
            _drive_or_folder(place) in mounted(top) for top in tops_of(os.path.dirname(place.path)) or [""]
        )
        status = MISSING if place.status == MISSING or (is_mounted and has_gone(place.path)) else OFFLINE
        if status != place.status:
            journal.writes[place.shard].statuses[place.serial] = status
        absent.add(place._replace(status=status))
    journal.commit()
    return absent
