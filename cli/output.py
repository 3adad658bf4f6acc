"""Printing: results to stdout as a table, JSON or CSV; everything else to stderr.

Tags and file names are users' text. They reach a terminal with no control characters, and a
spreadsheet with no formulas. A terminal gets tables and remarks that fit its width; a pipe gets them whole.
"""

import csv
import io
import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from itertools import chain, islice
from typing import Any, NamedTuple, TextIO

from ..index.escaping import printable, to_cell, to_json_cell
from ..index.fields import field_column
from .options import Format

Row = Mapping[str, Any]
#: Rows that set a table's column widths. Any more are streamed.
_MEASURED_ROWS = 2000
_WIDEST_COLUMN = 120
_GUTTER = "  "
#: The columns of free text, which a terminal may cut short, with the width that each keeps while others can leave.
_ELASTIC = {"title": 24, "artist": 14, "A": 18, "B": 18, "class": 12, "work": 20, "genre": 14}
#: The same for the columns of paths, which lose their start and not their end.
_PATHS = {"path": 30, "file": 24, "query": 24}
_NARROWEST_COLUMN = 5
_BOLD, _FAINT = 1, 2
#: The time left in a later stage, whose steps are slow, is judged by the steps of so many seconds.
_SLOW_STEPS_SECONDS = 3600


class Detail(NamedTuple):
    """A table's cell that can move under its row if its column has to leave. It is worded for either place."""

    in_column: str | None
    under_row: str | None


def say(message: object) -> None:
    """One line to stderr."""
    print(printable(message), file=sys.stderr)


def warn(path: object, warning: str | None) -> None:
    """One line to stderr, if there was something wrong with a file."""
    if warning:
        say(f"warning: {path}: {warning}")


def report(kind: str, problems: Iterable[Any]) -> None:
    """One line to stderr for each problem with a file."""
    for problem in problems:
        say(f"{kind}: {problem.path}: {problem.reason}")


def plain(value: Any, *, bulky: bool = False) -> Any:
    """A result as JSON's types. Fields that are hidden from `repr` hold `bulky` data, and are left out."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.repr or bulky}
    if isinstance(value, Mapping):
        return {key: plain(item, bulky=bulky) for key, item in value.items()}
    return [plain(item, bulky=bulky) for item in value] if isinstance(value, list | tuple) else value


def clock(seconds: float) -> str:
    """``m:ss``, or ``h:mm:ss``."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}" if minutes >= 60 else f"{minutes}:{rest:02d}"


def print_json(value: Any) -> None:
    """One JSON document. An iterator is streamed as an array."""
    if not isinstance(value, Iterator):
        print(json.dumps(plain(value), indent=2))
        return
    print("[", end="")
    for n, item in enumerate(value):
        print(",\n " if n else "\n ", json.dumps(plain(item)), end="")
    print("\n]")


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | dict):
        return to_json_cell(value)
    return value if isinstance(value, int | float | None) else to_cell(str(value))


def print_csv(rows: Iterable[Row], columns: Sequence[str], file: TextIO | None = None) -> None:
    """A header and `rows`. Text is escaped by `to_cell`, so that no spreadsheet runs it as a formula."""
    writer = csv.writer(file or sys.stdout, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
    # Some spreadsheets split at semicolons, so text that has one is quoted too.
    careful = csv.writer(file or sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in chain([dict(zip(columns, columns, strict=True))], rows):
        cells = [_csv_cell(row.get(column)) for column in columns]
        (careful if any(";" in str(cell) for cell in cells) else writer).writerow(cells)


def as_csv(rows: Iterable[Row], columns: Sequence[str]) -> str:
    """What `print_csv` prints."""
    text = io.StringIO()
    print_csv(rows, columns, text)
    return text.getvalue()


def with_field_columns(
    rows: Iterable[Row], columns: Sequence[str], names: Sequence[str] | None = None
) -> tuple[Iterable[Row], list[str]]:
    """The rows of tracks and their columns, with one more for each field. By default the rows give those `names`."""
    if names is None:
        rows = list(rows)
        names = sorted({name for row in rows for name in row.get("fields", ())})
    flat = ({**row, **{field_column(name): text for name, text in row.get("fields", {}).items()}} for row in rows)
    return flat, [*(column for column in columns if column != "fields"), *map(field_column, names)]


def terminal_width() -> int | None:
    """The columns of the terminal that stdout is; None for a pipe or a file."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def _shown(value: object) -> str:
    """A cell or a remark as stdout will show it, so that it can be measured."""
    value = value.in_column if isinstance(value, Detail) else value
    encoding = sys.stdout.encoding or "utf-8"
    return "" if value is None else printable(value).encode(encoding, "backslashreplace").decode(encoding)


def _styled(line: str, style: int) -> str:
    has_styles = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return f"\x1b[{style}m{line}\x1b[0m" if has_styles else line


def _packed(pieces: Iterable[str], width: int) -> list[str]:
    """Lines of at most `width` columns. A piece is broken only if no line can hold it: after a space or a slash."""
    from rich.cells import cell_len, chop_cells

    def parts(piece: str) -> list[str]:
        if cell_len(piece.rstrip()) <= width:
            return [piece]
        words = re.findall(r"[^ /]*[ /]+|[^ /]+", piece)
        return [part for word in words for part in parts(word)] if len(words) > 1 else chop_cells(piece, width)

    lines = [""]
    for part in chain.from_iterable(map(parts, pieces)):
        if lines[-1] and cell_len((lines[-1] + part).rstrip()) > width:
            lines.append("")
        lines[-1] += part
    return [line.rstrip() for line in lines]


def _wrapped(pieces: Sequence[str], lead: str = "") -> list[str]:
    """The `pieces` of some text after a `lead`. A terminal gets as many lines as it needs, each indented that far."""
    width = terminal_width()
    first, *rest = _packed(pieces, max(_NARROWEST_COLUMN, width - len(lead))) if width else ["".join(pieces)]
    return [(lead + first).rstrip(), *(" " * len(lead) + line for line in rest)]


def print_remark(text: object, lead: str = "") -> None:
    """A sentence after a `lead`, such as its label, wrapped to fit a terminal."""
    print(*_wrapped([_shown(text)], lead), sep="\n")


def _table_width(widths: Iterable[int]) -> int:
    return sum(width + len(_GUTTER) for width in widths) - len(_GUTTER)


def _fitted(widths: Mapping[str, int], spare: Sequence[str], room: int) -> dict[str, int]:
    """The columns that stay in a table of `room` columns, and their widths."""
    modest = {name: min(width, (_ELASTIC | _PATHS).get(name, width)) for name, width in widths.items()}
    kept = dict(widths)
    for group in spare:
        if _table_width(modest[name] for name in kept) > room:
            kept = {name: width for name, width in kept.items() if name not in group.split(",")}
    elastic = [name for name in kept if name in _ELASTIC | _PATHS]
    while _table_width(kept.values()) > room and (wide := [one for one in elastic if kept[one] > _NARROWEST_COLUMN]):
        kept[max(wide, key=lambda name: kept[name] / modest[name])] -= 1
    return kept


def _cut(text: str, width: int, *, keep_end: bool) -> str:
    """`text` in at most `width` columns, with a ``~`` for what is missing."""
    from rich.cells import cell_len

    if cell_len(text) <= width:
        return text
    lengths = range(min(len(text), 4 * width), -1, -1)  # Accents and other marks take no column of their own.
    shorter = ("~" + text[len(text) - length :] if keep_end else text[:length] + "~" for length in lengths)
    return next(one for one in shorter if cell_len(one) <= width)


def print_table(
    rows: Iterable[Row], *, header: bool = True, right: Sequence[str] = (), spare: Sequence[str] = ()
) -> None:
    """Aligned columns, named by the rows' keys. A pipe gets every cell whole.

    In a terminal that is too narrow, empty columns leave, tags and paths are cut short, and the `spare` columns leave
    in their order. Names that a comma joins there leave together. Of a column that has left, each `Detail` goes under
    its row.
    """
    from rich.cells import cell_len

    rows = iter(rows)
    measured = list(islice(rows, _MEASURED_ROWS))
    if not measured:
        return
    names = list(measured[0])
    if header:
        measured.insert(0, {name: name for name in names})
    widths = {name: max(cell_len(_shown(row[name])) for row in measured) for name in names}
    room = terminal_width()
    if room and _table_width(widths.values()) > room and len(measured) < _MEASURED_ROWS:
        widths = {name: widths[name] for name in names if any(_shown(row[name]) for row in measured[header:])}
    widths = _fitted(widths, spare, room) if room else {name: min(_WIDEST_COLUMN, widths[name]) for name in names}
    second_column = next(iter(widths.values())) + len(_GUTTER)
    indent = " " * second_column if room and second_column <= room // 5 else _GUTTER

    def padded(name: str, text: str) -> str:
        if room and name in _ELASTIC | _PATHS:
            text = _cut(text, widths[name], keep_end=name in _PATHS)
        gap = " " * (widths[name] - cell_len(text))
        return gap + text if name in right else text + gap

    for number, row in enumerate(chain(measured, rows)):
        for line in _wrapped([_GUTTER.join(padded(name, _shown(row[name])) for name in widths)]):
            print(_styled(line, _BOLD) if header and number == 0 else line)
        moved = [row[name] for name in names if name not in widths and isinstance(row[name], Detail)]
        if phrases := [_shown(detail.under_row) for detail in moved if detail.under_row]:
            for line in _wrapped([f"{phrase}; " for phrase in phrases[:-1]] + phrases[-1:], indent):
                print(_styled(line, _FAINT))


def show(format: Format, value: Any, lines: Row) -> None:
    """One result: `value` as JSON or as one CSV row, or `lines` as a table of names and values."""
    if format is Format.json:
        print_json(value)
    elif format is Format.csv:
        print_csv([plain(value)], list(plain(value)))
    else:
        given = {name: text for name, text in lines.items() if text is not None}
        for name, text in given.items():
            print_remark(text, name.ljust(max(map(len, given))) + _GUTTER)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[Any], None]]:
    """A callback that takes a `Progress` and, on a terminal only, draws it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    settings: dict[str, Any] = {"console": Console(stderr=True), "transient": True, "redirect_stdout": False}
    with progress.Progress("{task.description}", *columns, **settings) as bar:
        task = bar.add_task(title, total=None)

        def draw(state: Any) -> None:
            if state.stage and bar.tasks[0].description == title:
                bar.speed_estimate_period = _SLOW_STEPS_SECONDS
                bar.reset(task, description=state.stage.capitalize())
            bar.update(task, completed=state.done, total=state.total)

        yield draw


def warn_if_misnamed(file: str, extension: str, remedy: str) -> None:
    """Warn if `file` was written in the format of `extension`, though its name promises another."""
    if os.path.splitext(file)[1].lower() not in ("", extension):
        say(f"warning: {file}: despite its name, this is a {extension} file; {remedy}")
