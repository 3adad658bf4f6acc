"""The transforms that the features share. All work on the last axis, and keep float32 as float32.

Importing `scipy.fft` takes a fifth as long as a whole query, so numpy does all that it does as quickly. Only the DCT
needs SciPy, and only a file that is decoded needs that.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array


def _padded(values: Array, length: int) -> Array:
    """Pad the last axis with zeros to `length`. numpy's FFT can pad too, but is then several times slower."""
    if values.shape[-1] >= length:
        return values
    padded = np.zeros((*values.shape[:-1], length), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def irfft(spectra: Array, size: int | None = None) -> Array:
    """The inverse of `rfft`. The `spectra` may be real, and are cut or padded for `size` samples."""
    spectra = spectra.astype(np.result_type(spectra, np.complex64), copy=False)
    return np.fft.irfft(_padded(spectra, (size or 0) // 2 + 1), size)


def rfft(samples: Array, size: int | None = None) -> Array:
    """The FFT of real samples, which are cut or padded to `size`."""
    size = size or samples.shape[-1]
    spectra = np.fft.rfft(_padded(samples, size), size, norm="forward")  # Without a scale, numpy works in float64.
    spectra *= size
    return spectra


def frame_spectra(samples: Array, starts: Array, window: Array, size: int, bins: int) -> Array:
    """The first `bins` of the FFT of the `samples` from each of some `starts`, times the `window`: (frames, bins)."""
    frames = sliding_window_view(samples, len(window))[starts] if len(starts) else samples[:0, None]
    return np.ascontiguousarray(rfft(frames * window, size)[:, :bins])


def fast_length(least: int) -> int:
    """The next length at which `rfft` is quick: one with no prime factor above 5."""
    length = least
    while (2 * 3 * 5) ** 64 % length:  # Only such a length divides a high power of those primes.
        length += 1
    return length


def dct4(blocks: Array) -> Array:
    """The orthonormal DCT-IV of (..., samples), in the same shape. It is its own inverse."""
    import scipy.fft

    return scipy.fft.dct(blocks, 4, norm="ortho")
