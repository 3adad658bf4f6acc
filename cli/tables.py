"""Laying out tables and remarks on stdout.

A pipe or a file gets every column whole. A terminal gets a table that fits its width. Empty columns are left out, and
as the room shrinks, long tags and paths are cut short with a ``~``. Then whole columns leave, in an order that each
table gives. What a user needs of those, such as an id, moves to a line under its row. An id is never cut.

rich measures, cuts and wraps the text. Its `Table` is not used: it takes 0.7 ms for a row of ten cells, and holds all
rows before it prints one. It also cannot drop a column or put a line under a row, and its last resort cuts every cell.
"""

import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from rich.cells import cell_len, set_cell_size

from ..index.escaping import printable

#: A table's cells, by header.
Row = Mapping[str, Any]

GUTTER = "  "
#: The headers of the columns that are aligned to the right.
_NUMBERS = ("#", "group", "score", "prob.", "bpm", "at", "duration", "length", "kbps", "MB")
#: The columns of paths, which are cut at their start, with the width that each keeps while others can leave.
_PATH_WIDTHS = {"path": 30, "file": 24, "query": 24}
#: The same for all columns that may be cut. Tags and other free text lose their end.
_CUT_WIDTHS = {"title": 24, "artist": 14, "A": 18, "B": 18, "class": 12, "work": 20, "genre": 14, **_PATH_WIDTHS}
#: The columns whose cells move under their row when the column leaves, and their wording there.
_UNDER_ROW = {
    "id": "id {}",
    "id of A": "A is {}",
    "id of B": "B is {}",
    "artist": "{}",
    "verdict": "{}",
    "why": "{}",
    "line": "{}",
    "note": "{}",
    "by": "by {}",
    "before": "before: {}",
    "in track": "{} of the track",
    "differ in": "they differ in {}",
}
_MIN_COLUMN_WIDTH = 5
#: In a pipe, a longer cell is printed whole, but does not widen its column.
_MAX_COLUMN_WIDTH = 120
#: So many rows decide the widths of the columns. Any more are printed as they come.
_MEASURED_ROWS = 2000
_BOLD = "\x1b[1m"
_FAINT = "\x1b[2m"


class Detail(NamedTuple):
    """A cell that has its own wording for the line under its row. If that is None, it just leaves with its column."""

    in_column: str
    under_row: str | None

    def __str__(self) -> str:
        return self.in_column


def terminal_width() -> int | None:
    """The width of the terminal that stdout is, in characters; None for a pipe or a file."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def _as_printed(value: object) -> str:
    """A cell or a remark exactly as stdout will show it, so that it can be measured."""
    encoding = sys.stdout.encoding or "utf-8"
    return "" if value is None else printable(value).encode(encoding, "backslashreplace").decode(encoding)


def print_remark(text: object, lead: str = "", style: str = "") -> None:
    """Print some text after a `lead`, such as its label. In a terminal it is wrapped, and indented by the lead.

    Args:
        style: An ANSI escape code, which only a terminal gets.
    """
    lines = [_as_printed(text).rstrip()]
    width = terminal_width()
    if width and cell_len(lead + lines[0]) > width:
        from rich.console import Console  # These take 25 ms to load.
        from rich.text import Text

        lines = [line.plain for line in Text(lines[0]).wrap(Console(), max(_MIN_COLUMN_WIDTH, width - len(lead)))]
    has_style = style and width and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    for line in lines:
        line = (lead + line).rstrip()
        print(f"{style}{line}\x1b[0m" if has_style else line)
        lead = " " * len(lead)


def _fit_columns(widths: dict[str, int], spare: Sequence[str], room: int) -> dict[str, int]:
    """The columns that stay in a terminal that is `room` wide, and their widths."""

    def overflows(candidate: dict[str, int]) -> bool:
        return sum(candidate.values()) + len(GUTTER) * (len(candidate) - 1) > room

    modest = {name: min(width, _CUT_WIDTHS.get(name, width)) for name, width in widths.items()}
    for group in spare:
        if overflows(modest):
            for name in group.split(","):
                modest.pop(name, None)
    kept = {name: widths[name] for name in modest}
    while overflows(kept) and (
        wide := [name for name in kept if name in _CUT_WIDTHS and kept[name] > _MIN_COLUMN_WIDTH]
    ):
        kept[max(wide, key=lambda name: kept[name] / modest[name])] -= 1
    return kept


def _cut(text: str, width: int, *, keep_end: bool) -> str:
    """Shorten `text` to `width`, with a ``~`` in place of what is missing."""
    if not keep_end:
        return set_cell_size(text, width - 1).rstrip() + "~"
    text = text[-width:]
    while cell_len(text) >= width:  # Some characters are two columns wide.
        text = text[1:]
    return "~" + text


def _print_under_row(row: Row, widths: dict[str, int], room: int) -> None:
    """Print what a user needs of the cells whose columns have left. A phrase is broken only if no line can hold it."""
    second_column = next(iter(widths.values())) + len(GUTTER)
    indent = " " * second_column if second_column <= room // 5 else GUTTER
    line = ""
    for name, cell in row.items():
        phrase = cell.under_row if isinstance(cell, Detail) else _UNDER_ROW.get(name, "").format(cell)
        if name in widths or not (cell and phrase):
            continue
        if line and cell_len(indent + line + phrase) >= room:
            print_remark(line, indent, _FAINT)
            line = ""
        line += f"{phrase}; "
    if line:
        print_remark(line.removesuffix("; "), indent, _FAINT)


def print_table(
    rows: Iterable[Row], *, right: Sequence[str] = _NUMBERS, spare: Sequence[str] = (), if_empty: str = ""
) -> None:
    """Print aligned columns, headed by the rows' keys.

    Args:
        right: The headers of the columns to align to the right.
        spare: The headers of the columns that may leave a narrow terminal, the first to go first.
            Headers that a comma joins leave together.
        if_empty: A remark to print if there are no rows.
    """
    rows = iter(rows)
    measured = list(islice(rows, _MEASURED_ROWS))
    if not measured:
        if if_empty:
            print_remark(if_empty)
        return
    room = terminal_width()
    widths = {}
    for name in measured[0]:
        width = max(cell_len(_as_printed(row[name])) for row in measured)
        if width or not room or len(measured) == _MEASURED_ROWS:
            widths[name] = max(len(name), width if room else min(width, _MAX_COLUMN_WIDTH))
    if room:
        widths = _fit_columns(widths, spare, room)

    def aligned(row: Row) -> str:
        cells = []
        for name, width in widths.items():
            text = _as_printed(row[name])
            if room and name in _CUT_WIDTHS and cell_len(text) > width:
                text = _cut(text, width, keep_end=name in _PATH_WIDTHS)
            gap = " " * (width - cell_len(text))
            cells.append(gap + text if name in right else text + gap)
        return GUTTER.join(cells)

    print_remark(aligned({name: name for name in widths}), style=_BOLD)
    for row in chain(measured, rows):
        print_remark(aligned(row))
        if room:
            _print_under_row(row, widths, room)
