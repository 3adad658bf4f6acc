"""From the hits of a query's shingles to votes for tracks.

A hit votes by its lead in cosine over the last hit of the same shingle, so a commonplace passage says little. A stored
shingle votes once. A track gets the votes of its best key and tempo, with those at the neighbouring tempi, and is
discounted for its length. Votes are *in step* if they also agree on the lag between the query and the track.

`ids` and `cosines` are (shingles, hits) throughout, and an id of -1 is no hit.
"""

from typing import NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...engine.features.shingles import Shingles, stored_counts, stored_strides
from ..storage.vectors.manifest import POSITION_BITS

#: A hit's vote is its lead, plus this, to the power of `_VOTE_POWER`.
_BASE_VOTE = 0.01
_VOTE_POWER = 1.5
#: A vote is multiplied by this for each key that was likelier than its own.
_LESSER_KEY = 0.92
#: It is multiplied by this when it counts at a neighbouring tempo.
_NEIGHBOURING_TEMPO = 0.9
#: Hits are in step if their lags fall into one bin of this width, or into the next.
_LAG_SECONDS = 4.0
#: Votes in step help to choose this many first places.
_FIRST_PLACES = 20
#: Those are chosen among this many tracks with the most votes in any order.
_CONTENDERS = 200
#: Chance gives a longer track more votes. So they are divided by the number of its shingles, to this power.
_LENGTH_POWER = 0.7
#: The same for the first places, which go by the geometric mean of the votes in any order and those in step.
_FIRST_LENGTH_POWER = 0.4
#: A track counts as having at least this many shingles.
_FEWEST_SHINGLES = 10
#: Votes are sorted by one integer. Its highest bits are the serial, and these follow.
_KEY_BITS = 4
_TEMPO_BITS = 4
_LAG_BITS = 16


class _Hits(NamedTuple):
    """All hits of a query. Each field is (hits,)."""

    shingles: Array  #: the number of the query's shingle
    serials: Array
    positions: Array  #: of the stored shingle in its track
    votes: Array

    @classmethod
    def of(cls, ids: Array, cosines: Array, shingles: Shingles) -> "_Hits":
        is_hit = ids >= 0
        shingle, found = np.repeat(np.arange(len(ids)), is_hit.sum(axis=1)), ids[is_hit]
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


def likeliest_covers(ids: Array, cosines: Array, shingles: Shingles, seconds: Array) -> Array:
    """The serials that have hits, the likeliest cover first. `seconds` is the length of each serial's track.

    Votes in step are seldom given by chance, so they help to choose the first places. But a cover whose form or tempo
    drifts has few of them, so the other places go by the votes in any order.
    """
    hits = _Hits.of(ids, cosines, shingles)
    serials, votes = _in_any_order(hits, shingles)
    if not len(serials):
        return serials
    counts = np.maximum(stored_counts(seconds.take(serials, mode="clip")), _FEWEST_SHINGLES)
    order = np.argsort(-votes / counts**_LENGTH_POWER, kind="stable")

    contenders = np.sort(order[:_CONTENDERS])
    is_theirs = np.isin(hits.serials, serials[contenders])
    theirs = _Hits(*(column[is_theirs] for column in hits))
    in_step = _in_step(theirs, shingles, stored_strides(seconds.take(theirs.serials, mode="clip")))
    both = np.sqrt(votes[contenders] * in_step) / counts[contenders] ** _FIRST_LENGTH_POWER
    first = contenders[np.argsort(-both, kind="stable")[:_FIRST_PLACES]]
    return serials[np.r_[first, order[~np.isin(order, first)]]]
