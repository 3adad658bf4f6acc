"""Finding the very recording of a track in a query: a copy, a remaster, a clip, or a play in a broadcast.

A play is a straight diagonal in the cross-similarity of the two tracks' *changes*, which ``probes.py`` explains.

1. Probes (``probes.py``) suggest a track, a place in it, a pitch and a speed.
2. From each suggestion a straight diagonal (``diagonal.py``) is followed as far as the two agree.
3. It is a `Play` if they agree more closely, and for longer, than two performances of one song do.
4. Its ends are then sought with more care (``edges.py``).
"""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ...arrays import Array, centred, maximum_subarray
from ...features.segments import BINS_PER_SEMITONE, Chromagram
from ...settings import PlaySettings
from ..passage import signed_shift
from . import edges
from .diagonal import Extension, Line, grown_diagonal, rough_diagonal
from .play import Play
from .probes import PROBE_SECONDS, Hit, QueryProbes, TrackProbes, changes

#: The query is cut into frames that lie this far apart.
_FRAME_SECONDS = 0.08
#: Each frame sums the chroma over about the length of a stored segment.
_FRAME_SPAN_SECONDS = 0.45
#: A pitch can seem off by this much: a stored track has lost its tuning, and the query's is found only to a third.
_TUNING_ERROR_SEMITONES = 0.85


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
        rule = Extension(settings.edge_level, settings.edge_level * settings.longest_break / step)
        search = (settings.speed_range * line.slope, round(PROBE_SECONDS / step), rule)

        pitches = [hit.thirds] if self._query.fine is None else [hit.thirds, hit.thirds - 1, hit.thirds + 1]
        at_pitch = {thirds: self._at_pitch(track_changes, thirds) for thirds in pitches}
        rough = {thirds: rough_diagonal(frames, raised, line, *search) for thirds, (frames, raised) in at_pitch.items()}
        thirds = max(rough, key=lambda thirds: rough[thirds].total)
        if rough[thirds].total * step < settings.least_weight:
            return None
        frames, raised = at_pitch[thirds]
        line, _, first, stop = grown_diagonal(frames, raised, rough[thirds], *search)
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
        heard = edges.presence(self._query, Chromagram(track.values[segments], step), wide.start, query_step, sharp)
        return wide.part(edges.widened(core, heard - settings.heard_level))
