"""The two experiments of Marchand and Peeters (2014, section 3), and retrieval of clips of the same class."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...engine.arrays import Array, unit
from ...engine.errors import SongkinError
from ...engine.features.pattern import unpack_pattern
from ...engine.methods import DEFAULT, check_method, method_names
from ..results import OnProgress, Problem
from ..storage.store import Store
from . import measures
from .datasets import Item, load, temporary_catalogue
from .times import label_file, read_times

FOLDS = 10
#: The grid of K (neighbours) and C (scale coefficients) that each training set chooses from.
_NEIGHBOURS, _COEFFICIENTS = (1, 3, 5, 7, 11, 15), (20, 40, 60)
#: Experiment 2 ignores neighbours this near in tempo, and drops a class whose tempi all lie this near.
_NEAR_TEMPO, _NARROW_CLASS = 0.04, 0.05
_MOST_CLIPS = 10_000
#: No cosine distance is greater.
_FARTHEST = 2


@dataclass(frozen=True, kw_only=True)
class RhythmScores:
    """What `evaluate_rhythm` measured.

    Attributes:
        method: The method's name.
        clips, folds: How many there were.
        accuracy: Experiment 1: the share of clips that their nearest neighbours class rightly.
        accuracy_other_tempi: Experiment 2: the same, by neighbours at other tempi. None if too few classes span any.
        labelled_tempi: Clips whose tempo came from the data set. The others' were estimated.
        mrr, map: Of retrieving the clips of the same class.
        confusion: Counts of experiment 1, by true class and then by predicted class.
        unreadable: These files count as errors in both accuracies.

    Example:
        >>> from songkin.index import evaluate_rhythm
        >>> evaluate_rhythm("classes").confusion
        {'bossa': {'bossa': 3, 'rock': 0}, 'rock': {'bossa': 0, 'rock': 3}}
    """

    method: str
    clips: int
    folds: int
    accuracy: float
    accuracy_other_tempi: float | None
    labelled_tempi: int
    mrr: float
    map: float
    confusion: dict[str, dict[str, int]]
    unreadable: tuple[Problem, ...]


def weighted_vote(distances: Array, labels: Array, k: int) -> Array:
    """Section 3.3: each query's `k` nearest neighbours vote, with weights ``1 - d / d[k + 1]``.

    Args:
        distances: (queries, neighbours). Infinity marks a neighbour that may not vote.
        labels: (neighbours,) classes, counting from 0.

    Returns:
        (queries,) classes; -1 where nobody voted.
    """
    # Padding makes sure that there is a neighbour k + 1.
    distances = np.pad(distances, ((0, 0), (0, k + 1)), constant_values=np.inf)
    labels = np.pad(labels, (0, k + 1))
    nearest = np.argpartition(distances, k, axis=1)[:, : k + 1]
    voters, first_left_out = np.split(np.take_along_axis(distances, nearest, axis=1), [k], axis=1)

    weights = 1 + 1e-6 - np.minimum(voters, _FARTHEST) / np.clip(first_left_out, 1e-12, _FARTHEST)
    weights = np.where(np.isfinite(voters), weights, 0)
    votes = np.zeros((len(distances), labels.max() + 1))
    np.add.at(votes, (np.arange(len(votes))[:, None], labels[nearest[:, :k]]), weights)
    return np.where(votes.any(axis=1), votes.argmax(axis=1), -1)


def _distances(patterns: Array, coefficients: int, ignored: Array) -> Array:
    """Cosine distances, (clips, clips), on the first `coefficients` of each band; infinite where `ignored`."""
    vectors = unit(patterns[:, :, :coefficients].reshape(len(patterns), -1))
    return np.where(ignored, np.float32(np.inf), np.maximum(1 - vectors @ vectors.T, 0))


def _best_parameters(distances: dict[int, Array], labels: Array) -> tuple[int, int]:
    """The C and K that class a training set best by leave-one-out. `distances` has a matrix for each C."""
    grid = list(product(_COEFFICIENTS, _NEIGHBOURS))
    correct = [(weighted_vote(distances[c], labels, k) == labels).sum() for c, k in grid]
    return grid[np.argmax(correct)]


def cross_validate(patterns: Array, labels: Array, folds: Array, ignored: Array) -> Array:
    """Each clip's predicted class, (clips,), from the clips in the other folds.

    Args:
        patterns: (clips, bands, scales).
        labels, folds: (clips,) numbers.
        ignored: (clips, clips), true for pairs that may not be neighbours: a clip and itself, at least.
    """
    distances = {c: _distances(patterns, c, ignored) for c in _COEFFICIENTS}
    predicted = np.full(len(labels), -1)
    for fold in np.unique(folds):
        test, train = folds == fold, folds != fold
        if train.any():
            c, k = _best_parameters({c: matrix[np.ix_(train, train)] for c, matrix in distances.items()}, labels[train])
            predicted[test] = weighted_vote(distances[c][np.ix_(test, train)], labels[train], k)
    return predicted


def _labelled_tempo(item: Item) -> float | None:
    """Beats a minute, from the table or else from the beats beside the file."""
    if item.tempo or not (file := label_file(item.path, ".beats")):
        return item.tempo
    beats = read_times(file)
    return float(60 / np.median(np.diff(beats))) if len(beats) > 1 else None


def _spans_tempi(tempi: Array) -> bool:
    known = tempi[tempi > 0]
    return bool(len(known) > 1 and known.max() > (1 + _NARROW_CLASS) * known.min())


def _accuracy_from_other_tempi(
    patterns: Array, labels: Array, folds: Array, related: Array, tempi: Array, unreadable: int
) -> float | None:
    """Experiment 2. The arrays are those of `cross_validate`, and `tempi`, (clips,), is 0 where unknown."""
    wide_classes = [label for label in np.unique(labels) if _spans_tempi(tempi[labels == label])]
    if len(wide_classes) < 2:
        return None
    kept = np.isin(labels, wide_classes)
    near_in_tempo = np.abs(tempi - tempi[:, None]) < _NEAR_TEMPO * tempi[:, None]
    ignored = (related | near_in_tempo)[np.ix_(kept, kept)]
    correct = cross_validate(patterns[kept], labels[kept], folds[kept], ignored) == labels[kept]
    return round(float(correct.sum() / (len(correct) + unreadable)), 4)


def _same_class_ranks(patterns: Array, labels: Array, related: Array) -> list[Array]:
    """For each clip that has unrelated clips in its class, their ranks among all unrelated clips."""
    distances = _distances(patterns, patterns.shape[2], related)
    rankings = [
        measures.relevant_ranks(-row[~is_related], labels[~is_related] == label)
        for row, is_related, label in zip(distances, related, labels, strict=True)
    ]
    return [ranks for ranks in rankings if len(ranks)]


def _mean(values: Sequence[float]) -> float:
    return round(float(np.mean(values)), 4) if values else 0.0


def evaluate_rhythm(
    dataset: str | os.PathLike[str],
    *,
    method: str = DEFAULT,
    group: str | None = None,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> RhythmScores:
    """Classify a labelled data set by rhythm, with 10-fold cross-validation, as Marchand and Peeters (2014) do.

    Args:
        dataset: A folder with a subfolder for each class, or a CSV file.
        method: The search method.
        group: The CSV column that marks related clips, which are never each other's neighbours.
        jobs, progress: As in `Catalogue.add`.

    Raises:
        SongkinError: The data set cannot be read, has under two classes or groups, or has over 10,000 clips.

    Example:
        >>> from songkin.index import evaluate_rhythm
        >>> evaluate_rhythm("classes").accuracy
        1.0
    """
    check_method(method, method_names("rhythm"))
    listed = load(dataset, group=group)
    if len(listed) > _MOST_CLIPS:
        raise SongkinError(f"{os.fspath(dataset)}: more than the limit of {_MOST_CLIPS:,} clips; use a sample")
    labelled_tempi = {item.path: _labelled_tempo(item) for item in listed}
    stored_patterns, stored_tempi = {}, {}
    with temporary_catalogue(listed, method=method, jobs=jobs, progress=progress) as (catalogue, unreadable):
        for row, payload in Store(catalogue.folder).tracks():
            stored_patterns[row.path] = unpack_pattern(payload.rhythm)
            stored_tempi[row.path] = row.tempo

    items = [item for item in listed if item.path in stored_patterns]
    names, labels = np.unique([item.label for item in items], return_inverse=True)
    groups = [item.group or item.path for item in items]
    if len(names) < 2 or len(set(groups)) < 2:
        raise SongkinError(f"{os.fspath(dataset)}: it needs readable clips of at least two classes and two groups")
    patterns = np.array([stored_patterns[item.path] for item in items])
    tempi = np.array([labelled_tempi[item.path] or stored_tempi[item.path] or 0 for item in items])
    folds = measures.folds([item.label for item in items], groups, FOLDS)
    _, group_numbers = np.unique(groups, return_inverse=True)
    related = group_numbers[:, None] == group_numbers

    predicted = cross_validate(patterns, labels, folds, related)
    rankings = _same_class_ranks(patterns, labels, related)
    lost = len(listed) - len(items)
    return RhythmScores(
        method=method,
        clips=len(listed),
        folds=len(set(folds)),
        accuracy=round(float((predicted == labels).sum() / len(listed)), 4),
        accuracy_other_tempi=_accuracy_from_other_tempi(patterns, labels, folds, related, tempi, lost),
        labelled_tempi=sum(tempo is not None for tempo in labelled_tempi.values()),
        mrr=_mean([measures.reciprocal_rank(ranks[0]) for ranks in rankings]),
        map=_mean([measures.average_precision(ranks) for ranks in rankings]),
        confusion=measures.confusion(names[labels], names[predicted]),
        unreadable=tuple(unreadable),
    )
