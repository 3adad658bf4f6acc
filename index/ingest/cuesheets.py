"""Reading cue sheets, and finding the one that belongs to an audio file."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from ...engine.errors import SongkinError
from ..results import Problem
from ..storage.cuts import SHEET, Contents, Cut
from ..storage.paths import as_text, canonical, folded
from .extensions import AUDIO
from .finder import Finder
from .textfiles import read_text

MOST_SONGS, _MOST_BYTES = 999, 1 << 20
_SECTORS_A_SECOND = 75
#: Sound before the first song is a hidden track from this length, and becomes song 0.
_HIDDEN_TRACK_SECONDS = 30.0
_LONGEST_TEXT = 1000
_COMMAND = re.compile(r"\s*([A-Za-z]+)\s+(.*?)\s*")
_FILE = re.compile(r'["\u201c](.*)["\u201d](?:\s+\w+)?|(.*?)(?:\s+(?:WAVE|MP3|AIFF|FLAC|APE|BINARY|MOTOROLA))?', re.I)
_INDEX = re.compile(r"(\d{1,3})\s+(\d{1,5}):(\d{1,2})[:.](\d{1,3})", re.ASCII)


@dataclass
class _Track:
    """A TRACK entry, or the sheet's head."""

    number: int = 0
    is_audio: bool = True
    text: dict[str, str] = field(default_factory=dict)
    file: str = ""  #: the one in which its INDEX 01 lies
    start: float | None = None


def _unquoted(text: str) -> str:
    quoted = re.fullmatch(r'["\u201c](.*?)["\u201d]?', text)
    return as_text((quoted[1] if quoted else text).strip())[:_LONGEST_TEXT]


def _entries(text: str) -> list[_Track]:
    """The head, and then each track. Raises `ValueError`, with the line and the cause."""
    entries, file = [_Track()], ""
    for number, line in enumerate(text.replace("\u00a0", " ").splitlines(), 1):
        found = _COMMAND.fullmatch(line)
        command, rest = (found[1].upper(), found[2]) if found else ("", "")
        if command == "FILE" and (name := _FILE.fullmatch(rest)):
            file = name[1] or name[2] or ""
        elif command == "TRACK":
            entries.append(_Track(len(entries), is_audio="MODE" not in rest.upper() and "CDI" not in rest.upper()))
        elif command in ("TITLE", "PERFORMER"):
            entries[-1].text[command] = _unquoted(rest)
        elif command == "INDEX":
            if not (time := _INDEX.fullmatch(rest)) or len(entries) == 1:
                raise ValueError(f"line {number} should be INDEX 01 minutes:seconds:frames, after a TRACK")
            index, minutes, seconds, sectors = map(int, time.groups())
            if index == 1:
                entries[-1].file = file
                entries[-1].start = 60 * minutes + seconds + min(sectors / _SECTORS_A_SECOND, 1)
    return entries


def as_contents(kind: str, cuts: list[Cut], album: str | None = None) -> Contents | None:
    """None if `cuts` do not divide their file. Raises `ValueError` if they are out of order, or too many."""
    if len(cuts) > MOST_SONGS:
        raise ValueError(f"it has more than the limit of {MOST_SONGS} songs in a file")
    for earlier, later in pairwise(cuts):
        if later.start < earlier.start:
            raise ValueError(f"track {later.number} starts before track {earlier.number}")
    if len(cuts) < 2:
        return None
    hidden = [Cut(0, 0.0)] if cuts[0].start >= _HIDDEN_TRACK_SECONDS else []
    return Contents(kind, (*hidden, *cuts), album)


def parse(text: str) -> dict[str, Contents | None]:
    """Each file that a sheet names, with its songs if it holds several. Raises `ValueError`, with the cause."""
    head, *tracks = _entries(text)
    if not tracks:
        raise ValueError("it has no TRACK line")
    cuts: dict[str, list[Cut]] = {}
    for track in tracks:
        if track.start is None:
            raise ValueError(f"track {track.number} has no INDEX 01")
        if track.is_audio:
            artist = track.text.get("PERFORMER") or head.text.get("PERFORMER") or None
            cut = Cut(track.number, track.start, track.text.get("TITLE") or None, artist)
            cuts.setdefault(track.file, []).append(cut)
    return {file: as_contents(SHEET, own, head.text.get("TITLE") or None) for file, own in cuts.items()}


def _stem(name: str) -> str:
    """A file's name without its folder, its letter case, and its extension if that is one of audio."""
    name = folded(re.split(r"[/\\]", name)[-1])
    stem, extension = os.path.splitext(name)
    return stem if extension in AUDIO else name


def _files_meant(sheet: Path, named: str, finder: Finder, *, is_only: bool) -> list[str]:
    """The audio that a FILE line stands for. It has often been converted or renamed since the sheet was written."""
    found = finder.find(named) or finder.find(os.path.splitext(named)[0])
    if found and not Path(found).parent.samefile(sheet.parent):
        return [found]
    audio = sorted(name for name in os.listdir(sheet.parent) if os.path.splitext(name)[1].lower() in AUDIO)
    for stem in (_stem(named), _stem(sheet.stem)) if is_only else (_stem(named),):
        if same_stem := [name for name in audio if _stem(name) == stem]:
            return [os.path.join(sheet.parent, name) for name in same_stem]
    if found:
        return [found]
    return [os.path.join(sheet.parent, audio[0])] if is_only and len(audio) == 1 else []


def read_sheet(sheet: Path, encoding: str | None) -> Iterator[tuple[str, list[str], Contents | None]]:
    """Each name in a sheet, the `canonical` paths of the files that it stands for, and their songs.

    Raises:
        SongkinError: The sheet cannot be read, or is not valid.
    """
    finder = Finder(sheet.parent, AUDIO)
    try:
        if sheet.stat().st_size > _MOST_BYTES:
            raise ValueError("it is larger than the limit of 1 MiB")
        files = parse(read_text(sheet, finder, encoding))
        for named, contents in files.items():
            paths = _files_meant(sheet, named, finder, is_only=len(files) == 1)
            yield named, [canonical(path) for path in paths], contents
    except ValueError as error:
        raise SongkinError(f"{sheet}: not a valid cue sheet: {error}; correct it, or move it away") from None
    except OSError as error:
        raise SongkinError(f"{sheet}: cannot be read ({error.strerror}); check its permissions") from None


@dataclass
class Sheets:
    """What the cue sheets near some files say."""

    contents: dict[str, Contents] = field(default_factory=dict)  #: by the path of the audio
    #: Folders with a sheet that could not be read. An album there stays as it is.
    unsure_folders: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, paths: Iterable[str], encoding_in: Callable[[str], str | None], warnings: list[Problem]) -> "Sheets":
        """Of several sheets for one file, the first in `paths` that names it outright counts, or else the first.

        `encoding_in` gives the code page that has been named for a folder.
        """
        sheets, named_outright = cls(), set()
        for path in paths:
            try:
                for named, files, contents in read_sheet(Path(path), encoding_in(os.path.dirname(path))):
                    for file in files if contents else ():
                        is_outright = folded(os.path.basename(file)) == folded(named)
                        if contents and (file not in sheets.contents or (is_outright and file not in named_outright)):
                            sheets.contents[file] = contents
                            named_outright |= {file} if is_outright else set()
            except SongkinError as error:
                warnings.append(Problem(path, str(error).removeprefix(f"{path}: ")))
                sheets.unsure_folders.add(os.path.dirname(path))
        return sheets
