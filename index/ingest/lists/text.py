"""The lines of a list, and the files that they name."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from ....engine.codec.hls import FILE_URL
from ....engine.errors import SongkinError, logger
from ....engine.text_files import read_text
from ...escaping import BLANK
from ...storage.paths import folded, folded_names

LARGEST_LIST_MIB = 1024
MOST_LINES = 5_000_000
ENDS_IN_EXTENSION = re.compile(r"\.\w{2,4}$")


def _names_in(folder: str) -> dict[str, list[str]]:
    """A folder's names by their `folded` form; empty if `folder` cannot be listed."""
    try:
        return folded_names(folder)
    except OSError:
        return {}


class Finder:
    """Finds the files that a list in `folder` names. Its entries may leave out one of `extensions`."""

    def __init__(self, folder: Path, extensions: Iterable[str] = ()) -> None:
        self._folder = os.path.abspath(folder)
        self._endings = ("", *extensions)
        self._names_in = lru_cache(maxsize=1024)(_names_in)

    def literal(self, entry: str) -> str:
        """The path that `entry`, a path or a file URL, names as it stands."""
        if FILE_URL.match(entry):
            entry = unquote(FILE_URL.sub("", entry), errors="surrogateescape")
        if sys.getfilesystemencoding() == "ascii":  # The C locale. The names on the disk are UTF-8 all the same.
            entry = os.fsdecode(entry.encode("utf-8", "surrogateescape"))
        return os.path.join(self._folder, os.path.expanduser(entry))

    def find(self, entry: str) -> str | None:
        """The file that `entry` means, if there is one.

        It may be percent-encoded, have backslashes, lack its extension, and differ in letter case and in how its
        accents are composed.
        """
        found = self._find_spelled(entry)
        if not found and "%" in entry and not FILE_URL.match(entry):
            found = self._find_spelled(unquote(entry, errors="surrogateescape"))
        return found

    def _find_spelled(self, entry: str) -> str | None:
        """As `find`, but percent signs outside a URL stand for themselves."""
        if not entry or "\0" in unquote(entry):
            return None
        if os.path.isfile(path := self.literal(entry)):
            return path
        path, *names = Path(self.literal(entry.replace("\\", "/"))).parts
        for depth, name in enumerate(names, 1):
            child = self._child(path, name, is_file=depth == len(names))
            if child is None:
                return None
            path = child
        return path if names else None

    def _child(self, folder: str, name: str, *, is_file: bool) -> str | None:
        """The file or folder in `folder` that `name` means; None if there is none, or more than one."""
        exists = os.path.isfile if is_file else os.path.isdir
        if exists(path := os.path.join(folder, name)):
            return path
        spellings = [folded(name + ending) for ending in (self._endings if is_file else [""])]
        on_disk = [other for spelling in spellings for other in self._names_in(folder).get(spelling, [])]
        options = [path for other in on_disk if exists(path := os.path.join(folder, other))]
        return options[0] if len(options) == 1 else None


def all_lines(path: Path, code_page: str | None = None) -> list[str]:
    """The lines of a list or a table. Raises `SongkinError` as `read_text` does, and if there are too many."""
    text = read_text(path, code_page, LARGEST_LIST_MIB)
    if text.count("\n") > MOST_LINES:
        raise SongkinError(f"{path}: more than the limit of {MOST_LINES:,} lines for a list; split it")
    return text.split("\n")


def read_lines(path: Path, finder: Finder | None = None, code_page: str | None = None) -> Iterator[tuple[int, str]]:
    """The number and the trimmed text of each line that is neither blank nor a comment.

    A comment starts with ``#``, unless the `finder` knows a file of that name.
    """
    for number, line in enumerate(all_lines(path, code_page), 1):
        line = re.sub('^"(.*)"$', r"\1", line.strip(BLANK))
        if line and (not line.startswith("#") or (finder and finder.find(line))):
            yield number, line


def read_list(path: Path, finder: Finder, code_page: str | None = None) -> list[tuple[int, str]]:
    """The numbered lines of a list of files, less blanks, comments, and a first line that is plainly a title."""
    lines = list(read_lines(path, finder, code_page))
    if len(lines) > 1:
        number, first = lines[0]
        looks_like_path = "/" in first or "\\" in first or ENDS_IN_EXTENSION.search(first)
        if not looks_like_path and not finder.find(first):
            logger.warning(f"{path}, line {number}: {first[:80]!r} names no file; taken as a title")
            return lines[1:]
    return lines
