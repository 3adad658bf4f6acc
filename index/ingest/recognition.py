"""Deciding which stored track a new, moved or changed file is.

The evidence, from the strongest to the weakest:

1. `by_bytes`: the file has the track's bytes. It was moved, renamed or touched.
2. `by_audio`: it has the track's audio. It was retagged, and perhaps moved too.
3. `by_place`: no file has the track's audio, and this one has its path and an edit of that audio, or the user now
   gives it that id.

Only a track whose own file has gone or changed can be found elsewhere, and each track goes to one file.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, count
from operator import eq, itemgetter
from typing import NamedTuple

from ..storage import identity
from ..storage.paths import canonical
from ..storage.records import Analysed, ProblemRow, Row, Stamp, TrackKey, content_of, new_id, stamp_of
from ..storage.shards import Shards
from .drives import has_gone


class File(NamedTuple):
    """A file that the user has named, directly or through a folder or a list, with what the catalogue knows of it."""

    path: str
    stamp: Stamp
    device: int  #: the number of its device in `os.stat`
    occupant: Row | None  #: the track that was last seen at its path
    id_owner: Row | None  #: the track that has the id which the user gives this file
    problem: ProblemRow | None  #: why it was rejected before


def with_unused_id(shards: Shards, row: Row) -> Row:
    """`row` with an id that no track has. A moved track keeps its id, which a copy at its old path would get too."""
    others = (new_id(row.path, f"{row.id} {attempt}".encode()) for attempt in count())
    return replace(row, id=next(id for id in chain([row.id], others) if not shards.with_id(id)))


def _likeness(file: File, track: Row) -> tuple[bool, ...]:
    """A sort key that tells copies of one recording apart: by path, then id, then the file's name, then its folder."""
    folder, name = os.path.split(file.path)
    old_folder, old_name = os.path.split(track.path)
    return file.path == track.path, file.id_owner == track, name == old_name, folder == old_folder


def _content_if_readable(path: str) -> bytes | None:
    try:
        return content_of(path) if os.path.isfile(path) else None
    except OSError:
        return None


def _has_left(track: Row) -> bool:
    """Whether nothing is at the track's path, or the file there has another name now: a link, or a new letter case."""
    return has_gone(track.path) or canonical(track.path) != track.path


class Recogniser:
    """Pairs the new and changed files of one run with stored tracks."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self._content = cache(_content_if_readable)
        #: The paths of the run's changed files that have a track.
        self.changed_paths: set[str] = set()
        #: The tracks that a file has been recognised as.
        self.claimed: set[TrackKey] = set()

    def _claim(self, track: Row) -> Row:
        self.claimed.add(track.key)
        return track

    def _is_overwritten(self, track: Row) -> bool:
        """Whether the file at the track's path has other bytes than the one that was analysed."""
        try:
            stamp = stamp_of(track.path)
        except OSError:
            return False
        if track.stamp.holds_for(stamp):
            return False
        return stamp.size != track.stamp.size or self._content(track.path) not in (None, track.content)

    def _is_displaced(self, track: Row) -> bool:
        """Whether a track's audio may be elsewhere.

        A changed file that is not in this run may only have been retagged, so its track stays with it.
        """
        return _has_left(track) or (track.path in self.changed_paths and self._is_overwritten(track))

    def by_bytes(self, files: Sequence[File]) -> Iterator[tuple[File, Row | None]]:
        """Each file with the track that has the same bytes, if any. A file is hashed only if there may be one."""
        by_content: dict[bytes | None, list[Row]] = defaultdict(list)
        sizes = set()
        movable = set()
        for track in self._shards.among("size", {file.stamp.size for file in files}):
            if _has_left(track) or self._is_overwritten(track):
                movable.add(track.key)
            if track.key in movable or track.path in self.changed_paths:
                by_content[track.content].append(track)
                sizes.add(track.stamp.size)
        for file in files:
            twins = by_content[self._content(file.path)] if file.stamp.size in sizes else []
            free = [
                track
                for track in twins
                if track.key not in self.claimed and (track.key in movable or track.path == file.path)
            ]
            yield file, self._claim(max(free, key=partial(_likeness, file))) if free else None

    def displaced_like(self, analysed: Sequence[Row]) -> list[Row]:
        """The files whose audio may be elsewhere, and that match one of the `analysed` in length, tempo and pulse."""
        similar = self._shards.collect(lambda tables: tables.rows_like(analysed, **identity.TOLERANCES))
        return [track for track in similar if not track.part_of and self._is_displaced(track)]

    def by_audio(self, file: File, new: Analysed, displaced: Sequence[Row]) -> Analysed | None:
        """The track that has the same audio as a file: the one at its path, or one of the `displaced_like` it."""
        candidates = [one for one in displaced if abs(one.duration - new.row.duration) <= identity.LENGTH_TOLERANCE]
        if file.occupant:
            candidates.append(file.occupant)
        tracks = {track.key: track for track in candidates if track.key not in self.claimed}

        ranked = []
        for key, payload in self._shards.payloads(tracks).items():
            correlation = identity.correlation(payload.packed_chroma, new.payload.packed_chroma, self._shards.method)
            if correlation >= identity.SAME_AUDIO:
                track = tracks[key]
                same_tags = sum(map(eq, track.tags, new.row.tags))
                ranked.append(((round(correlation, 3), _likeness(file, track), same_tags), Analysed(track, payload)))
        if not ranked:
            return None
        _, best = max(ranked, key=itemgetter(0))
        self._claim(best.row)
        return best

    def by_place(self, file: File, new: Analysed) -> Row | None:
        """The track that an edited file takes over. Ask only when every file has had its turn at `by_audio`."""
        owner, occupant = file.id_owner, file.occupant
        is_free = owner and not owner.part_of and owner.key not in self.claimed
        if owner and is_free and (owner.path == file.path or self._is_displaced(owner)):
            return self._claim(owner)
        if not occupant or occupant.key in self.claimed:
            return None
        is_other_stream = occupant.content == new.row.content
        stored = self._shards.payload(occupant)
        is_edit = not stored or identity.is_edit(stored.packed_chroma, new.payload.packed_chroma, self._shards.method)
        return self._claim(occupant) if is_other_stream or is_edit else None
