"""Lists, playlists and CSV files, as editors and spreadsheets really save them."""

import codecs
import csv
import io
import logging
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from urllib.parse import unquote

from ...engine.errors import SongkinError
from ..storage.paths import folded

_log = logging.getLogger("songkin")
MOST_BYTES, MOST_LINES = 1 << 30, 5_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
    "cp850",
    "mac_roman",
)
_PATH_HEADERS = ("path", "file", "filename", "filepath", "location", "audio")
_DELIMITERS = ",;\t|"
#: Rows that may come before a header: a title, a date, blank lines.
_PREAMBLE_ROWS = 20
_BLANK = " \t\u00a0\u200b\ufeff\x1a"


class Finder:
    """Finds the files that a list in `folder` names, allowing for how other systems spell paths."""

    def __init__(self, folder: Path, extensions: Iterable[str] = ()) -> None:
        self._folder, self._extensions = os.path.abspath(folder), ("", *sorted(extensions))
        self._names = lru_cache(maxsize=1024)(self._listing)

    @staticmethod
    def _listing(folder: str) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        if os.path.isdir(folder) and os.access(folder, os.R_OK):
            for name in os.listdir(folder):
                names.setdefault(folded(name), []).append(name)
        return names

    def literal(self, entry: str) -> str:
        """The path that `entry` names as it stands."""
        if entry.lower().startswith("file://"):
            entry = unquote(re.sub(r"(?i)^file://(localhost)?(/(?=[a-z]:))?", "", entry), errors="surrogateescape")
        if sys.getfilesystemencoding() == "ascii":  # The C locale. The names on the disk are UTF-8 all the same.
            entry = os.fsdecode(entry.encode("utf-8", "surrogateescape"))
        return os.path.join(self._folder, os.path.expanduser(entry))

    def find(self, entry: str) -> str | None:
        """The file, with backslashes, letter case, composed accents and a left-out extension allowed for."""
        if not entry or "\0" in entry:
            return None
        if os.path.isfile(self.literal(entry)):
            return self.literal(entry)
        path = Path(self.literal(entry.replace("\\", "/")))
        found = path.anchor
        for depth, part in enumerate(path.parts[1:], 2):
            last = depth == len(path.parts)
            if not (os.path.isfile if last else os.path.isdir)(os.path.join(found, part)):
                names = self._names(found)
                options = [
                    name for end in (self._extensions if last else [""]) for name in names.get(folded(part + end), [])
                ]
                options = [name for name in options if os.path.isfile(os.path.join(found, name)) == last]
                if len(options) != 1:
                    return None
                part = options[0]
            found = os.path.join(found, part)
        return found if os.path.isfile(found) else None


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise SongkinError(f"{path}: no such file; check the path")
        if path.stat().st_size > MOST_BYTES:
            raise SongkinError(f"{path}: larger than the limit of 1 GiB for a list; split it")
        data = path.read_bytes()
    except OSError as error:
        raise SongkinError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    if max(data.count(b"\n"), data.count(b"\r")) > MOST_LINES:
        raise SongkinError(f"{path}: more than the limit of {MOST_LINES:,} lines for a list; split it")
    return data


def _code_page_text(data: bytes, path: Path, finder: Finder | None) -> str:
    """Decode what is not UTF-8. The reading under which most of the named files exist is the true one."""
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 50))

    def files_found(encoding: str) -> int:
        text = sample.decode(encoding, "surrogateescape")
        cells = {*text.split("\n"), *re.split(f'[{_DELIMITERS}"\n]', text), *text.split('"')}
        return sum(bool(finder.find(cell.strip())) for cell in cells if not cell.isascii()) if finder else 0

    encoding = max((*_CODE_PAGES, "utf-8"), key=files_found)
    if finder and not files_found(encoding):
        _log.warning(f"{path}: not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8")
    elif encoding == "utf-8":
        _log.warning(f"{path}: some of its bytes are not UTF-8, and are kept as they are; save it again as UTF-8")
    return data.decode(encoding, "surrogateescape")


def read_text(path: Path, finder: Finder | None = None) -> str:
    """The file's text, with plain newlines."""
    data = _read_bytes(path)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _code_page_text(data.removeprefix(codecs.BOM_UTF8), path, finder) if encoding == "utf-8" else "\0"
    if "\0" in text.rstrip("\0") or text == "\0" or data.startswith(b"PK\3\4"):
        raise SongkinError(f"{path}: not a text file; save it as CSV or plain text, in UTF-8")
    return re.sub("\r+\n?", "\n", text.rstrip("\0").lstrip("\ufeff"))


def read_lines(path: Path, finder: Finder | None = None) -> Iterator[tuple[int, str]]:
    """The number and trimmed text of each line that is neither blank nor a ``#`` comment."""
    for number, line in enumerate(read_text(path, finder).split("\n"), 1):
        line = line.strip(_BLANK)
        if len(line) > 1 and line[0] == line[-1] == '"':
            line = line[1:-1]
        if line and (not line.startswith("#") or (finder and finder.find(line))):
            yield number, line


def read_list(path: Path, finder: Finder) -> list[tuple[int, str]]:
    """As `read_lines`, for a list of files, less a first line that is plainly a title."""
    lines = list(read_lines(path, finder))
    if len(lines) > 1 and not re.search(r"[/\\]|\.\w{2,4}$", lines[0][1]) and not finder.find(lines[0][1]):
        _log.warning(f"{path}, line {lines[0][0]}: {lines[0][1][:80]!r} names no file; taken as a title")
        return lines[1:]
    return lines


@dataclass(frozen=True)
class Table:
    """A CSV file. Column names are as `column_name` gives them, and the files' column is ``path``."""

    columns: list[str]
    rows: list[tuple[int, dict[str, str]]]  #: with each one's line number

    def first_of(self, *names: str) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in names if name in self.columns), None)


def column_name(header: str) -> str:
    """A header in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", folded(header))


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip(_BLANK) for cell in cells]
        if any(cells):
            yield reader.line_num, cells


def _header(text: str, finder: Finder, second: str) -> tuple[str, int, list[str]] | None:
    """The delimiter, the last line before the data, and the column names."""
    starts = [
        (d, line, cells) for d in _DELIMITERS for line, cells in islice(_records(text[:65536], d), _PREAMBLE_ROWS)
    ]
    for delimiter, line, cells in sorted(starts, key=lambda start: -len(start[2])):
        names = [column_name(cell) for cell in cells]
        if own := next((name for name in _PATH_HEADERS if name in names), None):
            return delimiter, line, ["path" if name == own else name for name in names]
    for delimiter, line, cells in sorted(starts, key=lambda start: start[1]):
        if finder.find(cells[0]):  # No header. Whatever comes before and looks like a file is data too.
            before = [n for d, n, row in starts if d == delimiter and n < line and re.search(r"\.\w{2,4}$", row[0])]
            return delimiter, min([line, *before]) - 1, ["path", second][: len(cells)]
    return None


def read_table(path: Path, finder: Finder, *, second: str) -> Table:
    """A CSV of files. With no header, its columns are ``path`` and `second`."""
    text = read_text(path, finder)
    try:
        header = _header(text, finder, second)
        if header is None:
            raise SongkinError(f"{path}: no column of audio files was found; name that column `path` in a header row")
        delimiter, last, columns = header
        if repeated := [name for name in columns if name and columns.count(name) > 1]:
            raise SongkinError(f"{path}, line {last}: two columns are named {repeated[0]!r}; rename one")
        rows = []
        for line, cells in _records(text, delimiter):
            row = dict(zip(columns, cells + [""] * len(columns), strict=False))
            comment = cells[0].startswith("#") and not finder.find(row["path"])
            if line > last and not comment and column_name(row["path"]) not in _PATH_HEADERS:
                rows.append((line, row))
        return Table(columns, rows)
    except csv.Error as error:
        raise SongkinError(f"{path}: not valid CSV ({error}); look for an unclosed quote") from None
