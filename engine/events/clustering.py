"""Finding events that sound alike, by the squared distance of their descriptions (Jehan 2004, section 5.3).

`descriptions` are float32, (events, 30), and `lengths` are in samples, (events,). An event counts in proportion to
its length. A cluster's *representative* is the member that is played in place of all the others.
"""

import numpy as np

from ..arrays import Array

#: Rounds in which each representative moves to the most typical member of its cluster.
_REFINEMENT_ROUNDS = 5


def nearest(candidates: Array, queries: Array) -> Array:
    """Return, for each description in `queries`, the index of the nearest in `candidates`, (queries,)."""
    import faiss  # Slow to import, and reordering does not need it.

    _, neighbours = faiss.knn(np.ascontiguousarray(queries), np.ascontiguousarray(candidates), 1)
    return neighbours[:, 0]


def _squared_distances(descriptions: Array, point: Array) -> Array:
    """Return the squared distance of each description from `point`, (events,)."""
    return np.square(descriptions - point).sum(axis=1)


def _seed_representatives(descriptions: Array, lengths: Array, budget: float) -> tuple[Array, float]:
    """Choose representatives greedily, while their lengths fit a `budget` of samples.

    The first is the event nearest the mean. Each further one is the event that those so far serve worst.

    Returns:
        Their indices, (clusters,), and what is left of the budget. That is negative if even the first is too long.
    """
    affordable = np.flatnonzero(lengths <= max(budget, lengths.min()))
    mean = np.average(descriptions, axis=0, weights=lengths).astype(np.float32)
    event = affordable[nearest(descriptions[affordable], mean[None])[0]]

    chosen = []
    distances = np.full(len(lengths), np.inf)  # From each event to the nearest one that is chosen.
    while True:
        chosen.append(int(event))
        budget -= lengths[event]
        distances = np.minimum(distances, _squared_distances(descriptions, descriptions[event]))
        errors = np.where(lengths <= budget, distances * lengths, 0)
        if errors.max() <= 0:
            return np.array(chosen), budget
        event = errors.argmax()


def representatives(descriptions: Array, lengths: Array, share: float) -> Array:
    """Cluster the events, and return the index of each one's representative, (events,).

    The representatives add up to at most `share` of the total length. But at least one is kept, whatever its length.
    """
    chosen, spare_budget = _seed_representatives(descriptions, lengths, share * lengths.sum())
    # As in k-medoids, each moves to the member nearest its cluster's mean, if the budget allows.
    for _ in range(_REFINEMENT_ROUNDS):
        cluster_of_event = nearest(descriptions[chosen], descriptions)
        for cluster in np.unique(cluster_of_event):
            members = np.flatnonzero(cluster_of_event == cluster)
            mean = np.average(descriptions[members], axis=0, weights=lengths[members])
            most_typical = members[_squared_distances(descriptions[members], mean).argmin()]
            extra_length = lengths[most_typical] - lengths[chosen[cluster]]
            if extra_length <= max(spare_budget, 0):
                chosen[cluster] = most_typical
                spare_budget -= extra_length
    return chosen[nearest(descriptions[chosen], descriptions)]
