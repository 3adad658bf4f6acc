"""From the hits of a query's shingles to votes for tracks. ``benchmarks/shortlist.py`` measures what they keep.

`ids` and `cosines` are (shingles, hits) throughout, and an id of -1 is no hit.
"""

from typing import NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...engine.features.shingles import Recipe, Shingles
from ..storage.vectors.manifest import POSITION_BITS

#: A hit counts for its lead over the last hit of the same shingle, plus the first of these, to the power of the second.
_BASE_VOTE, _VOTE_POWER = 0.01, 1.5
#: It counts this much less for each likelier key, and at a neighbouring tempo.
_LESSER_KEY, _NEIGHBOURING_TEMPO = 0.92, 0.9
#: Hits are in step if their lags fall into one bin of so many seconds, or into the next.
_LAG_SECONDS = 4.0
#: Votes in step help to choose so many first places, among so many of the tracks with the most votes in any order.
_FIRST_PLACES, _CONTENDERS = 20, 200
#: Chance gives a longer track more votes. So they are divided by its shingles, or the fewest, to these powers: the
#: votes in any order, and their geometric mean with those in step.
_LENGTH_POWER, _FIRST_LENGTH_POWER, _FEWEST_SHINGLES = 0.7, 0.4, 10
#: Votes are sorted by one number, whose highest bits are the serial. The key, the tempo and the lag take so many.
_KEY_BITS, _TEMPO_BITS, _LAG_BITS = 4, 4, 16


class _Hits(NamedTuple):
    """Each is (hits,)."""

    shingles: Array  #: the query's
    serials: Array
    positions: Array  #: of the stored shingle in its track
    votes: Array

    @classmethod
    def of(cls, ids: Array, cosines: Array, shingles: Shingles) -> "_Hits":
        is_hit = ids >= 0
        shingle, found = np.repeat(np.arange(len(ids)), is_hit.sum(axis=1)), ids[is_hit]
        # A hit counts for its lead over its shingle's last hit, so a commonplace shingle says little.
        leads = cosines[is_hit] - np.where(is_hit, cosines, np.inf).min(axis=1)[shingle]
        votes = ((leads + _BASE_VOTE) ** _VOTE_POWER * (_LESSER_KEY**shingles.keys)[shingle]).astype(np.float32)
        return cls(shingle, found >> POSITION_BITS, found & (1 << POSITION_BITS) - 1, votes)


def _firsts(labels: Array) -> Array:
    """Where each run of equal `labels`, (count,), starts. None of them is negative."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _in_any_order(hits: _Hits, shingles: Shingles) -> tuple[Array, Array]:
    """A stored shingle votes once in each key and tempo. A track gets the votes of its best key and tempo."""
    from ...engine.match.tally import best_sums  # This loads numba.

    labels = (hits.serials << _KEY_BITS | shingles.keys[hits.shingles]) << POSITION_BITS | hits.positions
    order = np.argsort(labels)
    stored, tempi = labels[order], shingles.tempi[hits.shingles[order]]
    keys = stored >> POSITION_BITS
    in_key = best_sums(keys, stored, tempi, hits.votes[order], shingles.weights, _NEIGHBOURING_TEMPO)
    serials = keys[_firsts(keys)] >> _KEY_BITS
    return serials[_firsts(serials)], np.maximum.reduceat(in_key, _firsts(serials))


def _in_step(hits: _Hits, shingles: Shingles, strides: Array) -> Array:
    """For each track, in order of serial: the most votes that share a key, a tempo and a lag.

    `strides`, (hits,), are the seconds between two shingles of each hit's track.
    """
    own = hits.shingles
    lags = np.floor((hits.positions * strides - shingles.starts[own]) / _LAG_SECONDS).astype(int)
    groups = (hits.serials << _KEY_BITS | shingles.keys[own]) << _TEMPO_BITS | shingles.tempi[own]
    bins, place = np.unique((groups << _LAG_BITS) + (1 << _LAG_BITS - 1) + lags, return_inverse=True)
    # Denser shingles, on either side, make more hits of the same music.
    sums = np.bincount(place, hits.votes * shingles.weights[shingles.tempi[own]] * shingles.strides[own] * strides)
    sums[:-1] += sums[1:] * (np.diff(bins) == 1)
    return np.maximum.reduceat(sums, _firsts(bins >> _KEY_BITS + _TEMPO_BITS + _LAG_BITS))


def vote(ids: Array, cosines: Array, shingles: Shingles) -> tuple[Array, Array]:
    """Serials and their votes, each (tracks,), whatever the order of the hits in time."""
    return _in_any_order(_Hits.of(ids, cosines, shingles), shingles)


def likeliest_covers(ids: Array, cosines: Array, shingles: Shingles, recipe: Recipe, seconds: Array) -> Array:
    """The serials that have hits, the likeliest cover first. `seconds` is the length of each serial's track.

    Votes in step are seldom given by chance, so they help to choose the first places. But a cover whose form or tempo
    drifts has few of them, so the other places go by the votes in any order.
    """
    hits = _Hits.of(ids, cosines, shingles)
    serials, votes = _in_any_order(hits, shingles)
    if not len(serials):
        return serials
    counts = np.maximum(recipe.counts(seconds.take(serials, mode="clip")), _FEWEST_SHINGLES)
    order = np.argsort(-votes / counts**_LENGTH_POWER, kind="stable")

    contenders = np.sort(order[:_CONTENDERS])
    is_theirs = np.isin(hits.serials, serials[contenders])
    theirs = _Hits(*(column[is_theirs] for column in hits))
    in_step = _in_step(theirs, shingles, recipe.strides(seconds.take(theirs.serials, mode="clip")))
    both = np.sqrt(votes[contenders] * in_step) / counts[contenders] ** _FIRST_LENGTH_POWER
    first = contenders[np.argsort(-both, kind="stable")[:_FIRST_PLACES]]
    return serials[np.r_[first, order[~np.isin(order, first)]]]
