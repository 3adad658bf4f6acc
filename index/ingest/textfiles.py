"""Lists, playlists and CSV files, as editors and spreadsheets really save them."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

from ...engine.code_pages import guess_code_page
from ...engine.errors import SongkinError
from ..storage.paths import folded
from .finder import Finder

_log = logging.getLogger("songkin")
MOST_BYTES, MOST_LINES = 1 << 30, 5_000_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: What a file that is not Unicode may be in, the likeliest first.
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
_ENDS_IN_EXTENSION = re.compile(r"\.\w{2,4}$")
#: Spaces, invisible marks, and the end-of-file character of DOS.
_BLANK = " \t\u00a0\u200b\ufeff\x1a"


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
    """Decode what is not UTF-8, in the code page under which most of the named files exist, or else the likeliest."""
    telling_lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(islice(telling_lines, 500))

    def files_found(encoding: str) -> int:
        text = b"\n".join(sample.split(b"\n")[:50]).decode(encoding, "surrogateescape")
        # A path may be a whole line, a cell, or a quoted cell with delimiters in it.
        names = {*text.split("\n"), *re.split(f'[{_DELIMITERS}"\n]', text), *text.split('"')}
        return sum(bool(finder.find(name.strip())) for name in names if not name.isascii()) if finder else 0

    encoding = max((guess_code_page(sample), *_CODE_PAGES, "utf-8"), key=files_found)
    if finder and not files_found(encoding):
        _log.warning(f"{path}: not UTF-8, so read as {encoding}; if names look wrong, save it as UTF-8")
    elif encoding == "utf-8":
        _log.warning(f"{path}: some of its bytes are not UTF-8, and are kept as they are; save it again as UTF-8")
    return data.decode(encoding, "surrogateescape")


def _unicode_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark names. Without one, many zero bytes mean UTF-16, and few mean UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) <= len(head) // 4:
        return "utf-8"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def read_text(path: Path, finder: Finder | None = None, code_page: str | None = None) -> str:
    """The file's text, with plain newlines. If it is not Unicode, it is in the `code_page`, or that is guessed.

    Raises:
        SongkinError: It is missing, too large or not text.
    """
    data = _read_bytes(path)
    not_text = SongkinError(f"{path}: not a text file; save it as CSV or plain text, in UTF-8")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise not_text from None
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode(code_page, "replace") if code_page else _code_page_text(data, path, finder)
    text = text.rstrip("\0").lstrip("\ufeff")
    is_spreadsheet = data.startswith(b"PK\3\4")
    if "\0" in text or is_spreadsheet:
        raise not_text
    return re.sub("\r+\n?", "\n", text)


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
    if len(lines) > 1:
        number, first = lines[0]
        looks_like_path = "/" in first or "\\" in first or _ENDS_IN_EXTENSION.search(first)
        if not looks_like_path and not finder.find(first):
            _log.warning(f"{path}, line {number}: {first[:80]!r} names no file; taken as a title")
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


class _Record(NamedTuple):
    """A row of a CSV file that is not blank, as one delimiter cuts it."""

    delimiter: str
    line: int
    cells: list[str]


def _records(text: str, delimiter: str) -> Iterator[_Record]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip(_BLANK) for cell in cells]
        if any(cells):
            yield _Record(delimiter, reader.line_num, cells)


def _header(text: str, finder: Finder, second: str) -> _Record | None:
    """The row of column names. A table that has none is given one, on the line before its data."""
    head = text[:65536]
    starts = [record for delimiter in _DELIMITERS for record in islice(_records(head, delimiter), _PREAMBLE_ROWS)]
    for record in sorted(starts, key=lambda record: -len(record.cells)):
        names = [column_name(cell) for cell in record.cells]
        if path_column := next((name for name in _PATH_HEADERS if name in names), None):
            return record._replace(cells=["path" if name == path_column else name for name in names])

    for record in sorted(starts, key=lambda record: record.line):
        if finder.find(record.cells[0]):
            # A row before it that looks like a file is data too, though that file is missing.
            cut_alike = [other for other in starts if other.delimiter == record.delimiter]
            file_lines = [other.line for other in cut_alike if _ENDS_IN_EXTENSION.search(other.cells[0])]
            first_line = min([record.line, *file_lines])
            return _Record(record.delimiter, first_line - 1, ["path", second][: len(record.cells)])
    return None


def _data_rows(text: str, header: _Record, finder: Finder) -> Iterator[tuple[int, dict[str, str]]]:
    for _, line, cells in _records(text, header.delimiter):
        row = dict(zip(header.cells, chain(cells, repeat("")), strict=False))
        is_comment = cells[0].startswith("#") and not finder.find(row["path"])
        repeats_header = column_name(row["path"]) in _PATH_HEADERS
        if line > header.line and not is_comment and not repeats_header:
            yield line, row


def read_table(path: Path, finder: Finder, *, second: str) -> Table:
    """A CSV of files. With no header, its columns are ``path`` and `second`.

    Raises:
        SongkinError: It is not valid CSV, has no column of files, or has two columns of one name.
    """
    text = read_text(path, finder)
    try:
        header = _header(text, finder, second)
        if header is None:
            raise SongkinError(f"{path}: no column of audio files was found; name that column `path` in a header row")
        if repeated := [name for name in header.cells if name and header.cells.count(name) > 1]:
            raise SongkinError(f"{path}, line {header.line}: two columns are named {repeated[0]!r}; rename one")
        return Table(header.cells, list(_data_rows(text, header, finder)))
    except csv.Error as error:
        raise SongkinError(f"{path}: not valid CSV ({error}); look for an unclosed quote") from None
