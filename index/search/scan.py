"""Finding which catalogue songs are played when, in a long recording. ``benchmarks/verdict.py`` measures it."""

import math
from dataclasses import replace

from ...engine.methods import get_method
from ..results import CoverMatch, CoverResult, OnProgress, Progress
from .covers import CoverSearch, cover_result
from .query import Query
from .requests import Candidate

_WINDOW_SECONDS, _STEP_SECONDS = 120.0, 40.0
_SECOND_PASS = 12
#: From this score, a window's best few candidates are aligned again, on a window that is cut to fit them.
_PROMISING_SCORE, _REFITTED = 2.0, 3
#: A recording is judged as one query for each song of this length that it has room for.
_SONG_SECONDS = 240.0
#: How far beyond a passage its song may reach, and what is added on each side for safety.
_REACH_SECONDS, _MARGIN_SECONDS = 300.0, 10.0
#: The longest pause within one performance.
_PAUSE_SECONDS = 30.0
#: A performance may be this many times as long as the song, which leaves room for a solo.
_LONGEST_PERFORMANCE = 1.5
#: A match lies at the same time as another if they share this much of it.
_SAME_TIME_SHARE = 0.3


def _window(whole: Query, start: float, stop: float) -> Query:
    """The part of a recording from `start` to `stop` seconds."""
    start = max(0, round(start / whole.chroma.hop)) * whole.chroma.hop
    chroma = whole.chroma.between(start, stop)
    return replace(whole, chroma=chroma, start=start, duration=min(chroma.seconds, whole.duration - start))


def _refitted(search: CoverSearch, whole: Query, seen: CoverMatch, candidate: Candidate, trials: float) -> CoverMatch:
    """Align again over the time that the whole song would take, going by the passage `seen`."""
    before = min(seen.match_start * seen.tempo_ratio, _REACH_SECONDS)
    after = min((seen.duration - seen.match_end) * seen.tempo_ratio, _REACH_SECONDS)
    window = _window(whole, seen.query_start - before - _MARGIN_SECONDS, seen.query_end + after + _MARGIN_SECONDS)
    passage = get_method(search.method).matcher(window.chroma).align(candidate.payload.segments(search.method))
    return search.matches(window, [(passage, candidate)], trials)[0]


def _overlap(a: CoverMatch, b: CoverMatch) -> float:
    """The seconds of the recording that two matches share. Negative if there is a pause between them."""
    return min(a.query_end, b.query_end) - max(a.query_start, b.query_start)


def _at_same_time(match: CoverMatch, better: CoverMatch) -> bool:
    return _overlap(match, better) > _SAME_TIME_SHARE * (match.query_end - match.query_start)


def _same_performance(match: CoverMatch, better: CoverMatch) -> bool:
    if match.id != better.id:
        return False
    span = max(match.query_end, better.query_end) - min(match.query_start, better.query_start)
    fits_song = span < _LONGEST_PERFORMANCE * better.duration * better.tempo_ratio
    return _at_same_time(match, better) or (fits_song and -_overlap(match, better) < _PAUSE_SECONDS)


def _extended(better: CoverMatch, match: CoverMatch) -> CoverMatch:
    """`better`, from the start of the earlier of the two to the end of the later."""
    first, second = sorted((match, better), key=lambda one: one.query_start)
    last = max(first, second, key=lambda one: one.query_end)
    return replace(
        better,
        query_start=first.query_start,
        match_start=first.match_start,
        query_end=last.query_end,
        match_end=last.match_end,
    )


def timeline(found: list[CoverMatch]) -> list[CoverMatch]:
    """Keep the best match for each stretch of time, and join the passages of one performance."""
    kept: list[CoverMatch] = []
    for match in sorted(found, key=lambda one: (-one.score, one.id, one.query_start)):
        if any(better.id != match.id and _at_same_time(match, better) for better in kept):
            continue
        place = next((place for place, better in enumerate(kept) if _same_performance(match, better)), None)
        if place is None:
            kept.append(match)
        else:
            kept[place] = _extended(kept[place], match)
    kept.sort(key=lambda one: one.query_start)
    return [replace(match, rank=rank) for rank, match in enumerate(kept, 1)]


def scan(search: CoverSearch, whole: Query, progress: OnProgress) -> CoverResult:
    """Query with overlapping windows, so that only one window's matrices are ever in memory."""
    search = search.with_second_pass(_SECOND_PASS)
    windows = 1 + max(0, math.ceil((whole.duration - _WINDOW_SECONDS) / _STEP_SECONDS))
    found = []
    for number in range(windows):
        start = number * _STEP_SECONDS
        window = _window(whole, start, start + _WINDOW_SECONDS)
        ranking = search.rank(window)
        trials = ranking.tracks * max(1.0, whole.duration / _SONG_SECONDS)
        best = search.matches(window, ranking.aligned, trials)[:_REFITTED]
        for seen, (_, candidate) in zip(best, ranking.aligned, strict=False):
            if seen.score >= _PROMISING_SCORE:
                found += [seen, _refitted(search, whole, seen, candidate, trials)]
        if progress:
            progress(Progress(number + 1, windows))
    return cover_result(whole, timeline([match for match in found if match.is_match]))
