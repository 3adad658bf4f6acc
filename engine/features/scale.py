"""The scale transform (Marchand and Peeters 2014, equations 1 to 3).

Its magnitude does not change when a signal is stretched in time. It is linear, so it is one matrix.
"""

from functools import cache

import numpy as np

from ..arrays import Array


def scales(length: int, count: int) -> Array:
    """The first `count` scales ``c`` of a signal of `length` samples: those of an FFT along log time."""
    return 2 * np.pi * np.arange(count) / np.log(length - 1)


def _cubic_b_spline(x: Array) -> Array:
    x = np.abs(x)
    return (np.maximum(2 - x, 0) ** 3 - 4 * np.maximum(1 - x, 0) ** 3) / 6


@cache
def scale_matrix(length: int, count: int) -> Array:
    """``signal @ scale_matrix(len(signal), count)`` is ``D(c)`` at `scales`, with time in samples.

    As in section 2.1 of the paper, a cubic spline through the samples is read on an exponential
    grid from ``t = 1`` to the last sample, whose widest step is one sample.
    """
    span = np.log(length - 1)
    points = int(np.ceil(length * span))
    log_time = (np.arange(points) + 0.5) * span / points
    time = np.exp(log_time)
    basis = np.exp(np.outer(log_time, 0.5 - 1j * scales(length, count))) * (span / points / np.sqrt(2 * np.pi))

    def spline_weights(at: Array) -> Array:
        weights = np.zeros((length, len(at)))
        for tap in range(-1, 3):
            knots = at.astype(int) + tap
            mirrored = (length - 1) - np.abs(length - 1 - np.abs(knots))
            np.add.at(weights, (mirrored, np.arange(len(at))), _cubic_b_spline(at - knots))
        return weights

    by_knot = spline_weights(time) @ basis.view(np.float64)
    return np.ascontiguousarray(np.linalg.solve(spline_weights(np.arange(length, dtype=float)), by_knot)).view(complex)
