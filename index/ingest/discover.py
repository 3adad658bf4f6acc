"""From what the user names (files, folders, playlists, CSV files) to the files to index."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...engine.errors import SongkinError
from ..results import Problem
from ..storage.paths import as_text, canonical, real_folder
from ..storage.records import Tags
from .textfiles import Finder, read_list, read_table

#: What counts as audio inside a folder. A file that is named outright is tried whatever its name.
EXTENSIONS = frozenset(
    "." + name
    for name in re.findall(
        r"\w+",
        """3gp 8mdct aac ac3 adts aif aifc aiff alac amr ape asf au avi bit caf dff dsf dts eac3 flac flv latm loas m2ts
        m4a m4b m4p m4r m4v mka mkv mov mp2 mp3 mp4 mpc mpeg mpg mxf oga ogg ogv opus rf64 shn spx tak ts tta w64
        wav wave webm wma wmv wv""",
    )
)
_PLAYLISTS, _TABLES = (".m3u", ".m3u8", ".list"), (".csv", ".tsv")
_LONGEST_ID = 200


@dataclass(frozen=True, slots=True)
class Entry:
    """A file, with what a CSV says about it."""

    path: str
    id: str | None = None
    tags: Tags = field(default_factory=Tags)


def is_audio(name: str) -> bool:
    """Whether a file in a folder is taken for audio. Hidden ones are not, such as macOS's ``._`` files."""
    return not name.startswith(".") and os.path.splitext(name)[1].lower() in EXTENSIONS


def _excluded(path: str, globs: Sequence[str]) -> bool:
    """A glob is matched from the right: ``*live*`` against the name, ``demos/*`` against the last two parts."""
    return any(Path(path).match(glob) for glob in globs if Path(glob).parts)


def walk(folder: str, exclude: Sequence[str] = (), unreadable: list[Problem] | None = None) -> Iterator[str]:
    """The audio files under `folder`, in order. Each real folder is entered once, so links cannot loop."""
    top = real_folder(folder)
    seen, pending = {top}, [top]
    while pending:
        current = pending.pop()
        try:
            with os.scandir(current) as listing:
                items = sorted(
                    (item.name, os.path.isdir(item) if item.is_symlink() else item.is_dir()) for item in listing
                )
        except OSError as error:
            if unreadable is not None:
                unreadable.append(Problem(current, f"cannot be listed ({error.strerror}); check its permissions"))
            continue
        below = []
        for name, is_folder in items:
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


def _from_playlist(path: Path, failed: list[Problem]) -> Iterator[Entry]:
    finder = Finder(path.parent, EXTENSIONS)
    for line, text in read_list(path, finder):
        if found := finder.find(text):
            yield Entry(found)
        elif re.match(r"(?!file:)\w{2,}://", text):
            failed.append(Problem(text, f"is a URL (line {line} of {path.name}); only local files are indexed"))
        else:
            failed.append(Problem(finder.literal(text), f"no such file (line {line} of {path.name}); check the path"))


def _from_table(path: Path, failed: list[Problem]) -> Iterator[Entry]:
    finder = Finder(path.parent, EXTENSIONS)
    table = read_table(path, finder, second="id")
    id_column, owners = table.first_of("id", "trackid") or "id", dict[str, tuple[int, str | None]]()
    for line, row in table.rows:
        own, *tags = (as_text(row.get(column, "")) or None for column in (id_column, "title", "artist", "album"))
        found = finder.find(row["path"])
        if own and (len(own) > _LONGEST_ID or "\n" in own):
            raise SongkinError(f"{path}, line {line}: an id must be one line of at most {_LONGEST_ID} characters")
        if own and owners.setdefault(own, (line, found))[1] != found:
            raise SongkinError(f"{path}, line {line}: the id {own!r} is on line {owners[own][0]} too; make ids unique")
        if found:
            yield Entry(found, own, Tags(*tags))
        else:
            failed.append(
                Problem(finder.literal(row["path"]), f"no such file (line {line} of {path.name}); check the path")
            )


def discover(
    paths: Iterable[str], exclude: Sequence[str], failed: list[Problem], warnings: list[Problem]
) -> list[Entry]:
    """Each file once, under its `canonical` path. What cannot be found is added to `failed`."""
    entries: dict[str, Entry] = {}
    for path in paths:
        suffix = os.path.splitext(path)[1].lower()
        if os.path.isdir(path):
            found = [Entry(file) for file in walk(path, exclude, failed)]
        elif not os.path.lexists(path):
            failed.append(Problem(path, "no such file or folder; check the path"))
            continue
        elif suffix in _PLAYLISTS + _TABLES:
            listed = (_from_table if suffix in _TABLES else _from_playlist)(Path(path), failed)
            found = [
                replace(entry, path=canonical(entry.path)) for entry in listed if not _excluded(entry.path, exclude)
            ]
        elif _excluded(path, exclude):
            continue
        else:
            found = [Entry(canonical(path))]
        if not found:
            warnings.append(Problem(path, "no audio files were found in it"))
        for entry in found:
            if entry.path not in entries or entry != Entry(entry.path):
                entries[entry.path] = entry
    # A link to a file that is itself listed would only duplicate it.
    return [e for e in entries.values() if e.id or not (os.path.islink(e.path) and os.path.realpath(e.path) in entries)]
