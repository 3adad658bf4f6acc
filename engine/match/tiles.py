"""A long track is aligned in overlapping *tiles*, which bounds memory and keeps totals within int16."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from .similarity import EMBEDDING, MOST_ROWS, quantise, reach_of
from .transposition import global_chroma

#: About 150 MB. Only a query of a quarter of an hour or more has more, and those are cut again for each candidate.
_MOST_KEPT_SEGMENTS = 1_000_000


@dataclass(frozen=True)
class Tile:
    """A run of segments, ready to be aligned. A track of up to 8 minutes is one tile."""

    first: int  #: the number of its first segment in the track
    segments: Array  #: (segments, 2, 12)
    quantised: Array  #: int16, (24, segments)
    global_chroma: Array  #: (2, 12)


def tile_starts(count: int, longest: int) -> list[int]:
    """Where to start tiles of `longest` segments so that they cover `count`, and overlap by a third or more."""
    last_start = max(0, count - longest)
    longest_step = longest * 2 // 3
    steps = (last_start + longest_step - 1) // longest_step
    return [last_start * n // max(steps, 1) for n in range(steps + 1)]


def tiles(segments: Array, *, longest: int, pool: int, reach: int) -> list[Tile]:
    """Average every `pool` of (segments, 2, 12) into one, and cut them into tiles. `reach` is that of `quantise`."""
    if len(segments) < EMBEDDING * pool:
        segments = np.pad(segments, ((0, EMBEDDING * pool - len(segments)), (0, 0), (0, 0)), mode="edge")
    if pool > 1:
        whole_pools = segments[: len(segments) // pool * pool]
        segments = whole_pools.reshape(-1, pool, 2, 12).mean(axis=1)
    runs = {first: segments[first : first + longest] for first in tile_starts(len(segments), longest)}
    return [Tile(first, run, quantise(run, reach), global_chroma(run)) for first, run in runs.items()]


class QueryTiles:
    """A query's tiles, cut anew for each candidate's step and each tempo, and kept for the next candidate."""

    def __init__(self, query: Chromagram, mean_seconds: float) -> None:
        self._query = query
        self._mean_seconds = mean_seconds
        self._kept: dict[tuple[float, float, int], list[Tile]] = {}
        self._kept_segments = 0

    def at(self, step: float, tempo: float, pool: int) -> list[Tile]:
        """The tiles that keep pace with a candidate that has a segment every `step` seconds and is `tempo` as fast."""
        if kept := self._kept.get((step, tempo, pool)):
            return kept
        segments = self._query.segments(step * tempo).values
        cut = tiles(segments, longest=MOST_ROWS, pool=pool, reach=reach_of(self._mean_seconds, step * pool))
        if self._kept_segments + len(segments) <= _MOST_KEPT_SEGMENTS:
            self._kept[step, tempo, pool] = cut
            self._kept_segments += len(segments)
        return cut
