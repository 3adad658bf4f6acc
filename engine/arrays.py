"""Array types and small helpers that need only numpy."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def unit(vectors: Array) -> Array:
    """Scale the last axis to length 1, as float32. Zero vectors stay zero."""
    vectors = np.asarray(vectors, np.float32)
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return vectors / np.maximum(lengths, np.float32(1e-12))[..., None]


def centred(vectors: Array) -> Array:
    """Remove the mean of the last axis and scale it to length 1, so that dot products are correlations."""
    return unit(vectors - vectors.mean(axis=-1, keepdims=True))
