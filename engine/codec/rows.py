"""The last step of both parsers: from a channel's lines to a row of `Spectra`."""

from ..arrays import Array
from ..jit import f32, inner, unsigned
from ..lanes import LANES, lane_sum, load, repeated, scaled, store


@inner
def copy_scaled(lines: Array, scale: float, row: Array) -> float:
    """Fill `row`, (bins,), with the first `lines` times a float32 `scale`, and return the sum of its squares."""
    whole, squares = len(row) - len(row) % LANES, repeated(f32(0))
    for first in range(0, whole, LANES):
        values = scaled(load(lines, first), scale)
        store(row, first, values)
        squares += values * values
    energy = lane_sum(squares)
    for line in range(whole, len(row)):
        value = row[unsigned(line)] = lines[unsigned(line)] * scale
        energy += value * value
    return energy
