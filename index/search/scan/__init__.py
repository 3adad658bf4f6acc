"""`scan`: which of the catalogue's songs are played when in a long recording.

``plays.py`` finds the very recordings, and ``versions.py`` other performances in what is left.
"""

from collections.abc import Callable
from dataclasses import replace

from ....engine.match.plays.play import Play
from ....engine.methods import get_method
from ....engine.settings import PlaySettings
from ...results import CoverMatch, OnProgress, Progress, ScanResult
from ..covers import CoverSearch, Judged, as_match, cover_result
from ..query import Query
from .plays import Played, find_plays, is_certain, is_close
from .versions import Performance, VersionSearch, attach_parts, between

#: A shorter stretch between two songs is a pause, and is not reported.
_SHORTEST_UNMATCHED_SECONDS = 5.0
#: A play that takes this share of a performance is all that there is to it.
_MOSTLY = 0.5


def _performed(whole: Query, performance: Performance) -> CoverMatch:
    """The match for its best passage, from the start of its first passage to the end of its last."""
    row, judgement = performance.candidate.row, performance.judgement
    parts = [as_match(whole, Judged(one, row, judgement), rank=0) for one in (performance.passage, *performance.others)]
    first, last = min(parts, key=lambda part: part.query_start), max(parts, key=lambda part: part.query_end)
    return replace(
        parts[0],
        query_start=first.query_start,
        match_start=first.match_start,
        query_end=last.query_end,
        match_end=last.match_end,
    )


def _reconciled(
    plays: list[Played], performances: list[Performance], settings: PlaySettings
) -> tuple[list[Played], list[Performance]]:
    """Settle overlaps: a close play displaces a performance that it mostly fills. Other plays within one go."""

    def share(play: Play, performance: Performance) -> float:
        shared = min(play.end, performance.end) - max(play.start, performance.start)
        return shared / (performance.end - performance.start)

    def lies_in(play: Play, performance: Performance) -> bool:
        return performance.start < (play.start + play.end) / 2 < performance.end

    close = [play for _, play in plays if is_close(play, settings)]
    performances = [one for one in performances if all(share(play, one) < _MOSTLY for play in close)]
    return [played for played in plays if not any(lies_in(played.play, one) for one in performances)], performances


def scan(search: CoverSearch, whole: Query, progress: OnProgress) -> ScanResult:
    """The songs in order of time. Progress counts the recording's seconds, once for each of the two steps."""
    length = round(whole.duration)

    def reporter(done_before: int) -> Callable[[float], None]:
        return lambda seconds: progress(Progress(done_before + round(seconds), 2 * length)) if progress else None

    settings = get_method(search.method).play_settings
    found = find_plays(search, whole, reporter(0))
    certain = [played for played in found if is_certain(played.play, settings)]
    taken = [(play.start, play.end) for _, play in certain]
    # A doubtful altered play only says where to look, because so many keys and speeds give chance more room.
    leads = [(play.start, play.end) for _, play in found if play.altered and not is_certain(play, settings)]
    performances = VersionSearch(search, whole).run(taken, leads, reporter(length))
    reporter(length)(length)

    plays, performances = _reconciled([played for played in found if not played.play.altered], performances, settings)

    def as_performance(played: Played) -> Performance:
        passage = played.play.passage()
        return Performance(passage, played.candidate, search.judge.judge(passage.for_judge()))

    altered = [as_performance(played) for played in certain if played.play.altered]
    altered, performances = attach_parts(altered, performances)
    matches = [_performed(whole, one) for one in (*map(as_performance, plays), *altered, *performances)]
    matches.sort(key=lambda match: match.query_start)
    result = cover_result(whole, [replace(match, rank=rank) for rank, match in enumerate(matches, 1)])
    matched = [(match.query_start, match.query_end) for match in matches]
    unmatched = between(matched, (0.0, result.duration), min(_SHORTEST_UNMATCHED_SECONDS, result.duration))
    return ScanResult(**vars(result), unmatched=tuple(unmatched))
