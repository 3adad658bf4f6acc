"""The union of eight orthonormal MDCT bases, with sine windows of 128 to 16,384 samples.

Window ``p`` of a basis of size ``M`` (half its length) is centred on samples ``p * M`` to ``(p + 1) * M``.
So a *frame* of 8,192 samples holds a whole number of windows of every basis, and 8,192 atoms of each.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..codec.mdct import fold
from ..fft import dct4

SIZES = tuple(64 << basis for basis in range(8))
FRAME = SIZES[-1]
#: How far the longest window reaches beyond its frame. The signal starts this far into the first frame.
LEAD_IN = FRAME // 2
#: Equal bands of frequency in the coded order.
_BANDS = 16


def analyse(samples: Array, size: int) -> Array:
    """The coefficients, (frames, `FRAME`), of whole frames of `samples` that have `LEAD_IN` more on each side."""
    folded = samples.astype(np.float32)
    fold(folded, size, LEAD_IN, 1)
    return dct4(folded[LEAD_IN:-LEAD_IN].reshape(-1, size)).reshape(-1, FRAME)


def synthesise(coefficients: Array, size: int) -> Array:
    """The samples of `coefficients`, with `LEAD_IN` more on each side."""
    samples = np.zeros(coefficients.size + 2 * LEAD_IN, np.float32)
    samples[LEAD_IN:-LEAD_IN] = dct4(coefficients.reshape(-1, size)).ravel()
    fold(samples, size, LEAD_IN, -1)
    return samples


def synthesise_all(coefficients: Array, sizes: tuple[int, ...] = SIZES) -> Array:
    """The sum over bases, for (frames, bases, `FRAME`)."""
    return np.sum([synthesise(coefficients[:, basis], size) for basis, size in enumerate(sizes)], axis=0)


@cache
def interleaving(sizes: tuple[int, ...] = SIZES) -> Array:
    """The order in which a frame's atoms are coded: by band of frequency, then long windows first.

    It maps each place in that order to an index into the frame's flattened (bases, `FRAME`).
    """
    basis, index = np.divmod(np.arange(len(sizes) * FRAME), FRAME)
    size = np.array(sizes)[basis]
    return np.lexsort((index // size, index % size, -basis, index % size * _BANDS // size))


@cache
def atom_table() -> tuple[Array, Array, Array]:
    """The basis, the window within the frame, and the frequency line of each place in the coded order."""
    basis, index = np.divmod(interleaving(), FRAME)
    return basis, *np.divmod(index, np.array(SIZES)[basis])
