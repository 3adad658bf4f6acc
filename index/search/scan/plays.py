"""The first step of `scan`: every play of a track's very recording.

``engine/match/plays`` follows each diagonal along which a track agrees with the recording. A song that repeats itself
gives several, and so does each copy of its track. This module keeps the best for each moment, and joins their pieces.
In a large shard, vector search picks the tracks to try, and loses some short plays and some altered ones.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ....engine.arrays import moving_mean
from ....engine.features.segments import Chromagram
from ....engine.match.plays.finder import PlayFinder
from ....engine.match.plays.play import Play
from ....engine.settings import PlaySettings
from ...storage.features import CHROMA
from ...storage.store import Page, Store
from ...workers import in_threads
from ..covers import CoverSearch
from ..query import Query
from ..shard import Candidate
from ..shortlist import USUAL_SETTINGS, shortlists_of

#: A recording is searched in stretches of this length, so that memory does not grow with it.
STRETCH_SECONDS = 900.0
#: The stretches overlap, so that a short play lies whole in one of them.
_OVERLAP_SECONDS = 30.0
#: Vector search looks up half-overlapping windows: a little longer than a short play, lest its neighbours outvote it.
_WINDOW_SECONDS = 24.0
#: The tracks that it picks for each window by default.
_SHORTLIST = 25
#: Each probe of the recording follows its best hit among this many tracks.
_PROBED_TOGETHER = 100
#: A play explains a second of the recording in which it has this mean cosine.
_EXPLAINING_COSINE = 0.4
#: That mean is taken over this many segments to each side.
_EXPLAINING_REACH = 4
#: A play that goes on from where another of its track has ended may start this much earlier in the track.
_REWIND_SECONDS = 2.0


@dataclass
class TrackPlay:
    """A play, with its track. Its times count from the start of the whole recording."""

    candidate: Candidate
    play: Play
    #: Whether its better half is as close as a copy is. The other half may lie under speech.
    is_close: bool = False
    #: Whether not even a faithful cover could have given it.
    is_certain: bool = False


def _rejoined(pieces: Iterable[TrackPlay]) -> list[TrackPlay]:
    """Put together the plays that the end of a stretch has cut in two."""
    by_track: dict[str, list[TrackPlay]] = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece.play.start):
        own = by_track[piece.candidate.row.id]
        if earlier := next((one for one in own if one.play.passes(*piece.play.seconds[0])), None):
            earlier.play = earlier.play.followed_by(piece.play)
        else:
            own.append(piece)
    return [one for own in by_track.values() for one in own]


def _best_explanations(found: list[TrackPlay], seconds: float, level: float, least_weight: float) -> list[TrackPlay]:
    """Drop the plays that only say again what a better one says: a copy of its track, or another of its choruses.

    A play stays if it has the `least_weight` above the cosine `level` in the seconds that no better one explains.
    """
    is_explained = np.zeros(math.ceil(seconds) + 1, bool)
    kept = []
    for one in sorted(found, key=lambda one: (-one.play.weight(_EXPLAINING_COSINE), one.candidate.row.id)):
        play = one.play
        own_seconds = np.minimum(play.seconds[:, 0].astype(int), len(is_explained) - 1)
        unexplained = replace(play, cosines=np.where(is_explained[own_seconds], 0, play.cosines))
        if unexplained.weight(level) >= least_weight:
            kept.append(one)
            is_explained[own_seconds[moving_mean(play.cosines, _EXPLAINING_REACH) >= _EXPLAINING_COSINE]] = True
    return sorted(kept, key=lambda one: one.play.start)


def _parted(first: Play, second: Play) -> tuple[Play, Play]:
    """Two plays, cut where they overlap at the moment that leaves them the highest sum of cosines."""
    first_times, second_times = first.seconds[:, 0], second.seconds[:, 0]
    moments = first_times[first_times > second.start]
    if not len(moments) or second.end <= first.end:
        return first, second
    lead = np.interp(moments, first_times, first.cosines) - np.interp(moments, second_times, second.cosines)
    cut = np.append(second.start, moments)[np.cumsum(np.append(0, lead)).argmax()]
    before, after = first_times <= cut, second_times > cut
    return (first.part(before), second.part(after)) if before.any() and after.any() else (first, second)


def _goes_on(first: TrackPlay, second: TrackPlay, longest_break: float) -> bool:
    """Whether `second` is the rest of the play `first`, after a cut or a break, and not the song over again."""
    moves_on = second.play.seconds[0, 1] > first.play.seconds[-1, 1] - _REWIND_SECONDS
    same_track = first.candidate.row.id == second.candidate.row.id
    return same_track and moves_on and second.play.start - first.play.end < longest_break


def _running_order(found: Iterable[TrackPlay], seconds: float, tracks: int, settings: PlaySettings) -> list[TrackPlay]:
    """From all diagonals in a recording of some `seconds`, among this many `tracks`, to its plays in order of time."""
    surplus_trials = max(1.0, tracks * seconds / 3600 / settings.usual_trials)
    least_weight = settings.least_weight + settings.weight_per_trials * math.log(surplus_trials)
    plays = _best_explanations(_rejoined(found), seconds, settings.same_cosine, least_weight)
    for first, second in pairwise(plays):
        first.play, second.play = _parted(first.play, second.play)

    order: list[TrackPlay] = []
    for one in plays:
        if order and _goes_on(order[-1], one, settings.longest_break):
            order[-1].play = order[-1].play.followed_by(one.play)
        else:
            order.append(one)
    for one in order:
        cosines = one.play.cosines
        one.is_close = np.sort(cosines)[len(cosines) // 2 :].mean() >= settings.close_cosine
        one.is_certain = one.is_close and one.play.weight(settings.same_cosine) >= settings.certain_weight
    return order


def _search_shard(
    chroma: Chromagram, offset: float, shortlist: int | None, settings: PlaySettings, store: Store
) -> list[TrackPlay]:
    """All diagonals between a shard's tracks and the `chroma` of a stretch, which starts at `offset` seconds."""
    starts = np.arange(0, max(1, chroma.seconds - _WINDOW_SECONDS / 2), _WINDOW_SECONDS / 2)
    windows = [chroma.between(start, start + _WINDOW_SECONDS).retuned() for start in starts]
    all_up_to = shortlist or USUAL_SETTINGS.shortlist
    shortlists = shortlists_of(store, windows, shortlist or _SHORTLIST, all_up_to=all_up_to, plays=True)
    finder = PlayFinder(chroma, settings, altered=True)

    def played_in(page: Page) -> list[TrackPlay]:
        found = finder.find([payload.segments(store.method) for payload in page.values()])
        plays = {serial: own for serial, own in zip(page, found, strict=True) if own}
        return [
            TrackPlay(Candidate(0.0, row, page[row.serial]), play.delayed(offset))
            for row in store.rows_of(list(plays))
            for play in plays[row.serial]
        ]

    pages = filter(None, store.payload_pages(sorted(set().union(*shortlists)), _PROBED_TOGETHER, only=[CHROMA]))
    return [one for found in in_threads(played_in, pages) for one in found]


def find_plays(search: CoverSearch, whole: Query, reached: Callable[[float], None]) -> list[TrackPlay]:
    """The plays in a recording, in order of time. `reached` is told the seconds that have been searched."""
    settings, found = search.method.play_settings, []
    if settings is None:
        return []
    for start in np.arange(0, max(1, whole.duration - _OVERLAP_SECONDS), STRETCH_SECONDS):
        stretch = whole.between(start, start + STRETCH_SECONDS + _OVERLAP_SECONDS)
        in_shard = partial(_search_shard, stretch.chroma, stretch.start, search.shortlist, settings)
        found += [one for answer in search.shards.ask(in_shard) for one in answer]
        reached(stretch.start + stretch.duration)
    return _running_order(found, whole.duration, search.judge.tracks, settings)
