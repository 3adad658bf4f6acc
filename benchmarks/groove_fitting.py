"""Fitting the model of ``engine/features/groove.py``. It uses no labels, and neither `ballroom57` nor `groove`."""

import json
from collections.abc import Iterable

import numpy as np
from common import dataset, in_threads

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.engine.features import groove
from songkin.engine.features.groove import GrooveModel, Grooves
from songkin.engine.features.pattern import stacked
from songkin.index.evaluation.datasets import audio_files

SETS = ("gtzan100", "pop", "covers40")
#: The powers of the covariances that the scales and the bands are multiplied by. Chosen on ballroom57 and groove.
_SCALE_POWER, _BAND_POWER = -0.15, 0.25


def grooves(names: Iterable[str]) -> Grooves:
    """Of the tracks with a pulse in some data sets."""
    found = in_threads(extract, [path for name in names for path in audio_files(dataset(name))])
    return stacked([features.rhythm for features in found if features.rhythm.tempo])


def _matrix_power(covariance: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(covariance / np.trace(covariance) * len(covariance))
    return vectors * (values + 0.03) ** power @ vectors.T


def between_others(matrix: Array) -> Array:
    """From (tracks, tracks) to (tracks, tracks - 1), without each track's own column."""
    return matrix[~np.eye(len(matrix), dtype=bool)].reshape(len(matrix), -1)


def fit(tracks: Grooves) -> GrooveModel:
    """From unrelated tracks."""
    mean = tracks.patterns.mean(axis=0).astype(float)
    centred = tracks.patterns - mean
    across_bands = _matrix_power(np.einsum("nbs,ncs->bc", centred, centred), _BAND_POWER)
    along_scales = _matrix_power(np.einsum("nbs,nbt->st", centred, centred), _SCALE_POWER)
    model = GrooveModel(mean, across_bands, along_scales, with_bars=1, typical=1, null=np.zeros(3))
    model = model._replace(across_bands=across_bands / np.linalg.norm(model.vectors(tracks.patterns), axis=1).mean())

    barless = tracks._replace(bars=np.full_like(tracks.bars, np.nan))
    whole, alone = (between_others(groove.distances(each, each, model)) for each in (tracks, barless))
    oddness = np.repeat(model.oddness(tracks.patterns), whole.shape[1])
    slope, intercept = np.polyfit(oddness, np.log(whole).ravel(), 1)
    deviation = np.std(np.log(whole).ravel() - intercept - slope * oddness)
    null = np.array([intercept, slope, deviation])
    return model._replace(with_bars=np.median(whole / alone), typical=np.median(whole), null=null)


def save(model: GrooveModel) -> None:
    """As the one that songkin ships with."""
    rounded = {name: np.round(value, 5).tolist() for name, value in model._asdict().items()}
    groove.MODEL_FILE.write_text(json.dumps(rounded, separators=(",", ":")) + "\n")
