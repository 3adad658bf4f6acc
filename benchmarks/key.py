"""The key beside the textbook's: ``python benchmarks/key.py [--write] [--fit]``.

Each clip is named by profiles that were fitted without its genre, and so without its artist.
``--fit`` first fits those that songkin ships with.
"""

import json
import sys
from pathlib import Path

import librosa
import numpy as np
from common import dataset, in_threads, publish, waveform
from scipy.optimize import minimize
from scipy.special import log_softmax

from songkin.engine.analysis import key
from songkin.engine.analysis.frontend import reduced_rate
from songkin.engine.analysis.midlevel import CHROMA
from songkin.engine.arrays import Array, centred
from songkin.index.evaluation import measures
from songkin.index.evaluation.key import read_keys, weighted_score

#: Krumhansl and Kessler's (1982) ratings of each semitone above the tonic, in major and in minor.
_TEXTBOOK = centred(
    np.array(
        [
            (6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88),
            (6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17),
        ]
    )
)[:, None]
#: The fit starts from the textbook's profiles times the first of these, and pays the second for leaving them.
_PRIOR_SCALE, _RIDGE = 2.0, 2.0
_RATE = 22050


def fit(weights: Array, keys: Array) -> Array:
    """The profiles, (2, 3, 12), for the `pitch_class_weights` of some clips and their true `keys`, (clips,).

    It is a logistic regression. Both modes count alike, so that it does not learn how much of this music is minor.
    """
    prior, is_minor = np.repeat(_PRIOR_SCALE * _TEXTBOOK, weights.shape[1], axis=1).astype(float), keys >= 12
    importance = 0.5 / np.where(is_minor, is_minor.mean(), 1 - is_minor.mean())

    def cost(change: Array) -> float:
        log_chances = log_softmax(key.key_scores(weights, prior + change.reshape(prior.shape)), axis=1)
        return float(_RIDGE / 2 * change @ change - importance @ log_chances[np.arange(len(keys)), keys])

    return prior + minimize(cost, np.zeros(prior.size), method="L-BFGS-B").x.reshape(prior.shape)


def main() -> None:
    """Print the table."""
    truth, _ = read_keys(dataset("gtzan100"))
    keys = np.array([key.KEY_NAMES.index(name) for name in truth.values()])
    genres = np.array([Path(path).parent.name for path in truth])
    weights = np.array(in_threads(lambda path: key.pitch_class_weights(reduced_rate(path, {CHROMA})), truth))
    if "--fit" in sys.argv:
        key.PROFILES_FILE.write_text(json.dumps(fit(weights, keys).round(3).tolist()) + "\n")

    ours = np.zeros(len(keys), int)
    for own in (genres == genre for genre in np.unique(genres)):
        ours[own] = key.key_scores(weights[own], fit(weights[~own], keys[~own])).argmax(axis=1)
    found = {"songkin": ours}
    for name, chroma in (("chroma_stft", librosa.feature.chroma_stft), ("chroma_cqt", librosa.feature.chroma_cqt)):
        means = np.array([chroma(y=waveform(path, _RATE), sr=_RATE).mean(axis=1) for path in truth])
        found[f"Krumhansl's correlation on librosa's `{name}`"] = key.key_scores(
            centred(means)[:, None], _TEXTBOOK
        ).argmax(axis=1)

    rows = []
    for name, estimates in found.items():
        is_right = estimates == keys
        scores = [
            weighted_score(key.KEY_NAMES[true], key.KEY_NAMES[one]) for true, one in zip(keys, estimates, strict=True)
        ]
        low, high = measures.interval((ours == keys).astype(int) - is_right, list(truth))
        by_mode = (f"{is_right[own].sum()} of {own.sum()}" for own in (keys >= 0, keys < 12, keys >= 12))
        rows.append(
            [name, *by_mode, f"{np.mean(scores):.2f}", "" if estimates is ours else f"{low:+.0%} to {high:+.0%}"]
        )
    header = ["Estimator", "Right", "In major", "In minor", "MIREX score", "songkin's lead, with 95% confidence"]
    publish("analysis.md", "key", header, rows)


if __name__ == "__main__":
    main()
