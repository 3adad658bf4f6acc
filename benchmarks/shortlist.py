"""What a short shortlist keeps in the mixed library. With ``--fit``, fit the shingles' projection first.

The projection is a linear discriminant: it keeps the directions in which aligned versions differ little, for how much
all music does. Each query is looked up with a projection that was fitted without its work.
"""

import json
import sys
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import faiss
import numpy as np
import scipy.linalg
from common import in_threads, publish
from pairs import MIXED, catalogue_of, recordings

from songkin.engine.arrays import Array
from songkin.engine.features import shingles
from songkin.engine.features.segments import Chromagram
from songkin.engine.features.shingles import COVER_LOOKUPS, STEP_SECONDS, UNPROJECTED, Projection, likeliest_keys
from songkin.engine.features.silence import Sound
from songkin.engine.match.passage import Passage
from songkin.engine.methods.default import METHOD
from songkin.index import Catalogue
from songkin.index.search.covers import CoverSearch
from songkin.index.search.shortlist import hits_for
from songkin.index.search.votes import likeliest_covers
from songkin.index.sources import as_query
from songkin.index.storage.shards import Shards
from songkin.index.storage.vectors.manifest import POSITION_BITS

_DIMENSIONS, _FOLDS = 64, 4
#: A true pair is learned from if its alignment has this score. One of `covers40` counts double, as there are few.
_LEAST_SCORE = 4.5
#: The share of the differences that is averaged over all transpositions, and what is added to both covariances.
_TRANSPOSED_SHARE, _RIDGE = 0.85, 0.02
_SIZES = (10, 25)


class Entry(NamedTuple):
    """A track of the mixed library."""

    id: str
    source: str
    work: str
    duration: float
    chroma: Chromagram  #: without its silences

    @property
    def fold(self) -> int:
        """Of its work."""
        return zlib.crc32(self.work.encode()) % _FOLDS


@cache
def catalogue() -> Catalogue:
    """The mixed library."""
    return catalogue_of(MIXED)


@cache
def _shards() -> Shards:
    return Shards(catalogue().folder)


@cache
def entries() -> list[Entry]:
    """Its tracks."""
    labels = {one.path: (one.source, one.work) for one in recordings()}
    tracks = _shards()[0].tracks()
    return [
        Entry(row.id, *labels[row.path], row.duration, Sound.of(payload.segments("default")).chroma)
        for row, payload in tracks
    ]


def _differences(first: Entry, second: Entry, passage: Passage) -> Array:
    """Between the shingles of a track and those that a query would hold against them: (windows, coefficients)."""
    tempo = min((one.tempo for one in COVER_LOOKUPS), key=lambda tempo: abs(np.log(tempo / passage.tempo_ratio)))
    ours, theirs = UNPROJECTED.transformed(first.chroma, tempo, 1), UNPROJECTED.transformed(second.chroma, 1, 2)
    half, (our_times, their_times) = UNPROJECTED.steps / 2, np.transpose(passage.path)
    middles = (2 * np.arange(len(theirs)) + half) * STEP_SECONDS
    is_within = (middles >= their_times[0] + 3) & (middles <= their_times[-1] - 3)
    if not is_within.any():
        return np.zeros((0, theirs[0].size))
    met = np.mean([np.interp(middles[is_within] + side, their_times, our_times) for side in (-3, 0, 3)], axis=0)
    missed = np.random.default_rng(len(met)).uniform(-1, 1, len(met))  # A query's shingles seldom start just there.
    places = np.rint(met / (STEP_SECONDS * tempo) - half + missed).astype(int).clip(0, len(ours) - 1)
    key = likeliest_keys(second.chroma)[0]
    return UNPROJECTED.in_c(theirs[is_within], key) - UNPROJECTED.in_c(ours[places], key - passage.transposition)


@cache
def _scatters() -> list[tuple[int, Array, float]]:
    """For each good true pair: its fold, the weighted scatter of its differences, and their weight."""
    pairs = [(a, b) for a, b in combinations(entries(), 2) if a.work == b.work]
    passages = in_threads(lambda pair: METHOD.matcher(pair[0].chroma).align(pair[1].chroma), pairs)
    of_work, scatters = Counter(first.work for first, _ in pairs), []
    for (first, second), passage in zip(pairs, passages, strict=True):
        if passage.score >= _LEAST_SCORE and not passage.same_recording:
            found = _differences(first, second, passage)
            weight = (1 + (first.source == "covers40")) / np.sqrt(of_work[first.work] * max(1, len(found)))
            scatters.append((first.fold, weight * found.T @ found / 2, weight * len(found)))
    return scatters


def fit(left_out: int | None = None) -> Projection:
    """The projection, from all works but those of one fold."""
    vectors = np.concatenate([UNPROJECTED.of_track(one.chroma) for one in entries() if one.fold != left_out])
    _, scatters, weights = zip(*(one for one in _scatters() if one[0] != left_out), strict=True)
    within, total, size = sum(scatters) / sum(weights), np.cov(vectors.T), vectors.shape[1]
    orders = [np.roll(np.arange(size).reshape(2, 12, -1), key, axis=1).ravel() for key in range(12)]
    within += _TRANSPOSED_SHARE * (np.mean([within[np.ix_(order, order)] for order in orders], axis=0) - within)
    ridge = _RIDGE * np.trace(total) / size * np.eye(size)
    shares, directions = scipy.linalg.eigh(within + ridge, total + ridge, subset_by_index=(0, _DIMENSIONS - 1))
    # So scaled, a dot product follows the likelihood ratio of two Gaussians with these correlations.
    correlations = np.clip(1 - shares, 0.01, 0.95)
    matrix = directions * np.sqrt(correlations / (1 - correlations**2))
    return Projection(vectors.mean(axis=0), (matrix / np.abs(matrix).max()).astype(np.float32))


def shortlists(recipe: shingles.Recipe, queries: Sequence[Entry], size: int) -> list[list[str]]:
    """The ids that an exact index of this `recipe` picks for each of some `queries`, as `Shortlist` does."""
    stored = [recipe.of_track(one.chroma) for one in entries()]
    ids = np.concatenate([(number << POSITION_BITS) + np.arange(len(own)) for number, own in enumerate(stored)])
    index, found = faiss.IndexFlatIP(stored[0].shape[1]), []
    index.add(np.concatenate(stored))
    seconds = np.array([one.duration for one in entries()])
    for query in queries:
        asked = recipe.of_query(query.chroma)
        cosines, places = index.search(asked.vectors, hits_for(len(ids), len(asked.vectors), size + 1))
        numbers = likeliest_covers(ids[places], cosines, asked, recipe, seconds)
        picked = [entries()[number].id for number in numbers[: size + 1]]
        found.append([id for id in picked if id != query.id][:size])
    return found


def _best_by_default(query: Entry) -> str:
    """The id of the track that the default search scores highest."""
    _, best = CoverSearch(_shards()).rank(as_query(_shards(), catalogue().track(query.id))).aligned[0]
    return best.row.id


def main() -> None:
    if "--fit" in sys.argv:
        fitted = {name: values.astype(float).round(4).tolist() for name, values in fit()._asdict().items()}
        shingles.PROJECTION_FILE.write_text(json.dumps(fitted, separators=(",", ":")) + "\n")
    by_id, versions = {one.id: one for one in entries()}, Counter(one.work for one in entries())
    queries = [one for one in entries() if versions[one.work] > 1]
    firsts = in_threads(_best_by_default, queries)
    right = {query.id: first for query, first in zip(queries, firsts, strict=True) if by_id[first].work == query.work}

    kept = {size: Counter[str]() for size in _SIZES}
    for fold in range(_FOLDS):
        recipe, own = replace(UNPROJECTED, projection=fit(fold)), [by_id[id] for id in right if by_id[id].fold == fold]
        for query, picked in zip(own, shortlists(recipe, own, max(_SIZES)), strict=True):
            for size in _SIZES:
                matcher = METHOD.matcher(query.chroma)
                is_kept = right[query.id] in picked[:size]
                if not is_kept:  # Another of its versions may come first instead.
                    best = max(picked[:size], key=lambda id, matcher=matcher: matcher.align(by_id[id].chroma).score)
                    is_kept = by_id[best].work == query.work
                kept[size][query.source] += is_kept
    counts = Counter(by_id[id].source for id in right)
    rows = [
        [size, *(f"{own[source]}/{count}" for source, count in counts.items()), f"{own.total() / counts.total():.1%}"]
        for size, own in kept.items()
    ]
    publish("scale.md", "short", ["`--shortlist`", *(f"`{source}`" for source in counts), "All"], rows)


if __name__ == "__main__":
    main()
