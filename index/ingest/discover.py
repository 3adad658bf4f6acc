"""From what the user names (files, folders, playlists, CSV files) to the files to index."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...engine.errors import SongkinError
from ..results import Problem
from ..storage.paths import as_text, canonical, real_folder
from ..storage.records import Tags
from .cuesheets import read_sheet
from .extensions import AUDIO, CUE_SHEET, PLAYLISTS, TABLES
from .finder import Finder
from .textfiles import read_list, read_table

_LONGEST_ID = 200


@dataclass(frozen=True, slots=True)
class Entry:
    """A file, with what a CSV says about it."""

    path: str
    id: str | None = None
    tags: Tags = field(default_factory=Tags)


def is_audio(name: str) -> bool:
    """Whether a file in a folder is taken for audio. Hidden ones are not, such as macOS's ``._`` files."""
    return not name.startswith(".") and os.path.splitext(name)[1].lower() in AUDIO


def _excluded(path: str, globs: Sequence[str]) -> bool:
    """A glob is matched from the right: ``*live*`` against the name, ``demos/*`` against the last two parts."""
    return any(Path(path).match(glob) for glob in globs if Path(glob).parts)


def _listing(folder: str) -> list[tuple[str, bool]]:
    """The names in a folder, in order, each with whether it is a folder or a link to one."""
    with os.scandir(folder) as items:
        return sorted((item.name, os.path.isdir(item) if item.is_symlink() else item.is_dir()) for item in items)


def walk(folder: str, exclude: Sequence[str] = (), unreadable: list[Problem] | None = None) -> Iterator[str]:
    """The audio files under `folder`, in order. Each real folder is entered once, so links cannot loop."""
    top = real_folder(folder)
    seen, pending = {top}, [top]
    while pending:
        current = pending.pop()
        try:
            listing = _listing(current)
        except OSError as error:
            if unreadable is not None:
                unreadable.append(Problem(current, f"cannot be listed ({error.strerror}); check its permissions"))
            continue
        below = []
        for name, is_folder in listing:
            path = os.path.join(current, name)
            if name.startswith(".") or _excluded(path, exclude):
                continue
            if is_folder:
                real = real_folder(path) if os.path.islink(path) else path
                leads_above = Path(top).is_relative_to(real)  # That is a loop too.
                if real not in seen and not leads_above:
                    seen.add(real)
                    below.append(real)
            elif is_audio(name):
                yield path
        pending += reversed(below)


def _missing(finder: Finder, entry: str, source: Path, line: int) -> Problem:
    return Problem(finder.literal(entry), f"no such file (line {line} of {source.name}); check the path")


def _from_playlist(path: Path, failed: list[Problem]) -> Iterator[Entry]:
    finder = Finder(path.parent, AUDIO)
    for line, text in read_list(path, finder):
        if found := finder.find(text):
            yield Entry(canonical(found))
        elif re.match(r"(?!file:)\w{2,}://", text):
            failed.append(Problem(text, f"is a URL (line {line} of {path.name}); only local files are indexed"))
        else:
            failed.append(_missing(finder, text, path, line))


def _from_table(path: Path, failed: list[Problem]) -> Iterator[Entry]:
    finder = Finder(path.parent, AUDIO)
    table = read_table(path, finder, second="id")
    id_column = table.first_of("id", "trackid") or "id"
    first_uses: dict[str, tuple[int, str | None]] = {}  #: each id's line and file
    for line, row in table.rows:
        id, *tags = (as_text(row.get(column, "")) or None for column in (id_column, *Tags._fields))
        found = finder.find(row["path"])
        if id:
            if len(id) > _LONGEST_ID or "\n" in id:
                raise SongkinError(f"{path}, line {line}: an id must be one line of at most {_LONGEST_ID} characters")
            first_line, first_file = first_uses.setdefault(id, (line, found))
            if first_file != found:
                raise SongkinError(f"{path}, line {line}: the id {id!r} is on line {first_line} too; make ids unique")
        if found:
            yield Entry(canonical(found), id, Tags(*tags))
        else:
            failed.append(_missing(finder, row["path"], path, line))


def _from_sheet(path: Path, failed: list[Problem]) -> Iterator[Entry]:
    for named, files, _ in read_sheet(path, None):
        yield from map(Entry, files)
        if not files:
            failed.append(Problem(str(path), f"its audio file {named!r} is not beside it; correct its FILE line"))


def sheets_near(named: Iterable[str], entries: Iterable[Entry]) -> list[str]:
    """The cue sheets among the paths that the user has `named`, and then those in the folders of `entries`."""
    sheets = [canonical(path) for path in named if path.lower().endswith(CUE_SHEET) and os.path.isfile(path)]
    for folder in sorted({os.path.dirname(entry.path) for entry in entries}):
        with suppress(OSError):
            names = sorted(name for name in os.listdir(folder) if name.lower().endswith(CUE_SHEET))
            sheets += [os.path.join(folder, name) for name in names if not name.startswith("._")]
    return list(dict.fromkeys(sheets))


def _entries_in(path: str, exclude: Sequence[str], failed: list[Problem]) -> list[Entry]:
    """The files of a folder, a playlist or a table."""
    if os.path.isdir(path):
        return [Entry(file) for file in walk(path, exclude, failed)]
    name = path.lower()
    read = _from_table if name.endswith(TABLES) else _from_sheet if name.endswith(CUE_SHEET) else _from_playlist
    return [entry for entry in read(Path(path), failed) if not _excluded(entry.path, exclude)]


def discover(
    paths: Iterable[str], exclude: Sequence[str], failed: list[Problem], warnings: list[Problem]
) -> list[Entry]:
    """Each file once, under its `canonical` path. What cannot be found is added to `failed`."""
    entries: dict[str, Entry] = {}
    for path in paths:
        if not os.path.lexists(path):
            failed.append(Problem(path, "no such file or folder; check the path"))
            continue
        if os.path.isdir(path) or path.lower().endswith((*PLAYLISTS, *TABLES, CUE_SHEET)):
            found = _entries_in(path, exclude, failed)
            if not found:
                warnings.append(Problem(path, "no audio files were found in it"))
        else:
            found = [] if _excluded(path, exclude) else [Entry(canonical(path))]
        for entry in found:
            if entry.path not in entries or entry.id or any(entry.tags):
                entries[entry.path] = entry

    def is_link_to_another(entry: Entry) -> bool:
        return os.path.islink(entry.path) and os.path.realpath(entry.path) in entries

    return [entry for entry in entries.values() if entry.id or not is_link_to_another(entry)]
