"""Reading cue sheets, beside an audio file or within it, and finding the one that belongs to a file."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ....engine.errors import SongkinError
from ....engine.text_files import read_text
from ...results import Problem
from ...storage.paths import as_text, canonical, folded
from ...storage.records import CHAPTERS, SHEET, Contents, Cut

if TYPE_CHECKING:
    from ....engine.codec.container import Container
from . import AUDIO
from .text import Finder

MOST_SONGS, _MOST_BYTES = 999, 1 << 20
_SECTORS_A_SECOND = 75
#: Sound before the first song is a hidden track from this length, and becomes song 0.
_HIDDEN_TRACK_SECONDS = 30.0
_LONGEST_TEXT = 1000
_COMMAND = re.compile(r"\s*([A-Za-z]+)\s+(.*?)\s*")
_FILE = re.compile(r'["\u201c](.*)["\u201d](?:\s+\w+)?|(.*?)(?:\s+(?:WAVE|MP3|AIFF|FLAC|APE|BINARY|MOTOROLA))?', re.I)
_TRACK_NUMBER = re.compile(r"\d{1,4}(?!\d)", re.ASCII)
_DATA_TRACK = re.compile("MODE|CDI|DATA", re.I)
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
    """Parse a cue sheet into its head and then each track. Raises `ValueError`, with the line and the cause."""
    entries, file = [_Track()], ""
    for number, line in enumerate(text.replace("\u00a0", " ").splitlines(), 1):
        found = _COMMAND.fullmatch(line)
        command, rest = (found[1].upper(), found[2]) if found else ("", "")
        if command == "FILE" and (name := _FILE.fullmatch(rest)):
            file = name[1] or name[2] or ""
        elif command == "TRACK":
            stated = _TRACK_NUMBER.match(rest)
            own_number = int(stated[0]) if stated else entries[-1].number + 1
            entries.append(_Track(own_number, is_audio=not _DATA_TRACK.search(rest)))
        elif command in ("TITLE", "PERFORMER"):
            entries[-1].text[command] = _unquoted(rest)
        elif command == "INDEX" and entries[-1].is_audio:
            if not (time := _INDEX.fullmatch(rest)) or len(entries) == 1:
                raise ValueError(f"line {number} should be INDEX 01 minutes:seconds:frames, after a TRACK")
            index, minutes, seconds, sectors = map(int, time.groups())
            if index == 1:
                entries[-1].file = file
                entries[-1].start = 60 * minutes + seconds + min(sectors / _SECTORS_A_SECOND, 1)
    return entries


def as_contents(kind: str, cuts: list[Cut], album: str | None = None) -> Contents | None:
    """A file's songs from its `cuts`, or None if it has none. Raises `ValueError` if out of order or too many."""
    if len(cuts) > MOST_SONGS:
        raise ValueError(f"it has more than the limit of {MOST_SONGS} songs in a file")
    for earlier, later in pairwise(cuts):
        if later.start < earlier.start:
            raise ValueError(f"track {later.number} starts before track {earlier.number}")
    if not cuts:
        return None
    hidden = [Cut(0, 0.0)] if len(cuts) > 1 and cuts[0].start >= _HIDDEN_TRACK_SECONDS else []
    return Contents(kind, (*hidden, *cuts), album)


def parse(text: str) -> dict[str, Contents | None]:
    """Each file that a sheet names, with its songs. Raises `ValueError`, with the cause."""
    head, *tracks = _entries(text)
    if not tracks:
        raise ValueError("it has no TRACK line")
    cuts: dict[str, list[Cut]] = {}
    for track in (track for track in tracks if track.is_audio):
        if track.start is None:
            raise ValueError(f"track {track.number} has no INDEX 01")
        artist = track.text.get("PERFORMER") or head.text.get("PERFORMER") or None
        cut = Cut(track.number, track.start, track.text.get("TITLE") or None, artist)
        cuts.setdefault(track.file, []).append(cut)
    return {file: as_contents(SHEET, own, head.text.get("TITLE") or None) for file, own in cuts.items()}


def _file_name(path: str) -> str:
    """The last part of a path of any system, without its letter case."""
    return folded(re.split(r"[/\\]", path)[-1])


def _stem(name: str) -> str:
    """A file's name without its folder, its letter case, and its extension if that is one of audio."""
    name = _file_name(name)
    stem, extension = os.path.splitext(name)
    return stem if extension in AUDIO else name


class Fit(IntEnum):
    """Why a FILE line is taken to mean a file, the surest first."""

    NAME = 0  #: It has the file's name.
    STEM = 1  #: It has that name with another extension.
    SHEET_NAME = 2  #: The sheet has the file's name.
    ONLY_AUDIO = 3  #: There is no other audio in the folder.


class FileLine(NamedTuple):
    """A FILE line of a sheet."""

    named: str
    paths: list[str]  #: the `canonical` paths of the files that it stands for
    fit: Fit
    contents: Contents | None


def _is_other_disc(stem: str, other: str) -> bool:
    """Whether two names differ only in their numbers, as ``CD1`` and ``CD2`` do."""

    def numbers(name: str) -> list[str]:
        return [number.lstrip("0") for number in re.findall(r"\d+", name)]

    return re.sub(r"\d+", "0", stem) == re.sub(r"\d+", "0", other) and numbers(stem) != numbers(other)


def _files_meant(sheet: Path, named: str, finder: Finder, *, is_only: bool) -> tuple[list[str], Fit]:
    """The audio that a FILE line stands for. It has often been converted or renamed since the sheet was written."""
    found = finder.find(named) or finder.find(os.path.splitext(named)[0])
    if found and not Path(found).parent.samefile(sheet.parent):
        return [found], Fit.STEM
    audio = sorted(name for name in os.listdir(sheet.parent) if os.path.splitext(name)[1].lower() in AUDIO)
    stems = {Fit.STEM: _stem(named)} | ({Fit.SHEET_NAME: _stem(sheet.stem)} if is_only else {})
    for fit, stem in stems.items():
        if same_stem := [name for name in audio if _stem(name) == stem]:
            return [os.path.join(sheet.parent, name) for name in same_stem], fit
    if found:
        return [found], Fit.STEM
    is_lone = is_only and len(audio) == 1 and not any(_is_other_disc(stem, _stem(audio[0])) for stem in stems.values())
    return [os.path.join(sheet.parent, audio[0])] if is_lone else [], Fit.ONLY_AUDIO


def read_sheet(sheet: Path, encoding: str | None) -> Iterator[FileLine]:
    """Each file that a sheet names.

    Raises:
        SongkinError: The sheet cannot be read, or is not valid.
    """
    finder = Finder(sheet.parent, AUDIO)
    try:
        if sheet.stat().st_size > _MOST_BYTES:
            raise ValueError("it is larger than the limit of 1 MiB")
        files = parse(read_text(sheet, finder, encoding))
        for named, contents in files.items():
            paths, fit = _files_meant(sheet, named, finder, is_only=len(files) == 1)
            yield FileLine(named, [canonical(path) for path in paths], fit, contents)
    except ValueError as error:
        raise SongkinError(f"{sheet}: not a valid cue sheet: {error}; correct it, or move it away") from None
    except OSError as error:
        raise SongkinError(f"{sheet}: cannot be read ({error.strerror}); check its permissions") from None


class _Claim(NamedTuple):
    """A sheet's claim to a file. Of several, the one with the least `rank` counts."""

    fit: Fit
    is_only_nearby: bool  #: whether the user has not named the sheet
    has_other_name: bool  #: whether the sheet is not named as the file is
    line: FileLine

    @property
    def rank(self) -> tuple[int, ...]:
        return self.fit, self.is_only_nearby, self.has_other_name

    @property
    def is_guess(self) -> bool:
        return self.fit is Fit.ONLY_AUDIO and self.is_only_nearby


@dataclass
class Sheets:
    """What the cue sheets near some files say."""

    contents: dict[str, Contents] = field(default_factory=dict)  #: by the path of the audio
    #: Files that have a sheet only because they are alone in its folder. A sheet in such a file comes first.
    guessed: set[str] = field(default_factory=set)
    #: Folders with a sheet that could not be read. An album there stays as it is.
    unsure_folders: set[str] = field(default_factory=set)

    @classmethod
    def read(
        cls,
        paths: Iterable[str],
        encoding_in: Callable[[str], str | None],
        warnings: list[Problem],
        named: Collection[str] = (),
    ) -> "Sheets":
        """Read the cue sheets at `paths`. Of several for one file, that with the best `Fit` counts.

        Among equals it is one that the user has `named`, then one with the file's name, and then the first in `paths`.
        `encoding_in` gives the code page that has been named for a folder.
        """
        sheets = cls()
        claims: dict[str, list[_Claim]] = {}
        for path in paths:
            try:
                for line in read_sheet(Path(path), encoding_in(os.path.dirname(path))):
                    for file in line.paths:
                        is_outright = folded(os.path.basename(file)) == _file_name(line.named)
                        has_other_name = _stem(Path(path).stem) != _stem(file)
                        claim = _Claim(Fit.NAME if is_outright else line.fit, path not in named, has_other_name, line)
                        claims.setdefault(file, []).append(claim)
            except SongkinError as error:
                warnings.append(Problem(path, str(error).removeprefix(f"{path}: ")))
                sheets.unsure_folders.add(os.path.dirname(path))
        for file, rivals in claims.items():
            sheets._settle(file, rivals, warnings)
        return sheets

    def _settle(self, file: str, claims: list[_Claim], warnings: list[Problem]) -> None:
        best, folder = min(claims, key=lambda claim: claim.rank), os.path.dirname(file)
        if best.is_guess and len({_stem(claim.line.named) for claim in claims}) > 1:
            cause = "the cue sheets beside it name other files, so none is used"
            warnings.append(Problem(file, f"{cause}; give the right sheet this file's name"))
            self.unsure_folders.add(folder)
        elif best.line.contents and not (best.is_guess and folder in self.unsure_folders):
            self.contents[file] = best.line.contents
            if best.is_guess:
                self.guessed.add(file)


#: FFmpeg gives the tracks of FLAC's own cue sheet as chapters, whose titles are their recording codes.
_ISRC = re.compile(r"[A-Z0-9]{5}\d{7}")


def embedded_contents(container: "Container", encoding: str | None) -> Contents | None:
    """The songs in a file's own cue sheet or chapters. None if it has neither, or if they make no sense."""
    with suppress(ValueError):
        if text := container.embedded_cue_sheet(encoding):
            files = parse(text)
            if len(files) == 1:
                return files.popitem()[1]
    chapters = sorted(container.chapters(), key=lambda chapter: chapter[0])
    is_sheet = container.format == "flac" and all(not title or _ISRC.fullmatch(title) for _, title in chapters)
    cuts = [
        Cut(number, max(0.0, start), as_text(title) if title and not is_sheet else None)
        for number, (start, title) in enumerate(chapters, 1)
    ]
    if is_sheet and (tracks := container.flac_tracks()):  # FFmpeg's chapters start at INDEX 00, and have no numbers.
        cuts = [Cut(number, start) for number, start in tracks]
    if len(cuts) < 2:
        return None
    with suppress(ValueError):
        return as_contents(SHEET if is_sheet else CHAPTERS, cuts)
    return None
