"""From what users name (a file, a folder, a list, an id or a `Track`) to the queries that searches take."""

import math
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from ..engine.errors import AudioError, PathLike
from .ingest.lists import AUDIO, MIDI, is_collection
from .results import Problem, Track
from .search.query import Query
from .storage import identity
from .storage.features import CHROMA
from .storage.records import Row
from .storage.shards import FileTrack, Shards

if TYPE_CHECKING:
    from ..engine.melody.hum import Hum

Source = PathLike | Track
#: The extensions of the files in a folder that a search by melody takes.
AUDIO_AND_MIDI = AUDIO | MIDI
UNKNOWN_NAME = "no such file, and no track has this id; check the path, or see `songkin list`"


class HummedQuery(NamedTuple):
    """A tune to search for."""

    path: str
    hum: "Hum"
    itself: Row | None  #: its own entry in the catalogue, as a voice memo may have


def sources_named(shards: Shards, name: str, extensions: Collection[str] = AUDIO) -> Sequence[str | Track | Problem]:
    """The files or the track that a name stands for; see `files_named`. A path comes before an id."""
    if os.path.lexists(name):
        return files_named(name, extensions)
    row = shards.with_id(name)
    return [row.track() if row else Problem(name, UNKNOWN_NAME)]


def files_named(name: str, extensions: Collection[str] = AUDIO) -> list[str | Problem]:
    """The files with these `extensions` in a folder or a list, after whatever is wrong with it; or the file itself."""
    if not is_collection(name):
        return [name]
    from .ingest.discover import Discovery  # A query with one file does without the readers of lists.

    found = Discovery([name], extensions=extensions)
    return [*found.all_failed, *found.warnings, *found.paths]


def name_of(source: Source) -> str:
    """A track's id, or a file's path."""
    return source.id if isinstance(source, Track) else os.fspath(source)


def stored_track(shards: Shards, source: Source) -> Row | None:
    """The track that a `Track`, an id or a file stands for, if there is one. A path comes before an id."""
    name = name_of(source)
    if isinstance(source, Track) or not os.path.lexists(name):
        return shards.with_id(name)
    return _with_same_bytes(_known_tracks(shards, name))


def _known_tracks(shards: Shards, path: str, stream: int | None = None) -> list[FileTrack]:
    """The tracks that a file is, or was. Equal bytes count only if the track was made from the same audio `stream`."""
    try:
        found = shards.of_file(path) if os.path.isfile(path) else []
    except OSError:  # Analysing the file will say why.
        return []
    return [one._replace(has_its_bytes=one.has_its_bytes and one.track.stream == stream) for one in found]


def _with_same_bytes(known: Sequence[FileTrack]) -> Row | None:
    return next((one.track for one in known if one.has_its_bytes), None)


def _locate(
    shards: Shards, source: Source, start: float = 0.0, duration: float | None = None, stream: int | None = None
) -> tuple[str, dict[str, Any], list[FileTrack]]:
    """Where a part of a file or a track lies. A track's `start` counts from its own start, and not from its file's.

    Returns:
        The file's path; the `start`, `duration` and `stream` within that file; and the tracks that the source is.
    """
    if isinstance(source, Track):
        row = shards.existing(source.id)
        if row.part_of:
            if start >= row.duration:
                raise AudioError(row.path, f"the track ends at {row.duration:.1f} s; start earlier than that")
            duration = min(math.inf if duration is None else duration, row.duration - start)
        path, start, stream = row.path, row.start + start, row.stream
        known = [FileTrack(row, is_in_place=True, has_its_bytes=True)]
    else:
        path = os.fspath(source)
        known = _known_tracks(shards, path, stream)
    return path, {"start": start, "duration": duration, "stream": stream}, known


def as_query(shards: Shards, source: Source, features: Sequence[str] = (CHROMA,), **excerpt: Any) -> Query:
    """A track or a file as a query, with the stored `features` of a `Search`.

    A track's own file is analysed again only for an `excerpt` (a `start`, `duration` and `stream`, as in `extract`),
    or if the track lacks the first of the `features`.
    """
    path, part, known = _locate(shards, source, **excerpt)
    start = excerpt.get("start", 0.0)
    if known and known[0].has_its_bytes and not start and excerpt.get("duration") is None:
        row, is_in_place, _ = known[0]
        payload = shards.payload(row)
        if payload and features[0] in payload.features:
            return replace(Query.from_track(row, payload, shards.method), path=path, is_copy=not is_in_place)

    query = replace(Query.from_file(path, shards.method, features, **part), start=start)
    for row, is_in_place, has_its_bytes in known:
        if has_its_bytes or _holds_audio_of(query, row, shards):
            return replace(query, itself=row, is_copy=not is_in_place)
    return query


def _holds_audio_of(query: Query, row: Row, shards: Shards) -> bool:
    """Whether a file that has changed since it was indexed is still its track, or an edit of it."""
    stored = shards.payload(row)
    return stored is not None and identity.is_edit(stored.packed_chroma, query.payload.packed_chroma, shards.method)


def as_hum(shards: Shards, source: Source, **excerpt: Any) -> HummedQuery:
    """The tune in a file, or in a track's file. The `excerpt` is as in `as_query`."""
    from ..engine.melody.hum import read_hum

    path, part, known = _locate(shards, source, **excerpt)
    hum, itself = read_hum(path, **part), _with_same_bytes(known)
    return HummedQuery(path, replace(hum, times=hum.times - itself.start) if itself else hum, itself)
