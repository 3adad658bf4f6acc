"""Array types and small helpers that need only numpy."""

from collections.abc import Iterable, Iterator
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


def squared_distances(a: Array, b: Array) -> Array:
    """The squared Euclidean distances, (n, m), between the rows of `a`, (n, ...), and those of `b`, (m, ...)."""
    a = a.reshape(len(a), -1).astype(float, copy=False)
    b = b.reshape(len(b), -1).astype(float, copy=False)
    return np.maximum((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T, 0)


def logistic(log_odds: Array | float) -> Array:
    """From log-odds to probabilities, of any shape."""
    return np.exp(-np.logaddexp(0, -np.asarray(log_odds)))


def moving_mean(values: Array, radius: int) -> Array:
    """The mean of the rows within `radius` rows of each, as float32. Near the ends it is the mean of fewer."""
    count = len(values)
    sums = np.zeros((count + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    first, stop = np.clip(np.arange(count) + np.array([[-radius], [radius + 1]]), 0, count)
    return ((sums[stop] - sums[first]).T / (stop - first)).T.astype(np.float32)


def rises(levels: Array, *, from_silence: bool = False) -> Array:
    """Return how much each band has risen since the frame before: the half-wave rectified first difference.

    Args:
        levels: (frames, bands), in any unit.
        from_silence: Whether the first frame rises from 0. Otherwise it does not rise at all.

    Returns:
        float32, (frames, bands), in the same unit. A fall counts as 0.
    """
    before_first = np.float32(0) if from_silence else levels[:1]
    changes = np.diff(levels, axis=0, prepend=before_first)
    return np.maximum(changes, 0).astype(np.float32, copy=False)


def true_runs(flags: Array, shortest: int = 1) -> list[tuple[int, int]]:
    """The start and the stop of each run of at least `shortest` true values in `flags`, (count,)."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges.tolist() if stop - start >= shortest]


def maximum_subarray(values: Array) -> slice:
    """The stretch of `values`, (count,), with the highest sum. It is never empty."""
    sums = np.concatenate([[0], np.cumsum(values)])
    best_ending_at = sums - np.minimum.accumulate(sums)
    stop = max(1, int(best_ending_at.argmax()))
    return slice(int(sums[:stop].argmin()), stop)


def on_cache_line(count: int, dtype: type) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    spare = np.empty(size + 64, np.uint8)
    offset = -spare.ctypes.data % 64
    return spare[offset : offset + size].view(dtype)


def samples_between(pieces: Iterable[Array], first: int, stop: float) -> Iterator[Array]:
    """The samples from `first` up to `stop`, which may be infinite, of audio that comes in `pieces`, (samples, ...).

    No piece is read after the one that holds the last of them.
    """
    position = 0
    for piece in pieces:
        yield piece[max(first - position, 0) : round(min(stop - position, len(piece)))]
        position += len(piece)
        if position >= stop:
            return
