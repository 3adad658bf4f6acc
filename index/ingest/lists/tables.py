"""CSV files of audio files, as spreadsheets, taggers and players really save them.

Quotes work as in RFC 4180. Many programs write titles without quoting them, so a quote that does not enclose a whole
cell is part of the text. Python's `csv` would let such a quote swallow the rows after it.
"""

import logging
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice, permutations, repeat
from pathlib import Path
from typing import NamedTuple

from ....engine.errors import SongkinError
from ....engine.text_files import DELIMITERS, read_text
from ...escaping import BLANK, from_cell
from ...results import Problem
from ...storage.paths import label_key
from . import AUDIO
from .text import ENDS_IN_EXTENSION, Finder

_log = logging.getLogger("songkin")
#: What the column of files may be called, the preferred first.
_PATH_HEADERS = (
    *("path", "file", "filename", "filepath", "location", "audio"),
    *("fullpath", "pathname", "filelocation", "audiofile", "audiopath", "uri", "url"),
)
#: Some programs put a file's folder in a column of its own.
_FOLDER_HEADERS = ("folder", "folderpath", "directory")
#: Rows that may come before a header: a title, a date, blank lines.
_PREAMBLE_ROWS = 20
#: Rows that show how many cells a row usually has.
_SAMPLED_ROWS = 1000
#: One cell, for each delimiter. The first group is what quotes enclose, and the second a cell that they do not.
_CELL = {
    delimiter: re.compile(rf' *+"((?:[^"]++|"")*+)" *+(?![^{delimiter}\n\x1a])\x1a?|([^{delimiter}\n]*+)')
    for delimiter in DELIMITERS
}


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


def column_name(header: str) -> str:
    """A header in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", label_key(header))


class _Record(NamedTuple):
    """A row of a CSV file that is not blank, as one delimiter cuts it."""

    delimiter: str
    line: int  #: the first, if a quoted cell has several
    cells: list[str]
    text: str  #: as it stands in the file
    unquoted: list[str]  #: the cells that no quotes enclose, with their spaces
    written: tuple[str, ...] = ()  #: in a header: its cells, before they became names of columns


def _record_at(text: str, start: int, delimiter: str, line: int) -> _Record:
    """The row that begins at the index `start` of `text`."""
    end = text.find("\n", start)
    first_line = text[start:] if end < 0 else text[start:end]
    if '"' not in first_line:
        return _split(first_line, delimiter, line)
    cells, unquoted, place = [], [], start
    while cell := _CELL[delimiter].match(text, place):
        is_quoted = cell[1] is not None
        cells.append(cell[1].replace('""', '"') if is_quoted else cell[2])
        unquoted += [] if is_quoted else [cell[2]]
        place = cell.end() + 1
        if not text.startswith(delimiter, cell.end()):
            break
    return _Record(delimiter, line, [cell.strip(BLANK) for cell in cells], text[start : place - 1], unquoted)


def _split(text: str, delimiter: str, line: int) -> _Record:
    """One line as a row, with no heed to quotes."""
    cells = text.split(delimiter)
    return _Record(delimiter, line, [cell.strip(BLANK) for cell in cells], text, cells)


def _records(text: str, delimiter: str) -> Iterator[_Record]:
    start, line = 0, 1
    while start < len(text):
        record = _record_at(text, start, delimiter, line)
        if any(record.cells):
            yield record
        start += len(record.text) + 1
        line += record.text.count("\n") + 1


def _first_records(text: str) -> list[_Record]:
    """The first few rows of `text`, as each of the `DELIMITERS` would cut them."""
    return [record for delimiter in DELIMITERS for record in islice(_records(text[:65536], delimiter), _PREAMBLE_ROWS)]


def has_header(path: Path, encoding: str | None) -> bool:
    """Whether a text file is a table with a column of files, as iTunes and Rekordbox export, and no plain list."""
    records = _first_records(read_text(path, None, encoding))
    return any(len(one.cells) > 1 and column_name(cell) in _PATH_HEADERS for one in records for cell in one.cells)


def _names_a_file(cell: str, finder: Finder) -> bool:
    return bool(finder.find(cell) or finder.find(from_cell(cell)))


def _as_header(record: _Record, names: list[str]) -> _Record:
    """A row with these `names` for its columns. An empty name, or one that an earlier column has, gets its number."""
    unique = [name if name and name not in names[:n] else f"{name} {n + 1}" for n, name in enumerate(names)]
    written = tuple(from_cell(cell) or f"column {n}" for n, cell in enumerate(record.cells, 1))
    return record._replace(cells=unique, written=written)


def _header(text: str, finder: Finder, second: str) -> _Record | None:
    """The row of column names. A table that has none is given one, on the line before its data."""
    starts = _first_records(text)
    for record in sorted(starts, key=lambda record: -len(record.cells)):
        names = [column_name(cell) for cell in record.cells]
        if path_column := next((name for name in _PATH_HEADERS if name in names), None):
            return _as_header(record, ["path" if name == path_column else name for name in names])

    for record in sorted(starts, key=lambda record: record.line):
        if _names_a_file(record.cells[0], finder):
            # A row before it that looks like a file is data too, though that file is missing.
            cut_alike = [other for other in starts if other.delimiter == record.delimiter]
            file_lines = [other.line for other in cut_alike if ENDS_IN_EXTENSION.search(other.cells[0])]
            first_line = min([record.line, *file_lines])
            data = [other for other in cut_alike if other.line >= first_line]
            width = _usual_width(data)
            names = ["path", second, *repeat("", width)][:width]
            return _as_header(record._replace(line=first_line - 1, cells=names), names)
    return None


def _usual_width(records: list[_Record]) -> int:
    """The commonest number of cells in a row; the smallest, if several are as common."""
    counts = Counter(len(record.cells) for record in records)
    return max(sorted(counts), key=counts.__getitem__, default=0)


def _without_stray_quotes(record: _Record, header: _Record, finder: Finder) -> list[_Record]:
    """The rows of a `record` in which two unrelated quotes may seem to enclose a cell: ``"Open`` and ``12"``."""
    column = header.cells.index("path")

    def is_row(line: _Record) -> bool:
        if len(line.cells) <= column or len(line.cells) == 1 < len(header.cells):
            return False
        file = line.cells[column].strip('"')
        return os.path.splitext(file)[1].lower() in AUDIO or _names_a_file(file, finder)

    if "\n" in record.text:
        numbered = enumerate(record.text.split("\n"), record.line)
        lines = [_record_at(text, 0, record.delimiter, number) for number, text in numbered]
        if sum(map(is_row, lines)) > 1:
            return [line for line in lines if any(line.cells)]
    elif record.delimiter == "\t" and len(record.cells) < record.text.count("\t") + 1 == len(header.cells):
        return [_split(record.text, "\t", record.line)]
    return [record]


def _file_of(row: dict[str, str], finder: Finder) -> str:
    """The row's ``path``; or, where that names no file, another such column or two of them as a folder and a name.

    The cells of `row` are still escaped, because a Windows path may only look as if it were.
    """
    cells = [row[name] for name in (*_PATH_HEADERS, *_FOLDER_HEADERS) if row.get(name)]
    cells = list(dict.fromkeys(spelling for cell in cells for spelling in (from_cell(cell), cell)))
    options = [*cells, *(os.path.join(*pair) for pair in permutations(cells, 2))] if len(cells) > 1 else []
    return next(filter(finder.find, options), row["path"])


def _by_column(record: _Record, header: _Record) -> dict[str, str]:
    return dict(zip(header.cells, chain(record.cells, repeat("")), strict=False))


def _data_records(text: str, header: _Record, finder: Finder) -> Iterator[_Record]:
    """The rows under the header that are neither comments nor the header again."""
    for whole in _records(text, header.delimiter):
        for record in _without_stray_quotes(whole, header, finder):
            file = _by_column(record, header)["path"]
            is_comment = record.cells[0].startswith("#") and not _names_a_file(file, finder)
            if record.line > header.line and not is_comment and column_name(file) not in _PATH_HEADERS:
                yield record


def _is_shifted(record: _Record, header: _Record) -> bool:
    """Whether a delimiter in some text has made more cells than there are columns.

    If the extra cells are empty, the row may merely end in a delimiter. Then a space tells: ``Hello, Stranger``.
    """

    def is_spaced(one: _Record) -> bool:
        return any(cell.startswith(" ") and cell.strip() for cell in one.unquoted)

    extra = record.cells[len(header.cells) :]
    return any(extra) or (bool(extra) and is_spaced(record) and not is_spaced(header))


def _shifted_reason(record: _Record, header: _Record) -> str:
    cause = f"line {record.line} has {len(record.cells)} cells for {len(header.cells)} columns"
    return f"{cause}; put quotes around text that has a {header.delimiter!r}, or name every column"


def _doubt(record: _Record, header: _Record, usual_width: int) -> str | None:
    """What may be wrong with a row that is read all the same, and the remedy."""
    columns = len(header.cells)
    if len(record.cells) > max(columns, usual_width) and record.cells[columns - 1]:
        return f"it has more cells than the other rows; if some text has a {record.delimiter!r}, put it in quotes"
    if record.delimiter != "\t" and any(cell.lstrip().startswith('"') for cell in record.unquoted):
        return "a quote encloses no whole cell, and is kept as text; if it should, close it and double those inside"
    return None


def _refuse_repeated(path: Path, header: _Record) -> None:
    if repeated := [
        name for name, count in Counter(" ".join(cell.lower().split()) for cell in header.written).items() if count > 1
    ]:
        raise SongkinError(f"{path}, line {header.line}: two columns are named {repeated[0]!r}; rename one")


def read_rows(path: Path, needed: Collection[str]) -> list[tuple[int, dict[str, str]]]:
    """The `rows` of a CSV that has the `needed` columns, and need not name files. Its cells are still escaped.

    Raises:
        SongkinError: It cannot be read, lacks such a column, or has a row that does not fit the columns.
    """
    text = read_text(path, None, None)
    for record in _first_records(text):
        header = _as_header(record, [column_name(cell) for cell in record.cells])
        if set(needed) <= set(header.cells):
            break
    else:
        raise SongkinError(f"{path}: no row names the columns {', '.join(needed)}; add that header row")
    _refuse_repeated(path, header)
    records = [one for one in _records(text, header.delimiter) if one.line > header.line]
    for record in (one for one in records if _is_shifted(one, header)):
        raise SongkinError(f"{path}: {_shifted_reason(record, header)}")
    is_data = (one for one in records if one.text != header.text and not one.cells[0].startswith("#"))
    return [(one.line, _by_column(one, header)) for one in is_data]


def read_table(path: Path, finder: Finder, *, second: str, encoding: str | None = None) -> Table:
    """A CSV of files, with songkin's own escapes undone. With no header, its columns are ``path`` and `second`.

    Raises:
        SongkinError: It cannot be read, has no column of files, or has two columns of one name.
    """
    text = read_text(path, finder, encoding)
    header = _header(text, finder, second)
    if header is None:
        raise SongkinError(f"{path}: no column of audio files was found; name that column `path` in a header row")
    _refuse_repeated(path, header)

    table = Table(header.cells, list(header.written), [], [])
    usual_width = _usual_width(list(islice(_data_records(text, header, finder), _SAMPLED_ROWS)))
    for record in _data_records(text, header, finder):
        if _is_shifted(record, header):
            table.faults.append(Problem(str(path), _shifted_reason(record, header)))
            continue
        if doubt := _doubt(record, header, usual_width):
            _log.warning(f"{path}, line {record.line}: {doubt}")
        cells = _by_column(record, header)
        row = {name: from_cell(cell) for name, cell in cells.items()}
        table.rows.append((record.line, row | {"path": _file_of(cells, finder)}))
    return table
