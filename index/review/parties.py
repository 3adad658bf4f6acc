"""The two sides of a decision, its *parties*. Each is a track, a file outside the catalogue, or a moment of a file.

A party is recognised by its *marks*: one string each for its id, its file's bytes and its chroma. Any one is enough,
so a decision outlives moves, retags and edits, and covers identical copies. A file outside the catalogue has only the
mark of its bytes.

An id can also pass to another song, when the file is overwritten or a table gives the id away. So the chroma that was
decided about is stored, and the id counts only while its track is that audio or an edit of it.
"""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from ...engine.errors import SongkinError
from ..results import ScanResult, Track
from ..sources import as_query
from ..storage import identity
from ..storage.decisions import DecisionRow, Party, file_mark, marks_of
from ..storage.paths import as_text
from ..storage.records import Row, content_of
from ..storage.shards import Shards

#: How a caller names a party: by a track, an id, a file's path, or the name that it has in an earlier decision.
Named = str | os.PathLike[str] | Track


def parties_of(rows: Iterable[DecisionRow]) -> list[Party]:
    """Both sides of each of these decisions."""
    return [party for row in rows for party in (row.first, row.second)]


def tracks_of(shards: Shards, rows: Iterable[DecisionRow]) -> dict[str, Row]:
    """The tracks that have the ids in these decisions at present, by id."""
    ids = {party.name for party in parties_of(rows)}
    return {track.id: track for track in shards.among("id", ids)}


def current_forms(
    shards: Shards, about: Sequence[str] | None = None, *, undone: bool = False
) -> dict[DecisionRow, DecisionRow]:
    """Map each stored decision, the oldest first, to the form in which it holds at present.

    In that form, a party whose id has passed to another song is known by its bytes and its chroma alone.

    Args:
        about: If given, only the decisions in which a party has one of these marks.
        undone: Whether to include the pairs whose decision has been undone.
    """
    with shards[0].tables() as tables:
        rows = tables.decisions.rows(about, undone=undone)
    tracks = tracks_of(shards, rows)

    def has_lost_id(party: Party) -> bool:
        track = tracks.get(party.name)
        if track is None or marks_of(track, 0)[1] in party.marks:  # The track's file still has the same bytes.
            return False
        payload = shards.payload(track)
        with shards[0].tables() as tables:
            decided_chroma = tables.decisions.chroma(party.chroma_mark)
        if payload is None or decided_chroma is None or payload.packed_chroma == decided_chroma:
            return False
        return not decided_chroma.data or not identity.is_edit(decided_chroma, payload.packed_chroma, shards.method)

    current = {party: party.without_id() if has_lost_id(party) else party for party in set(parties_of(rows))}
    forms = {}
    for stored in rows:
        row = stored._replace(first=current[stored.first], second=current[stored.second])
        if about is None or row.first.has_any(about) or row.second.has_any(about):
            forms[stored] = row
    return forms


def track_party(shards: Shards, row: Row) -> Party:
    """The party that is a track of the catalogue."""
    track = row.track()
    payload = shards.payload(row)
    return Party(row.id, track.title, track.artist, marks_of(row, payload.fingerprint() if payload else -row.serial))


def mark_of_file(path: str) -> str:
    """The mark of a file's bytes. Raises `SongkinError` if it cannot be read."""
    try:
        return file_mark(content_of(path))
    except OSError as error:
        raise SongkinError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def file_party(path: str, mark: str, title_suffix: str = "") -> Party:
    """A party that is no track, and so has just one `mark`."""
    return Party(mark, as_text(os.path.basename(path)) + title_suffix, None, (mark,))


def named_party(shards: Shards, named: Named) -> Party:
    """The party that a caller has named. A file stands for the track whose audio it holds, if there is one."""
    name = named.id if isinstance(named, Track) else os.fspath(named)
    if not isinstance(named, Track) and os.path.isfile(name):
        mark = mark_of_file(name)
        if known := shards.of_file(name):
            # A file that has changed since it was indexed may be an edit of its track, or another song.
            itself = known[0].track if known[0].has_its_bytes else as_query(shards, name).itself
            if itself:
                return track_party(shards, itself)
        return file_party(name, mark)
    if track := shards.with_id(name):
        return track_party(shards, track)
    for party in parties_of(current_forms(shards, undone=True).values()):
        if party.name == name:
            return party
    raise SongkinError(f"{name}: no such file, and no track has this id; see `songkin list`")


def moment_party(recording: Named | ScanResult, seconds: float) -> Party:
    """The party that stands for one row of a scan: the moment so many `seconds` into the recording."""
    if isinstance(recording, ScanResult):
        path = recording.query
        mark = recording.recording
    else:
        path = recording.path if isinstance(recording, Track) else os.fspath(recording)
        mark = mark_of_file(path)
    second = round(seconds)
    return file_party(path, f"{mark}#t={second}", f" at {second // 60}:{second % 60:02d}")


def side_fields(side: str, known: Track | Party) -> dict[str, Any]:
    """The fields that describe the "first" or the "second" `side` in a `Decision` or a `PendingPair`."""
    return {
        side: known.id if isinstance(known, Track) else known.name,
        f"{side}_title": known.title,
        f"{side}_artist": known.artist,
        f"{side}_path": getattr(known, "path", None),
        f"{side}_file_status": getattr(known, "file_status", None),
    }
