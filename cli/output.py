"""Printing: results to stdout as a table, JSON or CSV; everything else to stderr.

Tags and file names are users' text. They reach a terminal with no control characters, and a
spreadsheet with no formulas.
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
from typing import Any, TextIO

from .options import Format

Row = Mapping[str, Any]
#: Control characters, line separators, and the marks that reverse the direction of text.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
#: Rows that set a table's column widths. Any more are streamed.
_MEASURED_ROWS = 2000
_WIDEST_COLUMN = 120
_GUTTER = "  "
#: The columns that give way in a narrow terminal, and how far.
_TAGS, _NARROWEST_TAG = ("title", "artist", "album"), 24


def printable(text: object) -> str:
    """`text` with whatever a terminal would act on, and bytes that are not UTF-8, spelled out."""

    def spelled(found: re.Match[str]) -> str:
        code = ord(found[0])
        return f"\\x{code & 0xFF:02x}" if code < 0x100 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"

    return _UNPRINTABLE.sub(spelled, str(text))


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
        return json.dumps(value)
    if isinstance(value, str):
        return ("'" if _FORMULA.match(value) else "") + printable(value)
    return value


def print_csv(rows: Iterable[Row], columns: Sequence[str], file: TextIO | None = None) -> None:
    """A header and `rows`. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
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


def _cells(row: Row, names: Sequence[str]) -> list[str]:
    return ["" if row[name] is None else printable(row[name]) for name in names]


def _fit_to_terminal(widths: dict[str, int], elastic: Sequence[str]) -> None:
    """Narrow the widest of the `elastic` columns, in place, until the table fits or all are at their narrowest."""
    room = shutil.get_terminal_size().columns - len(_GUTTER) * (len(widths) - 1)
    while elastic and sum(widths.values()) > room:
        widest = max(elastic, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_TAG:
            return
        widths[widest] -= 1


def print_table(rows: Iterable[Row], *, header: bool = True, right: Sequence[str] = ()) -> None:
    """Aligned columns, named by the rows' keys. Only a terminal gets tags cut short, so a pipe can search them."""
    from rich.cells import cell_len, set_cell_size

    rows = iter(rows)
    measured = list(islice(rows, _MEASURED_ROWS))
    if not measured:
        return
    names = list(measured[0])
    if header:
        measured.insert(0, {name: name for name in names})
    columns = zip(*(_cells(row, names) for row in measured), strict=True)
    widths = {
        name: min(_WIDEST_COLUMN, max(map(cell_len, column))) for name, column in zip(names, columns, strict=True)
    }
    elastic = [name for name in names if name in _TAGS and sys.stdout.isatty()]
    _fit_to_terminal(widths, elastic)

    def padded(name: str, text: str) -> str:
        if name in elastic and cell_len(text) > widths[name]:
            text = set_cell_size(text, widths[name] - 1) + "~"
        gap = " " * (widths[name] - cell_len(text))
        return gap + text if name in right else text + gap

    for number, row in enumerate(chain(measured, rows)):
        line = _GUTTER.join(map(padded, names, _cells(row, names))).rstrip()
        is_bold = header and number == 0 and _styled()
        print(f"\x1b[1m{line}\x1b[0m" if is_bold else line)


def _styled() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def show(format: Format, value: Any, lines: Row) -> None:
    """One result: `value` as JSON or as one CSV row, or `lines` as a table of names and values."""
    if format is Format.json:
        print_json(value)
    elif format is Format.csv:
        print_csv([plain(value)], list(plain(value)))
    else:
        print_table(({"name": name, "value": text} for name, text in lines.items() if text is not None), header=False)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[Any], None]]:
    """A callback that takes a `Progress` and, on a terminal only, draws it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(title, *columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=None)
        yield lambda state: bar.update(task, completed=state.done, total=state.total)


def warn_if_misnamed(file: str, extension: str, remedy: str) -> None:
    """For a `file` that was written in the format of `extension`, though its name promises another."""
    if os.path.splitext(file)[1].lower() not in ("", extension):
        say(f"warning: {file}: despite its name, this is a {extension} file; {remedy}")
