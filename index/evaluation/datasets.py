"""Labelled data sets: Covers80's two lists, a subfolder for each label, or a CSV of paths and labels."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ...engine.errors import SongkinError
from ..catalogue import Catalogue, OnProgress
from ..ingest.discover import EXTENSIONS, walk
from ..ingest.textfiles import Finder, column_name, read_list, read_table
from ..results import Problem
from ..storage.paths import as_text, canonical

_LABELS = ("label", "work", "class", "genre", "style", "clique", "song")
_GROUPS = ("group", "song", "drummer", "artist", "performer")
_TEMPI = ("bpm", "tempo", "tempobpm")


@dataclass(frozen=True)
class Item:
    """One labelled file."""

    path: str
    label: str
    group: str | None = None  #: related clips, which must share a fold
    tempo: float | None = None
    side: int = 0  #: 1 or 2 for Covers80's lists; 0 in the other layouts


def _found(finder: Finder, source: Path, line: int, entry: str) -> str:
    if path := finder.find(entry):
        return canonical(path)
    raise SongkinError(
        f"{source}, line {line}: there is no file {entry!r}; paths count from the folder of {source.name}"
    )


def _two_lists(folder: Path, lists: list[str]) -> list[Item]:
    finder = Finder(folder, EXTENSIONS)
    sides = [[_found(finder, Path(name), *line) for line in read_list(Path(name), finder)] for name in lists]
    works = [[os.path.basename(os.path.dirname(path)) for path in side] for side in sides]
    if not (len(set(works[0])) > 1 and set(works[0]) <= set(works[1])):  # No folder for each work: pair the lines.
        if len(sides[0]) != len(sides[1]):
            counts = f"list1.list has {len(sides[0])} files and list2.list {len(sides[1])}"
            raise SongkinError(f"{folder}: {counts}; line by line, they must name versions of the same work")
        works = [[f"work {n + 1}" for n in range(len(side))] for side in sides]
    return [Item(path, work, side=n + 1) for n in range(2) for path, work in zip(sides[n], works[n], strict=True)]


def _tempo(source: Path, line: int, text: str) -> float | None:
    if text.lower() in ("", "na", "n/a", "nan", "null", "none", "-", "#n/a"):
        return None
    try:
        tempo = float(text.lower().removesuffix("bpm").replace(",", "."))
    except ValueError:
        tempo = 0
    if not 0 < tempo < 1000:
        raise SongkinError(f"{source}, line {line}: {text!r} is no tempo; give beats a minute, such as 120.5")
    return tempo


def _table(source: Path, group: str | None) -> list[Item]:
    finder = Finder(source.parent, EXTENSIONS)
    table = read_table(source, finder, second="label")
    label, tempo = table.first_of(*_LABELS), table.first_of(*_TEMPI)
    grouping = table.first_of(column_name(group)) if group else table.first_of(*(g for g in _GROUPS if g != label))
    if not label or (group and not grouping):
        raise SongkinError(f"{source}: there is no column {group if label else 'label'!r}; add it to the header row")
    items, spellings = [], dict[str, str]()

    def spelled(text: str) -> str:
        """Labels that differ only in case or spacing are one label."""
        return spellings.setdefault(" ".join(unicodedata.normalize("NFC", text).casefold().split()), as_text(text))

    for line, row in table.rows:
        path = _found(finder, source, line, row["path"])
        if not row[label]:
            raise SongkinError(f"{source}, line {line}: the label is empty; fill it in, or delete the row")
        related = spelled(row[grouping]) if grouping else None
        items.append(
            Item(
                path,
                spelled(row[label]),
                related or None,
                _tempo(source, line, row[tempo]) if tempo else None,
            )
        )
    return items


def _subfolders(folder: Path) -> list[Item]:
    labels = sorted(item for item in folder.iterdir() if item.is_dir() and not item.name.startswith("."))
    return [Item(path, as_text(label.name)) for label in labels for path in walk(str(label))]


def load(dataset: str | os.PathLike[str], *, group: str | None = None) -> list[Item]:
    """The items of a data set. `group` names the CSV column that keeps related clips in one fold."""
    path = Path(dataset)
    if not path.exists():
        raise SongkinError(f"{path}: no such data set; name a folder or a CSV file")
    finder = Finder(path)
    lists = [name for n in "12" if (name := finder.find(f"list{n}.list"))]
    if table := (str(path) if path.is_file() else not lists and finder.find("labels.csv")):
        items = _table(Path(table), group)
    elif group:
        raise SongkinError(f"{path}: a group column needs a CSV file; name one, or leave out --group")
    elif len(lists) == 1:
        raise SongkinError(f"{path}: it needs both list1.list and list2.list; add the missing one")
    else:
        items = _two_lists(path, lists) if lists else _subfolders(path)
    if not items:
        raise SongkinError(
            f"{path}: no labelled audio; use list1.list and list2.list, a subfolder for each label, or a CSV"
        )
    items = list(dict.fromkeys(items))
    for twice, count in Counter(item.path for item in items).most_common(1):
        if count > 1:
            raise SongkinError(f"{path}: {twice} is listed twice, with different labels or roles; keep one")
    return items


def audio_files(dataset: str | os.PathLike[str]) -> list[str]:
    """The files of a data set whose labels lie beside them: all audio under a folder, or what a CSV lists."""
    path = Path(dataset)
    if path.is_dir():
        return list(walk(str(path)))
    finder = Finder(path.parent, EXTENSIONS)
    return list(
        dict.fromkeys(
            _found(finder, path, line, row["path"]) for line, row in read_table(path, finder, second="label").rows
        )
    )


@contextmanager
def temporary_catalogue(
    items: list[Item], *, method: str, jobs: int | None, progress: OnProgress
) -> Iterator[tuple[Catalogue, list[Problem]]]:
    """A catalogue of `items` that is deleted afterwards, and the files that could not be stored."""
    with TemporaryDirectory(prefix="songkin-", ignore_cleanup_errors=True) as folder, Catalogue(folder) as catalogue:
        report = catalogue.add([item.path for item in items], method=method, jobs=jobs, progress=progress)
        yield catalogue, [*report.skipped, *report.failed]
