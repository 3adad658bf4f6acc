"""Cue sheets, which divide an album in one file into its songs: reading them, and telling which file each is for.

A sheet may lie beside the audio, or be in its tags or in FLAC's own cue sheet block. A song lasts from its ``INDEX 01``
to the next, and data tracks are ignored.

The audio has often been converted or renamed since its sheet was written, so the FILE line alone does not tell which
file is meant. `Fit` lists the ways in which a sheet finds its file.
"""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ....engine.codec.structure import flac_tracks
from ....engine.codec.tags import ISRC, LONGEST_TAG, decoded
from ....engine.errors import SongkinError
from ....engine.text_files import read_text
from ...results import Problem
from ...storage.paths import canonical, folded
from ...storage.records import CHAPTERS, SHEET, Contents, Cut
from . import AUDIO
from .text import Finder

if TYPE_CHECKING:
    from ....engine.codec.container import Container

MOST_SONGS = 999
_LARGEST_SHEET_MIB = 1
#: The last part of a time counts the frames of a CD.
_FRAMES_A_SECOND = 75
#: Sound before the first song is a hidden track from this length, and becomes song 0.
_HIDDEN_TRACK_SECONDS = 30.0
_FILE = re.compile(r'(?i)["\u201c](.*)["\u201d](?:\s+\w+)?|(.*?)(?:\s+(?:WAVE|MP3|AIFF|FLAC|APE|BINARY|MOTOROLA))?')
_TRACK_NUMBER = re.compile(r"[0-9]{1,4}(?![0-9])")
_DATA_TRACK = re.compile("(?i)MODE|CDI|DATA")
_INDEX = re.compile(r"([0-9]{1,3})\s+([0-9]{1,5}):([0-9]{1,2})[:.]([0-9]{1,3})")
_QUOTED = re.compile(r'^["\u201c](.*?)["\u201d]?$')


@dataclass
class _Track:
    """A TRACK entry, or the head of the sheet."""

    number: int = 0
    is_audio: bool = True
    title: str | None = None
    performer: str | None = None
    file: str = ""  #: the one in which its INDEX 01 lies
    start: float | None = None  #: seconds


def _unquoted(text: str) -> str | None:
    return _QUOTED.sub(r"\1", text).strip()[:LONGEST_TAG] or None


def _entries(text: str) -> list[_Track]:
    """Parse a cue sheet into its head and then each track. Raises `ValueError`, with the line and the cause."""
    track = _Track()
    entries = [track]
    file = ""
    for number, line in enumerate(text.replace("\u00a0", " ").splitlines(), 1):
        words = line.split(maxsplit=1)
        if len(words) < 2:
            continue
        command = words[0].upper()
        rest = words[1].strip()
        if command == "FILE" and (name := _FILE.fullmatch(rest)):
            file = name[1] or name[2] or ""
        elif command == "TRACK":
            stated = _TRACK_NUMBER.match(rest)
            track = _Track(int(stated[0]) if stated else track.number + 1, not _DATA_TRACK.search(rest))
            entries.append(track)
        elif command == "TITLE":
            track.title = _unquoted(rest)
        elif command == "PERFORMER":
            track.performer = _unquoted(rest)
        elif command == "INDEX" and track.is_audio:
            time = _INDEX.fullmatch(rest)
            if not time or len(entries) == 1:
                raise ValueError(f"line {number} should be INDEX 01 minutes:seconds:frames, after a TRACK")
            index, minutes, seconds, frames = map(int, time.groups())
            if index == 1:
                track.file = file
                track.start = 60 * minutes + seconds + min(frames / _FRAMES_A_SECOND, 1)
    return entries


def _as_contents(kind: str, cuts: list[Cut], album: str | None = None) -> Contents:
    """A file's songs from one or more `cuts`. Raises `ValueError` if those are out of order, or too many."""
    if len(cuts) > MOST_SONGS:
        raise ValueError(f"it has more than the limit of {MOST_SONGS} songs in a file")
    for earlier, later in pairwise(cuts):
        if later.start < earlier.start:
            raise ValueError(f"track {later.number} starts before track {earlier.number}")
    hidden = [Cut(0, 0.0)] if len(cuts) > 1 and cuts[0].start >= _HIDDEN_TRACK_SECONDS else []
    return Contents(kind, (*hidden, *cuts), album)


def parse(text: str) -> dict[str, Contents]:
    """Each file that a sheet names, with its songs. Raises `ValueError`, with the cause."""
    head, *tracks = _entries(text)
    if not tracks:
        raise ValueError("it has no TRACK line")
    cuts: dict[str, list[Cut]] = {}
    for track in tracks:
        if track.start is not None:
            cut = Cut(track.number, track.start, track.title, track.performer or head.performer)
            cuts.setdefault(track.file, []).append(cut)
        elif track.is_audio:
            raise ValueError(f"track {track.number} has no INDEX 01")
    return {file: _as_contents(SHEET, own, head.title) for file, own in cuts.items()}


def embedded_contents(container: "Container", encoding: str | None) -> Contents | None:
    """The songs in a file's own cue sheet or chapters. None if it has neither, or if they make no sense."""
    for text in decoded(container.raw_tags.get("cuesheet", []), encoding):
        with suppress(ValueError):
            (contents,) = parse(text).values()
            return contents

    chapters = sorted(container.chapters(), key=lambda chapter: chapter[0])
    kind = CHAPTERS
    cuts = [Cut(number, max(0.0, start), title or None) for number, (start, title) in enumerate(chapters, 1)]
    # FFmpeg gives the tracks of FLAC's cue sheet block as chapters, whose titles are their recording codes. But those
    # start at INDEX 00, and have no numbers.
    is_flac = container.format == "flac" and container.sample_rate
    if is_flac and all(not title or ISRC.fullmatch(title) for _, title in chapters):
        kind = SHEET
        cuts = [Cut(number, sample / container.sample_rate) for number, sample in flac_tracks(container.file)] or cuts
    with suppress(ValueError):
        if len(cuts) > 1:
            return _as_contents(kind, cuts)
    return None


class Fit(IntEnum):
    """Why a FILE line is taken to mean a file, the surest first."""

    NAME = 0  #: It has the file's name.
    STEM = 1  #: It has that name with another extension, as when a WAV has become a FLAC.
    SHEET_NAME = 2  #: It is the sheet's only FILE line, and the sheet has the file's name.
    ONLY_AUDIO = 3  #: It is the only such line, the folder has no other audio, and that has no other disc's number.


class FileLine(NamedTuple):
    """A FILE line of a sheet."""

    named: str
    paths: list[str]  #: the `canonical` paths of the files that it stands for
    fit: Fit
    contents: Contents


def _file_name(path: str) -> str:
    """The last part of a path of any system, without its letter case."""
    return folded(re.split(r"[/\\]", path)[-1])


def _stem(path: str) -> str:
    """The `_file_name` without its extension, if that is one of audio."""
    stem, extension = os.path.splitext(_file_name(path))
    return stem if extension in AUDIO else stem + extension


def _is_other_disc(stem: str, other: str) -> bool:
    """Whether two names differ only in the values of their numbers, as ``CD1`` and ``CD2`` do."""
    parts, other_parts = (re.split(r"0*(\d+)", name) for name in (stem, other))
    return parts != other_parts and parts[::2] == other_parts[::2]


def _files_meant(sheet: Path, named: str, finder: Finder, *, is_only: bool) -> tuple[list[str], Fit]:
    """The audio that a FILE line stands for, which `is_only` in its `sheet` or not."""
    found = finder.find(named) or finder.find(os.path.splitext(named)[0])
    if found and not Path(found).parent.samefile(sheet.parent):
        return [found], Fit.STEM
    audio = sorted(str(path) for path in sheet.parent.iterdir() if path.suffix.lower() in AUDIO)
    stems = {Fit.STEM: _stem(named)}
    if is_only:
        stems[Fit.SHEET_NAME] = _stem(sheet.stem)
    for fit, stem in stems.items():
        if same_stem := [path for path in audio if _stem(path) == stem]:
            return same_stem, fit
    if found:
        return [found], Fit.STEM
    is_alone = is_only and len(audio) == 1 and not any(_is_other_disc(stem, _stem(audio[0])) for stem in stems.values())
    return audio if is_alone else [], Fit.ONLY_AUDIO


def read_sheet(sheet: Path, encoding: str | None) -> Iterator[FileLine]:
    """Each file that a sheet names.

    Raises:
        SongkinError: The sheet cannot be read, or is not valid.
    """
    finder = Finder(sheet.parent, AUDIO)
    try:
        files = parse(read_text(sheet, encoding, _LARGEST_SHEET_MIB))
        for named, contents in files.items():
            paths, fit = _files_meant(sheet, named, finder, is_only=len(files) == 1)
            yield FileLine(named, list(map(canonical, paths)), fit, contents)
    except ValueError as error:
        raise SongkinError(f"{sheet}: not a valid cue sheet: {error}; correct it, or move it away") from None
    except OSError as error:
        raise SongkinError(f"{sheet}: its folder cannot be listed ({error.strerror}); check its permissions") from None


class _Claim(NamedTuple):
    """A sheet's claim to a file. Of several, the one that is least in its first three fields counts."""

    fit: Fit
    is_only_nearby: bool  #: whether the user has not named the sheet
    has_other_name: bool  #: whether the sheet is not named as the file is
    line: FileLine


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
        `encoding_in` gives the code page that has been named for a folder. Faults are added to `warnings`.
        """
        sheets = cls()
        claims: dict[str, list[_Claim]] = {}
        for path in paths:
            folder = os.path.dirname(path)
            try:
                for line in read_sheet(Path(path), encoding_in(folder)):
                    for file in line.paths:
                        fit = Fit.NAME if _file_name(file) == _file_name(line.named) else line.fit
                        claim = _Claim(fit, path not in named, _stem(Path(path).stem) != _stem(file), line)
                        claims.setdefault(file, []).append(claim)
            except SongkinError as error:
                warnings.append(Problem(path, str(error).removeprefix(f"{path}: ")))
                sheets.unsure_folders.add(folder)

        for file, rivals in claims.items():
            folder = os.path.dirname(file)
            best = min(rivals, key=lambda claim: claim[:3])
            if best.fit is Fit.ONLY_AUDIO and best.is_only_nearby:
                if len({_stem(claim.line.named) for claim in rivals}) > 1:
                    cause = "the cue sheets beside it name other files, so none is used"
                    warnings.append(Problem(file, f"{cause}; give the right sheet this file's name"))
                    sheets.unsure_folders.add(folder)
                if folder in sheets.unsure_folders:
                    continue
                sheets.guessed.add(file)
            sheets.contents[file] = best.line.contents
        return sheets
