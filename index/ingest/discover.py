"""Finding the audio files that the user's files, folders, playlists, tables and cue sheets stand for."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from ...engine.codec import hls
from ...engine.errors import AudioError, SongkinError
from ..fields import field_name, own_columns
from ..results import Problem
from ..storage.paths import ancestry, as_text, canonical, real_folder
from ..storage.records import NO_TAGS, Tags, as_fields
from .lists import AUDIO, CUE_SHEET, LRC, TABLES, TEXT, is_collection
from .lists.cuesheets import read_sheet
from .lists.playlists import Listed, read_playlist
from .lists.tables import has_header, read_table
from .lists.text import Finder

#: A dot hides a name, but "...And Justice for All" and ".38 Special" are music.
_HIDDEN = re.compile(r"\.[^.\d ]")
#: Recycle bins, thumbnails and snapshots of Windows, macOS, Synology, QNAP, NetApp and Linux, in lower case.
_RUBBISH = frozenset(
    {"$recycle.bin", "system volume information", "__macosx", "network trash folder", "temporary items", "lost+found"}
    | {"#recycle", "#snapshot", "@eadir", "@sharebin", "@sharesnap", "@recycle", "@recently-snapshot", "@transcode"}
    | {"@__thumb", "~snapshot"}
)
#: The bin of Windows XP. In another letter case it is an album.
_OLD_BIN = "RECYCLER"


def is_excluded(path: str, globs: Sequence[str]) -> bool:
    """Whether a glob matches the end of `path`: ``*live*`` its name, or ``demos/*`` its last two parts."""
    return any(Path(path).match(glob) for glob in globs if Path(glob).parts)


def is_left_out(folder_name: str) -> bool:
    """Whether a folder is hidden, or is one that a system keeps for itself."""
    return bool(_HIDDEN.match(folder_name)) or folder_name.lower() in _RUBBISH or folder_name == _OLD_BIN


class Walker:
    """Walks folders for audio files, and notes what it meets beside them.

    Args:
        exclude: Globs for what to leave out.
        exclude_under: More globs, by the path of the folder or the list that each holds for.
        extensions: Those of the files that count as audio, in lower case.
    """

    def __init__(
        self, exclude: Sequence[str], exclude_under: Mapping[str, Sequence[str]], extensions: Collection[str]
    ) -> None:
        self._exclude = exclude
        self._exclude_under = exclude_under
        self._extensions = extensions
        self.failed: list[Problem] = []  #: what could not be found or read
        self.sheets: dict[str, list[str]] = {}  #: the cue sheets in each folder that could be listed
        self.lrc_files: dict[str, list[str]] = {}  #: the same for lyrics
        self.passed_over: Counter[str] = Counter()  #: the files that are not audio, by extension
        self._links: set[str] = set()  #: the audio files that are symbolic links
        #: The segments and further playlists of the saved HLS streams that have been met. They are no recordings.
        self._stream_files: set[str] = set()

    def walk(self, folder: str) -> Iterator[str]:
        """The audio files under `folder`, in order. Each real folder is entered once, so links cannot loop."""
        top, *above = ancestry(real_folder(folder))
        inherited = (glob for parent in above for glob in self._exclude_under.get(parent, ()))
        seen = {top, *above}  # A link to a folder above is a loop too.
        pending = [(top, (*self._exclude, *inherited))]
        while pending:
            folder, globs = pending.pop()
            globs = (*globs, *self._exclude_under.get(folder, ()))
            files, folders = self._list(folder, globs)
            yield from files
            below = []
            for real in folders:
                if real not in seen:
                    seen.add(real)
                    below.append((real, globs))
            pending += reversed(below)

    def _list(self, folder: str, globs: Sequence[str]) -> tuple[list[str], list[str]]:
        """A folder's audio files and the real paths of its folders, in order.

        Every file of a library passes through here, so it is written for speed.
        """
        try:
            with os.scandir(folder) as listing:
                items = sorted(listing, key=attrgetter("name"))
        except OSError as error:
            self.failed.append(Problem(folder, f"cannot be listed ({error.strerror}); check its permissions"))
            return [], []
        is_new = folder not in self.sheets
        items = [item for item in items if not (item.name[0] == "." and _HIDDEN.match(item.name))]
        if globs:
            items = [item for item in items if not is_excluded(item.path, globs)]
        streams = self._streams_among([item.path for item in items if item.name.lower().endswith(hls.SUFFIXES)])
        files, folders, sheets, lrc_files = [], [], [], []
        for item in items:
            name, is_link = item.name, item.is_symlink()
            if self._stream_files and item.path in self._stream_files:
                continue
            extension = name[name.rfind(".") :].lower() if "." in name else ""
            if os.path.isdir(item) if is_link else item.is_dir():
                if not is_left_out(name):
                    folders.append(real_folder(item.path) if is_link else item.path)
            elif extension in self._extensions or item.path in streams:
                files.append(item.path)
                if is_link:
                    self._links.add(item.path)
            elif extension == CUE_SHEET:
                sheets.append(item.path)
            elif extension == LRC:
                lrc_files.append(item.path)
            elif is_new:
                self.passed_over[as_text(extension)] += 1
        self.sheets[folder], self.lrc_files[folder] = sheets, lrc_files
        return files, folders

    def _streams_among(self, playlists: list[str]) -> set[str]:
        """The `playlists` that are HLS streams of which anything has been saved. Their files are noted."""
        streams = set(filter(hls.is_stream, playlists))
        for playlist in sorted(streams):
            with suppress(AudioError):  # It is reported when it is read as a recording.
                files = hls.SavedStream(playlist).files
                self._stream_files |= files
                if not files:
                    streams.remove(playlist)
        return streams


def walk(folder: str, extensions: Collection[str] = AUDIO) -> Iterator[str]:
    """The files with one of these `extensions` under `folder`, in order."""
    return Walker((), {}, extensions).walk(folder)


#: The most characters in an id of the user's.
_LONGEST_ID = 200
#: What a table may call its column of ids, as `column_name` gives it, the preferred first.
_ID_COLUMNS = ("id", "trackid")
#: The same for the title, the artist and the album.
_TAG_COLUMNS = (
    ("title", "tracktitle", "trackname", "songtitle", "songname", "name", "song"),
    ("artist", "artistname", "artistnames", "trackartist", "artists", "performer", "albumartist"),
    ("album", "albumtitle", "albumname", "release", "releasetitle"),
)
#: Where ``songkin list`` gives the id of the album that a song is part of.
_ALBUM_COLUMN = "partof"
_URL = re.compile(r"(?!file:)\w{2,}://", re.IGNORECASE)


class Line(NamedTuple):
    """A row of a table, or an entry of a player's library, that gives an id, text or fields."""

    table: str  #: its `canonical` path
    number: int
    location: str  #: of the file, as the table spells it
    path: str | None  #: None if there is no such file
    id: str | None
    tags: Tags
    is_song: bool = False  #: whether it is about one song of an album in one file

    @property
    def place(self) -> str:
        """What tells it from the table's other rows."""
        return as_text(f"{self.location}\n{self.id}" if self.is_song else self.location)


class Discovery(Walker):
    """Finds the audio files that the user's `paths` stand for: each once, under its `canonical` path.

    Args:
        encoding: The code page of lists that are not Unicode. By default it is guessed.
        lenient: Whether a list that cannot be read is among the `failed`, and raises nothing.
        exclude, exclude_under, extensions: As in `Walker`.

    Raises:
        SongkinError: A list, a table or a cue sheet that was named cannot be read.
    """

    def __init__(
        self,
        paths: Iterable[str],
        exclude: Sequence[str] = (),
        encoding: str | None = None,
        exclude_under: Mapping[str, Sequence[str]] | None = None,
        *,
        lenient: bool = False,
        extensions: Collection[str] = AUDIO,
    ) -> None:
        super().__init__(exclude, exclude_under or {}, extensions)
        self._lenient = lenient
        self._encoding = encoding
        self._finder = Finder(Path(os.sep), AUDIO)
        self.missing: list[Problem] = []  #: the files that a list names, and that are not there
        self.warnings: list[Problem] = []
        self.lines: list[Line] = []
        self.named_sheets: list[str] = []  #: the cue sheets among the `paths`
        self._listed: list[str] = []  #: the files that were not found by walking

        files = dict.fromkeys(file for path in paths for file in self._files_of(path))
        # A link to a file that has been found too is left out, unless a table gives the link an id of its own.
        links = self._links.union(filter(os.path.islink, self._listed)) - {line.path for line in self.lines if line.id}
        doubles = {link for link in links if os.path.realpath(link) in files}
        self.paths = [file for file in files if file not in doubles]

    @property
    def all_failed(self) -> list[Problem]:
        """The `failed` and the `missing`."""
        return self.failed + self.missing

    def look_beside_listed(self) -> None:
        """Add to `sheets` and `lrc_files` those beside the files that were not found by walking."""
        aside = Walker((), {}, AUDIO)  # The other files in those folders are not to be counted.
        for folder in set(map(os.path.dirname, self._listed)) - self.sheets.keys():
            aside._list(folder, self._exclude)
        self.sheets |= aside.sheets
        self.lrc_files |= aside.lrc_files

    def _files_of(self, path: str) -> list[str]:
        if not os.path.lexists(path):
            self.failed.append(Problem(path, "no such file or folder; check the path"))
            return []
        if os.path.isdir(path):
            found = list(self.walk(path))
        elif path.lower().endswith(LRC):
            return self._audio_of(path)
        elif is_collection(path):
            try:
                found = self._from_list(Path(path))
            except SongkinError as error:
                if not self._lenient:
                    raise
                self.failed.append(Problem(path, str(error).removeprefix(path).lstrip(":, ")))
                return []
            self._listed += found
        else:
            found = [] if is_excluded(path, self._exclude) else [canonical(path)]
            self._listed += found
            return found
        if not found:
            self.warnings.append(Problem(path, "no audio files were found in it"))
        return found

    def _audio_of(self, lrc_file: str) -> list[str]:
        """The audio that an ``.lrc`` file belongs to. The lyrics are read with it."""
        if found := self._finder.find(os.path.abspath(lrc_file)[: -len(LRC)]):
            return [] if found.lower().endswith(LRC) else self._files_of(found)
        self.warnings.append(Problem(lrc_file, "no single audio file of its name is beside it; name the audio"))
        return []

    def _from_list(self, path: Path) -> list[str]:
        finder, suffix, table = Finder(path.parent, AUDIO), path.suffix.lower(), canonical(path)
        if suffix == CUE_SHEET:
            lines = [Line(table, 0, file, file, None, NO_TAGS) for file in self._from_sheet(path)]
        elif suffix in TABLES or (suffix == TEXT and has_header(path, self._encoding)):
            lines = list(self._from_table(path, finder))
        else:
            lines = [
                Line(table, listed.line, listed.location, self._find(listed, finder, path), None, listed.tags)
                for listed in read_playlist(path, finder, self._encoding)
            ]
        globs = (*self._exclude, *self._exclude_under.get(table, ()))
        lines = [line for line in lines if not is_excluded(line.path or line.location, globs)]
        self.lines += [line for line in lines if line.id or any(line.tags)]
        return [line.path for line in lines if line.path]

    def _find(self, listed: Listed, finder: Finder, source: Path) -> str | None:
        """The file that a line names. If there is none, that is reported."""
        if found := finder.find(listed.location):
            return canonical(found)
        where = f"line {listed.line} of {source.name}"
        if _URL.match(listed.location):
            self.failed.append(Problem(listed.location, f"is a URL ({where}); only local files are indexed"))
        else:
            self.missing.append(Problem(finder.literal(listed.location), f"no such file ({where}); check the path"))
        return None

    def _from_sheet(self, path: Path) -> Iterator[str]:
        self.named_sheets.append(canonical(path))
        for named, files, *_ in read_sheet(path, self._encoding):
            yield from files
            if not files:
                reason = f"its audio file {named!r} is not beside it; correct its FILE line"
                self.failed.append(Problem(str(path), reason))

    def _from_table(self, path: Path, finder: Finder) -> Iterator[Line]:
        table = read_table(path, finder, second="id", encoding=self._encoding)
        self.failed += table.faults
        columns = [table.first_of(*names) or names[0] for names in (_ID_COLUMNS, *_TAG_COLUMNS)]
        source = canonical(path)
        songkins = own_columns(table.headers)  # Those that songkin itself has written are no fields.
        names = {
            column: field_name(header)
            for column, header in zip(table.columns, table.headers, strict=True)
            if column not in ("path", _ALBUM_COLUMN, *columns) and header not in songkins
        }
        first_uses: dict[str, tuple[int, str | None]] = {}  #: each id's line and file
        for line, row in table.rows:
            id, *tags = (as_text(row.get(column, "")) or None for column in columns)
            found = self._find(Listed(line, row["path"]), finder, path)
            if id:
                if len(id) > _LONGEST_ID or "\n" in id:
                    raise SongkinError(
                        f"{path}, line {line}: an id must be one line of at most {_LONGEST_ID} characters"
                    )
                first_line, first_file = first_uses.setdefault(id, (line, found))
                if first_file != found:
                    raise SongkinError(
                        f"{path}, line {line}: the id {id!r} is on line {first_line} too; make ids unique"
                    )
            fields = as_fields({name: row[column] for column, name in names.items()})
            yield Line(source, line, row["path"], found, id, Tags.of(tags, fields), bool(row.get(_ALBUM_COLUMN)))
