"""The embedded code of one frame: any prefix of it decodes to a coarser version. ``docs/sparse.md`` specifies it."""

import numpy as np

from ..arrays import Array
from ..codec.bits import padded, read
from ..jit import kernel

#: A scale byte ``s`` stands for ``2 ** ((s - _SCALE_ZERO) / 4)``.
_SCALE_ZERO = 160
MOST_PLANES = 30
LONGEST_FRAME = 0xFFFF
#: The run coder's ``k`` is its state over this. The state rises on a whole run of zeros, and falls on a hit.
_STATE_UNIT, _UP, _DOWN, _FIRST_STATE, _HIGHEST_STATE = 4, 3, 2, 24, 60


def scale_below(value: float) -> int:
    """The largest scale byte that stands for no more than `value`."""
    return int(np.clip(np.floor(4 * np.log2(max(value, 1e-30))) + _SCALE_ZERO, 0, 255))


def step_of(scale: int) -> float:
    """What a scale byte stands for."""
    return float(2 ** ((scale - _SCALE_ZERO) / 4))


def quantised(values: Array, scale: int) -> Array:
    """What `values` decode to when they are coded whole, down to a step of `scale`."""
    steps = np.floor(np.abs(values) / np.float32(step_of(scale)))
    return np.sign(values) * (steps + np.float32(0.5) * (steps > 0)) * np.float32(step_of(scale))


@kernel
def _put(out: Array, at: int, value: int, count: int) -> int:
    for shift in range(count - 1, -1, -1):
        if at < 8 * len(out):
            out[at >> 3] |= (value >> shift & 1) << (7 - (at & 7))
        at += 1
    return at


@kernel
def _encode(places: Array, steps: Array, negative: Array, total: int, planes: int, order: Array, out: Array) -> int:
    at = found = 0
    for plane in range(planes - 1, -1, -1):
        known, state, position = found, _FIRST_STATE, 0
        for n in range(len(places) + 1):
            last = n == len(places)
            if not last and steps[n] >> plane != 1:
                continue
            target = total if last else places[n]
            while position < total and (last or target - position >= 1 << state // _STATE_UNIT):
                at += 1  # A zero bit: a whole run with no new atom.
                position += 1 << state // _STATE_UNIT
                state = min(state + _UP, _HIGHEST_STATE)
            if not last:
                k = state // _STATE_UNIT
                at = _put(out, at, ((1 << k) + target - position) << 1 | negative[n], k + 2)
                position, state, order[found] = target + 1, max(state - _DOWN, 0), n
                found += 1
        for n in order[:known]:
            at = _put(out, at, steps[n] >> plane, 1)
        if at >= 8 * len(out):
            break
    return min((at + 7) >> 3, len(out))


@kernel
def _decode(data: Array, end: int, total: int, planes: int, places: Array, values: Array) -> int:
    """Fill `places` and `values`, in steps, each at the middle of what is still possible. Return their number."""
    at = found = 0
    for plane in range(planes - 1, -1, -1):
        known, state, position = found, _FIRST_STATE, 0
        while position < total:
            k = state // _STATE_UNIT
            hit, at = read(data, at, 1)
            code, at = read(data, at, hit * (k + 1))
            position += code >> 1 if hit else 1 << k
            if at > end or (hit and (position >= total or found == len(places))):
                return found
            if hit:
                places[found], values[found] = position, (-1.5 if code & 1 else 1.5) * (1 << plane)
                found, position = found + 1, position + 1
            state = max(state - _DOWN, 0) if hit else min(state + _UP, _HIGHEST_STATE)
        for n in range(min(known, end - at)):
            bit, at = read(data, at, 1)
            values[n] += (bit - 0.5) * (1 << plane) * (1 if values[n] > 0 else -1)
    return found


def encode_frame(values: Array, scale: int, budget: int = LONGEST_FRAME) -> bytes:
    """Code interleaved `values` down to a step of `scale`, in at most `budget` bytes. Silence takes none."""
    magnitudes = np.abs(values)
    scale = max(scale, scale_below(float(magnitudes.max()) / 2 ** (MOST_PLANES - 1)))
    steps = np.floor(magnitudes / np.float32(step_of(scale))).astype(np.int64)
    places = np.flatnonzero(steps)
    if not len(places) or budget <= 2:
        return b""
    planes, out = int(steps.max()).bit_length(), np.zeros(min(budget, LONGEST_FRAME) - 2, np.uint8)
    size = _encode(places, steps[places], values[places] < 0, len(values), planes, np.empty_like(places), out)
    return bytes([scale, planes]) + out[:size].tobytes()


def decode_frame(data: bytes, total: int) -> tuple[Array, Array]:
    """The places, among `total`, and the values of the atoms in a frame or in any prefix of one."""
    places, values = np.empty(4 * len(data), np.int64), np.empty(4 * len(data))
    if len(data) <= 2 or data[1] > MOST_PLANES:
        return places[:0], values[:0].astype(np.float32)
    found = _decode(padded(data[2:]), 8 * (len(data) - 2), total, data[1], places, values)
    return places[:found], (values[:found] * step_of(data[0])).astype(np.float32)
