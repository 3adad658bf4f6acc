"""Subsequence dynamic time warping (DTW) of a whole hum along a melody, in 32 keys at once.

A melody becomes a *table* of bytes: for each frame, how well each quarter tone fits it, and whether a note starts.
Each step of the hum reads 32 neighbouring quarter tones of a frame, one for each key, into the lanes of a SIMD vector.

The path takes every step of the hum once. With each it advances by one frame of the melody, or at a cost by none or
two. Singers drift, so every few steps it may also move to a neighbouring key, at a cost.

The kernels add up integer *points*. A *total* is the best sum of points along a path that ends at one frame in one key.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, on_cache_line
from ..jit import f32, i16, i32, inner, kernel, unsigned
from ..lanes import LANES, larger, load, pair_products, repeated, store
from .hum import Steps
from .line import HOP_SECONDS, Melody

#: The quarter tones in a table: two octaves on each side of the melody's mean pitch.
_TONES = 96
#: The value of a perfect fit in a table. `_BIAS` is added to it, so that the bytes are unsigned.
_PERFECT_FIT = 32
_BIAS = 128
#: The weight of an ordinary step of the hum, by which its fit is multiplied.
_STEP_WEIGHT = 6
#: The weight of the onsets beside that of the pitches.
_ONSET_WEIGHT = 0.3
#: The cost of advancing by no frame or two, and of changing key by a quarter tone.
_WARP_COST_POINTS = round(0.95 * _PERFECT_FIT * _STEP_WEIGHT)
_DRIFT_COST_POINTS = round(1.5 * _PERFECT_FIT * _STEP_WEIGHT)
#: After this many steps comes a *drift row*. There the key may change, and the highest total is subtracted from all,
#: so that they stay within int16.
_STEPS_PER_DRIFT = 8
_DRIFT_ROW = -1
#: A total that stands for minus infinity.
_IMPOSSIBLE = -12_000
#: Each row of totals starts with two frames of padding, which are impossible.
_PADDING = 2 * LANES
#: The frames that are worked on together, so that they stay in cache.
_TILE_FRAMES = 64
#: Fits are divided by the melody's strength within this radius, so that a quiet melody counts in full.
_LOCAL_RADIUS_SECONDS = 3.0
#: This share of a pitch's mean fit within that radius is subtracted, so that a drone counts for little.
_LOCAL_MEAN_SHARE = 0.8


def _closeness(octave_weight: float) -> Array:
    """How well a sung pitch fits a melody's, for each distance in quarter tones from ``-2 * _TONES`` upwards.

    Most singers are within a semitone, and a little flat: that is the narrow Gaussian. A few keep only the contour:
    that is the wide one. Each octave between the two pitches multiplies the fit by `octave_weight`.
    """
    octaves = np.arange(-2, 3)
    semitones = np.arange(-2 * _TONES, 2 * _TONES)[:, None] / 2 + 0.1 - 12 * octaves
    fits = 0.88 * np.exp(-0.5 * (semitones / 0.8) ** 2) + 0.12 * np.exp(-0.5 * (semitones / 2.5) ** 2)
    return (fits @ octave_weight ** np.abs(octaves)).astype(np.float32)


_TRACKED_CLOSENESS = _closeness(0.3)
_CHROMA_CLOSENESS = _closeness(1.0)  # Chroma has no octaves.
#: What it costs each lane to come from the key below, and from the key above. The outermost lanes cannot.
_DRIFT_COSTS = np.full((2, LANES), _DRIFT_COST_POINTS, np.int16)
_DRIFT_COSTS[0, 0] = _DRIFT_COSTS[1, -1] = -_IMPOSSIBLE


class Table(NamedTuple):
    """A stretch of a melody, ready to be aligned with."""

    cells: Array  #: int16, (frames, `_TONES`): the fit in the low byte, and the onset in the high
    centre: int  #: the MIDI pitch in the middle of the tones


@kernel
def _pool(
    pitches: Array, strengths: Array, onsets: Array, centre: int, closeness: Array, pool: int, out: Array
) -> None:
    """Average every `pool` frames of a melody into one row of `out`, which starts as zeros.

    A row has the fit of each of `_TONES`, then the highest fit at a first pitch, and then the onset strength.
    """
    for row in range(len(out)):
        target = out[row]
        for frame in range(row * pool, (row + 1) * pool):
            target[_TONES + 1] += onsets[frame] / f32(pool)
            for n in range(2):
                strength = strengths[frame, n] / f32(pool)
                source = closeness[2 * _TONES - _TONES // 2 - 2 * (i32(pitches[frame, n]) - centre) :]
                for tone in range(0, _TONES if strength else 0, LANES):
                    store(target, tone, load(target, tone) + load(source, tone) * repeated(strength))
        peak = f32(0)
        for frame in range(row * pool, (row + 1) * pool):
            peak = max(peak, target[min(max(_TONES // 2 + 2 * (i32(pitches[frame, 0]) - centre), 0), _TONES - 1)])
        target[_TONES] = peak
        target[_TONES + 1] = np.sqrt(target[_TONES + 1])


@kernel
def _quantise(pooled: Array, radius: int, sums: Array, out: Array) -> None:
    """Turn the rows of `_pool` into the cells of a table. Local means are over the rows within `radius`.

    `sums` is scratch for the moving sums of a row, and starts as zeros.
    """
    rows = len(pooled)

    # Divide by the local strength of the melody, and compress by a fourth root.
    peak_sum = f32(0)
    for row in range(-radius, rows):
        entering = pooled[row + radius, _TONES] if row + radius < rows else 0
        leaving = pooled[row - radius - 1, _TONES] if row > radius else 0
        peak_sum += entering - leaving
        if row >= 0:
            near = min(row + radius + 1, rows) - max(row - radius, 0)
            gain = f32((max(peak_sum, f32(0)) / near + 0.05) ** -0.8)
            fits = pooled[row]
            for tone in range(_TONES):
                fits[tone] = np.sqrt(np.sqrt(fits[tone] * gain + f32(0.03))) * f32(1.75)

    # Subtract the local means, and round to bytes. This offset gives a frame with no melody a fit of 0.
    offset = f32(_BIAS + 0.5 - _PERFECT_FIT * (1 - _LOCAL_MEAN_SHARE) * 1.75 * 0.03**0.25)
    for row in range(-radius, rows):
        for other, sign in ((row + radius, f32(1)), (row - radius - 1, f32(-1))):
            for tone in range(_TONES + 2 if 0 <= other < rows else 0):
                sums[tone] += sign * pooled[unsigned(other), tone]
        if row >= 0:
            share = f32(1 / (min(row + radius + 1, rows) - max(row - radius, 0)))
            fits = pooled[row]
            onset = i32(2 * _PERFECT_FIT * (fits[_TONES + 1] - share * sums[_TONES + 1]) + _BIAS + 0.5) << 8
            for tone in range(_TONES):
                fit = fits[tone] - f32(_LOCAL_MEAN_SHARE) * share * sums[tone]
                out[row, tone] = i16(i32(f32(_PERFECT_FIT) * fit + offset) | onset)


def table_of(melody: Melody, pool: int, frames: slice = slice(None)) -> Table:
    """The table of these `frames` of a melody, with every `pool` of them averaged into one."""
    weights = melody.strengths[:, 0] + 1e-6
    centre = round(float(weights @ melody.pitches[:, 0] / weights.sum()))
    closeness = _CHROMA_CLOSENESS if melody.is_chroma else _TRACKED_CLOSENESS

    pitches = melody.pitches[frames]
    pooled = np.zeros((len(pitches) // pool, _TONES + 2), np.float32)
    _pool(pitches, melody.strengths[frames], melody.onsets[frames], centre, closeness, pool, pooled)
    cells = np.empty((len(pooled), _TONES), np.int16)
    _quantise(pooled, round(_LOCAL_RADIUS_SECONDS / HOP_SECONDS / pool), np.zeros(_TONES + 2, np.float32), cells)
    return Table(cells, centre)


class Rows(NamedTuple):
    """A hum as the rows of the DTW matrix: its `steps`, with a drift row after every few."""

    steps: Steps
    #: int16, (rows, 3). Column 0 is the table's tone for the lowest key, or `_DRIFT_ROW`. Column 1 holds the weights
    #: of the pitch and of the onset, as two signed bytes. Column 2 is what cancels `_BIAS` in their dot product.
    values: Array
    perfect: float  #: the total of a perfect fit

    @classmethod
    def of(cls, steps: Steps) -> "Rows":
        """Quantise the `steps` of a hum."""
        tones = np.clip(np.rint(2 * np.nan_to_num(steps.pitches)) + (_TONES - LANES) // 2, 0, _TONES - LANES)
        weights = np.rint(_STEP_WEIGHT * np.c_[steps.weights, _ONSET_WEIGHT * steps.onsets.clip(-4, 4)]).astype(np.int8)
        values = np.c_[tones, weights.view(np.int16), -_BIAS * weights.sum(axis=1)].astype(np.int16)
        values = np.insert(values, np.arange(_STEPS_PER_DRIFT, len(values), _STEPS_PER_DRIFT), _DRIFT_ROW, axis=0)
        return cls(steps, values, _PERFECT_FIT * max(1, int(weights[:, 0].sum())))


@inner
def _highest(totals: Array, frames: int, scratch: Array) -> int:
    """The highest of `totals`, in any key, within its first `frames`."""
    best = repeated(i16(_IMPOSSIBLE))
    for frame in range(frames):
        best = larger(best, load(totals, frame * LANES))
    store(scratch, 0, best)
    highest = scratch[0]
    for lane in range(LANES):
        highest = max(highest, scratch[lane])
    return int(highest)


@inner
def _take_steps(cells: Array, rows: Array, first: int, totals: Array, carried: Array) -> None:
    """Fill `totals` for the rows from `first` up to the next drift row, one tile of frames after another.

    `carried` is scratch, in which each row keeps the last two frames of a tile for the next tile.
    """
    cost = repeated(i16(_WARP_COST_POINTS))
    for place in range(0, len(carried), LANES):
        store(carried, place, repeated(i16(_IMPOSSIBLE)))
    for tile in range(0, len(cells), _TILE_FRAMES):
        for row in range(first, min(first + _STEPS_PER_DRIFT, len(rows))):
            before = totals[min(row, len(totals) - 1)]
            out = totals[min(row + 1, len(totals) - 1)]
            tone = rows[row, 0]
            weights = repeated(rows[row, 1])
            unbias = repeated(rows[row, 2])
            own = 2 * LANES * (row - first)
            two_back = load(carried, own)
            one_back = load(carried, own + LANES)
            for frame in range(tile, min(tile + _TILE_FRAMES, len(cells))):
                here = load(before, _PADDING + frame * LANES)
                fit = pair_products(load(cells, frame * _TONES + tone), weights) + unbias
                store(out, _PADDING + frame * LANES, larger(one_back, larger(here, two_back) - cost) + fit)
                two_back, one_back = one_back, here
            store(carried, own, two_back)
            store(carried, own + LANES, one_back)


@inner
def _drift(before: Array, frames: int, level: int, out: Array) -> None:
    """A drift row: let each total come from a neighbouring key, and subtract `level`. `out` may be `before`."""
    up = load(_DRIFT_COSTS, 0)
    down = load(_DRIFT_COSTS, LANES)
    floor = repeated(i16(_IMPOSSIBLE))
    pending = floor  # Each frame is stored a turn late, so that no load has to wait for a store.
    for place in range(_PADDING, _PADDING + frames * LANES, LANES):
        best = larger(load(before, place), larger(load(before, place - 1) - up, load(before, place + 1) - down))
        store(out, place - LANES, pending)
        pending = larger(best - repeated(i16(level)), floor)
    store(out, _PADDING + (frames - 1) * LANES, pending)


@kernel
def _warp(cells: Array, rows: Array, totals: Array, scratch: Array) -> tuple[int, int]:
    """Run the DTW. Return the best total, and the *place* where its path ends: the frame times `LANES`, plus the key.

    `totals` is from `_buffers`. For tracing it has a row before each of `rows` and one after. Otherwise it has one
    row, which is overwritten.
    """
    frames = len(cells)
    final = len(totals) - 1
    subtracted = 0
    totals[0, _PADDING:] = 0
    for first in range(0, len(rows), _STEPS_PER_DRIFT + 1):
        _take_steps(cells, rows, first, totals, scratch)
        row = first + _STEPS_PER_DRIFT
        if row < len(rows):
            before = totals[min(row, final)]
            level = _highest(before[_PADDING:], frames, scratch)
            _drift(before, frames, level, totals[min(row + 1, final)])
            subtracted += level

    # Find the first place with the highest total: by blocks of frames, and then one by one.
    last = totals[final, _PADDING:]
    highest = _highest(last, frames, scratch)
    frame = 0
    while _highest(last[frame * LANES :], min(LANES, frames - frame), scratch) < highest:
        frame += LANES
    place = frame * LANES
    while last[place] != highest:
        place += 1
    return subtracted + highest, place


@kernel
def _trace(rows: Array, totals: Array, place: int, out: Array) -> None:
    """Trace back the path that ends at `place`, and fill `out`, (steps,), with the place of each step."""
    step = len(out)
    for row in range(len(rows) - 1, -1, -1):
        before = totals[row]
        at = _PADDING + place
        if rows[row, 0] == _DRIFT_ROW:
            from_below = before[at - 1] - _DRIFT_COSTS[0, place % LANES]
            from_above = before[at + 1] - _DRIFT_COSTS[1, place % LANES]
            if before[at] < max(from_below, from_above):
                place += -1 if from_below >= from_above else 1
        else:
            step -= 1
            out[step] = place
            skipping = before[at - 2 * LANES] - _WARP_COST_POINTS
            staying = before[at] - _WARP_COST_POINTS
            if before[at - LANES] >= max(skipping, staying):
                place -= LANES
            elif skipping >= staying:
                place -= 2 * LANES
        place = max(place, 0)


def _buffers(rows: int, table: Table) -> tuple[Array, Array]:
    """The `totals` of `_warp`, with padding before each row and one spare frame after it; and its `scratch`."""
    width = _PADDING + (len(table.cells) + 1) * LANES
    totals = on_cache_line(rows * width, np.int16).reshape(rows, width)
    totals[:, :_PADDING] = _IMPOSSIBLE
    totals[:, -LANES:] = 0
    return totals, np.empty(2 * LANES * _STEPS_PER_DRIFT, np.int16)


def best_ends(table: Table, variants: list[Rows]) -> tuple[Array, Array]:
    """Align a hum at several tempi. Return each one's best fit, where 1 is perfect, and the frame where it ends."""
    buffers = _buffers(1, table)
    totals, places = np.transpose([_warp(table.cells, rows.values, *buffers) for rows in variants])
    return totals / [rows.perfect for rows in variants], places // LANES


class Alignment(NamedTuple):
    """The alignment of a hum with a melody. The arrays are (steps,)."""

    fit: float  #: 1 is perfect
    frames: Array  #: the table's frame for each step
    shifts: Array  #: the semitones to add to each step's pitch to get the melody's MIDI pitch


def best_path(table: Table, rows: Rows) -> Alignment:
    """The best alignment of a hum with a table. It holds the whole DTW matrix, so the table should be short."""
    totals, scratch = _buffers(len(rows.values) + 1, table)
    total, place = _warp(table.cells, rows.values, totals, scratch)
    places = np.empty(len(rows.steps.pitches), np.int64)
    _trace(rows.values, totals, place, places)
    frames, keys = np.divmod(places, LANES)
    return Alignment(total / rows.perfect, frames, table.centre + (keys - LANES // 2) / 2)
