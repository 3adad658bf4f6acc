"""The coarse pass of a query by melody, which looks at every track of a large shard.

A *sketch* has a byte for every three frames of a melody: its strongest pitch class, and a level from 0 to 7.
All sketches are laid end to end and cut into *strips* of equal length. The hum's first 7.5 s are then aligned with 32
strips at once, one in each SIMD lane, by dynamic time warping in twelve keys and three tempi. The *totals* of the
paths are single signed bytes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, on_cache_line
from ..jit import i8, inner, kernel
from ..lanes import LANES, larger, load, repeated, saturated_sum, store
from .hum import Hum
from .line import HOP_SECONDS, SKETCH_POOL

#: The ratios of a recording's tempo to the hum's.
_TEMPI = (0.64, 0.85, 1.2)
#: The cost of advancing by no frame or by two. A step that fits earns up to 7.
_WARP_COST = 5
#: With this initial total, this many steps seldom saturate a byte.
_INITIAL_TOTAL = -70
_MAX_STEPS = 42
#: The table of fits has a row for each pitch class, and then this row of zeros for a step in a pause.
_PAUSE = 12
#: A *block* of frames shares one local mean and one result. Each sketch is padded to whole blocks.
_BLOCK_FRAMES = 16
_STRIP_FRAMES = 768
#: A strip starts with the last frames of the strip before, so that no path is lost at the cut.
_OVERLAP_FRAMES = 3 * _BLOCK_FRAMES
#: The bytes of a *group* of 32 strips, which are interleaved frame by frame.
_CELLS = _STRIP_FRAMES * LANES


@inner
def _fill_table(codes: Array, table: Array, sums: Array) -> None:
    """Fill `table` with the fit of each pitch class at each of a group's `codes`. `sums` is scratch.

    The fit is the code's level at its own class, and half of that a semitone away, less most of its block's mean.
    """
    for pitch in range(12):
        row = table[pitch * _CELLS :]
        own = i8(pitch)
        above = i8((pitch + 1) % 12)
        below = i8((pitch + 11) % 12)
        for cell in range(_CELLS):
            strongest = i8(codes[cell] >> 4)
            level = i8(codes[cell] & 7)
            beside = i8(i8(level + 1) >> 1) if (strongest == above) | (strongest == below) else i8(0)
            row[cell] = level if strongest == own else beside
        for block in range(0, _CELLS, _BLOCK_FRAMES * LANES):
            total = repeated(i8(0))
            for cell in range(block, block + _BLOCK_FRAMES * LANES, LANES):
                total += load(row, cell)
            store(sums, 0, total)
            for lane in range(LANES):
                sums[lane] = (sums[lane] * 3 + 32) >> 6  # Three quarters of the mean.
            for cell in range(block, block + _BLOCK_FRAMES * LANES, LANES):
                store(row, cell, load(row, cell) - load(sums, 0))


@inner
def _take_two_steps(totals: Array, first: Array, second: Array) -> None:
    """Advance `totals` by two steps of the hum, whose fits are two rows of the table. Only the first may warp."""
    cost = repeated(i8(-_WARP_COST))
    two_back = one_back = halfway = repeated(i8(_INITIAL_TOTAL))
    for cell in range(0, _CELLS, LANES):
        here = load(totals, cell)
        store(totals, cell, saturated_sum(halfway, load(second, cell)))
        halfway = saturated_sum(larger(one_back, saturated_sum(larger(here, two_back), cost)), load(first, cell))
        two_back, one_back = one_back, here


@kernel
def _warp_strips(strips: Array, steps: Array, counts: Array, table: Array, totals: Array, out: Array) -> None:
    """Raise `out`, (groups, tempi, blocks * `LANES`), to the best total that ends in each block of each strip.

    Args:
        strips: uint8, (groups, `_STRIP_FRAMES` * `LANES`): frame after frame, each with the codes of 32 strips.
        steps: (tempi, `_MAX_STEPS`): the hum's pitch classes, or `_PAUSE`.
        counts: (tempi,): how many of those steps each tempo has.
        table: Scratch for 13 rows of `_CELLS` int8, which start as zeros.
        totals: Scratch for one such row.
    """
    for group in range(len(strips)):
        _fill_table(strips[group], table, totals)
        for tempo in range(len(steps)):
            classes = steps[tempo]
            best = out[group, tempo]
            for key in range(12):
                for cell in range(0, _CELLS, LANES):
                    store(totals, cell, repeated(i8(_INITIAL_TOTAL)))
                for step in range(0, counts[tempo], 2):
                    first = _PAUSE if classes[step] == _PAUSE else (classes[step] + key) % 12
                    second = _PAUSE if classes[step + 1] == _PAUSE else (classes[step + 1] + key) % 12
                    _take_two_steps(totals, table[first * _CELLS :], table[second * _CELLS :])
                for block in range(_STRIP_FRAMES // _BLOCK_FRAMES):
                    highest = load(best, block * LANES)
                    for frame in range(block * _BLOCK_FRAMES, (block + 1) * _BLOCK_FRAMES):
                        highest = larger(highest, load(totals, frame * LANES))
                    store(best, block * LANES, highest)


def _blocks(lengths: Array) -> Array:
    """How many blocks each sketch takes, with at least one frame of padding after it."""
    return lengths // _BLOCK_FRAMES + 1


class Strips(NamedTuple):
    """The sketches of many tracks, laid out for the kernel."""

    codes: Array  #: the `strips` of `_warp_strips`
    lengths: Array  #: of each sketch

    @classmethod
    def of(cls, sketches: Sequence[bytes]) -> "Strips":
        """Lay out one or more `sketches`."""
        lengths = np.array([len(sketch) for sketch in sketches])
        stride = _STRIP_FRAMES - _OVERLAP_FRAMES
        sizes = (_BLOCK_FRAMES * _blocks(lengths)).tolist()
        padded = [sketch.ljust(size, b"\0") for sketch, size in zip(sketches, sizes, strict=True)]
        groups = -(-sum(sizes) // (stride * LANES))
        stream = b"".join([bytes(_OVERLAP_FRAMES), *padded]).ljust(_OVERLAP_FRAMES + groups * LANES * stride, b"\0")
        strips = sliding_window_view(np.frombuffer(stream, np.uint8), _STRIP_FRAMES)[::stride]
        return cls(strips.reshape(groups, LANES, _STRIP_FRAMES).transpose(0, 2, 1).reshape(groups, _CELLS), lengths)


class SketchMatcher:
    """Scores the sketches of many tracks against one hum. Threads may share it."""

    def __init__(self, hum: Hum) -> None:
        self._steps = np.full((len(_TEMPI), _MAX_STEPS), _PAUSE)
        self._counts = np.zeros(len(_TEMPI), int)
        for n, tempo in enumerate(_TEMPI):
            pitches = hum.steps(SKETCH_POOL * HOP_SECONDS * tempo).pitches[: int(_MAX_STEPS * _TEMPI[0] / tempo)]
            self._steps[n, : len(pitches)] = np.nan_to_num(np.rint(pitches) % 12, nan=_PAUSE)
            self._counts[n] = len(pitches)

    def totals(self, strips: Strips) -> Array:
        """The best total of each sketch at each tempo: int8, (sketches, tempi)."""
        groups = len(strips.codes)
        blocks = _blocks(strips.lengths)
        table = on_cache_line(13 * _CELLS, np.int8)
        table[:] = 0
        out = np.full((groups, len(_TEMPI), _CELLS // _BLOCK_FRAMES), -128, np.int8)
        _warp_strips(strips.codes, self._steps, self._counts, table, on_cache_line(_CELLS, np.int8), out)
        # Put the blocks back in the order of the sketches, without the overlaps, and take each sketch's best.
        by_block = out.reshape(groups, len(_TEMPI), -1, LANES)[:, :, _OVERLAP_FRAMES // _BLOCK_FRAMES :].transpose(
            0, 3, 2, 1
        )
        return np.maximum.reduceat(by_block.reshape(-1, len(_TEMPI))[: blocks.sum()], blocks.cumsum() - blocks)


def coarse_scores(totals: Array, lengths: Array) -> Array:
    """One score for each track, (tracks,): its best z-score at any tempo, less an allowance for its sketch's length."""
    z_scores = (totals - totals.mean(axis=0)) / (totals.std(axis=0) + 1e-6)
    return z_scores.max(axis=1) - 0.4 * np.log(np.maximum(lengths, 1))
