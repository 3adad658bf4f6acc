"""Labelled data sets: Covers80's two lists, a subfolder for each label, or a CSV of paths and labels.

A row of a table that cannot be used stops the evaluation, because leaving it out would change the scores.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from ...engine.errors import AudioError, PathLike, SongkinError
from ...engine.methods import DEFAULT
from ..catalogue import Catalogue
from ..ingest.discover import is_left_out, walk
from ..ingest.lists import AUDIO, MIDI
from ..ingest.lists.tables import Table, column_name, read_table
from ..ingest.lists.text import Finder, read_list
from ..results import OnProgress, Problem, Progress
from ..storage.paths import as_text, canonical, label_key
from ..workers import cores

#: The names that each column of a CSV file may have, the preferred first.
_LABELS = ("label", "work", "class", "genre", "style", "clique", "song")
_GROUPS = ("group", "song", "drummer", "artist", "performer")
_TEMPI = ("bpm", "tempo", "tempobpm")
#: What a table may have for a value that is not known, in lower case.
NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a")


@dataclass(frozen=True)
class Item:
    """One labelled file."""

    path: str
    label: str
    group: str | None = None  #: related clips, which must share a fold
    tempo: float | None = None
    side: int = 0  #: 1 or 2 for Covers80's lists; 0 in the other layouts


class Spellings:
    """Gives each label the first spelling that it was met in; see `label_key`."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __call__(self, label: str) -> str:
        return self._first.setdefault(label_key(label), as_text(label))


def _found(finder: Finder, source: Path, line: int, entry: str) -> str:
    """The `canonical` path of the file that a `line` of `source` names. Raises `SongkinError` if there is none."""
    if path := finder.find(entry):
        return canonical(path)
    remedy = f"paths count from the folder of {source.name}"
    raise SongkinError(f"{source}, line {line}: there is no file {entry!r}; {remedy}")


def _folder_name(path: str) -> str:
    return os.path.basename(os.path.dirname(path))


def _from_lists(folder: Path, lists: list[Path]) -> list[Item]:
    """Covers80's layout. Files pair by their folder or, without a folder for each work, by their line."""
    finder = Finder(folder, AUDIO)
    first, second = ([_found(finder, file, *line) for line in read_list(file, finder)] for file in lists)
    first_folders = set(map(_folder_name, first))
    second_folders = set(map(_folder_name, second))
    by_folder = len(first_folders) > 1 and first_folders <= second_folders
    if not by_folder and len(first) != len(second):
        counts = f"list1.list has {len(first)} files and list2.list {len(second)}"
        raise SongkinError(f"{folder}: {counts}; line by line, they must name versions of the same work")
    return [
        Item(path, _folder_name(path) if by_folder else f"work {number}", side=side)
        for side, paths in enumerate((first, second), 1)
        for number, path in enumerate(paths, 1)
    ]


def _tempo(source: Path, line: int, text: str) -> float | None:
    """The beats a minute in a cell, such as ``120,5 bpm``; None if it gives none."""
    if text.lower() in NO_VALUE:
        return None
    try:
        tempo = float(text.lower().removesuffix("bpm").replace(",", "."))
    except ValueError:
        tempo = 0
    if not 0 < tempo < 1000:
        raise SongkinError(f"{source}, line {line}: {text!r} is no tempo; give beats a minute, such as 120.5")
    return tempo


def _read_csv(source: Path) -> Table:
    """A CSV in which each row's ``path`` has become the `canonical` path of an existing file."""
    finder = Finder(source.parent, AUDIO)
    table = read_table(source, finder, second="label")
    for line, row in table.whole_rows():
        row["path"] = _found(finder, source, line, row["path"])
    return table


def _needed_column(source: Path, table: Table, names: Sequence[str]) -> str:
    """The first of `names` that is a column. Raises `SongkinError` if none is."""
    if column := table.first_of(*map(column_name, names)):
        return column
    raise SongkinError(f"{source}: there is no column {names[0]!r}; add it to the header row")


def _from_table(source: Path, group: str | None) -> list[Item]:
    """The layout of a CSV. `group` is as for `load`."""
    table = _read_csv(source)
    label_column = _needed_column(source, table, _LABELS)
    tempo_column = table.first_of(*_TEMPI)
    if group:
        group_column: str | None = _needed_column(source, table, [group])
    else:
        group_column = table.first_of(*(name for name in _GROUPS if name != label_column))

    first_spelling = Spellings()
    items = []
    for line, row in table.rows:
        if not row[label_column]:
            raise SongkinError(f"{source}, line {line}: the label is empty; fill it in, or delete the row")
        related = first_spelling(row[group_column]) if group_column else None
        tempo = _tempo(source, line, row[tempo_column]) if tempo_column else None
        items.append(Item(row["path"], first_spelling(row[label_column]), related or None, tempo))
    return items


def column_by_file(source: Path, names: Sequence[str]) -> dict[str, tuple[int, str]]:
    """Each file of a CSV, with its line and its cell in the first column that has one of these `names`."""
    table = _read_csv(source)
    column = _needed_column(source, table, names)
    cells: dict[str, tuple[int, str]] = {}
    for line, row in table.rows:
        first_line, text = cells.setdefault(row["path"], (line, row[column]))
        if text != row[column]:
            raise SongkinError(f"{source}, line {line}: line {first_line} says otherwise of the same file; keep one")
    return cells


def _from_subfolders(folder: Path, extensions: frozenset[str] = AUDIO) -> list[Item]:
    """The layout with a subfolder for each label."""
    labels = sorted(place for place in folder.iterdir() if place.is_dir() and not is_left_out(place.name))
    first_spelling = Spellings()
    return [Item(path, first_spelling(label.name)) for label in labels for path in walk(str(label), extensions)]


def labelled_by_place(folder: Path, *, with_midi: bool = False) -> list[Item]:
    """The audio under a `folder`. A file's label is the subfolder that it lies in, or else the stem of its name."""
    extensions = AUDIO | MIDI if with_midi else AUDIO
    items = {path: Item(path, as_text(Path(path).stem)) for path in walk(str(folder), extensions)}
    items |= {item.path: item for item in _from_subfolders(folder, extensions)}
    return list(items.values())


def _from_any_layout(path: Path, group: str | None) -> list[Item]:
    if path.is_file():
        return _from_table(path, group)
    finder = Finder(path)
    lists = [Path(found) for name in ("list1.list", "list2.list") if (found := finder.find(name))]
    if not lists and (table := finder.find("labels.csv")):
        return _from_table(Path(table), group)
    if group:
        raise SongkinError(f"{path}: a group column needs a CSV file; name one, or leave out --group")
    if len(lists) == 1:
        raise SongkinError(f"{path}: it needs both list1.list and list2.list; add the missing one")
    return _from_lists(path, lists) if lists else _from_subfolders(path)


def load(dataset: PathLike, *, group: str | None = None) -> list[Item]:
    """The items of a data set. `group` names the CSV column that keeps related clips in one fold.

    Raises:
        SongkinError: The data set is missing or empty, names a missing file, or gives one file two labels.
    """
    path = Path(dataset)
    if not path.exists():
        raise SongkinError(f"{path}: no such data set; name a folder or a CSV file")
    items = list(dict.fromkeys(_from_any_layout(path, group)))
    if not items:
        remedy = "use list1.list and list2.list, a subfolder for each label, or a CSV"
        raise SongkinError(f"{path}: no labelled audio; {remedy}")
    commonest, count = Counter(item.path for item in items).most_common(1)[0]
    if count > 1:
        raise SongkinError(f"{path}: {commonest} is listed twice, with different labels or roles; keep one")
    return items


def audio_files(dataset: PathLike) -> list[str]:
    """The files of a data set whose labels lie beside them: all audio under a folder, or what a CSV lists."""
    if os.path.isdir(dataset):
        return list(walk(os.fspath(dataset)))
    return list(dict.fromkeys(row["path"] for _, row in _read_csv(Path(dataset)).rows))


@contextmanager
def temporary_catalogue(
    items: list[Item], *, method: str = DEFAULT, jobs: int | None, progress: OnProgress
) -> Iterator[tuple[Catalogue, list[Problem]]]:
    """A catalogue of `items` that is deleted afterwards, and the files that could not be stored."""
    with TemporaryDirectory(prefix="songkin-", ignore_cleanup_errors=True) as folder, Catalogue(folder) as catalogue:
        report = catalogue.add([item.path for item in items], method=method, jobs=jobs, progress=progress)
        yield catalogue, [*report.skipped, *report.failed]


T = TypeVar("T")


def for_each(
    function: Callable[[str], T], paths: Sequence[str], *, jobs: int | None, progress: OnProgress
) -> tuple[dict[str, T], list[Problem]]:
    """Call `function` on each path, in threads. Return the results by path, and the files that could not be read."""
    results = {}
    unreadable = []
    pool = ThreadPoolExecutor(jobs or cores())
    try:
        futures = [(path, pool.submit(function, path)) for path in paths]
        for done, (path, future) in enumerate(futures, 1):
            try:
                results[path] = future.result()
            except AudioError as error:
                unreadable.append(Problem(path, error.reason))
            if progress:
                progress(Progress(done, len(paths)))
    finally:
        pool.shutdown(cancel_futures=True)
    return results, unreadable
