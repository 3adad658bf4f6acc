"""Following a straight diagonal through the cross-similarity of a query and a track, without making the matrix.

The query's changes come as closely spaced *frames*, and the track's as its stored segments. A *line* says which frame
belongs to each segment. As in BLAST, it is extended both ways from an anchor until its total has dropped too far.
"""

from typing import NamedTuple

from ...arrays import Array
from ...jit import f32, inner, kernel, unsigned

#: The first search tries this many slopes, and this many offsets, on each side of the line that a probe suggests.
_FIRST_SLOPES = 4
_FIRST_OFFSETS = 4
#: The same for each later search, whose slopes lie twice as close together as those of the one before.
_LATER_SLOPES = 3
_LATER_OFFSETS = 1


class Line(NamedTuple):
    """Segment `anchor` + n of the track lies at frame `frame` + n * `slope` of the query."""

    anchor: int
    frame: float
    slope: float

    def frames_at(self, segments: Array) -> Array:
        """The frame, with its fraction, of each of the track's `segments`."""
        return self.frame + (segments - self.anchor) * self.slope


class Diagonal(NamedTuple):
    """A line, with the segments of the track along which it holds."""

    line: Line
    total: float
    first: int
    stop: int


class Extension(NamedTuple):
    """How a line's total is made, and when it ends."""

    level: float  #: a segment adds its cosine less this
    drop: float  #: the line ends once its total is this far under its best


@inner
def _extend(query: Array, track: Array, line: Line, direction: int, reach: int, rule: Extension) -> tuple[float, int]:
    """The best total on one side of the anchor, within `reach` segments, and the number of segments that give it."""
    total = best = 0.0
    length = 0
    for n in range(reach):
        away = n if direction > 0 else -1 - n
        segment, frame = line.anchor + away, line.frame + away * line.slope + 0.5
        if not (0 <= segment < len(track) and 0 <= frame < len(query)):
            break
        ours, theirs = query[unsigned(frame)], track[unsigned(segment)]
        cosine = f32(0)
        for k in range(len(ours)):
            cosine += ours[k] * theirs[k]
        total += cosine - rule.level
        if total > best:
            best, length = total, n + 1
        elif total < best - rule.drop:
            break
    return best, length


@kernel
def _best_nearby(
    query: Array, track: Array, line: Line, slope_step: float, slopes: int, offsets: int, reach: int, rule: Extension
) -> Diagonal:
    """The best diagonal on a grid around `line`, within `reach` segments of its anchor.

    The grid has a number of `slopes` on each side, and a number of `offsets` of two thirds of a frame.
    """
    best = Diagonal(line, -1.0, 0, 0)
    for tilt in range(-slopes, slopes + 1):
        for offset in range(-offsets, offsets + 1):
            tried = Line(line.anchor, line.frame + offset * 2 / 3, line.slope + tilt * slope_step)
            left, before = _extend(query, track, tried, -1, reach, rule)
            right, after = _extend(query, track, tried, 1, reach, rule)
            if left + right > best.total:
                best = Diagonal(tried, left + right, line.anchor - before, line.anchor + after)
    return best


def rough_diagonal(query: Array, track: Array, line: Line, spread: float, reach: int, rule: Extension) -> Diagonal:
    """The best line within `reach` segments of the anchor, whose slope differs from `line`'s by `spread` at most.

    `query` is float32, (frames, 24), and `track` (segments, 24).
    """
    return _best_nearby(query, track, line, spread / _FIRST_SLOPES, _FIRST_SLOPES, _FIRST_OFFSETS, reach, rule)


def grown_diagonal(query: Array, track: Array, best: Diagonal, spread: float, reach: int, rule: Extension) -> Diagonal:
    """Double the reach of the `best` rough diagonal, and the precision of its slope, until it spans the track."""
    slope_step = spread / _FIRST_SLOPES
    while reach < len(track):
        reach *= 2
        slope_step /= 2
        best = _best_nearby(query, track, best.line, slope_step, _LATER_SLOPES, _LATER_OFFSETS, reach, rule)
        if best.stop - best.first < reach / 4:  # It has ended well within its reach.
            break
    return best
