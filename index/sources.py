"""What users query with and compare: files, lists of them, and stored tracks."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .ingest.lists import is_collection
from .results import Problem, Track
from .search.query import HummedQuery, Query, part_of_file
from .storage import identity
from .storage.features import CHROMA
from .storage.shards import FileTrack, Shards, StoredTrack

Source = str | os.PathLike[str] | Track
#: A longer query is taken for a recording, without a look. So is a later part of a file.
_LONGEST_HUM_SECONDS = 65
#: A lone voice's harmony and melody chroma correlate at least so well. That spares most music the look.
_HARMONY_LIKE_MELODY = 0.78


def sources_named(shards: Shards, name: str) -> list[str | Track | Problem]:
    """The files or the track that a name stands for. A path comes before an id."""
    if not os.path.lexists(name):
        track = shards.with_id(name)
        return [track.row.track() if track else Problem(name, "no such file, and no track has this id; check the path")]
    return [*files_named(name)]


def files_named(name: str) -> list[str | Problem]:
    """The files of a folder or a list, after whatever is wrong with it; or else the file itself."""
    if not is_collection(name):
        return [name]
    from .ingest.discover import Discovery  # A query with one file does without the readers of lists.

    found = Discovery([name])
    return [*found.all_failed, *found.warnings, *found.paths]


def as_query(
    shards: Shards,
    source: Source,
    features: Sequence[str] = (CHROMA,),
    *,
    start: float = 0.0,
    duration: float | None = None,
    stream: int | None = None,
) -> Query:
    """A track or a file as a query, with the stored `features` of a `Search`.

    A track's own file is analysed again only for an excerpt, or if the track lacks the first of the `features`.
    """

    def as_stored(track: StoredTrack) -> Query | None:
        payload = shards.payload(track) if not start and duration is None else None
        is_enough = payload and features[0] in payload.features
        return Query.from_track(track.row, payload, shards.method) if payload and is_enough else None

    if isinstance(source, Track):
        track = shards.existing(source.id)
        return as_stored(track) or Query.from_excerpt(
            track.row, shards.method, features, start=start, duration=duration
        )

    path = os.fspath(source)
    known = _known_tracks(shards, path, stream)
    if known and known[0].has_its_bytes and (stored := as_stored(known[0].track)):
        return replace(stored, path=path, is_copy=not known[0].is_in_place)
    query = Query.from_file(path, shards.method, features, start=start, duration=duration, stream=stream)
    for track, is_in_place, has_its_bytes in known:
        if has_its_bytes or _holds_audio_of(query, track, shards):
            return replace(query, itself=track.row, is_copy=not is_in_place)
    return query


def as_hum(
    shards: Shards, source: Source, *, start: float = 0.0, duration: float | None = None, stream: int | None = None
) -> HummedQuery:
    """The tune in a file, or in a track's file."""
    from ..engine.melody.hum import read_hum

    if isinstance(source, Track):
        row = shards.existing(source.id).row
        hum = read_hum(row.path, **part_of_file(row, start, duration))
        return HummedQuery(row.path, replace(hum, times=hum.times - row.start), row)
    path = os.fspath(source)
    hum = read_hum(path, start=start, duration=duration, stream=stream)
    itself = (one.track.row for one in _known_tracks(shards, path, stream) if one.has_its_bytes)
    return HummedQuery(path, hum, next(itself, None))


def is_hummed(query: Query, stream: int | None) -> bool:
    """Whether a query is a new, short file of plainly one unaccompanied voice."""
    if query.itself or query.duration > _LONGEST_HUM_SECONDS or query.start > _LONGEST_HUM_SECONDS:
        return False
    parts = query.chroma.values
    if np.median((parts[:, 0] * parts[:, -1]).sum(axis=1)) < _HARMONY_LIKE_MELODY:
        return False
    from ..engine.melody.hum import is_lone_voice

    return is_lone_voice(query.path, start=query.start, stream=stream)


def _known_tracks(shards: Shards, path: str, stream: int | None) -> list[FileTrack]:
    """The tracks that a file is, or was. Equal bytes count only if the track was made from the same audio `stream`."""
    try:
        found = shards.of_file(path) if os.path.isfile(path) else []
    except OSError:  # Analysing the file will say why.
        return []
    return [one._replace(has_its_bytes=one.has_its_bytes and one.track.row.stream == stream) for one in found]


def stored_track(shards: Shards, source: Source) -> StoredTrack | None:
    """The track that a `Track`, an id or a file stands for, if there is one. A path comes before an id."""
    name = source.id if isinstance(source, Track) else os.fspath(source)
    if isinstance(source, Track) or not os.path.lexists(name):
        return shards.with_id(name)
    return next((one.track for one in _known_tracks(shards, name, None) if one.has_its_bytes), None)


def _holds_audio_of(query: Query, track: StoredTrack, shards: Shards) -> bool:
    """Whether a file that has changed since it was indexed is still its track, or an edit of it."""
    stored = shards.payload(track)
    return stored is not None and identity.is_edit(stored.packed_chroma, query.payload.packed_chroma, shards.method)
