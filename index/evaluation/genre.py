"""Training a genre model on labelled music, and the paper's repeated 5-fold test of one."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import SongkinError, require
from ...engine.methods import ANALYSIS_METHODS, DEFAULT, check_method
from ..catalogue import OnProgress, PathLike
from ..results import Problem
from . import measures
from .datasets import Item, audio_files, load
from .files import for_each

if TYPE_CHECKING:
    from ...engine.analysis.genre import GenreModel

FOLDS = 5
_MOST_GENRES, _MOST_TRACKS = 200, 30_000


@dataclass(frozen=True, kw_only=True)
class GenreScores:
    """What `evaluate_genre` measured."""

    method: str
    tracks: int
    repeats: int
    accuracy: float
    deviation: float  #: of the accuracy, between repeats
    confusion: dict[str, dict[str, int]]  #: summed over repeats; by true genre, then by predicted genre
    unreadable: tuple[Problem, ...]  #: these count as errors


def _tagged(dataset: PathLike, jobs: int | None) -> tuple[list[Item], list[Problem]]:
    from ...engine.source import open_container

    def genre(path: str) -> str | None:
        with closing(open_container(path)) as container:
            return container.tag("genre")

    tags, problems = for_each(genre, audio_files(dataset), jobs=jobs, progress=None)
    problems += [Problem(path, "it has no genre tag; add one") for path, tag in tags.items() if not tag]
    spellings: dict[str, str] = {}
    return [Item(path, spellings.setdefault(tag.casefold(), tag)) for path, tag in tags.items() if tag], problems


def _textures(
    dataset: PathLike, items: list[Item], method: str, jobs: int | None, progress: OnProgress
) -> tuple[list[Item], list[Array], list[Problem]]:
    """The readable items, their texture windows, and the others."""
    from ...engine.analysis.genre import file_textures

    check_method(method, ANALYSIS_METHODS)
    require("sklearn", "analysis", "training a genre model")
    if len(items) > _MOST_TRACKS or len({item.label for item in items}) > _MOST_GENRES:
        raise SongkinError(
            f"{os.fspath(dataset)}: past the limit of {_MOST_TRACKS:,} tracks or {_MOST_GENRES} genres; use fewer"
        )
    windows, unreadable = for_each(
        lambda path: file_textures(path, method), [i.path for i in items], jobs=jobs, progress=progress
    )
    items = [item for item in items if item.path in windows]
    if len({item.label for item in items}) < 2:
        raise SongkinError(f"{os.fspath(dataset)}: it needs readable music of at least two genres; check the labels")
    return items, [windows[item.path] for item in items], unreadable


def train_genre(
    dataset: PathLike,
    *,
    tags: bool = False,
    method: str = DEFAULT,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> "tuple[GenreModel, list[Problem]]":
    """Learn from a subfolder for each genre, a CSV, or the files' `tags`. Return the model and the files left out."""
    from ...engine.analysis.genre import GenreModel

    listed, untagged = _tagged(dataset, jobs) if tags else (load(dataset), [])
    items, windows, unreadable = _textures(dataset, listed, method, jobs, progress)
    return GenreModel.fit(windows, [item.label for item in items], method), untagged + unreadable


def cross_validate(windows: Sequence[Array], labels: Sequence[str], groups: Sequence[str], repeats: int) -> Array:
    """Predicted genres, (repeats, tracks). All windows of a track, and all tracks of a group, share a fold."""
    from ...engine.analysis.genre import GenreModel

    names = np.array(labels)
    predicted = np.empty((repeats, len(names)), names.dtype)
    for seed, row in enumerate(predicted):
        fold = measures.folds(labels, groups, FOLDS, seed)
        for test in (fold == n for n in np.unique(fold)):
            if len(set(names[~test])) < 2:
                row[test] = names[~test][0]
                continue
            model = GenreModel.fit([windows[n] for n in np.flatnonzero(~test).tolist()], names[~test].tolist(), DEFAULT)
            row[test] = [next(iter(model.vote(windows[n]))) for n in np.flatnonzero(test).tolist()]
    return predicted


def evaluate_genre(
    dataset: PathLike,
    *,
    method: str = DEFAULT,
    repeats: int = 10,
    group: str | None = None,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> GenreScores:
    """The mean accuracy of `repeats` seeded 5-fold splits by track. The paper makes 100."""
    if not 1 <= repeats <= 1000:
        raise SongkinError(f"repeats must be from 1 to 1,000, not {repeats}")
    listed = load(dataset, group=group)
    items, windows, unreadable = _textures(dataset, listed, method, jobs, progress)
    labels, groups = [item.label for item in items], [item.group or item.path for item in items]
    if len(set(groups)) < 2:
        raise SongkinError(
            f"{os.fspath(dataset)}: all tracks are in one group, so none can be held out; check that column"
        )
    predicted = cross_validate(windows, labels, groups, repeats)
    accuracies = (predicted == np.array(labels)).sum(axis=1) / len(listed)
    return GenreScores(
        method=method,
        tracks=len(listed),
        repeats=repeats,
        accuracy=round(float(accuracies.mean()), 4),
        deviation=round(float(accuracies.std()), 4),
        confusion=measures.confusion(labels * repeats, predicted.ravel()),
        unreadable=tuple(unreadable),
    )
