"""Retrieval measures. Ranks start at 1, and ties count against us."""

from collections.abc import Sequence

import numpy as np

from ...engine.arrays import Array

#: Chang et al., equation 14: a first answer below this rank counts for nothing.
MRR_CUT = 10
_RESAMPLES = 2000


def relevant_ranks(scores: Array, relevant: Array) -> Array:
    """The ranks of the `relevant` items, in rising order. Each comes after every other item with its score."""
    return np.flatnonzero(relevant[np.lexsort((relevant, -scores))]) + 1


def average_precision(ranks: Array) -> float:
    """The mean, over the relevant items at `ranks`, of the precision down to each."""
    return float(np.mean(np.arange(1, len(ranks) + 1) / ranks))


def reciprocal_rank(rank: int) -> float:
    """Cut at `MRR_CUT`."""
    return 1 / rank if rank <= MRR_CUT else 0.0


def interval(values: Sequence[float] | Array, clusters: Sequence[str]) -> tuple[float, float]:
    """A 95% bootstrap interval for the mean. Queries of one work are not independent, so works are resampled."""
    index = np.unique(clusters, return_inverse=True)[1]
    sums, counts = np.bincount(index, values), np.bincount(index)
    random = np.random.default_rng(0)
    draws = (random.integers(len(sums), size=len(sums)) for _ in range(_RESAMPLES))
    low, high = np.quantile([sums[draw].sum() / counts[draw].sum() for draw in draws], [0.025, 0.975])
    return round(float(low), 4), round(float(high), 4)


def folds(labels: Sequence[str], groups: Sequence[str], count: int, seed: int = 0) -> Array:
    """A fold for each item. A group stays whole, and each label is spread as evenly as that allows."""
    label, group = (np.unique(names, return_inverse=True)[1] for names in (labels, groups))
    contents = np.zeros((group.max() + 1, label.max() + 1))
    np.add.at(contents, (group, label), 1)
    order = np.random.default_rng(seed).permutation(len(contents))
    filled, fold = np.zeros((count, contents.shape[1])), np.empty(len(contents), int)
    for n in order[np.argsort(-contents[order].sum(axis=1), kind="stable")]:
        fold[n] = np.lexsort((filled.sum(axis=1), filled @ contents[n]))[0]
        filled[fold[n]] += contents[n]
    return fold[group]


def confusion(truth: Sequence[str] | Array, predicted: Sequence[str] | Array) -> dict[str, dict[str, int]]:
    """Counts by true label, then by predicted label."""
    names = sorted({*map(str, truth), *map(str, predicted)})
    table = {name: dict.fromkeys(names, 0) for name in names}
    for actual, guess in zip(truth, predicted, strict=True):
        table[actual][guess] += 1
    return table
