"""Training a genre model on labelled music, and testing one by repeated 5-fold cross-validation.

The test is that of Ravelli, Richard and Daudet (2010), section IV-A.3. The analysis code is imported on first use,
because search must not load it.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ... import engine
from ...engine.arrays import Array
from ...engine.errors import PathLike, SongkinError, require
from ...engine.methods import DEFAULT
from ..results import OnProgress, Problem
from . import measures
from .datasets import Item, Spellings, audio_files, for_each, load

FOLDS = 5
#: Our limits, which keep the SVM's time and memory in bounds.
_MAX_GENRES = 200
_MAX_TRACKS = 30_000
_MAX_REPEATS = 1000


@dataclass(frozen=True, kw_only=True)
class GenreScores:
    """What `evaluate_genre` measured.

    Attributes:
        method: The name of the analysis method.
        tracks: The number of labelled files.
        repeats: The number of random splits into folds.
        accuracy: The share of `tracks` that got their own genre, as a mean over the repeats.
        deviation: The standard deviation of that share between repeats.
        confusion: Counts by true genre, then by predicted genre, summed over the repeats.
        unreadable: The files that could not be analysed. They count as errors, but are not in `confusion`.

    Example:
        >>> from pathlib import Path
        >>> from songkin.index import evaluate_genre
        >>> names = ["amber-road", "blue-harbour"]
        >>> rows = [f"music/{kind}/{name}.m4a,{kind}" for kind in ("originals", "covers") for name in names]
        >>> _ = Path("scored-genres.csv").write_text("\\n".join(["path,genre", *rows]))
        >>> scores = evaluate_genre("scored-genres.csv", repeats=3)
        >>> scores.tracks, sum(scores.confusion["covers"].values())
        (4, 6)
    """

    method: str
    tracks: int
    repeats: int
    accuracy: float
    deviation: float
    confusion: dict[str, dict[str, int]]
    unreadable: tuple[Problem, ...]


def train_genre(
    dataset: PathLike,
    *,
    tags: bool = False,
    method: str = DEFAULT,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> "tuple[engine.GenreModel, list[Problem]]":
    """Learn genres from labelled music: up to 30,000 tracks, in 2 to 200 genres.

    Args:
        dataset: A folder with a subfolder for each genre, or a CSV of paths and genres.
        tags: Take each file's genre from its own tag instead. Any folder of audio will then do.
        method: ``"default"``, ``"ravelli"`` or ``"waveform"``.
        jobs: How many files are analysed at once. The default is one for each core.
        progress: Called with a `Progress` after each file.

    Returns:
        The model, and the files that were left out because they are unusable or have no genre tag.

    Raises:
        SongkinError: The method is unknown, the data set is malformed or outside the limits, or scikit-learn is not
            installed.

    Example:
        >>> from pathlib import Path
        >>> from songkin.index import train_genre
        >>> rows = ["path,genre", "drums.m4a,drums", "music/originals/amber-road.m4a,song"]
        >>> _ = Path("training-genres.csv").write_text("\\n".join(rows))
        >>> model, left_out = train_genre("training-genres.csv")
        >>> model.genres, left_out
        (('drums', 'song'), [])
    """
    labelled, untagged = _label_by_tags(dataset, jobs) if tags else (load(dataset), [])
    readable, textures, unreadable = _read_textures(dataset, labelled, method, jobs, progress)
    return engine.GenreModel.fit(textures, [item.label for item in readable], method), untagged + unreadable


def evaluate_genre(
    dataset: PathLike,
    *,
    method: str = DEFAULT,
    repeats: int = 10,
    group: str | None = None,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> GenreScores:
    """Measure genre classification by repeated 5-fold cross-validation. The splits are by track, and seeded.

    Args:
        dataset: A folder with a subfolder for each genre, or a CSV of paths and genres.
        method: ``"default"``, ``"ravelli"`` or ``"waveform"``.
        repeats: How many splits are averaged, from 1 to 1,000. Ravelli, Richard and Daudet (2010) make 100.
        group: The CSV's column, such as the artist, whose tracks must share a fold.
        jobs: How many files are analysed at once. The default is one for each core.
        progress: Called with a `Progress` after each file.

    Returns:
        The accuracy and the confusion matrix.

    Raises:
        SongkinError: As for `train_genre`, or `repeats` is out of range, or all tracks are in one group.

    Example:
        >>> from pathlib import Path
        >>> from songkin.index import evaluate_genre
        >>> names = ["amber-road", "blue-harbour", "cedar-lane"]
        >>> rows = [f"music/{kind}/{name}.m4a,{kind}" for kind in ("originals", "covers") for name in names]
        >>> _ = Path("tested-genres.csv").write_text("\\n".join(["path,genre", *rows]))
        >>> evaluate_genre("tested-genres.csv", repeats=2).accuracy > 0.5
        True
    """
    if not 1 <= repeats <= _MAX_REPEATS:
        raise SongkinError(f"repeats must be from 1 to {_MAX_REPEATS:,}, not {repeats}")
    labelled = load(dataset, group=group)
    readable, textures, unreadable = _read_textures(dataset, labelled, method, jobs, progress)
    labels = [item.label for item in readable]
    groups = [item.group or item.path for item in readable]
    if len(set(groups)) < 2:
        raise SongkinError(
            f"{os.fspath(dataset)}: all tracks are in one group, so none can be held out; check that column"
        )
    predicted = cross_validate(textures, labels, groups, repeats)
    correct_per_repeat = (predicted == np.array(labels)).sum(axis=1)
    accuracies = correct_per_repeat / len(labelled)  # The unreadable files count as errors.
    return GenreScores(
        method=method,
        tracks=len(labelled),
        repeats=repeats,
        accuracy=measures.mean(accuracies),
        deviation=round(float(accuracies.std()), 4),
        confusion=measures.confusion(labels * repeats, predicted.ravel()),
        unreadable=tuple(unreadable),
    )


def cross_validate(textures: Sequence[Array], labels: Sequence[str], groups: Sequence[str], repeats: int) -> Array:
    """Predict each track's genre with a model that was trained on the other folds.

    Args:
        textures: The texture windows of each track, (windows, features). A track's windows share a fold.
        labels: The genre of each track.
        groups: The group of each track. A group's tracks share a fold.
        repeats: The number of splits into folds. Split ``n`` has seed ``n``.

    Returns:
        The predicted genres, (repeats, tracks).
    """
    genres = np.array(labels)
    predicted = np.empty((repeats, len(genres)), genres.dtype)
    for repeat in range(repeats):
        fold_of_track = measures.folds(labels, groups, FOLDS, seed=repeat)
        for fold in np.unique(fold_of_track):
            is_held_out = fold_of_track == fold
            training_genres = genres[~is_held_out].tolist()
            if len(set(training_genres)) < 2:  # An SVM needs two classes.
                predicted[repeat, is_held_out] = training_genres[0]
                continue
            # This model never reads a file, so the method that it names plays no part.
            model = engine.GenreModel.fit(list(compress(textures, ~is_held_out)), training_genres, DEFAULT)
            predicted[repeat, is_held_out] = [next(iter(model.vote(one))) for one in compress(textures, is_held_out)]
    return predicted


def _label_by_tags(dataset: PathLike, jobs: int | None) -> tuple[list[Item], list[Problem]]:
    """The files that have a genre tag, labelled by it, and the others."""
    from ...engine.source import open_container

    def read_genre_tag(path: str) -> str | None:
        with open_container(path) as container:
            return container.tag("genre")

    tags, problems = for_each(read_genre_tag, audio_files(dataset), jobs=jobs, progress=None)
    items = []
    first_spelling = Spellings()
    for path, tag in tags.items():
        if tag:
            items.append(Item(path, first_spelling(tag)))
        else:
            problems.append(Problem(path, "it has no genre tag; add one"))
    return items, problems


def _read_textures(
    dataset: PathLike, items: list[Item], method: str, jobs: int | None, progress: OnProgress
) -> tuple[list[Item], list[Array], list[Problem]]:
    """The readable `items`, the texture windows of each, (windows, features), and the problems of the others."""
    from ...engine.analysis.genre import file_textures

    require("sklearn", "analysis", "training a genre model")
    if len(items) > _MAX_TRACKS or _genre_count(items) > _MAX_GENRES:
        raise SongkinError(
            f"{os.fspath(dataset)}: past the limit of {_MAX_TRACKS:,} tracks or {_MAX_GENRES} genres; use fewer"
        )
    paths = [item.path for item in items]
    textures, unreadable = for_each(lambda path: file_textures(path, method), paths, jobs=jobs, progress=progress)
    readable = [item for item in items if item.path in textures]
    if _genre_count(readable) < 2:
        raise SongkinError(f"{os.fspath(dataset)}: it needs readable music of at least two genres; check the labels")
    return readable, list(textures.values()), unreadable


def _genre_count(items: list[Item]) -> int:
    return len({item.label for item in items})
