"""From what the user names (files, folders, lists, tables, cue sheets) to the audio files that are meant."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from ...engine.codec import hls
from ...engine.errors import AudioError, SongkinError
from ..fields import field_name, own_columns
from ..results import Problem
from ..storage.paths import as_text, canonical, real_folder
from ..storage.records import Tags, as_fields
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


@dataclass
class Walker:
    """Walks folders, and notes what it meets beside the audio."""

    exclude: Sequence[str] = ()
    unreadable: list[Problem] = field(default_factory=list)
    sheets: dict[str, list[str]] = field(default_factory=dict)  #: the cue sheets in each folder that was listed
    lrc_files: dict[str, list[str]] = field(default_factory=dict)  #: the same for lyrics
    links: set[str] = field(default_factory=set)  #: audio files that are symbolic links
    passed_over: Counter[str] = field(default_factory=Counter)  #: files that are not audio, by extension
    #: The segments and further playlists of the saved HLS streams that have been met. They are no recordings.
    _stream_files: set[str] = field(default_factory=set)

    def walk(self, folder: str) -> Iterator[str]:
        """The audio files under `folder`, in order. Each real folder is entered once, so links cannot loop."""
        top = real_folder(folder)
        seen, pending = {top}, [top]
        while pending:
            files, folders = self._list(pending.pop())
            yield from files
            below = []
            for item in folders:
                real = real_folder(item.path) if item.is_symlink() else item.path
                leads_above = item.is_symlink() and Path(top).is_relative_to(real)  # That is a loop too.
                if real not in seen and not leads_above:
                    seen.add(real)
                    below.append(real)
            pending += reversed(below)

    def _list(self, folder: str) -> tuple[list[str], list[os.DirEntry[str]]]:
        """A folder's audio files and its folders, in order. Every file of a library passes here, so it is lean."""
        try:
            with os.scandir(folder) as listing:
                items = sorted(listing, key=attrgetter("name"))
        except OSError as error:
            self.unreadable.append(Problem(folder, f"cannot be listed ({error.strerror}); check its permissions"))
            return [], []
        is_new = folder not in self.sheets
        items = [item for item in items if not self._is_hidden(item)]
        streams = self._streams_among([item.path for item in items if item.name.lower().endswith(hls.SUFFIXES)])
        files, folders, sheets, lrc_files = [], [], [], []
        for item in items:
            name, is_link = item.name, item.is_symlink()
            if self._stream_files and item.path in self._stream_files:
                continue
            extension = name[name.rfind(".") :].lower() if "." in name else ""
            if os.path.isdir(item) if is_link else item.is_dir():
                if not is_left_out(name):
                    folders.append(item)
            elif extension in AUDIO or item.path in streams:
                files.append(item.path)
                if is_link:
                    self.links.add(item.path)
            elif extension == CUE_SHEET:
                sheets.append(item.path)
            elif extension == LRC:
                lrc_files.append(item.path)
            elif is_new:
                self.passed_over[as_text(extension)] += 1
        self.sheets[folder], self.lrc_files[folder] = sheets, lrc_files
        return files, folders

    def _is_hidden(self, item: os.DirEntry[str]) -> bool:
        is_dotted = item.name[0] == "." and _HIDDEN.match(item.name)
        return bool(is_dotted or (self.exclude and is_excluded(item.path, self.exclude)))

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

    def look_into(self, folder: str) -> None:
        """Note the cue sheets and the lyrics in a folder that need not have been walked."""
        if folder not in self.sheets:
            aside = Walker(self.exclude)
            aside._list(folder)
            self.sheets[folder] = aside.sheets.get(folder, [])
            self.lrc_files |= aside.lrc_files


def walk(folder: str) -> Iterator[str]:
    """The audio files under `folder`, in order."""
    return Walker().walk(folder)


_LONGEST_ID = 200
#: What a table may call each column, as `column_name` gives it, the preferred first.
_ID_COLUMNS = ("id", "trackid")
_TAG_COLUMNS = (
    ("title", "tracktitle", "trackname", "songtitle", "songname", "name", "song"),
    ("artist", "artistname", "artistnames", "trackartist", "artists", "performer", "albumartist"),
    ("album", "albumtitle", "albumname", "release", "releasetitle"),
)
#: Where ``songkin list`` gives the id of the album that a song is part of.
_ALBUM_COLUMN = "partof"
_URL = re.compile(r"(?!file:)\w{2,}://", re.IGNORECASE)


class Line(NamedTuple):
    """A row of a table that gives an id, text or fields."""

    table: str
    number: int
    id: str | None
    tags: Tags
    is_song: bool  #: whether the row says that it is about one song of an album in one file

    def problem(self, reason: str) -> Problem:
        """A warning about the row."""
        return Problem(self.table, f"line {self.number} {reason}")


class SheetPaths(NamedTuple):
    """The cue sheets of a run."""

    named: list[str]  #: by the user
    nearby: list[str]  #: in the folders of the files


class Entry(NamedTuple):
    """A file, with what a table or a library says about it."""

    path: str
    id: str | None = None
    tags: Tags = Tags()
    #: The rows that name it, in order. An album in one file may have one for each song; see `recognition.look_up`.
    lines: tuple[Line, ...] = ()


class Discovery:
    """Finds the audio files that the user's paths stand for: each once, under its `canonical` path.

    Args:
        paths: What the user has named.
        exclude: Globs for what to leave out.
        encoding: The code page of lists that are not Unicode. By default it is guessed.
        lenient: Whether a list that cannot be read is among the `failed`, and raises nothing.

    Raises:
        SongkinError: A list, a table or a cue sheet that was named cannot be read.
    """

    def __init__(
        self, paths: Iterable[str], exclude: Sequence[str] = (), encoding: str | None = None, *, lenient: bool = False
    ) -> None:
        self._lenient = lenient
        self.failed: list[Problem] = []  #: what could not be found
        self.missing: list[Problem] = []  #: of those, the files that a line of a list names
        self.warnings: list[Problem] = []
        self._walker = Walker(exclude, self.failed)
        self._finder = Finder(Path(os.sep), AUDIO)
        self._exclude = exclude
        self._encoding = encoding
        self._named_sheets: list[str] = []
        self._listed: list[str] = []  #: the files that were not found by walking

        entries: dict[str, Entry] = {}
        lines: dict[str, list[Line]] = {}
        for path in paths:
            for entry in self._entries_of(path):
                if entry.path not in entries or entry.id or any(entry.tags.names):
                    entries[entry.path] = entry
                if entry.lines:
                    lines.setdefault(entry.path, []).extend(entry.lines)
        entries |= {path: entries[path]._replace(lines=tuple(own)) for path, own in lines.items()}
        links = self._walker.links.union(filter(os.path.islink, self._listed))
        doubles = {path for path in links if not entries[path].id and os.path.realpath(path) in entries}
        self.entries = [entry for path, entry in entries.items() if path not in doubles]

    @property
    def passed_over(self) -> dict[str, int]:
        """The number of files in the folders that are not audio, by extension, the commonest first."""
        return dict(self._walker.passed_over.most_common())

    def cue_sheets(self) -> SheetPaths:
        """The cue sheets that the user has named, and those in the folders of the audio files."""
        self._look_beside_listed()
        beside = sorted(sheet for sheets in self._walker.sheets.values() for sheet in sheets)
        return SheetPaths(self._named_sheets, beside)

    def lrc_files(self) -> dict[str, list[str]]:
        """The ``.lrc`` files in each folder of the audio files. A folder that cannot be listed is left out."""
        self._look_beside_listed()
        return self._walker.lrc_files

    def _look_beside_listed(self) -> None:
        for folder in {os.path.dirname(path) for path in self._listed}:
            self._walker.look_into(folder)

    def _entries_of(self, path: str) -> list[Entry]:
        if not os.path.lexists(path):
            self.failed.append(Problem(path, "no such file or folder; check the path"))
            return []
        if os.path.isdir(path):
            found = list(map(Entry, self._walker.walk(path)))
        elif path.lower().endswith(LRC):
            return self._audio_of(path)
        elif is_collection(path):
            try:
                found = [entry for entry in self._from_list(Path(path)) if not is_excluded(entry.path, self._exclude)]
            except SongkinError as error:
                if not self._lenient:
                    raise
                self.failed.append(Problem(path, str(error).removeprefix(path).lstrip(":, ")))
                return []
            self._listed += [entry.path for entry in found]
        else:
            found = [] if is_excluded(path, self._exclude) else [Entry(canonical(path))]
            self._listed += [entry.path for entry in found]
            return found
        if not found:
            self.warnings.append(Problem(path, "no audio files were found in it"))
        return found

    def _audio_of(self, lrc_file: str) -> list[Entry]:
        """The audio that an ``.lrc`` file belongs to. The lyrics are read with it."""
        if found := self._finder.find(os.path.abspath(lrc_file)[: -len(LRC)]):
            return [] if found.lower().endswith(LRC) else self._entries_of(found)
        self.warnings.append(Problem(lrc_file, "no single audio file of its name is beside it; name the audio"))
        return []

    def _from_list(self, path: Path) -> Iterator[Entry]:
        finder, suffix = Finder(path.parent, AUDIO), path.suffix.lower()
        if suffix == CUE_SHEET:
            yield from self._from_sheet(path)
        elif suffix in TABLES or (suffix == TEXT and has_header(path, self._encoding)):
            yield from self._from_table(path, finder)
        else:
            for listed in read_playlist(path, finder, self._encoding):
                if found := self._find(listed, finder, path):
                    yield Entry(found, tags=listed.tags)

    def _find(self, listed: Listed, finder: Finder, source: Path) -> str | None:
        """The file that a line names. If there is none, that is added to `failed`."""
        if found := finder.find(listed.location):
            return canonical(found)
        where = f"line {listed.line} of {source.name}"
        if _URL.match(listed.location):
            self.failed.append(Problem(listed.location, f"is a URL ({where}); only local files are indexed"))
        else:
            self.missing.append(Problem(finder.literal(listed.location), f"no such file ({where}); check the path"))
            self.failed.append(self.missing[-1])
        return None

    def _from_sheet(self, path: Path) -> Iterator[Entry]:
        self._named_sheets.append(canonical(path))
        for named, files, *_ in read_sheet(path, self._encoding):
            yield from map(Entry, files)
            if not files:
                reason = f"its audio file {named!r} is not beside it; correct its FILE line"
                self.failed.append(Problem(str(path), reason))

    def _from_table(self, path: Path, finder: Finder) -> Iterator[Entry]:
        table = read_table(path, finder, second="id", encoding=self._encoding)
        self.failed += table.faults
        columns = [table.first_of(*names) or names[0] for names in (_ID_COLUMNS, *_TAG_COLUMNS)]
        songkins = own_columns(table.headers)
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
            if found:
                fields = as_fields({name: row[column] for column, name in names.items()})
                said = Line(str(path), line, id, Tags.of(tags, fields), is_song=bool(row.get(_ALBUM_COLUMN)))
                yield Entry(found, id, said.tags, (said,) if id or any(said.tags) else ())
