"""A long track is aligned in overlapping *tiles*, which bounds memory and keeps totals within int16."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from .similarity import EMBEDDING, MOST_ROWS, quantise
from .transposition import global_chroma


@dataclass(frozen=True)
class Tile:
    """A run of segments, ready to be aligned. A track of up to 8 minutes is one tile."""

    first: int  #: the number of its first segment in the track
    quantised: Array  #: int16, (24, segments)
    global_chroma: Array  #: (2, 12)


def tile_starts(count: int, longest: int) -> list[int]:
    """Where to start tiles of `longest` segments so that they cover `count`, and overlap by a third or more."""
    last_start = max(0, count - longest)
    longest_step = longest * 2 // 3
    steps = (last_start + longest_step - 1) // longest_step
    return [last_start * n // max(steps, 1) for n in range(steps + 1)]


def tiles(segments: Array, longest: int) -> list[Tile]:
    """Cut (segments, 2, 12) into tiles of at most `longest` segments."""
    if len(segments) < EMBEDDING:
        segments = np.pad(segments, ((0, EMBEDDING - len(segments)), (0, 0), (0, 0)), mode="edge")
    runs = {first: segments[first : first + longest] for first in tile_starts(len(segments), longest)}
    return [Tile(first, quantise(run), global_chroma(run)) for first, run in runs.items()]


class QueryTiles:
    """A query's tiles, cut anew for each step between segments. Every `pool` segments are averaged into one."""

    def __init__(self, query: Chromagram, pool: int = 1) -> None:
        self._query = query
        self._pool = pool
        self._by_step: dict[float, list[Tile]] = {}

    def at(self, step: float) -> list[Tile]:
        """The tiles with a segment every `step` seconds, before pooling."""
        if step not in self._by_step:
            values = self._query.segments(step).values
            pool = min(self._pool, len(values))
            whole_pools = values[: len(values) // pool * pool]
            self._by_step[step] = tiles(whole_pools.reshape(-1, pool, 2, 12).mean(axis=1), MOST_ROWS)
        return self._by_step[step]
