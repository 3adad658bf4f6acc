"""Writing the songs of a scan for other programs: as a cue sheet, or as labels for Audacity."""

import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..engine.errors import SongkinError, logger

#: The title of a stretch in which no song was found.
UNMATCHED = "(no match)"
#: A cue sheet counts time in the sectors of a CD.
_SECTORS_PER_SECOND = 75
#: The format numbers its tracks with two digits, but most players take three.
_MAX_CUE_TRACKS = 999
#: What a cue sheet calls a file, by its extension. Players take any other audio as WAVE.
_FILE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF"}
_STANDARD_INPUT = re.compile(r"-|/dev/stdin|/(dev|proc/\w+)/fd/\d+")
#: What would end a line or a field, or would act on a terminal.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Item(NamedTuple):
    """A stretch of a scanned recording, in seconds: a song, or something that matched nothing."""

    start: float
    end: float
    title: str
    artist: str | None = None
    id: str | None = None


def one_line(text: str) -> str:
    """A user's text with spaces in place of control characters."""
    return _CONTROL.sub(" ", text)


def artist_and_title(song: Any) -> str:
    """The name of a `Track` or an `Item` in a playlist or a label."""
    return one_line(f"{song.artist} - {song.title}" if song.artist else song.title)


def _quoted(text: str) -> str:
    """`text` in double quotes. Its own become apostrophes, because cue sheets cannot escape them."""
    return '"' + one_line(text).replace('"', "'") + '"'


def _file_line(path: str) -> str:
    """A cue sheet's FILE line, with a warning if that may not lead a player to the file."""
    name = os.path.basename(path)
    written = one_line(name)
    if _STANDARD_INPUT.fullmatch(path):
        logger.warning(f"{path}: piped audio has no name for a cue sheet; put the file's name in the sheet's FILE line")
    elif written != name:
        cause = "a cue sheet cannot hold the control characters or the bytes that are not UTF-8 in this name"
        logger.warning(f"{one_line(path)}: {cause}; rename the file to {written!r}")
    elif '"' in name:
        cause = "many players end a name in a cue sheet at its first double quote"
        logger.warning(f"{one_line(path)}: {cause}; rename the file, and correct the sheet's FILE line")
    return f'FILE "{written}" {_FILE_TYPES.get(os.path.splitext(name)[1].lower(), "WAVE")}'


def cue_sheet(path: str, items: Sequence[Item]) -> str:
    """The text of a cue sheet for the recording at `path`, whose `items` are in order of time."""
    if len(items) > _MAX_CUE_TRACKS:
        raise SongkinError(f"{path}: a cue sheet holds {_MAX_CUE_TRACKS} tracks at most; ask for labels")
    lines = [_file_line(path)]
    for number, item in enumerate(items, 1):
        seconds, sectors = divmod(round(item.start * _SECTORS_PER_SECOND), _SECTORS_PER_SECOND)
        lines += [f"  TRACK {number:02d} AUDIO", f"    TITLE {_quoted(item.title)}"]
        if item.artist:
            lines.append(f"    PERFORMER {_quoted(item.artist)}")
        if item.id:
            lines.append(f"    REM SONGKIN_ID {_quoted(item.id)}")
        lines.append(f"    INDEX 01 {seconds // 60:02d}:{seconds % 60:02d}:{sectors:02d}")
    return "".join(f"{line}\n" for line in lines)


def labels(items: Sequence[Item]) -> str:
    """The text of a label file for Audacity."""
    return "".join(f"{item.start:.6f}\t{item.end:.6f}\t{artist_and_title(item)}\n" for item in items)
