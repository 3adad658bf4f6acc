"""The embedded code of one frame: any prefix of it decodes to a coarser version, and so to a lower bitrate.

Amplitudes are counted in quantiser *steps*, and are sent one *bitplane* at a time: first the highest bit of them all.

An empty frame is silent. In any other, byte 0 is the *scale* ``s``, which sets the step to ``2 ** ((s - 160) / 4)``,
with full scale at 1. Byte 1 is the number of bitplanes, which is at most 30. The rest is read as bits, the most
significant of each byte first. Each plane ``b``, from the highest down to 0, has two passes:

1. The *significance pass* gives the atoms whose highest set bit is in this plane, by an adaptive run-length code.
   Start at place 0 with a *state* of 24. Until the place reaches 65,536, let ``r = state // 4`` and read a bit:

   - A 0 skips ``2 ** r`` places. Add 3 to the state, up to 60.
   - A 1 is followed by a number of places to skip, in ``r`` bits, and by a sign bit, where 1 is negative. The atom at
     that place has a magnitude of ``1.5 * 2 ** b`` steps. Move past it, and take 2 from the state, down to 0.

2. The *refinement pass* has one bit for each atom of an earlier plane, in the order in which they were found. A 1 adds
   ``2 ** b / 2`` steps to the atom's magnitude, and a 0 takes as much off.

Decoding stops where the bits end, and ignores an unfinished symbol.
"""

import numpy as np

from ..arrays import Array
from ..codec.bits import padded, read
from ..jit import inner, kernel

MAX_PLANES = 30
#: A packet states the length of a frame in 16 bits.
MAX_FRAME_BYTES = 0xFFFF
_HEADER_BYTES = 2

#: Scale ``s`` stands for a step of ``2 ** ((s - _UNIT_SCALE) / _SCALES_PER_OCTAVE)``, with full scale at 1.
_UNIT_SCALE = 160
_SCALES_PER_OCTAVE = 4
MAX_SCALE = 255

#: A run is ``2 ** (state // _STATES_PER_BIT)`` places long.
_STATES_PER_BIT = 4
_INITIAL_STATE = 24
_MAX_STATE = 60
#: Runs grow while they are empty, and shrink when one holds an atom.
_STATE_RISE = 3
_STATE_FALL = 2
#: An atom takes at least two bits: the flag that announces it, and its sign.
_MAX_ATOMS_PER_BYTE = 4


def scale_below(step: float) -> int:
    """Return the largest scale that stands for no more than `step`, within the range of a byte."""
    octaves = np.log2(max(step, 1e-30))
    scale = np.floor(_SCALES_PER_OCTAVE * octaves) + _UNIT_SCALE
    return int(np.clip(scale, 0, MAX_SCALE))


def step_of(scale: int) -> float:
    """Return the size of the step that `scale` stands for."""
    return float(2 ** ((scale - _UNIT_SCALE) / _SCALES_PER_OCTAVE))


def _whole_steps(amplitudes: Array, scale: int) -> Array:
    """Return how many whole steps fit into the magnitude of each amplitude, as floats of the same shape."""
    return np.floor(np.abs(amplitudes) / np.float32(step_of(scale)))


def quantised(amplitudes: Array, scale: int) -> Array:
    """Return what `amplitudes`, of any shape, decode to when all their bitplanes are coded at `scale`.

    One that is under a step becomes 0. Any other moves to the middle of its step.
    """
    steps = _whole_steps(amplitudes, scale)
    np.add(steps, np.float32(0.5), out=steps, where=steps > 0)
    return np.sign(amplitudes) * steps * np.float32(step_of(scale))


@inner
def _write_bits(out: Array, position: int, value: int, count: int) -> int:
    """Write the low `count` bits of `value` at a bit `position` of zeroed bytes, and return the next position.

    Bits beyond the end of `out` are dropped, which is how a frame keeps to its budget.
    """
    for shift in range(count - 1, -1, -1):
        if position < 8 * len(out):
            bit = (value >> shift) & 1
            out[position >> 3] |= bit << (7 - (position & 7))
        position += 1
    return position


@inner
def _run_bits(state: int) -> int:
    """Return the number of bits that give a place within a run."""
    return state // _STATES_PER_BIT


@inner
def _run_length(state: int) -> int:
    """Return the number of places in a run."""
    return 1 << _run_bits(state)


@inner
def _after_empty_run(state: int) -> int:
    return min(state + _STATE_RISE, _MAX_STATE)


@inner
def _after_atom(state: int) -> int:
    return max(state - _STATE_FALL, 0)


@kernel
def _encode_planes(
    places: Array, steps: Array, negative: Array, place_count: int, planes: int, significant: Array, out: Array
) -> int:
    """Write the bitplanes of a frame, as far as they fit, and return the number of bytes used.

    Args:
        places: The rising places of the atoms, (atoms,).
        steps: Their magnitudes, in whole steps, (atoms,).
        negative: Whether each is below zero, (atoms,).
        place_count: The number of places in a frame.
        planes: The number of bits in the largest of `steps`.
        significant: Scratch space, (atoms,), for the atoms in the order in which they become significant.
        out: Zeroed bytes. So a 0 bit is written by moving past it.
    """
    position = 0
    significant_count = 0
    for plane in range(planes - 1, -1, -1):
        earlier_count = significant_count

        # The significance pass.
        state = _INITIAL_STATE
        run_start = 0
        for atom in range(len(places)):
            if steps[atom] >> plane != 1:
                continue
            while places[atom] - run_start >= _run_length(state):
                position += 1
                run_start += _run_length(state)
                state = _after_empty_run(state)
            position = _write_bits(out, position, 1, 1)
            position = _write_bits(out, position, places[atom] - run_start, _run_bits(state))
            position = _write_bits(out, position, 1 if negative[atom] else 0, 1)
            run_start = places[atom] + 1
            state = _after_atom(state)
            significant[significant_count] = atom
            significant_count += 1
        while run_start < place_count:  # Empty runs lead from the last atom to the end of the frame.
            position += 1
            run_start += _run_length(state)
            state = _after_empty_run(state)

        # The refinement pass.
        for atom in significant[:earlier_count]:
            position = _write_bits(out, position, steps[atom] >> plane, 1)

        if position >= 8 * len(out):
            break
    return min((position + 7) >> 3, len(out))


@kernel
def _decode_planes(data: Array, bit_count: int, place_count: int, planes: int, places: Array, steps: Array) -> int:
    """Read bitplanes until they end or make no sense, and return the number of atoms.

    Args:
        data: The bytes after the frame's header, `padded`.
        bit_count: The number of bits in `data`, without the padding.
        place_count: The number of places in a frame.
        planes: The number of planes that the header states.
        places: Receives the place of each atom, (room for atoms,).
        steps: Receives its signed amplitude in steps, at the middle of the range that the bits leave open.
    """
    position = 0
    atom_count = 0
    for plane in range(planes - 1, -1, -1):
        earlier_count = atom_count
        plane_value = 1 << plane

        # The significance pass.
        state = _INITIAL_STATE
        place = 0
        while place < place_count:
            has_atom, position = read(data, position, 1)
            if has_atom:
                offset_and_sign, position = read(data, position, _run_bits(state) + 1)
                place += offset_and_sign >> 1
                if position > bit_count or place >= place_count or atom_count == len(places):
                    return atom_count
                places[atom_count] = place
                steps[atom_count] = (-1.5 if offset_and_sign & 1 else 1.5) * plane_value
                atom_count += 1
                place += 1
                state = _after_atom(state)
            else:
                if position > bit_count:
                    return atom_count
                place += _run_length(state)
                state = _after_empty_run(state)

        # The refinement pass.
        for atom in range(min(earlier_count, bit_count - position)):
            bit, position = read(data, position, 1)
            sign = 1 if steps[atom] > 0 else -1
            steps[atom] += (bit - 0.5) * plane_value * sign
    return atom_count


def encode_frame(amplitudes: Array, scale: int, budget: int = MAX_FRAME_BYTES) -> bytes:
    """Code the atoms of one frame.

    Args:
        amplitudes: The amplitude at each place, (places,), with 0 where no atom is in use.
        scale: The finest step to code down to. It is raised if it would need more than `MAX_PLANES`.
        budget: The most bytes to use. A smaller budget gives a prefix of what a larger one gives.

    Returns:
        The frame. It is empty if no amplitude reaches a step, or if the budget holds no more than the header.
    """
    peak = float(np.abs(amplitudes).max())
    scale = max(scale, scale_below(peak / 2 ** (MAX_PLANES - 1)))
    steps = _whole_steps(amplitudes, scale).astype(np.int64)
    places = np.flatnonzero(steps)
    if not len(places) or budget <= _HEADER_BYTES:
        return b""

    planes = int(steps.max()).bit_length()
    negative = amplitudes[places] < 0
    out = np.zeros(min(budget, MAX_FRAME_BYTES) - _HEADER_BYTES, np.uint8)
    length = _encode_planes(places, steps[places], negative, len(amplitudes), planes, np.empty_like(places), out)
    return bytes([scale, planes]) + out[:length].tobytes()


def decode_frame(frame: bytes, place_count: int) -> tuple[Array, Array]:
    """Decode a frame, or any prefix of one. Damaged bytes give wrong atoms or none, but never an error.

    Returns:
        The places of the atoms, each below `place_count`, and their float32 amplitudes. Both are (atoms,).
    """
    if len(frame) <= _HEADER_BYTES or frame[1] > MAX_PLANES:
        return np.empty(0, np.int64), np.empty(0, np.float32)
    scale, planes = frame[:_HEADER_BYTES]
    body = frame[_HEADER_BYTES:]
    places = np.empty(_MAX_ATOMS_PER_BYTE * len(frame), np.int64)
    steps = np.empty(len(places))
    atom_count = _decode_planes(padded(body), 8 * len(body), place_count, planes, places, steps)
    amplitudes = steps[:atom_count] * step_of(scale)
    return places[:atom_count], amplitudes.astype(np.float32)
