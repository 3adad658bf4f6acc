"""A long track is aligned in overlapping tiles, which bounds memory and keeps totals in int16."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from .passage import key_profile, rotations
from .similarity import CONTEXT, MOST_ROWS, profile


@dataclass(frozen=True)
class Tile:
    """A run of segments, ready to be aligned."""

    first: int
    profile: Array
    keys: Array  #: (12, 24): its key profile, raised by each number of semitones


def tile_starts(count: int, most: int) -> list[int]:
    """Where the tiles of at most `most` segments start. They overlap by a third or more."""
    extra = max(0, count - most)
    steps = -(-extra // (most * 2 // 3))
    return [extra * n // max(steps, 1) for n in range(steps + 1)]


def tiles(segments: Array, most: int) -> list[Tile]:
    """The tiles of (segments, 2, 12)."""
    if len(segments) < CONTEXT:
        segments = np.pad(segments, ((0, CONTEXT - len(segments)), (0, 0), (0, 0)), mode="edge")
    parts = ((first, segments[first : first + most]) for first in tile_starts(len(segments), most))
    return [Tile(first, profile(part), rotations(key_profile(part)).reshape(12, -1)) for first, part in parts]


class QueryTiles(dict[float, list[Tile]]):
    """A query's tiles for each candidate's step, cut on first use. Every `pool` segments are averaged into one."""

    def __init__(self, query: Chromagram, pool: int = 1) -> None:
        self._query, self._pool = query, pool

    def __missing__(self, step: float) -> list[Tile]:
        values = self._query.segments(step).values
        pool = min(self._pool, len(values))
        self[step] = tiles(values[: len(values) // pool * pool].reshape(-1, pool, 2, 12).mean(axis=1), MOST_ROWS)
        return self[step]
