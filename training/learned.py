"""Fits ``engine/features/learned.json``: the codebook of the stored learned chroma, and its estimate from the chroma.

Neither uses any label. The k-means starts from the codebook that songkin ships, so stored codes keep their meaning.
"""

import numpy as np
from scipy.cluster.vq import kmeans2

from songkin.engine.arrays import Array, centred
from songkin.engine.features import learned
from songkin.engine.methods.default import METHOD

from .fitted_files import write_json
from .material.library import MIXED, recordings
from .material.spectra import chroma_of

#: One track in this many is used, and one frame in this many of it.
_TRACK_STEP = 2
_FRAME_STEP = 17


def _in_all_keys(parts: Array) -> Array:
    """For each frame of `parts`, (frames, inputs, 12), and each class: the inputs from that class up, (rows, taps)."""
    return np.stack([np.roll(parts, -lowest, axis=2) for lowest in range(12)], axis=1).reshape(12 * len(parts), -1)


def fit() -> dict[str, Array]:
    """The codebook by k-means, and the estimate by least squares, for the network that the engine has now."""
    inputs, targets = [], []
    for chroma in map(chroma_of, recordings().paths_in(MIXED)[::_TRACK_STEP]):
        assert chroma.learned
        own = learned.estimate_inputs(METHOD.unpack(METHOD.pack(chroma)))
        frames = slice(0, min(len(own), len(chroma.learned.values)), _FRAME_STEP)
        inputs.append(_in_all_keys(own[frames]))
        targets.append(centred(chroma.learned.values[frames]).transpose(0, 2, 1).reshape(-1, 2))
    taps, pairs = np.concatenate(inputs), np.concatenate(targets)
    codebook, _ = kmeans2(pairs, learned.fitted()["codebook"], minit="matrix")
    products = (taps.T @ taps).astype(float)
    ridge = 1e-4 * np.trace(products) / len(products) * np.eye(len(products))  # Centred inputs make it singular.
    estimate = np.linalg.solve(products + ridge, taps.T @ pairs).reshape(-1, 12, 2).transpose(0, 2, 1)
    return {"codebook": codebook, "estimate": estimate}


def train() -> None:
    write_json(learned.FILE, fit())
