"""Deciding which stored track a new, moved or changed file is. `Recogniser` does it, after `look_up`.

The evidence, from the strongest to the weakest:

1. The file has the track's bytes: it was moved, renamed or touched.
2. It has the track's audio: it was retagged, and perhaps moved too.
3. It has the track's path or the id that the user gave the track, and no file has the track's audio: it was edited.

Only a track whose own file has gone or changed can be found elsewhere, and each track goes to one file.
"""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count, groupby
from operator import attrgetter

from ...engine.codec import hls
from ..results import Problem
from ..storage import identity
from ..storage.features import Payload
from ..storage.paths import canonical
from ..storage.records import (
    MIXED_TAGS,
    Analysed,
    Fields,
    ProblemRow,
    Row,
    Stamp,
    Tags,
    as_fields,
    content_of,
    new_id,
    stamp_of,
)
from ..storage.shards import Shards, StoredTrack, TrackKey
from .discover import Entry, Line
from .drives import has_gone


@dataclass(frozen=True, slots=True)
class File:
    """A file that the user has named, directly or through a folder or a list."""

    entry: Entry
    stamp: Stamp
    device: int
    occupant: StoredTrack | None  #: the track that was last seen at its path
    id_owner: StoredTrack | None  #: the track that has the id which the user gives this file
    problem: ProblemRow | None  #: why it was rejected before
    song_lines: tuple[Line, ...] = ()  #: the rows of tables that are about its songs, and not about the whole

    @property
    def path(self) -> str:
        """Its canonical path."""
        return self.entry.path


def with_unused_id(shards: Shards, row: Row) -> Row:
    """`row` with an id that no track has. A moved track keeps its id, which a copy at its old path would get too."""

    def is_free(id: str) -> bool:
        return not shards.find(lambda tables: tables.rows_among("id", [id]))

    others = (new_id(row.path, f"{row.id} {attempt}".encode()) for attempt in count())
    return replace(row, id=next(filter(is_free, chain([row.id], others))))


def without_settled(shards: Shards, entries: Sequence[Entry]) -> list[Entry]:
    """The entries that may need work. Most files of most runs need none, so this makes no `Row` for them."""
    paths = [entry.path for entry in entries]
    stamps: dict[bytes, tuple[int, int, int]] = {}
    for store in shards:
        with store.tables() as tables:
            stamps |= tables.settled_stamps(min(paths), max(paths))

    def is_settled(entry: Entry) -> bool:
        path = os.fsencode(entry.path)
        if path not in stamps or entry.lines or any(entry.tags):
            return False
        if entry.path.lower().endswith(hls.SUFFIXES):  # A stream's segments can change while its playlist does not.
            return False
        try:
            status = os.stat(path)
        except OSError:
            return False
        return stamps[path] == (status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    return [entry for entry in entries if not is_settled(entry)]


def _fields_of(lines: Sequence[Line]) -> Fields:
    """The fields in the rows about one file. A table may have a row for each composer, and a later table corrects."""
    merged: dict[str, str] = {}
    for _, own in groupby(lines, attrgetter("table")):
        values: dict[str, list[str]] = defaultdict(list)
        for name, value in (field for line in own for field in line.tags.fields):
            values[name].append(value)
        merged |= {name: "; ".join(dict.fromkeys(texts)) for name, texts in values.items()}
    return as_fields(merged)


def _apart_from_songs(
    entry: Entry, by_id: Mapping[str, StoredTrack], warnings: list[Problem]
) -> tuple[Entry, tuple[Line, ...]]:
    """An entry with only what is said of its whole file, and the rows that are about its songs."""

    def is_song(line: Line) -> bool:
        owner = by_id.get(line.id or "")
        if not owner:
            return line.is_song
        return bool(owner.row.part_of) and (owner.row.path == entry.path or not os.path.lexists(owner.row.path))

    songs = tuple(filter(is_song, entry.lines))
    own = [line for line in entry.lines if not is_song(line)]
    naming = [line for line in own if line.id or any(line.tags.names)]
    for line in naming[:-1]:
        last = naming[-1]
        if line.table == last.table and (line.id, line.tags.names) != (last.id, last.tags.names):
            cause = f"is not used, because line {last.number} names the same file"
            warnings.append(line.problem(f"{cause}; keep one, or give a song of an album its id from `songkin list`"))
    if any((line.id, line.tags) == (entry.id, entry.tags) for line in songs):
        entry = Entry(entry.path, naming[-1].id, naming[-1].tags) if naming else Entry(entry.path)
    if own:
        entry = entry._replace(tags=Tags(fields=_fields_of(own)).over(entry.tags))
    return entry, songs


def look_up(shards: Shards, entries: Sequence[Entry], failed: list[Problem], warnings: list[Problem]) -> list[File]:
    """A `File` for each entry. Those that cannot be reached are added to `failed` instead."""
    paths = [entry.path for entry in entries]
    ids = {id for entry in entries for id in (entry.id, *(line.id for line in entry.lines)) if id}
    by_path: dict[str, StoredTrack] = {}
    by_id: dict[str, StoredTrack] = {}
    problems: dict[str, ProblemRow] = {}
    for shard, store in enumerate(shards):
        with store.tables() as tables:
            by_path |= {row.path: StoredTrack(shard, row) for row in tables.rows_among("path", paths)}
            by_id |= {row.id: StoredTrack(shard, row) for row in tables.rows_among("id", ids)}
            problems |= {problem.path: problem for problem in tables.problems_among(paths)}
    files = []
    for entry in entries:
        try:
            status = os.stat(entry.path)
            stamp = stamp_of(entry.path, status)
        except OSError as error:
            failed.append(Problem(entry.path, f"cannot be read ({error.strerror}); check the path"))
            continue
        entry, song_lines = _apart_from_songs(entry, by_id, warnings)
        file = File(
            entry=entry,
            stamp=stamp,
            device=status.st_dev,
            occupant=by_path.get(entry.path),
            id_owner=by_id.get(entry.id or ""),
            problem=problems.get(entry.path),
            song_lines=song_lines,
        )
        files.append(file)
    return files


def _likeness(file: File, track: StoredTrack) -> tuple[bool, ...]:
    """A sort key that tells copies of one recording apart, by their places."""
    folder, name = os.path.split(file.path)
    old_folder, old_name = os.path.split(track.row.path)
    has_its_id = file.entry.id == track.row.id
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
        same_size = self._shards.find(lambda tables: tables.rows_among("size", sizes))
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
        displaced = [track for track in similar if self._is_displaced(track.row)]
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
        for key, payload in self._payloads(list(tracks)).items():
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

    def _payloads(self, keys: Sequence[TrackKey]) -> dict[TrackKey, Payload]:
        """The features of some tracks, by `StoredTrack.key`."""
        payloads: dict[TrackKey, Payload] = {}
        for shard in sorted({shard for shard, _ in keys}):
            for page in self._shards[shard].payload_pages([serial for number, serial in keys if number == shard]):
                payloads |= {(shard, serial): payload for serial, payload in page.items()}
        return payloads

    def by_place(self, file: File, new: Analysed) -> StoredTrack | None:
        """The track that an edited file takes over. Ask only when every file has had its turn at `by_audio`."""
        occupant = file.occupant
        owner = file.id_owner if file.id_owner and not file.id_owner.row.part_of else None
        if owner and not self.is_claimed(owner) and (owner.row.path == file.path or self._is_displaced(owner.row)):
            return self._claim(owner)
        if not occupant or self.is_claimed(occupant):
            return None
        is_other_stream = occupant.row.content == new.row.content
        is_users = (
            _has_users_text(occupant.row) or occupant.row.id in self._decided_ids or self._has_users_songs(occupant)
        )
        if is_users and not is_other_stream and not self._is_edit_of(occupant, new):
            return None  # What the user said about one song must not pass to another.
        return self._claim(occupant)

    def _has_users_songs(self, album: StoredTrack) -> bool:
        if not album.row.division:
            return False
        with self._shards[album.shard].tables() as tables:
            songs = tables.rows_among("part_of", [album.row.id])
        return any(song.is_named or song.id in self._decided_ids for song in songs)

    @cached_property
    def _decided_ids(self) -> set[str]:
        with self._shards[0].tables() as tables:
            return {party.name for row in tables.decisions.rows() for party in (row.first, row.second)}

    def _is_edit_of(self, track: StoredTrack, new: Analysed) -> bool:
        payload = self._payloads([track.key]).get(track.key)
        if payload is None:
            return True
        return identity.is_edit(payload.packed_chroma, new.payload.packed_chroma, self._method)


def _has_users_text(row: Row) -> bool:
    may_be_mixed = row.tags_version == MIXED_TAGS and any(row.tags)
    return row.is_named or may_be_mixed
