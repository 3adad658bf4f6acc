"""What the result of `groups` shows: in a table, in JSON, in CSV and in a playlist, for the command and the page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ..index import Group, playlist
from .matches import distinct_ends, marked, probability_cell, span
from .output import as_csv, clock, plain, print_json
from .tables import Detail, Row, print_remark, print_table, terminal_width

COLUMNS = (
    *("group", "recording", "id", "title", "artist", "duration", "path", "codec", "bitrate", "size", "start"),
    *("linked_to", "probability", "contains", "conflicts", "verdict", "family_probability", "decision", "file_status"),
)
#: The order in which columns leave a narrow terminal; see `print_table`.
_SPARE = ("path", "codec,kbps,MB", "length", "id", "prob.", "artist")


def plain_groups(groups: Sequence[Group]) -> list[dict[str, Any]]:
    """Groups in JSON's types. Tracks with the same ``recording`` number are copies of each other."""
    numbered = []
    for number, group in enumerate(plain(groups), 1):
        recordings = enumerate(group.pop("recordings"), 1)
        tracks = [{"recording": recording} | track for recording, copies in recordings for track in copies]
        numbered.append({"group": number, "tracks": tracks} | group)
    return numbered


def _members(groups: Sequence[Group]) -> Iterator[dict[str, Any]]:
    """Each track of each group, with the fields of its strongest link and with the tracks that it contains."""
    for group in plain_groups(groups):
        for track in group["tracks"]:
            links = [link for link in group["links"] if track["id"] in (link["first"], link["second"])]
            best: Row = max(links, key=lambda link: (bool(link["decision"]), link["probability"]), default={})
            yield {
                **track,
                **best,
                "group": group["group"],
                "conflicts": group["conflicts"] or None,
                "linked_to": best.get("second" if best.get("first") == track["id"] else "first"),
                "contains": [song for song in group["contains"] if song["within"] == track["id"]],
            }


def _table_row(track: Row, file: str | None = None) -> Row:
    """A track's row. If it has copies, `file` is the end of its path, and even a narrow terminal tells them apart."""
    place = f" at {clock(track['start'])}" if track["part_of"] else ""
    return {
        "group": track.get("group"),
        "recording": track["recording"],
        "id": track["id"],
        "title": marked(track["title"], track["file_status"]),
        "artist": track["artist"],
        "prob.": probability_cell(track.get("probability"), track.get("family_probability"), track.get("decision")),
        "length": clock(track["duration"]),
        "codec": Detail(track["codec"], file and f"{track['codec']}, {track['bitrate']} kbps"),
        "kbps": track["bitrate"],
        "MB": f"{track['size'] / 1e6:.1f}",
        "path": Detail(track["path"] + place, file and file + place),
    }


def _table_rows(groups: Sequence[Group]) -> Iterator[Row]:
    """A row for each track, followed by one for each song that it contains."""
    members = list(_members(groups))
    copies = Counter((track["group"], track["recording"]) for track in members)
    for track, file in zip(members, distinct_ends([track["path"] for track in members]), strict=True):
        yield _table_row(track, file if copies[track["group"], track["recording"]] > 1 else None)
        for song in track["contains"]:
            passage = span(song["within_start"], song["within_end"])
            if terminal_width():  # There the passage must not widen a column that cannot be cut.
                yield _table_row(song | {"recording": "contains", "title": f"{passage} {song['title']}"})
            else:
                yield _table_row(song | {"recording": f"contains, {passage}"})


def groups_as_file(groups: Sequence[Group], format: str) -> str:
    """The text of a playlist or of CSV. In CSV every row is a member of its group, and ``contains`` lists ids."""
    if format == "m3u":
        return playlist(track for group in groups for copies in group.recordings for track in copies)
    rows = (track | {"contains": [song["id"] for song in track["contains"]] or None} for track in _members(groups))
    return as_csv(rows, COLUMNS)


def print_groups(groups: Sequence[Group], format: str, if_empty: str) -> None:
    """Print groups as JSON, CSV or a playlist; or as a table, followed by the fields in which each disagrees."""
    if format == "json":
        print_json(plain_groups(groups))
    elif format == "table":
        print_table(_table_rows(groups), spare=_SPARE, if_empty=if_empty)
        for number, group in enumerate(groups, 1):
            for name in group.conflicts:
                values = dict.fromkeys(track.fields.get(name) for copies in group.recordings for track in copies)
                print_remark(f"Group {number} differs in {name}: {' | '.join(filter(None, values))}")
    else:
        print(groups_as_file(groups, format), end="")
