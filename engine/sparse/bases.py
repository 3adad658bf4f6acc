"""The union of eight orthonormal MDCT bases, with sine windows of 128 to 16,384 samples.

This is the signal model of Ravelli, Richard and Daudet (2008, section 2.1).

The *size* ``M`` of a basis is half the length of its window. Window ``p`` is centred on samples ``p * M`` to
``(p + 1) * M``, and has ``M`` atoms, one for each frequency *line*. So a *frame* of 8,192 samples holds a whole
number of windows of every basis, and 8,192 atoms of each, which are stored window after window.

An atom's *place* is its position in the order in which a frame is coded; see `interleaving`.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..codec.mdct import fold
from ..fft import dct4

#: The size of each basis, in samples: 64, 128, ... 8,192.
SIZES = tuple(64 << basis for basis in range(8))
#: The length of a frame in samples, which is also its number of atoms in each basis.
FRAME = SIZES[-1]
#: How many samples the longest window reaches beyond its frame. The signal starts this far into the first frame.
LEAD_IN = FRAME // 2
#: The coded order divides the spectrum into this many bands of equal width.
_BANDS = 16


def analyse(samples: Array, size: int) -> Array:
    """Correlate a signal with every atom of one basis, which is its MDCT.

    Args:
        samples: (frames * `FRAME` + 2 * `LEAD_IN`,): whole frames, with `LEAD_IN` more samples on each side.
        size: The size of the basis.

    Returns:
        The float32 coefficients, (frames, `FRAME`).
    """
    folded = samples.astype(np.float32)
    fold(folded, size, LEAD_IN, 1)
    windows = folded[LEAD_IN:-LEAD_IN].reshape(-1, size)
    return dct4(windows).reshape(-1, FRAME)


def synthesise(coefficients: Array, size: int) -> Array:
    """Add up the atoms of one basis. `analyse` gives the coefficients back.

    Args:
        coefficients: (frames, `FRAME`).
        size: The size of the basis.

    Returns:
        The float32 samples of those frames, with `LEAD_IN` more on each side.
    """
    windows = coefficients.reshape(-1, size)
    samples = np.zeros(coefficients.size + 2 * LEAD_IN, np.float32)
    samples[LEAD_IN:-LEAD_IN] = dct4(windows).ravel()
    fold(samples, size, LEAD_IN, -1)
    return samples


def synthesise_all(coefficients: Array, sizes: tuple[int, ...] = SIZES) -> Array:
    """Return the sum of `synthesise` over the bases, for `coefficients` of shape (frames, bases, `FRAME`)."""
    layers = [synthesise(coefficients[:, basis], size) for basis, size in enumerate(sizes)]
    return np.sum(layers, axis=0)


@cache
def interleaving(sizes: tuple[int, ...] = SIZES) -> Array:
    """Return the order in which a frame's atoms are coded.

    They are sorted by band of frequency, then with long windows first, then by line, then by window.

    Returns:
        For each place, (bases * `FRAME`,), the index of its atom in the frame's flattened (bases, `FRAME`).
    """
    basis, index_in_basis = np.divmod(np.arange(len(sizes) * FRAME), FRAME)
    size = np.array(sizes)[basis]
    window, line = np.divmod(index_in_basis, size)
    band = line * _BANDS // size
    return np.lexsort((window, line, -basis, band))  # The last key sorts first.


@cache
def atom_table() -> tuple[Array, Array, Array]:
    """Return the basis, the window within the frame, and the frequency line of each place, each (8 * `FRAME`,)."""
    basis, index_in_basis = np.divmod(interleaving(), FRAME)
    window, line = np.divmod(index_in_basis, np.array(SIZES)[basis])
    return basis, window, line
