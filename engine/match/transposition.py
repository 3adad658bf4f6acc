"""The optimal transposition index (OTI) of Serra et al. (2008): the key shift under which two tracks fit best.

It compares *global chroma*, a track's mean over time. The kernels serve both Python and other kernels.
"""

import numpy as np

from ..arrays import Array
from ..jit import brief_kernel


@brief_kernel
def fill_global_chroma(segments: Array, out: Array) -> None:
    """Fill `out`, (2, 12), with the sum of `segments`, (segments, 2, 12), each part centred and of length 1."""
    for part in range(2):
        sums = out[part]
        for k in range(12):
            sums[k] = 0
        for n in range(len(segments)):
            for k in range(12):
                sums[k] += segments[n, part, k]
        mean = 0.0
        for k in range(12):
            mean += sums[k] / 12
        squares = 1e-12
        for k in range(12):
            sums[k] -= mean
            squares += sums[k] * sums[k]
        for k in range(12):
            sums[k] /= np.sqrt(squares)


@brief_kernel
def fill_fits(query: Array, candidate: Array, fits: Array) -> None:
    """Fill `fits`, (12,), with the products of two global chromas, (2, 12), as the query's rises by each semitone."""
    for shift in range(12):
        fits[shift] = 0
        for part in range(2):
            for k in range(12):
                fits[shift] += query[part, k] * candidate[part, (k + shift) % 12]


def global_chroma(segments: Array) -> Array:
    """The global chroma, (2, 12), of (segments, 2, 12)."""
    out = np.empty((2, 12))
    fill_global_chroma(np.ascontiguousarray(segments, np.float32), out)
    return out


def likeliest_shifts(query: Array, candidate: Array, count: int) -> list[int]:
    """The OTI of two global chromas and its runners-up: `count` upward shifts of the query, in semitones."""
    fits = np.empty(12)
    fill_fits(query, candidate, fits)
    return list((-fits).argsort(kind="stable")[:count].tolist())
