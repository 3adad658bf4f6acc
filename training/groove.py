"""Fits ``engine/features/groove.json``: how two rhythms are compared, and how near unrelated ones come by chance.

It needs no labels. The bar patterns that it reads depend on the tempo's model.
"""

from collections.abc import Sequence

import numpy as np

from songkin.engine import Rhythm, extract
from songkin.engine.arrays import Array
from songkin.engine.features import groove
from songkin.engine.features.groove import GrooveModel, Grooves, stacked

from .fitted_files import substituted, write_json
from .material.data import files_of, in_threads

SETS = ("gtzan100", "pop", "covers40")
#: A pattern is multiplied by these powers of the covariances: the first partly whitens its scales, and the second
#: smooths its bands. They were chosen on `ballroom57` and `groove`.
_SCALE_POWER = -0.15
_BAND_POWER = 0.25
#: This share of the mean eigenvalue is added to each.
_RIDGE = 0.03


def rhythms(paths: Sequence[object]) -> list[Rhythm]:
    """That of each file."""
    return [features.rhythm for features in in_threads(extract, paths) if features.rhythm]


def rhythms_with_pulse(*sets: str) -> list[Rhythm]:
    """Those in some data sets."""
    return [rhythm for rhythm in rhythms(files_of(*sets)) if rhythm.tempo]


def distances_to_others(tracks: Grooves) -> Array:
    """The distance from each of some `tracks` to every other: (tracks, tracks - 1)."""
    matrix = groove.distances(tracks, tracks)
    return matrix[~np.eye(len(matrix), dtype=bool)].reshape(len(matrix), -1)


def _matrix_power(covariance: Array, power: float) -> Array:
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.trace(covariance) * len(covariance))
    return eigenvectors * (eigenvalues + _RIDGE) ** power @ eigenvectors.T


def fit(unrelated: Sequence[Rhythm]) -> GrooveModel:
    """Fit to some tracks that have nothing to do with each other."""
    tracks = stacked(unrelated)
    mean = tracks.patterns.mean(axis=0).astype(float)
    centred = tracks.patterns - mean  # (tracks, bands, scales)
    across_bands = _matrix_power(np.einsum("nbs,ncs->bc", centred, centred), _BAND_POWER)
    along_scales = _matrix_power(np.einsum("nbs,nbt->st", centred, centred), _SCALE_POWER)
    model = GrooveModel(mean, across_bands, along_scales, with_bars=1, typical=1, null=np.zeros(3))
    mean_length = np.linalg.norm(model.vectors(tracks.patterns), axis=1).mean()
    model = model._replace(across_bands=across_bands / mean_length)

    with substituted(groove, "MODEL_FILE", model._asdict()):
        with_bars = distances_to_others(tracks)
        without_bars = distances_to_others(tracks._replace(bars=np.full_like(tracks.bars, np.nan)))
    # The null model: the log of a distance is normal, about a line in how unusual the query's pattern is.
    log_distances = np.log(with_bars).ravel()
    oddness = np.repeat(model.oddness(tracks.patterns), with_bars.shape[1])
    slope, intercept = np.polyfit(oddness, log_distances, 1)
    null = np.array([intercept, slope, np.std(log_distances - slope * oddness)])
    return model._replace(with_bars=np.median(with_bars / without_bars), typical=np.median(with_bars), null=null)


def train() -> None:
    model = fit(rhythms_with_pulse(*SETS))
    write_json(groove.MODEL_FILE, {name: np.array(value) for name, value in model._asdict().items()}, decimals=5)
