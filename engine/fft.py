"""The few transforms that search needs, from scipy's compiled pocketfft.

Importing `scipy.fft` also loads `scipy.special` and every part of numpy, which is a tenth of a query.
So its compiled module is loaded alone. If that has moved or changed, `scipy.fft` serves, and starting is merely slower.
"""

import importlib
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .arrays import Array

_NAME = "scipy.fft._pocketfft.pypocketfft"


def _load() -> Any:
    """The compiled module, if it answers as we expect; else None."""
    try:
        if _NAME not in sys.modules:
            spec: Any = PathFinder.find_spec(_NAME, [str(Path(scipy.__file__).parent / "fft" / "_pocketfft")])
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[_NAME] = module
        found, ones = sys.modules[_NAME], np.ones(2)
        back = found.c2r(found.r2c(ones, (-1,)), (-1,), 2, False, 2)
        twice = found.dct(found.dct(ones, 4, (-1,), 1), 4, (-1,), 1)
        return found if np.allclose([back, twice], 1) and found.good_size(7, True) == 8 else None
    except (AttributeError, ImportError, TypeError):
        return None


_compiled = _load()


def _public() -> Any:
    return importlib.import_module("scipy.fft")


def fast_length(least: int) -> int:
    """The next length at which `rfft` is quick."""
    return int((_compiled.good_size if _compiled else _public().next_fast_len)(least, True))


def _resized(values: Array, length: int) -> Array:
    if values.shape[-1] >= length:
        return values[..., :length]
    out = np.zeros((*values.shape[:-1], length), values.dtype)
    out[..., : values.shape[-1]] = values
    return out


def rfft(samples: Array, length: int | None = None) -> Array:
    """As `scipy.fft.rfft`, on the last axis of floats."""
    samples = _resized(samples, length or samples.shape[-1])
    return _compiled.r2c(samples, (-1,)) if _compiled else _public().rfft(samples)


def irfft(spectra: Array, length: int | None = None) -> Array:
    """As `scipy.fft.irfft`, on the last axis."""
    length = length or 2 * (spectra.shape[-1] - 1)
    spectra = _resized(spectra.astype(np.result_type(spectra, np.complex64), copy=False), length // 2 + 1)
    return _compiled.c2r(spectra, (-1,), length, False, 2) if _compiled else _public().irfft(spectra, length)


def dct4(blocks: Array) -> Array:
    """The orthonormal DCT-IV of the last axis of floats. It is its own inverse."""
    return _compiled.dct(blocks, 4, (-1,), 1) if _compiled else _public().dct(blocks, 4, norm="ortho")
