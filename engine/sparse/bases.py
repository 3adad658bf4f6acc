"""The union of eight orthonormal MDCT bases, with sine windows of 128 to 16,384 samples.

This is the signal model of Ravelli, Richard and Daudet (2008, section 2.1).

The *size* ``M`` of a basis is 64, 128, ... or 8,192. Each of its windows is ``2 * M`` samples long and has ``M`` atoms,
one for each frequency *line*. Line ``k`` of window ``p`` starts at sample ``p * M - M / 2 - 4096`` of the signal and
is, for ``n`` from 0 to ``2 * M - 1``::

    sqrt(2 / M) * sin(pi * (n + 1/2) / (2 * M)) * cos(pi / M * (n + 1/2 - M / 2) * (k + 1/2))

*Frame* ``f`` holds the windows with ``p * M // 8192 == f``. So it has 8,192 atoms of each basis, which arrays hold
window after window, and 65,536 in all.

A frame's atoms are coded in the order of their band, ``16 * k // M``; then of falling ``M``; then of ``k``; and then of
``p``. An atom's position in that order is its *place*.
"""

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

_bases, _indices = np.divmod(np.arange(len(SIZES) * FRAME), FRAME)
_sizes = np.take(SIZES, _bases)
_windows, _lines = np.divmod(_indices, _sizes)
#: For each place, the index of its atom in a frame's flattened (bases, `FRAME`). The last key sorts first.
CODED_ORDER = np.lexsort((_windows, _lines, -_sizes, _lines * _BANDS // _sizes))
#: For each place: the number of its basis, that basis's size, its window within the frame, and its line.
ATOM_BASES, ATOM_SIZES, ATOM_WINDOWS, ATOM_LINES = np.array([_bases, _sizes, _windows, _lines])[:, CODED_ORDER]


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


def synthesise_all(coefficients: Array) -> Array:
    """Return the sum of `synthesise` over the bases, for `coefficients` of shape (frames, bases, `FRAME`)."""
    return np.sum([synthesise(coefficients[:, basis], size) for basis, size in enumerate(SIZES)], axis=0)
