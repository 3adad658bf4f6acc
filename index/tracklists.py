"""Writing the result of a scan for other programs: as a cue sheet, or as Audacity's labels."""

import os
import re
from typing import TYPE_CHECKING, NamedTuple

from ..engine.errors import SongkinError

if TYPE_CHECKING:
    from .results import ScanResult

UNMATCHED = "(no match)"
#: A cue sheet counts time in the sectors of a CD, and numbers its tracks with two digits. Most players take three.
_SECTORS_A_SECOND, _MOST_CUE_TRACKS = 75, 999
#: What would end a line or a field, or would act on a terminal.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class _Item(NamedTuple):
    start: float
    end: float
    title: str
    artist: str | None = None
    id: str | None = None


def _items(result: "ScanResult") -> list[_Item]:
    """The songs and the stretches that matched nothing, in order of time."""
    songs = [_Item(one.query_start, one.query_end, one.title, one.artist, one.id) for one in result.matches]
    return sorted([*songs, *(_Item(start, end, UNMATCHED) for start, end in result.unmatched)], key=lambda one: one[:2])


def one_line(text: str) -> str:
    """A user's text with spaces in place of control characters."""
    return _CONTROL.sub(" ", text)


def _quoted(text: str) -> str:
    """Cue sheets have no way to escape a double quote."""
    return '"' + one_line(text).replace('"', "'") + '"'


def cue_sheet(result: "ScanResult") -> str:
    """See `ScanResult.cue_sheet`."""
    items = _items(result)
    if len(items) > _MOST_CUE_TRACKS:
        raise SongkinError(f"{result.query}: a cue sheet holds {_MOST_CUE_TRACKS} tracks at most; ask for labels")
    name = os.path.basename(result.query)
    lines = [f"FILE {_quoted(name)} {'MP3' if name.lower().endswith('.mp3') else 'WAVE'}"]
    for number, item in enumerate(items, 1):
        seconds, sectors = divmod(round(item.start * _SECTORS_A_SECOND), _SECTORS_A_SECOND)
        lines += [f"  TRACK {number:02d} AUDIO", f"    TITLE {_quoted(item.title)}"]
        lines += [f"    PERFORMER {_quoted(item.artist)}"] if item.artist else []
        lines += [f"    REM SONGKIN_ID {_quoted(item.id)}"] if item.id else []
        lines.append(f"    INDEX 01 {seconds // 60:02d}:{seconds % 60:02d}:{sectors:02d}")
    return "".join(f"{line}\n" for line in lines)


def labels(result: "ScanResult") -> str:
    """See `ScanResult.labels`."""
    names = ((item, f"{item.artist} - {item.title}" if item.artist else item.title) for item in _items(result))
    return "".join(f"{item.start:.6f}\t{item.end:.6f}\t{one_line(name)}\n" for item, name in names)
