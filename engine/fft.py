"""The transforms that the features share. All work on the last axis, and keep float32 as float32.

SciPy takes longer to import than a query takes to run, so numpy does all that it does as quickly.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array

__all__ = ["dct4", "fast_length", "frame_spectra", "irfft", "rfft"]


def _padded(values: Array, length: int) -> Array:
    """Pad the last axis with zeros to `length`. numpy's FFT can pad too, but is then several times slower."""
    if values.shape[-1] >= length:
        return values
    padded = np.zeros((*values.shape[:-1], length), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def _scaled_rfft(samples: Array, size: int | None = None) -> Array:
    """The FFT of real samples, divided by its `size`. Without a scale, numpy would work in float64."""
    return np.fft.rfft(_padded(samples, size or 0), size, norm="forward")


def irfft(spectra: Array, size: int | None = None) -> Array:
    """The inverse of `rfft`. The `spectra` may be real, and are cut or padded for `size` samples."""
    spectra = spectra.astype(np.result_type(spectra, np.complex64), copy=False)
    return np.fft.irfft(_padded(spectra, (size or 0) // 2 + 1), size)


def rfft(samples: Array, size: int | None = None) -> Array:
    """The FFT of real samples, which are cut or padded to `size`."""
    spectra = _scaled_rfft(samples, size)
    spectra *= size or samples.shape[-1]
    return spectra


def frame_spectra(samples: Array, starts: Array, window: Array, size: int, bins: int) -> Array:
    """The first `bins` of the FFT of the `samples` from each of some `starts`, times the `window`: (frames, bins)."""
    frames = sliding_window_view(samples, len(window))[starts] if len(starts) else samples[:0, None]
    return np.ascontiguousarray(rfft(frames * window, size)[:, :bins])


@cache
def fast_length(least: int) -> int:
    """The next length at which `rfft` is quick: one with no prime factor above 5."""
    powers = range(least.bit_length() + 1)
    odd_parts = [3**threes * 5**fives for threes in powers for fives in powers if 3**threes * 5**fives <= 2 * least]
    return int(min(odd << ((least - 1) // odd).bit_length() for odd in odd_parts))


def dct4(blocks: Array) -> Array:
    """The orthonormal DCT-IV of (..., samples), in the same shape. It is its own inverse."""
    import scipy.fft

    return scipy.fft.dct(blocks, 4, norm="ortho")
