"""`scan`: which of the catalogue's songs are played when in a long recording.

``plays.py`` finds the very recordings, and ``versions.py`` other performances in what is left. Memory holds the
recording's chroma and the matrices of one window, so it grows only with the chroma.
"""

from collections.abc import Sequence
from dataclasses import replace

from ....engine.errors import PathLike
from ....engine.features.extract import extract
from ....engine.match.passage import overlap
from ...results import CoverMatch, OnProgress, Progress, ScanResult, note_of
from ...review.decisions import Review
from ...session import Session
from ...storage.features import Payload
from ...workers import MATCHING, compile_ahead, parts_to_read
from ..covers import CoverSearch, Judged
from ..query import Query
from .performances import Performance, attach_parts, between
from .plays import TrackPlay, find_plays
from .versions import VersionSearch

#: A shorter stretch between two songs is a pause, and is not reported.
_SHORTEST_UNMATCHED_SECONDS = 5.0
#: A close play that takes this share of a performance is all that there is to it.
_DISPLACING_SHARE = 0.5


def _as_match(whole: Query, performance: Performance) -> CoverMatch:
    """The match for its best passage, from the start of its first passage to the end of its last."""
    assert performance.judgement
    row, judgement = performance.candidate.row, performance.judgement
    parts = [Judged(one, row, judgement).as_match(whole, rank=0) for one in (performance.passage, *performance.others)]
    first, last = min(parts, key=lambda part: part.query_start), max(parts, key=lambda part: part.query_end)
    return replace(
        parts[0],
        query_start=first.query_start,
        match_start=first.match_start,
        query_end=last.query_end,
        match_end=last.match_end,
    )


def _performances(search: CoverSearch, whole: Query, progress: OnProgress) -> list[Performance]:
    """All that is heard in a recording. Progress counts its seconds, once for each of the two steps."""
    length = round(whole.duration)

    def report(seconds: float) -> None:
        if progress:
            progress(Progress(round(seconds), 2 * length))

    def judged(found: Sequence[TrackPlay]) -> list[Performance]:
        aligned = ((one.play.passage(), one.candidate) for one in found)
        return [Performance(passage, one, search.judge.judge(passage.for_judge())) for passage, one in aligned]

    found = find_plays(search, whole, report)
    certain = [one for one in found if one.is_certain]
    # A doubtful altered play only says where to look, because its many keys and speeds give chance more room.
    leads = [one.play.span for one in found if one.play.altered and not one.is_certain]
    version_search = VersionSearch(search, whole, taken=[one.play.span for one in certain])
    versions = version_search.run(leads, lambda seconds: report(length + seconds))
    report(2 * length)

    # A close play displaces a version that it mostly fills. Any other play within a version is a part of that.
    plays = [one for one in found if not one.play.altered]
    for play in (one.play for one in plays if one.is_close):
        versions = [one for one in versions if overlap(play.span, one.span) / one.seconds < _DISPLACING_SHARE]
    for start, end in (one.span for one in versions):
        plays = [one for one in plays if not start < sum(one.play.span) / 2 < end]
    return judged(plays) + attach_parts(judged([one for one in certain if one.play.altered]), versions)


def scan(
    session: Session,
    search: CoverSearch,
    path: PathLike,
    stream: int | None,
    lyrics: bool | None,
    progress: OnProgress,
) -> ScanResult:
    """`Catalogue.scan`, which explains the arguments."""
    compile_ahead({MATCHING, *parts_to_read([path])})
    # The query keeps its frames, and not segments, so that each part can be taken in its own tuning.
    audio = extract(path, method=search.shards.method, rhythm=False, stream=stream)
    whole = Query(audio.path, Payload({}), audio.chroma, audio.duration, warning=audio.warning)
    whole = session.words.for_query(whole, stream, lyrics, needs_times=True)

    found = [_as_match(whole, one) for one in _performances(search, whole, progress)]
    found.sort(key=lambda match: match.query_start)
    matches = tuple(replace(match, rank=rank) for rank, match in enumerate(found, 1))
    spans, seconds = [(match.query_start, match.query_end) for match in matches], round(whole.duration, 2)
    unmatched = between(spans, (0.0, seconds), min(_SHORTEST_UNMATCHED_SECONDS, seconds))
    result = ScanResult(**whole.result_fields(), note=note_of(matches), matches=matches, unmatched=tuple(unmatched))
    return Review(search.shards).shown_in_scan(result)
