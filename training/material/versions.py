"""Pairs of versions with the path along which they agree. These are the only labels that the network has.

They are aligned by their harmony and melody alone, so no fitted number has a say in them. Aligning them again with a
trained network gives longer paths, and no better network.
"""

from functools import cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.features.segments import Chromagram, tuning
from songkin.engine.match.alignment import best_path
from songkin.engine.match.similarity import EMBEDDING, MOST_SEGMENTS, Scoring, align, quantise, reach_of
from songkin.engine.settings import CoverSettings

from .data import files_of, in_threads, reusable
from .library import MIXED, numbers_where, recordings
from .spectra import chroma_of

PIANO = "piano"
_SETTINGS = CoverSettings(similarity_threshold=0.8)
_STEP_SECONDS = 0.3
_TEMPI = 2 ** (np.arange(-8, 9) / 8)
#: A pair's best key and tempo must lie this many robust standard deviations above its other keys.
_LEAST_SCORE = 3.3
_SHORTEST_PATH_SECONDS = 12


class Versions(NamedTuple):
    """Two recordings of one work."""

    source: str
    work: str
    files: tuple[str, str]
    tunings: tuple[float, float]  #: their offsets, in semitones
    shift: int  #: semitones by which the second lies above the first
    path: Array  #: (points, 2): seconds of each that correspond


def _quantised(chroma: Chromagram, step: float) -> Array:
    return quantise(chroma.segments(step).values[:MOST_SEGMENTS], reach_of(_SETTINGS.mean_seconds, step))


def _aligned(pair: tuple[str, str, tuple[str, str]]) -> Versions | None:
    """Try a source, a work and two files in all keys and tempi. None if no trial stands out."""
    first, second = map(chroma_of, pair[2])
    scoring = Scoring.of(_SETTINGS)
    theirs = _quantised(second, 2 * _STEP_SECONDS)
    by_tempo = (_quantised(first, 2 * _STEP_SECONDS * tempo) for tempo in _TEMPI)
    totals = np.log1p([[align(ours, theirs, shift, scoring)[0] for shift in range(12)] for ours in by_tempo])
    excesses = totals - np.median(totals, axis=1, keepdims=True)
    scores = excesses / (1.48 * np.median(np.abs(excesses))) - np.abs(np.log2(_TEMPI))[:, None]
    tempo, shift = divmod(int(scores.argmax()), 12)

    steps = _STEP_SECONDS * _TEMPI[tempo], _STEP_SECONDS
    _, matrix = align(_quantised(first, steps[0]), _quantised(second, steps[1]), shift, scoring)
    path = (best_path(matrix, gap_penalty=scoring.gap_penalty)[1] + EMBEDDING / 2) * steps
    if scores.max() < _LEAST_SCORE or np.ptp(path, axis=0).min() < _SHORTEST_PATH_SECONDS:
        return None
    assert first.fine is not None and second.fine is not None
    return Versions(*pair, (tuning(first.fine[:, 0]), tuning(second.fine[:, 0])), shift, path)


@cache
def aligned_versions() -> list[Versions]:
    """Those of the mixed library, and each clip of `piano` with its covers."""
    paths, sources, works, *_ = recordings()
    tracks = numbers_where(recordings().are_in(MIXED))
    pairs = [(sources[a], works[a], (paths[a], paths[b])) for a, b in combinations(tracks, 2) if works[a] == works[b]]
    for cover in map(Path, files_of(PIANO)):
        if cover.stem != "original":
            pairs.append((PIANO, str(cover.parent), (str(cover.with_stem("original")), str(cover))))
    return reusable("versions", lambda: list(filter(None, in_threads(_aligned, pairs))))
