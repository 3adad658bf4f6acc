"""How groups are shown, by `groups` and on the page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ..index.tracklists import playlist
from .matches import id_cell, marked, probability_cell, span, telling_ends
from .options import TrackFormat
from .output import (
    Detail,
    Row,
    as_csv,
    clock,
    plain,
    print_json,
    print_remark,
    print_table,
    terminal_width,
    with_field_columns,
)

_COLUMNS = ["group", "recording", "id", "title", "artist", "duration", "path"]
_COLUMNS += ["codec", "bitrate", "size", "start", "linked_to", "probability", "contains", "conflicts"]
_COLUMNS += ["verdict", "family_probability", "decision", "file_status"]
#: The order in which columns leave a narrow terminal; see `print_table`.
_SPARE = ("path", "codec,kbps,MB", "length", "id", "prob.", "artist")


def plain_groups(groups: Sequence[Any]) -> list[dict[str, Any]]:
    """Groups as JSON. Tracks with one ``recording`` number are copies of each other."""

    def tracks(group: Any) -> list[Row]:
        return [{"recording": n} | plain(track) for n, copies in enumerate(group.recordings, 1) for track in copies]

    return [
        {"group": n, "tracks": tracks(group)}
        | {name: plain(getattr(group, name)) for name in ("links", "contains", "conflicts")}
        for n, group in enumerate(groups, 1)
    ]


def _members(family: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each track of a group, with its strongest link and the tracks that it contains."""
    for track in family["tracks"]:
        own = [link for link in family["links"] if track["id"] in (link["first"], link["second"])]
        best: Row = max(own, key=lambda link: (bool(link["decision"]), link["probability"]), default={})
        yield track | {
            "group": family["group"],
            "conflicts": family["conflicts"] or None,
            "linked_to": best.get("second" if best.get("first") == track["id"] else "first"),
            **{name: best.get(name) for name in ("verdict", "probability", "family_probability", "decision")},
            "contains": [song for song in family["contains"] if song["within"] == track["id"]],
        }


def _line(track: Row, group: object, recording: object, file: str | None = None) -> Row:
    """For a track that has copies, `file` is the end of its path. Even a narrow terminal shows how those differ."""
    place = f" at {clock(track['start'])}" if track["part_of"] else ""
    length, megabytes = clock(track["duration"]), f"{track['size'] / 1e6:.1f}"
    return {
        "group": group,
        "recording": recording,
        "id": id_cell(track["id"]),
        "title": marked(track["title"], track["file_status"]),
        "artist": Detail(track["artist"], track["artist"]),
        "prob.": probability_cell(track["probability"], track.get("family_probability"), track.get("decision")),
        "length": length,
        "codec": Detail(track["codec"], file and f"{track['codec']}, {track['bitrate']} kbps"),
        "kbps": track["bitrate"],
        "MB": megabytes,
        "path": Detail(track["path"] + place, file and file + place),
    }


def _lines(members: Sequence[Row]) -> Iterator[Row]:
    paths = [track["path"] for track in members]
    copies = Counter((track["group"], track["recording"]) for track in members)
    for track, file in zip(members, telling_ends(paths), strict=True):
        recording = track["group"], track["recording"]
        yield _line(track, *recording, file if copies[recording] > 1 else None)
        for song in track["contains"]:
            passage = span(song["within_start"], song["within_end"])
            if terminal_width():  # There the passage must not widen a column that cannot be cut.
                yield _line(song | {"title": f"{passage} {song['title']}"}, None, "contains")
            else:
                yield _line(song, None, f"contains, {passage}")


def _all_members(groups: Sequence[Any]) -> list[Row]:
    return [track for family in plain_groups(groups) for track in _members(family)]


def groups_as_file(groups: Sequence[Any], format: str) -> str:
    """A playlist, or CSV. There a track's ``contains`` is a list of ids, so that every row is a member of its group."""
    if format == TrackFormat.m3u:
        return playlist(track for group in groups for copies in group.recordings for track in copies)
    rows = ({**track, "contains": [song["id"] for song in track["contains"]] or None} for track in _all_members(groups))
    return as_csv(*with_field_columns(rows, _COLUMNS))


def _conflict_remarks(groups: Sequence[Any]) -> Iterator[str]:
    for number, group in enumerate(groups, 1):
        for name in group.conflicts:
            values = dict.fromkeys(track.fields.get(name) for copies in group.recordings for track in copies)
            yield f"Group {number} differs in {name}: {' | '.join(filter(None, values))}"


def print_groups(groups: Sequence[Any], format: TrackFormat) -> None:
    """Print groups as a table, JSON, CSV or a playlist."""
    if format is TrackFormat.json:
        print_json(plain_groups(groups))
    elif format is TrackFormat.table:
        print_table(_lines(_all_members(groups)), right=("group", "prob.", "length", "kbps", "MB"), spare=_SPARE)
        for remark in _conflict_remarks(groups):
            print_remark(remark)
    else:
        print(groups_as_file(groups, format), end="")
