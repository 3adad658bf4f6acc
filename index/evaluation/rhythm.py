"""The two experiments of Marchand and Peeters (2014, section 3), and same-class retrieval."""

import os
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...engine.arrays import Array, unit
from ...engine.errors import SongkinError
from ...engine.features.pattern import unpack_pattern
from ...engine.methods import DEFAULT, PAPER_RHYTHM_METHODS, check_method
from ..catalogue import OnProgress
from ..results import Problem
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


@dataclass(frozen=True, kw_only=True)
class RhythmScores:
    """What `evaluate_rhythm` measured."""

    method: str
    clips: int
    folds: int
    accuracy: float  #: experiment 1
    accuracy_other_tempi: float | None  #: experiment 2; None if no class spans enough tempi
    labelled_tempi: int  #: clips whose tempo came from the data set; the others' were estimated
    mrr: float
    map: float
    confusion: dict[str, dict[str, int]]  #: of experiment 1, by true class, then by predicted class
    unreadable: tuple[Problem, ...]  #: these count as errors in both accuracies


def weighted_vote(distances: Array, labels: Array, k: int) -> Array:
    """Section 3.3: the class of each row, with weights ``1 - d / d[k + 1]``; -1 where all are infinitely far."""
    distances = np.pad(distances, ((0, 0), (0, k + 1)), constant_values=np.inf)
    nearest = np.argpartition(distances, k, axis=1)[:, : k + 1]
    near = np.take_along_axis(distances, nearest, axis=1)
    weights = np.where(
        np.isfinite(near[:, :k]), 1 + 1e-6 - np.minimum(near[:, :k], 2) / np.clip(near[:, k:], 1e-12, 2), 0
    )
    votes = np.zeros((len(distances), labels.max() + 1))
    np.add.at(votes, (np.arange(len(votes))[:, None], np.pad(labels, (0, k + 1))[nearest[:, :k]]), weights)
    return np.where(votes.any(axis=1), votes.argmax(axis=1), -1)


def _distances(patterns: Array, coefficients: int, ignored: Array) -> Array:
    vectors = unit(patterns[:, :, :coefficients].reshape(len(patterns), -1))
    return np.where(ignored, np.float32(np.inf), np.maximum(1 - vectors @ vectors.T, 0))


def cross_validate(patterns: Array, labels: Array, fold: Array, ignored: Array) -> Array:
    """Each clip's predicted class. K and C are chosen by leave-one-out inside each training set.

    `ignored` marks the pairs that may not be neighbours: a clip and itself, at least.
    """
    distances = {c: _distances(patterns, c, ignored) for c in _COEFFICIENTS}
    predicted = np.full(len(labels), -1)
    for test in (fold == n for n in np.unique(fold) if (fold != n).any()):
        train = ~test
        inner = {c: matrix[np.ix_(train, train)] for c, matrix in distances.items()}
        grid = list(product(_COEFFICIENTS, _NEIGHBOURS))
        c, k = grid[np.argmax([(weighted_vote(inner[c], labels[train], k) == labels[train]).sum() for c, k in grid])]
        predicted[test] = weighted_vote(distances[c][np.ix_(test, train)], labels[train], k)
    return predicted


def _labelled_tempo(item: Item) -> float | None:
    if item.tempo or not (file := label_file(item.path, ".beats")):
        return item.tempo
    beats = read_times(file)
    return float(60 / np.median(np.diff(beats))) if len(beats) > 1 else None


def _other_tempi(patterns: Array, labels: Array, fold: Array, related: Array, tempi: Array, lost: int) -> float | None:
    spans = [tempi[(labels == label) & (tempi > 0)] for label in range(labels.max() + 1)]
    kept = np.array([len(span) > 1 and span.max() > (1 + _NARROW_CLASS) * span.min() for span in spans])[labels]
    if len(set(labels[kept])) < 2:
        return None
    ignored = (related | (np.abs(tempi - tempi[:, None]) < _NEAR_TEMPO * tempi[:, None]))[np.ix_(kept, kept)]
    right = cross_validate(patterns[kept], labels[kept], fold[kept], ignored) == labels[kept]
    return round(float(right.sum() / (len(right) + lost)), 4)


def evaluate_rhythm(
    dataset: str | os.PathLike[str],
    *,
    method: str = DEFAULT,
    group: str | None = None,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> RhythmScores:
    """Classify by rhythm, with 10-fold cross-validation. Clips that share a `group` column never meet."""
    check_method(method, (DEFAULT, *PAPER_RHYTHM_METHODS))
    listed = load(dataset, group=group)
    if len(listed) > _MOST_CLIPS:
        raise SongkinError(f"{os.fspath(dataset)}: more than the limit of {_MOST_CLIPS:,} clips; use a sample")
    known = {item.path: _labelled_tempo(item) for item in listed}
    with temporary_catalogue(listed, method=method, jobs=jobs, progress=progress) as (catalogue, unreadable):
        tracks = Store(catalogue.folder).tracks()
        stored = {row.path: (row.tempo, unpack_pattern(payload.rhythm)) for row, payload in tracks}
    items = [item for item in listed if item.path in stored]
    names, labels = np.unique([item.label for item in items], return_inverse=True)
    groups = [item.group or item.path for item in items]
    if len(names) < 2 or len(set(groups)) < 2:
        raise SongkinError(f"{os.fspath(dataset)}: it needs readable clips of at least two classes and two groups")
    patterns = np.array([stored[item.path][1] for item in items])
    tempi = np.array([known[item.path] or stored[item.path][0] or 0 for item in items])
    fold, codes = (
        measures.folds([item.label for item in items], groups, FOLDS),
        np.unique(groups, return_inverse=True)[1],
    )
    related = codes[:, None] == codes
    predicted = cross_validate(patterns, labels, fold, related)
    distances = _distances(patterns, patterns.shape[2], related)
    rankings = [
        measures.relevant_ranks(-d[~r], labels[~r] == label)
        for d, r, label in zip(distances, related, labels, strict=True)
    ]
    rankings = [ranks for ranks in rankings if len(ranks)]
    return RhythmScores(
        method=method,
        clips=len(listed),
        folds=len(set(fold)),
        accuracy=round(float((predicted == labels).sum() / len(listed)), 4),
        accuracy_other_tempi=_other_tempi(patterns, labels, fold, related, tempi, len(listed) - len(items)),
        labelled_tempi=sum(tempo is not None for tempo in known.values()),
        mrr=round(float(np.mean([measures.reciprocal_rank(ranks[0]) for ranks in rankings] or 0)), 4),
        map=round(float(np.mean([measures.average_precision(ranks) for ranks in rankings] or 0)), 4),
        confusion=measures.confusion(names[labels], names[predicted]),
        unreadable=tuple(unreadable),
    )
