"""The last steps of both parsers: from the channels' lines to a row of `Spectra`."""

from ..arrays import Array
from ..jit import f32, inlined, inner, unsigned
from ..lanes import LANES, first_lanes, lane_sum, load, repeated, scaled, store

#: Mean square, with full scale at 1, above which a frame can only be damage.
_LOUDEST_FRAME = 64.0


@inlined
def add_right(left: Array, right: Array, lines: int, right_lines: int) -> None:
    """Add the `right` channel's spectrum to the lowest `lines` of the `left` one's. Both have the same window.

    Only `right_lines` of the right channel have been decoded. Above those, the left channel stands in for it.
    """
    for line in range(0, lines, LANES):
        own = load(left, line)
        store(left, line, own + first_lanes(load(right, line), own, right_lines - line))


@inner
def fill_row(lines: Array, scale: float, row: Array, frame_size: int) -> bool:
    """Fill `row`, (bins,), with the first `lines` times a float32 `scale`.

    Returns:
        Whether its level is plausible for a frame of `frame_size` samples.
    """
    in_whole_lanes = len(row) - len(row) % LANES
    squares = repeated(f32(0))
    for first in range(0, in_whole_lanes, LANES):
        values = scaled(load(lines, first), scale)
        store(row, first, values)
        squares += values * values
    energy = lane_sum(squares)
    for line in range(in_whole_lanes, len(row)):
        value = row[unsigned(line)] = lines[unsigned(line)] * scale
        energy += value * value
    return energy < _LOUDEST_FRAME * frame_size
