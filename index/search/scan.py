"""Finding which catalogue songs are played when, in a long recording."""

from collections.abc import Callable
from dataclasses import replace

from ...engine.features.segments import Chromagram
from ...engine.match.cover import CoverMatcher
from ...engine.methods import DEFAULT
from ..results import CoverMatch, Progress
from .ranking import Query, Screener, cover_match, rank_covers
from .shard import Candidate

_WINDOW_SECONDS, _STEP_SECONDS = 120.0, 40.0
_SECOND_PASS = 12
#: From this score a window's best candidates are tried again, on a window cut to fit them.
_PROMISING, _RETRIED = 2.0, 3
#: A recording is judged as one query for each song that it has room for.
_SONG_SECONDS = 240.0
#: How far beyond a passage its song may reach, and the longest pause within one performance.
_REACH_SECONDS, _PAUSE_SECONDS = 300.0, 30.0


def _part(whole: Query, start: float, stop: float) -> Query:
    start = max(0, round(start / whole.chroma.hop)) * whole.chroma.hop
    chroma: Chromagram = whole.chroma.between(start, stop)
    return replace(whole, chroma=chroma, start=start, duration=min(chroma.seconds, whole.duration - start))


def _refitted(whole: Query, seen: CoverMatch, candidate: Candidate, trials: float) -> CoverMatch:
    """Align again over the time that the whole song would take, going by the passage `seen`."""
    before = min(seen.match_start * seen.tempo_ratio, _REACH_SECONDS)
    after = min((seen.duration - seen.match_end) * seen.tempo_ratio, _REACH_SECONDS)
    window = _part(whole, seen.query_start - before - 10, seen.query_end + after + 10)
    segments = candidate.payload.segments(DEFAULT)
    return cover_match(0, CoverMatcher(window.chroma).examine(segments), candidate.row, window, trials)


def _overlap(a: CoverMatch, b: CoverMatch) -> float:
    return min(a.query_end, b.query_end) - max(a.query_start, b.query_start)


def timeline(found: list[CoverMatch]) -> list[CoverMatch]:
    """Keep the best match for each stretch of time, and join the passages of one performance."""
    kept: list[CoverMatch] = []
    for match in sorted(found, key=lambda m: (-m.score, m.id, m.query_start)):
        length = match.query_end - match.query_start
        if any(other.id != match.id and _overlap(match, other) > 0.3 * length for other in kept):
            continue
        for n, other in enumerate(kept):
            first, second = sorted((match, other), key=lambda m: m.query_start)
            span = max(match.query_end, other.query_end) - first.query_start
            # More than the song's own length, with room for a solo, is a second performance.
            fits = span < 1.5 * other.duration * other.tempo_ratio and -_overlap(match, other) < _PAUSE_SECONDS
            if other.id == match.id and (fits or _overlap(match, other) > 0.3 * length):
                last = max(first, second, key=lambda m: m.query_end)
                joined = replace(other, query_start=first.query_start, match_start=first.match_start)
                kept[n] = replace(joined, query_end=last.query_end, match_end=last.match_end)
                break
        else:
            kept.append(match)
    return [replace(match, rank=rank) for rank, match in enumerate(sorted(kept, key=lambda m: m.query_start), 1)]


def scan(
    screen: Screener, whole: Query, *, shortlist: int | None, progress: Callable[[Progress], None] | None
) -> list[CoverMatch]:
    """Query with overlapping windows, so that only one window's matrices are ever in memory."""
    count = 1 + max(0, int(-(-(whole.duration - _WINDOW_SECONDS) // _STEP_SECONDS)))
    found = []
    for n in range(count):
        window = _part(whole, n * _STEP_SECONDS, n * _STEP_SECONDS + _WINDOW_SECONDS)
        ranking = rank_covers(screen, DEFAULT, window, shortlist=shortlist, keep=_SECOND_PASS)
        trials = ranking.tracks * max(1.0, whole.duration / _SONG_SECONDS)
        for passage, candidate in ranking.examined[:_RETRIED]:
            if passage.score >= _PROMISING:
                seen = cover_match(0, passage, candidate.row, window, trials)
                found += [m for m in (seen, _refitted(whole, seen, candidate, trials)) if m.is_match]
        if progress:
            progress(Progress(n + 1, count))
    return timeline(found)
