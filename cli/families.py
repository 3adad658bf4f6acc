"""How groups are shown, by `groups` and on the page."""

from collections.abc import Iterator, Sequence
from typing import Any

from ..index.tracklists import playlist
from .matches import percentage, span
from .options import TrackFormat
from .output import Row, as_csv, clock, plain, print_json, print_table

_COLUMNS = ["group", "recording", "id", "title", "artist", "duration", "path"]
_COLUMNS += ["codec", "bitrate", "size", "start", "linked_to", "probability", "contains"]


def plain_groups(groups: Sequence[Any]) -> list[dict[str, Any]]:
    """Groups as JSON. Tracks with one ``recording`` number are copies of each other."""

    def tracks(group: Any) -> list[Row]:
        return [{"recording": n} | plain(track) for n, copies in enumerate(group.recordings, 1) for track in copies]

    return [
        {"group": n, "tracks": tracks(group), "links": plain(group.links), "contains": plain(group.contains)}
        for n, group in enumerate(groups, 1)
    ]


def _members(family: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each track of a group, with its strongest link and the tracks that it contains."""
    for track in family["tracks"]:
        own = [link for link in family["links"] if track["id"] in (link["first"], link["second"])]
        best = max(own, key=lambda link: link["probability"], default=None)
        yield track | {
            "group": family["group"],
            "linked_to": best and best["second" if best["first"] == track["id"] else "first"],
            "probability": best and best["probability"],
            "contains": [song for song in family["contains"] if song["within"] == track["id"]],
        }


def _line(track: Row, group: object, recording: object) -> Row:
    return {
        "group": group,
        "recording": recording,
        "id": track["id"],
        "title": track["title"],
        "artist": track["artist"],
        "prob.": percentage(track["probability"]),
        "length": clock(track["duration"]),
        "codec": track["codec"],
        "kbps": track["bitrate"],
        "MB": f"{track['size'] / 1e6:.1f}",
        "path": track["path"] + (f" at {clock(track['start'])}" if track["part_of"] else ""),
    }


def _lines(members: Sequence[Row]) -> Iterator[Row]:
    for track in members:
        yield _line(track, track["group"], track["recording"])
        for song in track["contains"]:
            yield _line(song, None, f"contains, {span(song['within_start'], song['within_end'])}")


def _all_members(groups: Sequence[Any]) -> list[Row]:
    return [track for family in plain_groups(groups) for track in _members(family)]


def groups_as_file(groups: Sequence[Any], format: str) -> str:
    """A playlist, or CSV. There a track's ``contains`` is a list of ids, so that every row is a member of its group."""
    if format == TrackFormat.m3u:
        return playlist(track for group in groups for copies in group.recordings for track in copies)
    rows = ({**track, "contains": [song["id"] for song in track["contains"]] or None} for track in _all_members(groups))
    return as_csv(rows, _COLUMNS)


def print_groups(groups: Sequence[Any], format: TrackFormat) -> None:
    """In any format."""
    if format is TrackFormat.json:
        print_json(plain_groups(groups))
    elif format is TrackFormat.table:
        print_table(_lines(_all_members(groups)), right=("group", "prob.", "length", "kbps", "MB"))
    else:
        print(groups_as_file(groups, format), end="")
