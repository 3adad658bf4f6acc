"""The two experiments of Marchand and Peeters (2014, section 3), and retrieval of clips of the same class."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...engine.arrays import Array, unit
from ...engine.errors import PathLike, SongkinError
from ...engine.features import groove
from ...engine.features.groove import Rhythm, stacked
from ...engine.methods import DEFAULT, check_method, method_names
from ..results import OnProgress, Problem
from ..storage.store import Store
from . import measures
from .datasets import Item, load, temporary_catalogue
from .times import label_file, read_times, tempo_of

FOLDS = 10
#: Each training set chooses the paper's K, the number of neighbours, and its C, the scale coefficients, from these.
_NEIGHBOURS = (1, 3, 5, 7, 11, 15)
_COEFFICIENTS = (20, 40, 60)
#: Experiment 2 ignores the neighbours whose tempo is within this share of a clip's,
_NEAR_TEMPO_SHARE = 0.04
#: and drops a class whose tempi all lie within this share.
_NARROW_CLASS_SHARE = 0.05
_MAX_CLIPS = 10_000
#: Distances are scaled down to at most this, which is the largest cosine distance.
_MAX_DISTANCE = 2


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

    weights = 1 + 1e-6 - np.minimum(voters, _MAX_DISTANCE) / np.clip(first_left_out, 1e-12, _MAX_DISTANCE)
    weights = np.where(np.isfinite(voters), weights, 0)
    votes = np.zeros((len(distances), labels.max() + 1))
    np.add.at(votes, (np.arange(len(votes))[:, None], labels[nearest[:, :k]]), weights)
    return np.where(votes.any(axis=1), votes.argmax(axis=1), -1)


def cosine_distances(patterns: Array) -> Array:
    """The paper's distances between `patterns`, (clips, bands, scales), for each C: (choices of C, clips, clips)."""
    choices = [unit(patterns[:, :, :count].reshape(len(patterns), -1)) for count in _COEFFICIENTS]
    return np.array([np.maximum(1 - vectors @ vectors.T, 0) for vectors in choices])


def _distances(rhythms: Sequence[Rhythm], *, prefer_tempo: bool) -> Array:
    """The distances by which a query would rank, (choices of C, clips, clips). The default method has one choice."""
    grooves = stacked(rhythms)
    is_published = rhythms[0].published
    distances = cosine_distances(grooves.patterns) if is_published else groove.distances(grooves, grooves)[None]
    if prefer_tempo:
        tempi = np.array([rhythm.tempo for rhythm in rhythms], float)
        ratios = np.nan_to_num(tempi / tempi[:, None], nan=2)  # No pulse is as far as another tempo can be.
        extra = groove.tempo_distances(ratios, half_double=False)
        distances = 1 - (1 - distances) * groove.scores(extra) if is_published else distances + extra
    distances *= _MAX_DISTANCE / distances.max(axis=(1, 2), keepdims=True, initial=_MAX_DISTANCE)
    return distances.astype(np.float32)


def cross_validate(distances: Array, labels: Array, folds: Array, ignored: Array) -> Array:
    """Each clip's predicted class, (clips,), from the clips in the other folds.

    Each fold uses the C and the K that class its training set best by leave-one-out.

    Args:
        distances: (choices of C, clips, clips).
        labels, folds: Integers, (clips,).
        ignored: (clips, clips), true for pairs that may not be neighbours: a clip and itself, at least.
    """
    distances = np.where(ignored, np.float32(np.inf), distances)
    grid = list(product(range(len(distances)), _NEIGHBOURS))
    predicted = np.full(len(labels), -1)
    for fold in np.unique(folds):
        test = folds == fold
        train = ~test
        within_train = [matrix[np.ix_(train, train)] for matrix in distances]
        correct = [np.sum(weighted_vote(within_train[c], labels[train], k) == labels[train]) for c, k in grid]
        c, k = grid[np.argmax(correct)]
        predicted[test] = weighted_vote(distances[c][np.ix_(test, train)], labels[train], k)
    return predicted


def _labelled_tempo(item: Item) -> float | None:
    """Beats a minute, from the table or else from the beats beside the file."""
    if item.tempo or not (file := label_file(item.path, ".beats")):
        return item.tempo
    return tempo_of(read_times(file))


def _spans_tempi(tempi: Array) -> bool:
    known = tempi[tempi > 0]
    return bool(len(known) > 1 and known.max() > (1 + _NARROW_CLASS_SHARE) * known.min())


def _accuracy_from_other_tempi(
    distances: Array, labels: Array, folds: Array, related: Array, tempi: Array, unreadable: int
) -> float | None:
    """Experiment 2: the accuracy when clips of a similar tempo may not vote.

    The arrays are those of `cross_validate`, and `tempi`, (clips,), is 0 where unknown.
    """
    wide_classes = [label for label in np.unique(labels) if _spans_tempi(tempi[labels == label])]
    if len(wide_classes) < 2:
        return None
    kept = np.isin(labels, wide_classes)
    near_in_tempo = np.abs(tempi - tempi[:, None]) < _NEAR_TEMPO_SHARE * tempi[:, None]
    ignored = related | near_in_tempo | ~kept | ~kept[:, None]
    correct = cross_validate(distances, labels, folds, ignored) == labels
    return round(float(correct.sum() / (kept.sum() + unreadable)), 4)


def _same_class_ranks(distances: Array, labels: Array, related: Array) -> list[Array]:
    """For each clip that has unrelated clips in its class, their ranks among all unrelated clips."""
    rankings = [
        measures.relevant_ranks(-row[~is_related], labels[~is_related] == label)
        for row, is_related, label in zip(distances, related, labels, strict=True)
    ]
    return [ranks for ranks in rankings if len(ranks)]


def evaluate_rhythm(
    dataset: PathLike,
    *,
    method: str = DEFAULT,
    group: str | None = None,
    prefer_tempo: bool = False,
    jobs: int | None = None,
    progress: OnProgress = None,
) -> RhythmScores:
    """Classify a labelled data set by rhythm, with 10-fold cross-validation, as Marchand and Peeters (2014) do.

    Args:
        dataset: A folder with a subfolder for each class, or a CSV file.
        method: The search method.
        group: The CSV column that marks related clips, which are never each other's neighbours.
        prefer_tempo: As in `Catalogue.query`. It uses the estimated tempi, never the labelled ones.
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
    if len(listed) > _MAX_CLIPS:
        raise SongkinError(f"{os.fspath(dataset)}: more than the limit of {_MAX_CLIPS:,} clips; use a sample")
    labelled_tempi = {item.path: _labelled_tempo(item) for item in listed}
    rhythms = {}
    with temporary_catalogue(listed, method=method, jobs=jobs, progress=progress) as (catalogue, unreadable):
        for row, payload in Store(catalogue.folder).tracks():
            if not row.part_of:
                rhythms[row.path] = payload.rhythm(method, row.tempo, row.pulse)

    items = [item for item in listed if item.path in rhythms]
    names, labels = np.unique([item.label for item in items], return_inverse=True)
    groups = [item.group or item.path for item in items]
    if len(names) < 2 or len(set(groups)) < 2:
        raise SongkinError(f"{os.fspath(dataset)}: it needs readable clips of at least two classes and two groups")
    distances = _distances([rhythms[item.path] for item in items], prefer_tempo=prefer_tempo)
    tempi = np.array([labelled_tempi[item.path] or rhythms[item.path].tempo or 0 for item in items])
    folds = measures.folds([item.label for item in items], groups, FOLDS)
    group_numbers = measures.numbered(groups)
    related = group_numbers[:, None] == group_numbers

    predicted = cross_validate(distances, labels, folds, related)
    rankings = _same_class_ranks(distances[-1], labels, related)
    lost = len(listed) - len(items)
    return RhythmScores(
        method=method,
        clips=len(listed),
        folds=len(set(folds)),
        accuracy=round(float((predicted == labels).sum() / len(listed)), 4),
        accuracy_other_tempi=_accuracy_from_other_tempi(distances, labels, folds, related, tempi, lost),
        labelled_tempi=sum(tempo is not None for tempo in labelled_tempi.values()),
        mrr=measures.mean([measures.reciprocal_rank(ranks[0]) for ranks in rankings]),
        map=measures.mean([measures.average_precision(ranks) for ranks in rankings]),
        confusion=measures.confusion(names[labels], names[predicted]),
        unreadable=tuple(unreadable),
    )
