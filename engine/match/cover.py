"""The default cover matcher: a graded alignment in several keys and tempi, for the best few candidates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from . import calibration
from .alignment import best_path
from .passage import Passage, signed_shift
from .similarity import CONTEXT, GAP, MOST_COLUMNS, UNIT, align, profile
from .tiles import QueryTiles, Tile, tiles

#: How many transpositions are tried, in the order of the optimal transposition index.
KEYS = 3
#: The query's time scales. Bent steps cover what lies between and beyond.
TEMPI = (1.0, 0.84, 1.19)
#: Mean cosine along the path from which two tracks are one recording. No two versions in covers40 reach it.
_IDENTICAL = 0.78
#: The ends of a path are weak where they score under this share of its mean.
_WEAK_END = 0.3
#: The slips that are tried, and the share of its total that a loop keeps in one of them.
_SLIP_SECONDS, _LOOP = (1.0, 6.0), 0.7


def _trimmed(path: Array, cells: Array) -> Array:
    """The path without the weak ends that it picks up by chance on either side of a true passage."""
    values = cells[path[:, 0], path[:, 1]] - GAP * (np.diff(path, axis=0, prepend=path[:1]).sum(axis=1) > 2)
    gains = np.r_[0, np.cumsum(values - _WEAK_END * max(values.mean(), 0))]
    stop = max(1, int((gains - np.minimum.accumulate(gains)).argmax()))
    return path[gains[:stop].argmin() : stop]


def _is_loop(path: Array, cells: Array, step: float) -> bool:
    """Whether the path fits about as well when it slips by a few bars: then only a short loop is shared."""
    slips = np.arange(round(_SLIP_SECONDS[0] / step), round(_SLIP_SECONDS[1] / step))
    slipped = cells[path[:, :1], (path[:, 1:] + slips) % cells.shape[1]].sum(axis=0)
    return bool(slipped.max() > _LOOP * cells[path[:, 0], path[:, 1]].sum())


class CoverMatcher:
    """Compares one query with candidates. The query is segmented with each candidate's own step."""

    calibrated = True

    def __init__(self, query: Chromagram) -> None:
        self._query = query
        self._tiles = QueryTiles(query)

    def _trials(self, candidate: Chromagram) -> Iterator[tuple[float, Tile, Tile, int]]:
        for theirs in tiles(candidate.values, MOST_COLUMNS):
            for step in (candidate.hop * tempo for tempo in TEMPI):
                for ours in self._tiles[step]:
                    for key in (-ours.keys @ theirs.keys[0]).argsort(kind="stable")[:KEYS].tolist():
                        yield step, ours, theirs, key

    def examine(self, candidate: Chromagram) -> Passage:
        """The best passage over keys and tempi, with its calibrated score."""
        best = -1
        for trial in self._trials(candidate):
            total, scratch = align(trial[1].profile, trial[2].profile, trial[3], graded=True)
            if total > best:
                best, cells, (step, ours, theirs, key) = total, scratch.copy(), trial
        backwards = align(ours.profile, theirs.profile[:, ::-1], key, graded=True)[0]
        total, path = best_path(cells, gap=GAP)
        path = _trimmed(path, cells)
        chance = max(backwards, total if _is_loop(path, cells, candidate.hop) else 0)
        path = path + CONTEXT // 2
        times = (path + np.array([ours.first, theirs.first]) + 0.5) * (step, candidate.hop)
        rows = max(1, round(self._query.seconds / candidate.hop))
        score = calibration.score(total, rows, len(candidate.values), candidate.hop, chance=chance)
        passage = Passage(score, signed_shift(key), times, (step, candidate.hop))
        return replace(passage, identical=key == 0 and self._identical(passage, candidate))

    def _identical(self, passage: Passage, candidate: Chromagram) -> bool:
        """Whether the passage is long, and alike in detail when both play straight through it."""
        seconds = (passage.end - passage.start)[1]
        if abs(passage.tempo_ratio - 1) > 0.03 or seconds < min(0.5 * self._query.seconds, 0.5 * candidate.seconds, 60):
            return False
        slope, offset = np.polyfit(passage.path[:, 1], passage.path[:, 0], 1)
        first, stop = (round(time[1] / candidate.hop) for time in (passage.start, passage.end))
        theirs = profile(candidate.values[first:stop]).astype(np.float32)
        best = 0.0
        for shift in np.linspace(-0.75, 0.75, 7):  # The two segment grids can be out of step by any fraction.
            start = offset + slope * (first + shift) * candidate.hop
            ours = self._query.segments(slope * candidate.hop, start=start, count=theirs.shape[1])
            best = max(best, float(np.vdot(profile(ours.values), theirs)) / UNIT**2 / theirs.shape[1])
        return best >= _IDENTICAL

    def similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """For a picture: the cosines of all segments, (query, candidate), in the passage's key.

        Long tracks are coarsened to about 1,000 segments.
        """
        scale = max(1.0, self._query.seconds / passage.steps[0] / 1000, len(candidate.values) / 1000)
        ours = np.roll(self._query.segments(passage.steps[0] * scale).values, passage.transposition, axis=2)
        theirs = candidate.segments(candidate.hop * scale).values
        return profile(ours).T.astype(np.float32) @ profile(theirs).astype(np.float32) / UNIT**2
