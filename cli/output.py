"""Printing: results go to stdout as JSON, CSV or a table, and messages and progress go to stderr.

Tags and file names are users' text. They reach a terminal with no control characters, and a spreadsheet with no
formulas.
"""

import csv
import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from itertools import chain
from typing import Any, TextIO

from ..index.escaping import printable, to_cell, to_json_cell
from ..index.fields import field_column
from .options import Format
from .tables import GUTTER, Row, print_remark, print_table

#: A later stage, such as transcribing, has slow steps. Its time left is estimated from those of the last hour.
_SLOW_STAGE_WINDOW_SECONDS = 3600


def say(message: object) -> None:
    """Print one line to stderr."""
    print(printable(message), file=sys.stderr)


def warn(path: object, warning: str | None) -> None:
    """Print one line to stderr, if there was something wrong with a file."""
    if warning:
        say(f"warning: {path}: {warning}")


def warn_if_misnamed(file: str, extension: str, remedy: str) -> None:
    """Warn if `file` was written in the format of `extension`, although its name promises another."""
    if os.path.splitext(file)[1].lower() not in ("", extension):
        say(f"warning: {file}: despite its name, this is a {extension} file; {remedy}")


def report(kind: str, problems: Iterable[Any]) -> None:
    """Print one line to stderr for each `Problem` with a file."""
    for problem in problems:
        say(f"{kind}: {problem.path}: {problem.reason}")


def clock(seconds: float) -> str:
    """A time as ``m:ss``, or as ``h:mm:ss``."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}" if minutes >= 60 else f"{minutes}:{rest:02d}"


def plain(value: Any, *, bulky: bool = False) -> Any:
    """A result in JSON's types.

    Args:
        bulky: Whether to include the fields that are hidden from `repr`, such as the points of an alignment.
    """
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.repr or bulky}
    if isinstance(value, Mapping):
        return {key: plain(item, bulky=bulky) for key, item in value.items()}
    return [plain(item, bulky=bulky) for item in value] if isinstance(value, list | tuple) else value


def print_json(value: Any) -> None:
    """Print one JSON document. An iterator is streamed as an array, one item on each line."""
    if not isinstance(value, Iterator):
        print(json.dumps(plain(value), indent=2))
        return
    print("[", end="")
    for number, item in enumerate(value):
        print(",\n " if number else "\n ", json.dumps(plain(item)), end="")
    print("\n]")


def columns_of(kind: type) -> list[str]:
    """The CSV columns of a class of results: its attributes, apart from the user's own fields."""
    return [field.name for field in fields(kind) if field.name != "fields"]


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | dict):
        return to_json_cell(value)
    return value if isinstance(value, int | float | None) else to_cell(str(value))


def print_csv(
    records: Iterable[Any], columns: Sequence[str], file: TextIO | None = None, field_names: Sequence[str] = ()
) -> None:
    """Print a header, and a row for each dataclass or mapping. Text is escaped so that no spreadsheet runs it.

    Args:
        field_names: The user's own fields of the tracks. Each gets a further column.
    """
    header = [*columns, *map(field_column, field_names)]
    rows = ([*map(row.get, columns), *map(row.get("fields", {}).get, field_names)] for row in map(plain, records))
    for row in chain([header], rows):
        cells = list(map(_csv_cell, row))
        # Some spreadsheets split at semicolons, so text that has one is quoted too.
        has_semicolon = ";" in str(cells)
        writer = csv.writer(
            file or sys.stdout,
            lineterminator="\n",
            quoting=csv.QUOTE_NONNUMERIC if has_semicolon else csv.QUOTE_MINIMAL,
        )
        writer.writerow(cells)


def as_csv(records: Iterable[Any], columns: Sequence[str]) -> str:
    """The text that `print_csv` prints, with a column for every field that one of the records has."""
    rows = plain(list(records))
    text = io.StringIO()
    print_csv(rows, columns, text, sorted({name for row in rows for name in row.get("fields", ())}))
    return text.getvalue()


def show(format: Format, value: Any, lines: Row) -> None:
    """Print one result: `value` as JSON or as one CSV row, or else the `lines` that are not None, by their labels."""
    if format == "json":
        print_json(value)
    elif format == "csv":
        print_csv([value], list(plain(value)))
    else:
        given = {label: text for label, text in lines.items() if text is not None}
        for label, text in given.items():
            print_remark(text, label.ljust(max(map(len, given))) + GUTTER)


def show_all(
    format: Format, records: Iterable[Any], columns: Sequence[str], rows: Iterable[Row], **layout: Any
) -> None:
    """Print a list of results: the `records` as JSON or as CSV `columns`, or else `rows` as in `print_table`."""
    if format == "json":
        print_json(records)
    elif format == "csv":
        print_csv(records, columns)
    else:
        print_table(rows, **layout)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[Any], None]]:
    """Give a callback that takes a `Progress`, and draws it if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import console, progress

    with progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=None)

        def draw(state: Any) -> None:
            if state.stage and bar.tasks[0].description == title:
                bar.speed_estimate_period = _SLOW_STAGE_WINDOW_SECONDS
                bar.reset(task, description=state.stage.capitalize())
            bar.update(task, completed=state.done, total=state.total)

        yield draw
