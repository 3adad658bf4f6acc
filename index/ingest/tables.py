"""CSV files of audio files, as spreadsheets, taggers and players really save them."""

import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, permutations, repeat
from pathlib import Path
from typing import NamedTuple

from ...engine.errors import SongkinError
from ..storage.paths import label_key
from .finder import Finder
from .textfiles import BLANK, DELIMITERS, ENDS_IN_EXTENSION, read_text

#: What the column of files may be called, the preferred first.
_PATH_HEADERS = (
    *("path", "file", "filename", "filepath", "location", "audio"),
    *("fullpath", "pathname", "filelocation", "audiofile", "audiopath", "uri", "url"),
)
#: Some programs put a file's folder in a column of its own.
_FOLDER_HEADERS = ("folder", "folderpath", "directory")
#: Rows that may come before a header: a title, a date, blank lines.
_PREAMBLE_ROWS = 20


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
    return re.sub(r"[\W_]", "", label_key(header))


class _Record(NamedTuple):
    """A row of a CSV file that is not blank, as one delimiter cuts it."""

    delimiter: str
    line: int
    cells: list[str]


def _records(text: str, delimiter: str) -> Iterator[_Record]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip(BLANK) for cell in cells]
        if any(cells):
            yield _Record(delimiter, reader.line_num, cells)


def _first_records(text: str) -> list[_Record]:
    """As each delimiter would cut them."""
    return [record for delimiter in DELIMITERS for record in islice(_records(text[:65536], delimiter), _PREAMBLE_ROWS)]


def has_header(path: Path, encoding: str | None) -> bool:
    """Whether a text file is a table with a column of files, as iTunes and Rekordbox export, and no plain list."""
    try:
        records = _first_records(read_text(path, None, encoding))
    except csv.Error:
        return False
    return any(len(one.cells) > 1 and column_name(cell) in _PATH_HEADERS for one in records for cell in one.cells)


def _header(text: str, finder: Finder, second: str) -> _Record | None:
    """The row of column names. A table that has none is given one, on the line before its data."""
    starts = _first_records(text)
    for record in sorted(starts, key=lambda record: -len(record.cells)):
        names = [column_name(cell) for cell in record.cells]
        if path_column := next((name for name in _PATH_HEADERS if name in names), None):
            return record._replace(cells=["path" if name == path_column else name for name in names])

    for record in sorted(starts, key=lambda record: record.line):
        if finder.find(record.cells[0]):
            # A row before it that looks like a file is data too, though that file is missing.
            cut_alike = [other for other in starts if other.delimiter == record.delimiter]
            file_lines = [other.line for other in cut_alike if ENDS_IN_EXTENSION.search(other.cells[0])]
            first_line = min([record.line, *file_lines])
            return _Record(record.delimiter, first_line - 1, ["path", second][: len(record.cells)])
    return None


def _file_of(row: dict[str, str], finder: Finder) -> str:
    """The row's ``path``; or, where that names no file, another such column or two of them as a folder and a name."""
    cells = [row[name] for name in (*_PATH_HEADERS, *_FOLDER_HEADERS) if row.get(name)]
    options = [*cells, *(os.path.join(*pair) for pair in permutations(cells, 2))] if len(cells) > 1 else []
    return next(filter(finder.find, options), row["path"])


def _data_rows(text: str, header: _Record, finder: Finder) -> Iterator[tuple[int, dict[str, str]]]:
    for _, line, cells in _records(text, header.delimiter):
        row = dict(zip(header.cells, chain(cells, repeat("")), strict=False))
        is_comment = cells[0].startswith("#") and not finder.find(row["path"])
        repeats_header = column_name(row["path"]) in _PATH_HEADERS
        if line > header.line and not is_comment and not repeats_header:
            yield line, row | {"path": _file_of(row, finder)}


def read_table(path: Path, finder: Finder, *, second: str, encoding: str | None = None) -> Table:
    """A CSV of files. With no header, its columns are ``path`` and `second`.

    Raises:
        SongkinError: It is not valid CSV, has no column of files, or has two columns of one name.
    """
    text = read_text(path, finder, encoding)
    try:
        header = _header(text, finder, second)
        if header is None:
            raise SongkinError(f"{path}: no column of audio files was found; name that column `path` in a header row")
        if repeated := [name for name in header.cells if name and header.cells.count(name) > 1]:
            raise SongkinError(f"{path}, line {header.line}: two columns are named {repeated[0]!r}; rename one")
        return Table(header.cells, list(_data_rows(text, header, finder)))
    except csv.Error as error:
        raise SongkinError(f"{path}: not valid CSV ({error}); look for an unclosed quote") from None
