"""Finding the very recording of a track in a query: a copy, a remaster, a clip, or a play in a broadcast.

A play is a straight diagonal in the cross-similarity of the two tracks' *changes*, which ``probes.py`` explains. That
matrix is never made. The query's changes come as closely spaced *frames* and the track's as its stored segments, and
a *line* says which frame belongs to each segment.

1. Probes suggest a track, a place in it, a pitch and a speed.
2. From each suggestion a line is extended both ways until its total has dropped too far, as in BLAST.
3. It is a `Play` if the two agree along it more closely, and for longer, than two performances of one song do.
4. Its ends are then sought with more care, since they may lie under speech or in a crossfade. A voice drowns the usual
   chroma. But it glides in pitch and it pauses, and the music under it does neither. So for this step the query's
   chroma is made again, from the sharp peaks of its fine chroma and from its quieter frames.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, centred, maximum_subarray, moving_mean, unit
from ...features.segments import BINS_PER_SEMITONE, Chromagram, to_semitones
from ...jit import f32, inner, kernel, unsigned
from ...settings import PlaySettings
from ..passage import signed_shift
from .play import Play
from .probes import PROBE_SECONDS, Hit, QueryProbes, TrackProbes, changes

#: A diagonal's first search tries this many slopes, and as many offsets, on each side of what a probe suggests.
_FIRST_GRID = 4

#: A frame is weighted by how many times quieter it is than the mean level over this long.
_LEVEL_SECONDS = 1.0
#: That ratio is clipped to this.
_MOST_QUIETNESS = 3.0
#: The weight is the ratio to this power.
_QUIET_POWER = 3
#: The track loses its mean over this many seconds, so that another song in its key does not agree with it.
_MEAN_SECONDS = 10.0
#: The weights of the harmony and the melody. The melody counts for less, because speech passes for one.
_PART_WEIGHTS = np.array([0.75, 0.25])

#: The query is cut into frames that lie this far apart.
_FRAME_SECONDS = 0.08
#: Each frame sums the chroma over about the length of a stored segment.
_FRAME_SPAN_SECONDS = 0.45
#: A pitch can seem off by this much: a stored track has lost its tuning, and the query's is found only to a third.
_TUNING_ERROR_SEMITONES = 0.85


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


class LineSearch(NamedTuple):
    """A grid of lines around a given one, and how far each is followed."""

    slope_step: float  #: from one slope of the grid to the next
    reach: int  #: the most segments that a line is followed to each side of its anchor
    level: float  #: each segment adds its cosine, less this, to the line's total
    drop: float  #: a line ends once its total is this far under its best
    slopes: int = _FIRST_GRID  #: on each side
    offsets: int = _FIRST_GRID  #: on each side, two thirds of a frame apart


@inner
def _extend(query: Array, track: Array, line: Line, direction: int, search: LineSearch) -> tuple[float, int]:
    """The best total on one side of the anchor, and the number of segments that give it."""
    total = best = 0.0
    length = 0
    for n in range(search.reach):
        away = n if direction > 0 else -1 - n
        segment, frame = line.anchor + away, line.frame + away * line.slope + 0.5
        if not (0 <= segment < len(track) and 0 <= frame < len(query)):
            break
        ours, theirs = query[unsigned(frame)], track[unsigned(segment)]
        cosine = f32(0)
        for k in range(len(ours)):
            cosine += ours[k] * theirs[k]
        total += cosine - search.level
        if total > best:
            best, length = total, n + 1
        elif total < best - search.drop:
            break
    return best, length


@kernel
def best_diagonal(query: Array, track: Array, line: Line, search: LineSearch) -> Diagonal:
    """The best diagonal on a grid around a `line`. `query` is float32, (frames, 24), and `track` (segments, 24)."""
    best = Diagonal(line, -1.0, 0, 0)
    for tilt in range(-search.slopes, search.slopes + 1):
        for offset in range(-search.offsets, search.offsets + 1):
            tried = Line(line.anchor, line.frame + offset * 2 / 3, line.slope + tilt * search.slope_step)
            left, before = _extend(query, track, tried, -1, search)
            right, after = _extend(query, track, tried, 1, search)
            if left + right > best.total:
                best = Diagonal(tried, left + right, line.anchor - before, line.anchor + after)
    return best


def _grown(query: Array, track: Array, best: Diagonal, search: LineSearch) -> Diagonal:
    """Double the reach of the `search` that found a diagonal, and the precision of its slope, up to the whole track."""
    while search.reach < len(track):
        search = search._replace(slope_step=search.slope_step / 2, reach=2 * search.reach, slopes=3, offsets=1)
        best = best_diagonal(query, track, best.line, search)
        if best.stop - best.first < search.reach / 4:  # It has ended well within its reach.
            break
    return best


def _under_speech(query: Chromagram, sharp: float) -> Chromagram:
    """The chroma of the steady music in a query, in weighted frames. `sharp` is its pitch offset in semitones."""
    fine = query.fine
    if fine is None:
        return query
    peaks = np.maximum(0, fine - (np.roll(fine, 1, axis=2) + np.roll(fine, -1, axis=2)) / 2)
    levels = fine[:, 0].sum(axis=1)
    quietness = moving_mean(levels, round(_LEVEL_SECONDS / 2 / query.hop)) / np.maximum(levels, 1e-9)
    weights = np.minimum(quietness, _MOST_QUIETNESS) ** _QUIET_POWER
    return Chromagram((2 * to_semitones(peaks, sharp) + to_semitones(fine, sharp)) * weights[:, None, None], query.hop)


def _presence(query: Chromagram, track: Chromagram, start: float, step: float, sharp: float) -> Array:
    """How clearly each segment of a track is heard in a query: (segments,), about 0 if not at all, and 0.8 at best.

    Args:
        query: Its chroma.
        track: Some of its segments.
        start: The second of the query at which the first of them would start.
        step: The seconds of the query that each takes.
        sharp: Semitones by which the query lies above the track.
    """
    count = len(track.values)
    first_frame = max(0, int(start / query.hop) - 1)
    heard = _under_speech(query.between(first_frame * query.hop, start + (count + 1) * step), sharp)
    ours = heard.segments(step, start=start - first_frame * query.hop, count=count).values
    if query.fine is None:
        ours = np.roll(ours, -round(sharp), axis=2)
    theirs = unit(track.values - moving_mean(track.values, round(_MEAN_SECONDS / 2 / track.hop)))
    return np.einsum("npk,npk->np", ours, theirs) @ _PART_WEIGHTS


def _widened(core: slice, gains: Array) -> slice:
    """`core`, extended on each side as far as gives the highest sum of `gains`, (count,)."""
    before = np.cumsum(np.append(0, gains[: core.start][::-1])).argmax()
    after = np.cumsum(np.append(0, gains[core.stop :])).argmax()
    return slice(core.start - int(before), core.stop + int(after))


def _is_altered(speed: float, sharp: float, settings: PlaySettings) -> bool:
    """Whether a play is changed more than a radio station would. `sharp` is its pitch offset, in semitones.

    A station changes the speed only a little, and either keeps the pitch or lets it move with the speed.
    """
    off_pitch = min(abs(sharp), abs(sharp - 12 * math.log2(speed)))
    return abs(speed - 1) > settings.speed_range or off_pitch > _TUNING_ERROR_SEMITONES


class PlayFinder:
    """Finds plays in one query. Threads may share it.

    With `altered`, it also finds those that are in any key, or much faster or slower than their track, as in a DJ set.
    """

    def __init__(self, query: Chromagram, settings: PlaySettings, *, altered: bool = False) -> None:
        self._query = query
        self._settings = settings
        self._seeks_altered = altered
        thirds = (0,) if query.fine is None else (-1, 0, 1)
        self._tuned = {third: query.in_tuning(third / BINS_PER_SEMITONE) for third in thirds}
        probes = partial(QueryProbes, query, self._tuned)
        self._probes = [probes(settings.probes_apart)]
        for speed in settings.altered_speeds if altered else ():
            self._probes.append(probes(settings.altered_probes_apart, speed, settings.altered_roots))
        self._frames = cache(self._frames_in)

    def find(self, tracks: Sequence[Chromagram]) -> list[list[Play]]:
        """The plays of each track, given its segments. They overlap where a song repeats itself."""
        found: list[list[Play]] = [[] for _ in tracks]
        track_changes = cache(lambda number: changes(tracks[number]))
        stored = TrackProbes(tracks)
        hits = [hit for probes in self._probes for hit in probes.hits(stored, self._settings.least_probe_cosine)]
        for hit in sorted(hits, key=lambda hit: -hit.cosine):
            plays = found[hit.track]
            if any(play.passes(hit.query_second, hit.track_second) for play in plays):
                continue
            if play := self._follow(hit, tracks[hit.track], track_changes(hit.track)):
                plays.append(play)
        return found

    def _frames_in(self, third: int) -> Array:
        """The query's changes, (frames, 24), at a tuning offset of -1, 0 or 1 `third` of a semitone."""
        chroma = self._tuned[third]
        span = chroma.hop if chroma.segmented else _FRAME_SPAN_SECONDS
        return changes(Chromagram(centred(chroma.pooled(_FRAME_SECONDS, span)), _FRAME_SECONDS)).reshape(-1, 24)

    def _at_pitch(self, track_changes: Array, thirds: int) -> tuple[Array, Array]:
        """The query's frames, and a track's changes raised by some `thirds` of a semitone: each (count, 24)."""
        semitones = round(thirds / BINS_PER_SEMITONE)
        raised = np.roll(track_changes, semitones, axis=2).reshape(-1, 24)
        return self._frames(thirds - BINS_PER_SEMITONE * semitones), raised

    def _follow(self, hit: Hit, track: Chromagram, track_changes: Array) -> Play | None:
        """The play through a hit, if there is one."""
        settings, step = self._settings, track.hop
        anchor = min(int(hit.track_second / step), len(track_changes) - 1)
        anchor_second = hit.query_second + ((anchor + 0.5) * step - hit.track_second) / hit.speed
        line = Line(anchor, anchor_second / _FRAME_SECONDS - 0.5, step / hit.speed / _FRAME_SECONDS)
        search = LineSearch(
            slope_step=settings.speed_range * line.slope / _FIRST_GRID,
            reach=round(PROBE_SECONDS / step),
            level=settings.edge_level,
            drop=settings.edge_level * settings.longest_break / step,
        )

        pitches = [hit.thirds] if self._query.fine is None else [hit.thirds, hit.thirds - 1, hit.thirds + 1]
        at_pitch = {thirds: self._at_pitch(track_changes, thirds) for thirds in pitches}
        rough = {thirds: best_diagonal(*at_pitch[thirds], line, search) for thirds in pitches}
        thirds = max(rough, key=lambda thirds: rough[thirds].total)
        if rough[thirds].total * step < settings.least_weight:
            return None
        frames, raised = at_pitch[thirds]
        line, _, first, stop = _grown(frames, raised, rough[thirds], search)
        sharp, query_step = thirds / BINS_PER_SEMITONE, line.slope * _FRAME_SECONDS
        altered = _is_altered(step / query_step, sharp, settings)
        if altered and not self._seeks_altered:
            return None

        # The diagonal is first taken too far, and is then cut down to where the track is heard.
        margin = round(settings.longest_break / step)
        segments = np.arange(max(0, first - margin), min(stop + margin, len(raised)))
        middles = line.frames_at(segments)
        is_in_query = (middles >= 0) & (middles < len(frames) - 1)
        segments, middles = segments[is_in_query], middles[is_in_query] + 0.5
        wide = Play(
            seconds=np.column_stack([middles * _FRAME_SECONDS, (segments + 0.5) * step]),
            cosines=np.einsum("nk,nk->n", frames[middles.astype(int)], raised[segments]),
            steps=(query_step, step),
            transposition=signed_shift(-round(sharp)),
            altered=altered,
        )
        if wide.weight(settings.same_cosine) < settings.least_weight:
            return None
        core = maximum_subarray(wide.cosines - settings.same_cosine)
        heard = _presence(self._query, Chromagram(track.values[segments], step), wide.start, query_step, sharp)
        return wide.part(_widened(core, heard - settings.heard_level))
