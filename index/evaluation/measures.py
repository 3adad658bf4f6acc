"""Measures of retrieval and classification, and folds for cross-validation.

They need only numpy, because `evaluate covers`, `melody` and `rhythm` work without scikit-learn. Its
``StratifiedGroupKFold`` also refuses a set in which every class has fewer clips than there are folds.

Ranks start at 1, and ties count against us: a relevant item ranks after every irrelevant item with its score.
"""

from collections.abc import Sequence

import numpy as np

from ...engine.arrays import Array

#: Chang et al., equation 14: a first answer below this rank counts for nothing.
MRR_CUT = 10
#: Our choice: enough resamples for a steady 95% interval.
_BOOTSTRAP_RESAMPLES = 2000
_INTERVAL_QUANTILES = (0.025, 0.975)


def mean(values: Sequence[float] | Array) -> float:
    """The mean to four decimals, as results give it; 0 if there are no values."""
    return round(float(np.mean(values)), 4) if len(values) else 0.0


def ranking(scores: Array, relevant: Array) -> Array:
    """The indices of the items by falling score, the irrelevant first in a tie. See `relevant_ranks`."""
    return np.lexsort((relevant, -scores))


def relevant_ranks(scores: Array, relevant: Array) -> Array:
    """Rank the items by falling score, and say where the relevant ones come.

    Args:
        scores: (items,). Higher is better.
        relevant: Booleans, (items,).

    Returns:
        The ranks, (relevant items,), in rising order.
    """
    return np.flatnonzero(relevant[ranking(scores, relevant)]) + 1


def average_precision(ranks: Array) -> float:
    """The mean of the precision down to each relevant item. `ranks` is what `relevant_ranks` gives, and not empty."""
    relevant_so_far = np.arange(1, len(ranks) + 1)
    return float(np.mean(relevant_so_far / ranks))


def reciprocal_rank(rank: int) -> float:
    """One over the `rank` of the first relevant item, or 0 if that is beyond `MRR_CUT`."""
    return 1 / rank if rank <= MRR_CUT else 0.0


def interval(values: Sequence[float] | Array, clusters: Sequence[str]) -> tuple[float, float]:
    """A 95% bootstrap confidence interval for the mean of `values`. It is seeded, so it is the same in every run.

    Args:
        values: A measure of each query, (queries,).
        clusters: The work of each query. Queries of one work are not independent, so whole works are resampled.
    """
    cluster_numbers = numbered(clusters)
    sums = np.bincount(cluster_numbers, weights=values)
    sizes = np.bincount(cluster_numbers)
    random = np.random.default_rng(0)
    means = []
    for _ in range(_BOOTSTRAP_RESAMPLES):
        resample = random.integers(len(sums), size=len(sums))
        means.append(sums[resample].sum() / sizes[resample].sum())
    low, high = np.quantile(means, _INTERVAL_QUANTILES).tolist()
    return round(low, 4), round(high, 4)


def folds(labels: Sequence[str], groups: Sequence[str], count: int, seed: int = 0) -> Array:
    """Split items into folds. A group stays whole, and each label is spread as evenly as that allows.

    The largest groups are placed first. Each goes to the fold that holds least of its labels, or in a tie to the
    smallest fold.

    Args:
        labels: The class of each item.
        groups: The group of each item.
        count: The number of folds.
        seed: Decides the order among groups of equal size.

    Returns:
        The fold of each item, (items,), from 0 to ``count - 1``.
    """
    label_of_item = numbered(labels)
    group_of_item = numbered(groups)
    labels_in_group = np.zeros((group_of_item.max() + 1, label_of_item.max() + 1))
    group_count, label_count = labels_in_group.shape
    np.add.at(labels_in_group, (group_of_item, label_of_item), 1)

    shuffled = np.random.default_rng(seed).permutation(group_count)
    sizes = labels_in_group[shuffled].sum(axis=1)
    largest_first = shuffled[np.argsort(-sizes, kind="stable")]

    labels_in_fold = np.zeros((count, label_count))
    fold_of_group = np.empty(group_count, int)
    for group in largest_first:
        shared_labels = labels_in_fold @ labels_in_group[group]
        fold_sizes = labels_in_fold.sum(axis=1)
        fold = np.lexsort((fold_sizes, shared_labels))[0]  # The last key sorts first.
        fold_of_group[group] = fold
        labels_in_fold[fold] += labels_in_group[group]
    return fold_of_group[group_of_item]


def confusion(truth: Sequence[str] | Array, predicted: Sequence[str] | Array) -> dict[str, dict[str, int]]:
    """The confusion matrix of two sequences of labels, (items,): counts by true label, then by predicted label."""
    names = sorted({*map(str, truth), *map(str, predicted)})
    matrix = {name: dict.fromkeys(names, 0) for name in names}
    for true_label, predicted_label in zip(truth, predicted, strict=True):
        matrix[true_label][predicted_label] += 1
    return matrix


def numbered(names: Sequence[str]) -> Array:
    """The place of each of `names` among the distinct ones in sorted order, (names,)."""
    return np.unique(names, return_inverse=True)[1]
