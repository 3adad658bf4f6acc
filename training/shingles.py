"""Fits ``engine/features/shingles.json``: the projection of the shingles that vector search looks up.

It is a linear discriminant, fitted to aligned versions. It keeps the directions in which their
shingles differ least, relative to the variance of all music. A new projection needs a new version of the vector files.
"""

from collections import Counter

import numpy as np
import scipy.linalg

from songkin.engine.arrays import Array
from songkin.engine.features.learned import sounding
from songkin.engine.features.segments import Chromagram
from songkin.engine.features.shingles import (
    COVER_LOOKUPS,
    PROJECTION_FILE,
    STEP_SECONDS,
    WINDOW_STEPS,
    likeliest_keys,
    stored_strides,
    transposed_to_c,
    window_dcts,
)

from .fitted_files import write_json
from .material.library import MIXED, numbers_where, recordings
from .material.spectra import chroma_of
from .material.versions import Versions, aligned_versions

_DIMENSIONS = 64
#: A pair of `covers40` counts this many times, because pairs of popular songs are few.
_POPULAR_WEIGHT = 2
#: This share of the covariance of the differences is averaged over all transpositions, which regularises it.
_TRANSPOSED_SHARE = 0.85
#: This share of the mean variance is added to the diagonals of both covariances.
_RIDGE = 0.02
#: A shingle of the first track is placed by the path at its middle, and this many seconds to either side.
_PATH_MARGIN_SECONDS = 3
#: Steps from one compared shingle of the second track to the next.
_STRIDE_STEPS = 2


def _learned(path: str) -> Chromagram:
    return sounding(chroma_of(path)).chroma


def _stored_shingles(chroma: Chromagram) -> Array:
    """Those that the index would have of a track, before the projection: (shingles, coefficients)."""
    stride = int(stored_strides(chroma.seconds) / STEP_SECONDS)
    return transposed_to_c(window_dcts(chroma, 1, stride), likeliest_keys(chroma)[0])


def _differences(pair: Versions) -> Array:
    """Each shingle of the second of a `pair` along its path, less the first one's there: (shingles, coefficients)."""
    query, track = map(_learned, pair.files)
    tempi = np.array([lookup.tempo for lookup in COVER_LOOKUPS])
    tempo = tempi[np.abs(np.log(tempi / np.divide(*np.ptp(pair.path, axis=0)))).argmin()]
    of_query = window_dcts(query, float(tempo), 1)
    of_track = window_dcts(track, 1, _STRIDE_STEPS)
    query_times, track_times = pair.path.T

    half_steps = WINDOW_STEPS / 2
    middles = (_STRIDE_STEPS * np.arange(len(of_track)) + half_steps) * STEP_SECONDS
    is_within = (middles >= track_times[0] + _PATH_MARGIN_SECONDS) & (middles <= track_times[-1] - _PATH_MARGIN_SECONDS)
    if not is_within.any():
        return np.zeros((0, of_track[0].size))
    around_middles = middles[is_within, None] + _PATH_MARGIN_SECONDS * np.array([-1, 0, 1])
    query_middles = np.interp(around_middles, track_times, query_times).mean(axis=1)
    # A real query's shingles seldom start at the very place, so each is moved by up to a step.
    jitter = np.random.default_rng(len(query_middles)).uniform(-1, 1, len(query_middles))
    places = np.rint(query_middles / (STEP_SECONDS * tempo) - half_steps + jitter).astype(int)
    matching = of_query.take(places, axis=0, mode="clip")
    key = likeliest_keys(track)[0]
    return transposed_to_c(of_track[is_within], key) - transposed_to_c(matching, key - pair.shift)


def _within(pairs: list[Versions]) -> Array:
    """Half the covariance of the `_differences`. Works with many pairs, and long paths, are weighted down."""
    pairs_of_work = Counter(pair.work for pair in pairs)
    scatters, weights = [], []
    for pair in pairs:
        differences = _differences(pair)
        weight = _POPULAR_WEIGHT if pair.source == "covers40" else 1
        weight /= np.sqrt(pairs_of_work[pair.work] * max(1, len(differences)))
        scatters.append(weight * differences.T @ differences / 2)
        weights.append(weight * len(differences))
    return np.sum(scatters, axis=0) / sum(weights)


def fit(is_allowed: Array) -> dict[str, Array]:
    """The mean and the matrix, fitted to `piano` and to the recordings that are allowed, (recordings,)."""
    paths, _, works, _ = recordings()
    tracks = numbers_where(is_allowed & recordings().are_in(MIXED))
    shingles = np.concatenate([_stored_shingles(_learned(paths[track])) for track in tracks])
    size = shingles.shape[1]
    total = np.cov(shingles.T)
    within = _within([pair for pair in aligned_versions() if pair.work not in works[~is_allowed]])

    by_pitch_class = np.arange(size).reshape(2, 12, -1)
    transpositions = [np.roll(by_pitch_class, semitones, axis=1).ravel() for semitones in range(12)]
    transposed = np.mean([within[np.ix_(order, order)] for order in transpositions], axis=0)
    within += _TRANSPOSED_SHARE * (transposed - within)

    ridge = _RIDGE * np.trace(total) / size * np.eye(size)
    ratios, directions = scipy.linalg.eigh(within + ridge, total + ridge, subset_by_index=(0, _DIMENSIONS - 1))
    # With this scaling, a dot product follows the likelihood ratio of two Gaussians that have these correlations.
    correlations = np.clip(1 - ratios, 0.01, 0.95)
    matrix = directions * np.sqrt(correlations / (1 - correlations**2))
    return {"mean": shingles.mean(axis=0), "matrix": matrix / np.abs(matrix).max()}


def train() -> None:
    write_json(PROJECTION_FILE, fit(recordings().are_in(MIXED)))
