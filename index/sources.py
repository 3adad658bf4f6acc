"""What users query with: files, lists of them, and stored tracks."""

import os
from collections.abc import Sequence

from ..engine.errors import SongkinError
from .ingest.extensions import is_collection
from .results import Problem, Track
from .search.query import Query
from .storage.finding import Stored, track_with_id
from .storage.store import Store


def existing_track(stores: Sequence[Store], id: str) -> Stored:
    """The track with this id. Raises `SongkinError` if there is none."""
    if track := track_with_id(stores, id):
        return track
    raise SongkinError(f"{id}: no track has this id; see `songkin list`")


def sources_named(stores: Sequence[Store], name: str) -> list[str | Track | Problem]:
    """The files or the track that a name stands for. A path comes before an id."""
    if not os.path.lexists(name):
        track = track_with_id(stores, name)
        return [track.row.track() if track else Problem(name, "no such file, and no track has this id; check the path")]
    return [*files_named(name)]


def files_named(name: str) -> list[str | Problem]:
    """The files of a folder or a list, after whatever is wrong with it; or else the file itself."""
    if not is_collection(name):
        return [name]
    from .ingest.discover import Discovery  # A query with one file does without the readers of lists.

    found = Discovery([name])
    return [*found.failed, *found.warnings, *(entry.path for entry in found.entries)]


def as_query(
    stores: Sequence[Store],
    source: str | os.PathLike[str] | Track,
    *,
    start: float = 0.0,
    duration: float | None = None,
    stream: int | None = None,
    rhythm: bool = False,
) -> Query:
    """A whole track's stored features; or else those of the audio, with its `rhythm` if that is asked for."""
    method = stores[0].method
    if not isinstance(source, Track):
        return Query.from_file(source, method, start=start, duration=duration, rhythm=rhythm, stream=stream)
    if not start and duration is None:
        shard, row = existing_track(stores, source.id)
        if payload := stores[shard].payload(row.serial):
            return Query.from_track(row, payload, method)
    return Query.from_excerpt(source, method, start=start, duration=duration, rhythm=rhythm)
