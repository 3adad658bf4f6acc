"""Fits ``engine/analysis/key.json``: the profiles of the major and the minor key, from the keys of `gtzan100`."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from songkin.engine.analysis.frontend import reduced_rate
from songkin.engine.analysis.key import KEY_NAMES, PROFILES_FILE, key_scores, pitch_class_weights
from songkin.engine.analysis.midlevel import CHROMA
from songkin.engine.arrays import Array, centred
from songkin.index.evaluation.annotations import read_keys

from .fitted_files import write_json
from .material.data import dataset, in_threads

#: Krumhansl and Kessler's (1982) ratings of each semitone above the tonic.
_MAJOR_RATINGS = (6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88)
_MINOR_RATINGS = (6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17)
#: The same as profiles of one part, (2, 1, 12).
KRUMHANSL_PROFILES = centred(np.array([[_MAJOR_RATINGS], [_MINOR_RATINGS]]))
#: The fit starts from those profiles times this.
_PRIOR_SCALE = 2.0
#: The L2 penalty on leaving that start.
_RIDGE = 2.0


def labelled_clips() -> tuple[list[str], Array, Array]:
    """The clips that have a key: their paths, their `pitch_class_weights`, and their places in `KEY_NAMES`."""
    names, _ = read_keys(dataset("gtzan100"))
    weights = in_threads(lambda path: pitch_class_weights(reduced_rate(path, {CHROMA})), names)
    return list(names), np.array(weights), np.array([KEY_NAMES.index(name) for name in names.values()])


def fit(weights: Array, keys: Array) -> Array:
    """The profiles, (2, 3, 12), for the `weights` of some clips, (clips, 3, 12), and their true `keys`, (clips,).

    It is a logistic regression. Both modes count alike, so that it does not learn how much of this music is minor.
    """
    prior = np.repeat(_PRIOR_SCALE * KRUMHANSL_PROFILES, weights.shape[1], axis=1).astype(float)
    is_minor = keys >= 12
    importance = 0.5 / np.where(is_minor, is_minor.mean(), 1 - is_minor.mean())

    def loss(change: Array) -> float:
        log_probabilities = log_softmax(key_scores(weights, prior + change.reshape(prior.shape)), axis=1)
        return _RIDGE / 2 * change @ change - importance @ log_probabilities[np.arange(len(keys)), keys]

    return prior + minimize(loss, np.zeros(prior.size), method="L-BFGS-B").x.reshape(prior.shape)


def train() -> None:
    _, weights, keys = labelled_clips()
    write_json(PROFILES_FILE, fit(weights, keys), decimals=3)
