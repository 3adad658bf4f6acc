"""The transforms that the features share. All work on the last axis, and keep float32 as float32."""

import scipy.fft
from scipy.fft import irfft, rfft

from .arrays import Array

__all__ = ["dct4", "fast_length", "irfft", "rfft"]


def fast_length(least: int) -> int:
    """The next length at which `rfft` is quick."""
    return int(scipy.fft.next_fast_len(least, real=True))


def dct4(blocks: Array) -> Array:
    """The orthonormal DCT-IV of (..., samples), in the same shape. It is its own inverse."""
    return scipy.fft.dct(blocks, 4, norm="ortho")
