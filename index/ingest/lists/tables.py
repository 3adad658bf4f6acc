"""CSV files, as spreadsheets, taggers and players really save them. Every table that songkin reads comes through here.

Commas, semicolons, tabs or bars separate the cells: whichever gives a header row. A title, a date and blank lines may
come before that row, and comments and the header itself may recur after it.

Python's `csv` reads the rows, so quotes work as in RFC 4180. But many programs write titles without quoting them, and
`csv` would let such a *stray quote* swallow the rows after it. So a quote that does not enclose a whole cell is part of
the text, with a warning unless tabs separate the cells.

DuckDB's reader is not used, because it gives no line numbers for the rows that it accepts, and messages need those.
"""

import csv
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, permutations, zip_longest
from pathlib import Path
from statistics import multimode
from typing import NamedTuple

from ....engine.errors import SongkinError, logger
from ...escaping import BLANK, from_cell
from ...results import Problem
from ...storage.paths import label_key
from . import AUDIO
from .text import ENDS_IN_EXTENSION, Finder, all_lines

_DELIMITERS = ",;\t|"
#: What the column of files may be called, the preferred first.
_PATH_HEADER_WORDS = """
    path file filename filepath location audio fullpath pathname filelocation audiofile audiopath uri url
"""
_PATH_HEADERS = _PATH_HEADER_WORDS.split()
#: Some programs put a file's folder in a column of its own.
_FOLDER_HEADERS = ("folder", "folderpath", "directory")
#: The header is sought in this many rows at the top.
_MOST_ROWS_BEFORE_HEADER = 20


@dataclass(frozen=True)
class Table:
    """A CSV file. Column names are as `column_name` gives them, and the files' column is ``path``."""

    columns: list[str]  #: each is different
    headers: list[str]  #: of the same columns, as they are written; or else such as ``column 3``
    rows: list[tuple[int, dict[str, str]]]  #: with each one's line number
    faults: list[Problem]  #: the rows that were left out, because their cells do not fit the columns

    def first_of(self, *names: str) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in names if name in self.columns), None)

    def whole_rows(self) -> list[tuple[int, dict[str, str]]]:
        """The `rows`, for a use in which none may be left out. Raises `SongkinError` if there are `faults`."""
        for fault in self.faults:
            raise SongkinError(f"{fault.path}: {fault.reason}")
        return self.rows


class _Row(NamedTuple):
    """A row that is not blank, as one delimiter cuts it."""

    delimiter: str
    line: int  #: the first, if a quoted cell has several
    cells: list[str]
    has_stray_quote: bool = False


def column_name(header: str) -> str:
    """A header in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", label_key(header))


def _cells_despite_quotes(line: str, delimiter: str) -> list[str]:
    """The cells of one `line`, in which only a pair of quotes around a whole cell has a meaning."""
    cell = rf'(?:^|[{delimiter}])(?: *"((?:[^"\t]|"")*)" *(?![^{delimiter}])|([^{delimiter}]*))'
    return [quoted.replace('""', '"') or plain for quoted, plain in re.findall(cell, line)]


def _is_row_of_audio(line: str, delimiter: str) -> bool:
    """Whether a `line` has several cells, of which one is the name of an audio file."""
    extensions = (os.path.splitext(cell.strip('" '))[1].lower() for cell in line.split(delimiter))
    return delimiter in line and not AUDIO.isdisjoint(extensions)


def _rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    """The rows that are not blank, with their cells trimmed."""
    start = 0
    while start < len(lines):
        rest = (lines[number].rstrip(" ") + "\n" for number in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
            end = start + reader.line_num
            # Two unrelated quotes, as in `"Open` and `12"`, may seem to enclose a cell: across rows, or across a tab.
            joins_rows = end > start + 1 and sum(_is_row_of_audio(line, delimiter) for line in lines[start:end]) > 1
            is_sound = not joins_rows and not (delimiter == "\t" and "\t" in "".join(cells))
        except csv.Error:
            is_sound = False
        if not is_sound:
            cells = _cells_despite_quotes(lines[start], delimiter)
            end = start + 1
        cells = [cell.strip(BLANK) for cell in cells]
        if any(cells):
            yield _Row(delimiter, start + 1, cells, not is_sound and any(cell.startswith('"') for cell in cells))
        start = end


def _first_rows(lines: list[str]) -> list[_Row]:
    """The first few rows, as each delimiter would cut them. Those with the most cells come first."""
    rows = [row for delimiter in _DELIMITERS for row in islice(_rows(lines, delimiter), _MOST_ROWS_BEFORE_HEADER)]
    return sorted(rows, key=lambda row: -len(row.cells))


def _usual_width(rows: list[_Row]) -> int:
    """The commonest number of cells in a row; the smallest, if several are as common."""
    return min(multimode(len(row.cells) for row in rows), default=0)


def _path_column(row: _Row) -> str | None:
    """The name of the column of files, if `row` is a header that has one."""
    names = set(map(column_name, row.cells))
    return next((name for name in _PATH_HEADERS if name in names), None)


def _table_under(path: Path, lines: list[str], header: _Row, finder: Finder | None = None) -> Table:
    """The table under a `header` row. Its cells are still escaped.

    A row that starts with ``#`` is a comment, unless the `finder` knows a file in it.
    """
    headers = [from_cell(cell) or f"column {number}" for number, cell in enumerate(header.cells, 1)]
    repeated, count = Counter(" ".join(written.lower().split()) for written in headers).most_common(1)[0]
    if count > 1:
        raise SongkinError(f"{path}, line {header.line}: two columns are named {repeated!r}; rename one")
    path_column = _path_column(header)
    names = ["path" if name == path_column else name for name in map(column_name, header.cells)]
    # An empty name, or one that an earlier column has, gets the column's number.
    columns = [name if name and name not in names[:n] else f"{name} {n + 1}" for n, name in enumerate(names)]

    table = Table(columns, headers, [], [])
    rows = [row for row in _rows(lines, header.delimiter) if row.line > header.line and row.cells != header.cells]
    usual_width = _usual_width(rows)
    for delimiter, line, cells, has_stray_quote in rows:
        if cells[0].startswith("#") and not (finder and any(map(finder.find, cells))):
            continue
        # Empty cells beyond the last column are harmless if most rows have them.
        extra = cells[len(columns) :]
        if any(extra) or (extra and len(cells) > usual_width and cells[len(columns) - 1]):
            cause = f"line {line} has {len(cells)} cells for {len(columns)} columns"
            remedy = f"put quotes around text that has a {delimiter!r}, or name every column"
            table.faults.append(Problem(str(path), f"{cause}; {remedy}"))
            continue
        if has_stray_quote and delimiter != "\t":
            doubt = (
                "a quote encloses no whole cell, and is kept as text; if it should, close it and double those inside"
            )
            logger.warning(f"{path}, line {line}: {doubt}")
        table.rows.append((line, dict(zip_longest(columns, cells[: len(columns)], fillvalue=""))))
    return table


def read_rows(path: Path, needed: Collection[str]) -> list[tuple[int, dict[str, str]]]:
    """The `rows` of a CSV that has the `needed` columns, and need not name files. Its cells are still escaped.

    Raises:
        SongkinError: It cannot be read, lacks such a column, or has a row that does not fit the columns.
    """
    lines = all_lines(path)
    for row in _first_rows(lines):
        if set(needed) <= set(map(column_name, row.cells)):
            return _table_under(path, lines, row).whole_rows()
    raise SongkinError(f"{path}: no row names the columns {', '.join(needed)}; add that header row")


def has_header(path: Path, encoding: str | None) -> bool:
    """Whether a text file is a table with a column of files, as iTunes and Rekordbox export, and no plain list."""
    lines = all_lines(path, encoding or "latin-1")  # The names of columns are ASCII, so any code page will do.
    return any(len(row.cells) > 1 and _path_column(row) for row in _first_rows(lines))


def _made_up_header(rows: list[_Row], finder: Finder, second: str) -> _Row | None:
    """A header for some first `rows` that have none, if one starts with a file. It goes on the line before the data."""
    for found in rows:
        if finder.find(found.cells[0]):
            # A row that looks like a file is data too, though that file is missing.
            cut_alike = (row for row in rows if row.delimiter == found.delimiter)
            data = [row for row in cut_alike if ENDS_IN_EXTENSION.search(row.cells[0]) or finder.find(row.cells[0])]
            width = _usual_width(data)
            return _Row(found.delimiter, min(row.line for row in data) - 1, ["path", second, *[""] * width][:width])
    return None


def _file_of(row: dict[str, str], finder: Finder) -> str:
    """The row's ``path``; or, where that names no file, another such column or two of them as a folder and a name.

    The cells of `row` are still escaped, because a Windows path may only look as if it were.
    """
    cells = [row[name] for name in (*_PATH_HEADERS, *_FOLDER_HEADERS) if row.get(name)]
    spellings = dict.fromkeys(spelling for cell in cells for spelling in (from_cell(cell), cell))
    if len(spellings) < 2:
        return row["path"]
    joined = (os.path.join(*pair) for pair in permutations(spellings, 2))
    return next(filter(finder.find, (*spellings, *joined)), row["path"])


def read_table(path: Path, finder: Finder, *, second: str, encoding: str | None = None) -> Table:
    """A CSV of files, with songkin's own escapes undone. With no header, its columns are ``path`` and `second`.

    Raises:
        SongkinError: It cannot be read, has no column of files, or has two columns of one name.
    """
    lines = all_lines(path, encoding)
    first_rows = _first_rows(lines)
    header = next(filter(_path_column, first_rows), None) or _made_up_header(first_rows, finder, second)
    if header is None:
        raise SongkinError(f"{path}: no column of audio files was found; name that column `path` in a header row")
    table = _table_under(path, lines, header, finder)
    for _, row in table.rows:
        file = _file_of(row, finder)
        row.update({name: from_cell(cell) for name, cell in row.items()}, path=file)
    return table
