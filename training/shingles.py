"""Fits ``engine/features/shingles.json``: the projection of the shingles that vector search looks up.

It is a linear discriminant, fitted to aligned versions in the mixed library. It keeps the directions in which their
shingles differ least, relative to the variance of all music. A new projection needs a new version of the vector files.
"""

from collections import Counter
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.linalg

from songkin.engine.arrays import Array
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
from songkin.engine.features.silence import TrimmedChroma
from songkin.engine.match.passage import Passage
from songkin.engine.methods.default import METHOD

from .fitted_files import write_json
from .material.data import in_threads
from .material.library import MIXED, catalogue_of, numbers_where, recordings, stored_chroma

_DIMENSIONS = 64
#: Two versions are learned from only if their alignment has this score.
_LEAST_SCORE = 4.5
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


class _Scatter(NamedTuple):
    """What one pair of versions adds to the covariance of the differences."""

    recording: int  #: the number of one of the two
    matrix: Array  #: weighted, (coefficients, coefficients)
    weight: float  #: of all its shingles together


@cache
def _chromas() -> list[Chromagram]:
    """That of each recording, without its long silences."""
    catalogue_of(MIXED)
    return [TrimmedChroma.of(chroma).chroma for chroma in stored_chroma()]


def _stored_shingles(chroma: Chromagram) -> Array:
    """Those that the index would have of a track, before the projection: (shingles, coefficients)."""
    stride = int(stored_strides(chroma.seconds) / STEP_SECONDS)
    return transposed_to_c(window_dcts(chroma, 1, stride), likeliest_keys(chroma)[0])


def _differences(query: Chromagram, track: Chromagram, passage: Passage) -> Array:
    """Each shingle of a `track` within a `passage`, less the `query`'s shingle there: (shingles, coefficients)."""
    tempi = np.array([lookup.tempo for lookup in COVER_LOOKUPS])
    tempo = tempi[np.abs(np.log(tempi / passage.tempo_ratio)).argmin()]
    of_query = window_dcts(query, float(tempo), 1)
    of_track = window_dcts(track, 1, _STRIDE_STEPS)
    query_times, track_times = np.transpose(passage.path)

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
    return transposed_to_c(of_track[is_within], key) - transposed_to_c(matching, key - passage.transposition)


@cache
def _scatters() -> list[_Scatter]:
    """Those of the pairs of versions that align well. Works with many pairs, and long passages, are weighted down."""
    _, sources, works, _ = recordings()
    chromas = _chromas()
    tracks = numbers_where(recordings().are_in(MIXED))
    pairs = [(first, second) for first, second in combinations(tracks, 2) if works[first] == works[second]]
    passages = in_threads(lambda pair: METHOD.matcher(chromas[pair[0]]).align(chromas[pair[1]]), pairs)
    pairs_of_work = Counter(works[first] for first, _ in pairs)
    scatters = []
    for (first, second), passage in zip(pairs, passages, strict=True):
        if passage.score >= _LEAST_SCORE and not passage.same_recording:
            differences = _differences(chromas[first], chromas[second], passage)
            weight = _POPULAR_WEIGHT if sources[first] == "covers40" else 1
            weight /= np.sqrt(pairs_of_work[works[first]] * max(1, len(differences)))
            scatters.append(_Scatter(first, weight * differences.T @ differences / 2, weight * len(differences)))
    return scatters


def fit(is_allowed: Array) -> dict[str, Array]:
    """The mean and the matrix, fitted to the tracks of the mixed library that are allowed, (recordings,)."""
    tracks = numbers_where(is_allowed & recordings().are_in(MIXED))
    shingles = np.concatenate([_stored_shingles(_chromas()[track]) for track in tracks])
    size = shingles.shape[1]
    total = np.cov(shingles.T)
    scatters = [scatter for scatter in _scatters() if is_allowed[scatter.recording]]
    within = np.sum([scatter.matrix for scatter in scatters], axis=0) / sum(scatter.weight for scatter in scatters)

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
