"""Deciding which stored track a new, moved or changed file is. `Recogniser` does it, after `look_up`.

The evidence, from the strongest to the weakest:

1. The file has the track's bytes: it was moved, renamed or touched.
2. It has the track's audio: it was retagged, and perhaps moved too.
3. No file has the track's audio, and this one has its path and an edit of that audio, or the user now gives it that id.

Only a track whose own file has gone or changed can be found elsewhere, and each track goes to one file.
"""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count

from ...engine.codec import hls
from ..results import Problem
from ..storage import identity
from ..storage.features import Payload
from ..storage.paths import canonical
from ..storage.records import (
    Analysed,
    ProblemRow,
    Row,
    Stamp,
    content_of,
    new_id,
    stamp_of,
)
from ..storage.shards import Shards, StoredTrack, TrackKey
from .drives import has_gone


@dataclass(frozen=True, slots=True)
class File:
    """A file that the user has named, directly or through a folder or a list."""

    path: str
    stamp: Stamp
    device: int
    occupant: StoredTrack | None  #: the track that was last seen at its path
    id_owner: StoredTrack | None  #: the track that has the id which the user gives this file
    problem: ProblemRow | None  #: why it was rejected before


def with_unused_id(shards: Shards, row: Row) -> Row:
    """`row` with an id that no track has. A moved track keeps its id, which a copy at its old path would get too."""

    others = (new_id(row.path, f"{row.id} {attempt}".encode()) for attempt in count())
    return replace(row, id=next(id for id in chain([row.id], others) if not shards.with_id(id)))


def without_settled(shards: Shards, paths: Sequence[str]) -> list[str]:
    """The `paths` that may need work. Most files of most runs need none, so this makes no `Row` for them."""
    stamps: dict[bytes, tuple[int, int, int]] = {}
    for store in shards:
        with store.tables() as tables:
            stamps |= tables.settled_stamps(min(paths), max(paths))

    def is_settled(path: str) -> bool:
        name = os.fsencode(path)
        if name not in stamps or path.lower().endswith(hls.SUFFIXES):  # A stream's segments can change by themselves.
            return False
        try:
            status = os.stat(name)
        except OSError:
            return False
        return stamps[name] == (status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    return [path for path in paths if not is_settled(path)]


def look_up(shards: Shards, ids: Mapping[str, str | None], failed: list[Problem]) -> list[File]:
    """A `File` for each path in `ids`, which has the id that the user gives it. One out of reach has `failed`."""
    by_path = {track.row.path: track for track in shards.among("path", ids.keys())}
    by_id = {track.row.id: track for track in shards.among("id", set(ids.values()) - {None})}
    problems = {problem.path: problem for _, problem in shards.gather(lambda tables: tables.problems_among(ids))}
    files = []
    for path, id in ids.items():
        try:
            status = os.stat(path)
            stamp = stamp_of(path, status)
        except OSError as error:
            failed.append(Problem(path, f"cannot be read ({error.strerror}); check the path"))
            continue
        files.append(File(path, stamp, status.st_dev, by_path.get(path), by_id.get(id or ""), problems.get(path)))
    return files


def _likeness(file: File, track: StoredTrack) -> tuple[bool, ...]:
    """A sort key that tells copies of one recording apart, by their places."""
    folder, name = os.path.split(file.path)
    old_folder, old_name = os.path.split(track.row.path)
    has_its_id = file.id_owner == track
    return file.path == track.row.path, has_its_id, name == old_name, folder == old_folder


class Recogniser:
    """Pairs the `files` of one run, which are all new or changed, with stored tracks."""

    def __init__(self, shards: Shards, files: Sequence[File]) -> None:
        self._shards = shards
        self._method = shards.method
        self._changed_paths = {file.path for file in files if file.occupant}
        self._claimed: set[TrackKey] = set()
        self._hashes: dict[str, bytes | None] = {}

    def is_claimed(self, track: StoredTrack) -> bool:
        """Whether a file has been recognised as this track."""
        return track.key in self._claimed

    def _claim(self, track: StoredTrack | None) -> StoredTrack | None:
        if track:
            self._claimed.add(track.key)
        return track

    def _hash(self, path: str) -> bytes | None:
        if path not in self._hashes:
            try:
                self._hashes[path] = content_of(path) if os.path.isfile(path) else None
            except OSError:
                self._hashes[path] = None
        return self._hashes[path]

    def _has_left(self, row: Row) -> bool:
        """Whether nothing is at the track's path, or the file there has another name now: a link, or a new case."""
        return has_gone(row.path) or canonical(row.path) != row.path

    def _holds_other_bytes(self, row: Row) -> bool:
        """Whether the file at the track's path is not the one that was analysed."""
        try:
            stamp = stamp_of(row.path, os.stat(row.path))
        except OSError:
            return False
        if row.stamp.holds_for(stamp):
            return False
        return stamp.size != row.stamp.size or self._hash(row.path) not in (None, row.content)

    def by_bytes(self, files: Sequence[File]) -> list[StoredTrack | None]:
        """For each file, the track with the same bytes. A file is hashed only if there may be one."""
        sizes = {file.stamp.size for file in files}
        same_size = self._shards.among("size", sizes)
        by_content: dict[bytes | None, list[StoredTrack]] = defaultdict(list)
        wanted_sizes = set()
        for track in same_size:
            row = track.row
            if row.path in self._changed_paths or self._has_left(row) or self._holds_other_bytes(row):
                by_content[row.content].append(track)
                wanted_sizes.add(row.stamp.size)

        def is_available(track: StoredTrack, file: File) -> bool:
            row = track.row
            is_elsewhere = row.path != file.path
            stays = is_elsewhere and not self._has_left(row) and not self._holds_other_bytes(row)
            return not stays and not self.is_claimed(track)

        recognised = []
        for file in files:
            twins = by_content.get(self._hash(file.path), []) if file.stamp.size in wanted_sizes else []
            available = [track for track in twins if is_available(track, file)]
            best = max(available, key=lambda track: _likeness(file, track), default=None)
            recognised.append(self._claim(best))
        return recognised

    def by_audio(self, batch: Sequence[tuple[File, Analysed]]) -> list[tuple[StoredTrack, Payload] | None]:
        """For each analysed file, the track with the same audio, and that track's stored features."""
        models = [analysed.row for _, analysed in batch]
        similar = self._shards.find(lambda tables: tables.rows_like(models, **identity.TOLERANCES))
        displaced = [track for track in similar if not track.row.part_of and self._is_displaced(track.row)]
        return [self._same_audio(file, analysed, displaced) for file, analysed in batch]

    def _is_displaced(self, row: Row) -> bool:
        # A changed file that is not in this run may only have been retagged, so its track stays with it.
        return self._has_left(row) or (row.path in self._changed_paths and self._holds_other_bytes(row))

    def _same_audio(
        self, file: File, new: Analysed, displaced: Sequence[StoredTrack]
    ) -> tuple[StoredTrack, Payload] | None:
        reach = identity.TOLERANCES["seconds"] + 1e-6
        candidates = [track for track in displaced if abs(track.row.duration - new.row.duration) <= reach]
        if file.occupant:
            candidates.append(file.occupant)
        tracks = {track.key: track for track in candidates if not self.is_claimed(track)}

        ranked = []
        for key, payload in self._shards.payloads(tracks.keys()).items():
            correlation = identity.correlation(payload.packed_chroma, new.payload.packed_chroma, self._method)
            if correlation >= identity.SAME_AUDIO:
                track = tracks[key]
                same_tags = sum(old == now for old, now in zip(track.row.tags, new.row.tags, strict=True))
                ranked.append(((round(correlation, 3), *_likeness(file, track), same_tags), track, payload))
        if not ranked:
            return None
        _, track, payload = max(ranked, key=lambda candidate: candidate[0])
        self._claim(track)
        return track, payload

    def by_place(self, file: File, new: Analysed) -> StoredTrack | None:
        """The track that an edited file takes over. Ask only when every file has had its turn at `by_audio`."""
        occupant = file.occupant
        owner = file.id_owner if file.id_owner and not file.id_owner.row.part_of else None
        if owner and not self.is_claimed(owner) and (owner.row.path == file.path or self._is_displaced(owner.row)):
            return self._claim(owner)
        if not occupant or self.is_claimed(occupant):
            return None
        is_other_stream = occupant.row.content == new.row.content
        return self._claim(occupant) if is_other_stream or self._is_edit_of(occupant, new) else None

    def _is_edit_of(self, track: StoredTrack, new: Analysed) -> bool:
        payload = self._shards.payload(track)
        return payload is None or identity.is_edit(payload.packed_chroma, new.payload.packed_chroma, self._method)
