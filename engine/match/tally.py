"""Adding up the votes of a query's hits, track by track. ``index/search/votes.py`` says what they mean.

It is a kernel because the same in numpy takes 69 ms in place of 11 for a query among 100,000 tracks.
"""

import numpy as np

from ..arrays import Array
from ..jit import f32, kernel, unsigned


@kernel
def _tally(
    groups: Array,
    shingles: Array,
    tempi: Array,
    votes: Array,
    weights: Array,
    beside: np.float32,
    scratch: Array,
    out: Array,
) -> None:
    """`best_sums` into `out`. `scratch` holds the current shingle's best vote, and its group's sum, at each tempo."""
    own, sums = scratch[0], scratch[1]  # In `own` a tempo has its place plus one, so that all have two neighbours.
    group = 0
    for hit in range(len(votes)):
        tempo, is_last = unsigned(tempi[hit] + 1), hit + 1 == len(votes)
        own[tempo] = max(own[tempo], votes[hit])
        if is_last or shingles[hit + 1] != shingles[hit]:
            for place in range(len(weights)):
                sums[place] += max(own[unsigned(place + 1)], beside * max(own[place], own[unsigned(place + 2)]))
            own[:] = 0
        if is_last or groups[hit + 1] != groups[hit]:
            best = f32(0)
            for place in range(len(weights)):
                best = max(best, sums[place] * weights[place])
            out[group], group = best, group + 1
            sums[:] = 0


def best_sums(groups: Array, shingles: Array, tempi: Array, votes: Array, weights: Array, beside: float) -> Array:
    """For each run of hits with one of the `groups`: the most votes that its stored shingles give at one tempo.

    A shingle gives its best hit at that tempo, or `beside` times its best at a neighbouring one.

    Args:
        groups, shingles: (hits,): labels, of which equal ones lie together.
        tempi, votes: (hits,): the place of each hit's tempo, and its float32 vote.
        weights: (tempi,): what the sum at each counts for.
    """
    out = np.empty(np.count_nonzero(np.diff(groups, prepend=-1)), np.float32)
    scratch = np.zeros((2, len(weights) + 2), np.float32)
    _tally(groups, shingles, tempi, votes, weights.astype(np.float32), np.float32(beside), scratch, out)
    return out
