"""The scale transform (Marchand and Peeters 2014, section 2.1, equations 1 to 3).

It is the Fourier transform of a signal read along logarithmic time. Stretching the signal only shifts it along that
axis, so the magnitude does not change. The transform is linear, so it is one matrix. Time is counted in samples.
"""

from functools import cache

import numpy as np

from ..arrays import Array


def scales(length: int, count: int) -> Array:
    """Return the first `count` scales ``c``, (count,), for a signal of `length` samples.

    They are the frequencies of an FFT along log time, in radians for each unit of ``ln t``.
    """
    return 2 * np.pi * np.arange(count) / np.log(length - 1)


def _cubic_b_spline(offsets: Array) -> Array:
    """Return the cubic B-spline at `offsets`, of any shape, from its knot. It is 0 from two samples away."""
    distances = np.abs(offsets)
    return (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6


def _spline_weights(length: int, times: Array) -> Array:
    """Return the matrix, (`length`, times), that reads a spline at `times` from its coefficients, one for each sample.

    The spline is mirrored at both ends.
    """
    last = length - 1
    columns = np.arange(len(times))
    weights = np.zeros((length, len(times)))
    for offset in (-1, 0, 1, 2):  # The four knots around each time.
        knots = times.astype(int) + offset
        mirrored_knots = last - np.abs(last - np.abs(knots))
        np.add.at(weights, (mirrored_knots, columns), _cubic_b_spline(times - knots))
    return weights


@cache
def scale_matrix(length: int, count: int) -> Array:
    """Return the complex matrix, (`length`, `count`), for which ``signal @ matrix`` is ``D(c)`` at `scales`.

    As in the paper, a cubic spline through the samples is read on an exponential grid from ``t = 1`` to the last
    sample, whose widest step is one sample. Equation 2 is summed over that grid by the midpoint rule.
    """
    log_span = np.log(length - 1)
    point_count = int(np.ceil(length * log_span))
    log_times = (np.arange(point_count) + 0.5) * log_span / point_count

    # The scales are evenly spaced, so the complex exponentials of equation 2 are the powers of the first.
    first_exponential = np.exp(-1j * scales(length, 2)[1] * log_times)
    weights = np.exp(log_times / 2) * log_span / point_count / np.sqrt(2 * np.pi)
    grid_to_scales = np.vander(first_exponential, count, increasing=True) * weights[:, None]

    # The spline's weights are real, so real and imaginary parts pass through them side by side.
    spline_to_scales = _spline_weights(length, np.exp(log_times)) @ grid_to_scales.view(np.float64)
    spline_to_samples = _spline_weights(length, np.arange(length, dtype=float))
    samples_to_scales = np.linalg.solve(spline_to_samples, spline_to_scales)
    return np.ascontiguousarray(samples_to_scales).view(complex)
