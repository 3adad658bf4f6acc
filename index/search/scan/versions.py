"""The second step of `scan`: other performances of the catalogue's songs, in the stretches that no play explains.

1. Overlapping windows are queried, and each promising song is aligned again over the time that all of it would take.
2. A window gives up one certain song at most. So the *holes* between the songs are then searched on their own, until
   no new hole appears.
3. If the recording's words are to count, what is still unexplained is transcribed, and searched once more.

``performances.py`` judges what has been found so far.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ....engine.lyrics.words import Line, Words
from ....engine.match.passage import Passage, Stretch, overlap
from ....engine.match.verdict import Background
from ....engine.match.word_evidence import gain_alone
from ....engine.settings import POSSIBLE_PROBABILITY
from ..covers import CoverSearch
from ..query import Query, Transcribe
from ..ranking import evidence_of
from ..shard import Candidate
from ..shortlist import SearchSettings
from .performances import SONG_SECONDS, Performance, between, judge_performances

_WINDOW_SECONDS = 120.0
#: The most time from the start of one window to that of the next.
_STEP_SECONDS = 90.0
#: No version is told from chance in a stretch that is shorter than this.
_SHORTEST_SECONDS = 12.0
#: A hole between two long songs is searched from this length.
_SHORTEST_HOLE_SECONDS = 100.0
#: A performance under this length suggests a medley or a mix, so any stretch beside it may be another song.
_SHORT_SONG_SECONDS = 75.0
#: A shorter stretch is not transcribed.
_SHORTEST_TRANSCRIBED_SECONDS = 20.0
#: A window's passes keep fewer tracks than a query's, because a song is seen in several windows.
_NARROW_SETTINGS = SearchSettings(into_first_pass=40, into_second_pass=6, most_widening=1)
#: Up to this many of a window's best candidates are aligned again.
_MOST_PROMISING = 3
#: They need this score.
_PROMISING_SCORE = 2.7
#: From this standing against the prior, a song may be a match. Its background is then worth a whole search.
_CONTENDING_STANDING = 3.5
#: From this score, a song is certain whatever the catalogue's size, and its time is searched no more.
_CERTAIN_SCORE = 10.0
#: Two windows that share this much of the longer have one background.
_SAME_WINDOW_SHARE = 0.6
#: The backgrounds of this many of the latest windows are kept.
_KEPT_BACKGROUNDS = 9
#: How far beyond a passage its song may reach.
_REACH_SECONDS = 300.0
#: What is added for safety on each side of the time that a song would take.
_MARGIN_SECONDS = 10.0


def _is_alike(a: Stretch, b: Stretch) -> bool:
    """Whether two stretches differ by less than a song can take."""
    return abs(a[0] - b[0]) + abs(a[1] - b[1]) < _SHORTEST_SECONDS


def _windows(start: float, stop: float) -> Iterator[Stretch]:
    """Evenly spaced windows that cover a stretch."""
    spare = max(0.0, stop - start - _WINDOW_SECONDS)
    for first in np.linspace(start, start + spare, 1 + math.ceil(spare / _STEP_SECONDS)):
        yield first, min(first + _WINDOW_SECONDS, stop)


def _whole_song(seen: Performance) -> Stretch:
    """The time that all of a song would take, going by a passage of it."""
    passage = seen.passage
    before = min(passage.start[1] * passage.tempo_ratio, _REACH_SECONDS)
    after = min((seen.candidate.row.duration - passage.end[1]) * passage.tempo_ratio, _REACH_SECONDS)
    return passage.start[0] - before - _MARGIN_SECONDS, passage.end[0] + after + _MARGIN_SECONDS


def _in_whole(passage: Passage, candidate: Candidate, window: Query, word_gain: float) -> Performance:
    """A passage of a `window`, with its times counted from the start of the recording."""
    passage = passage.along_words() if word_gain else passage
    quoted = passage.words.first_seconds
    quoted = quoted and (quoted[0] + window.start, quoted[1] + window.start)
    words = replace(passage.words, first_seconds=quoted, path=())
    shifted = replace(passage, path=np.add(passage.path, (window.start, 0)), words=words)
    return Performance(shifted, candidate, word_gain=word_gain)


def _transcript(transcribe: Transcribe, stretches: Iterable[Stretch]) -> Words:
    """The words of some `stretches` of a recording. Each is transcribed in pieces, since its language may change."""
    lines, source = [], ""
    for start, stop in stretches:
        for first, last in pairwise(np.linspace(start, stop, 1 + math.ceil((stop - start) / SONG_SECONDS)).tolist()):
            for words in list(transcribe(first, last - first))[-1:]:
                lines += [Line(text, first + (begins or 0), first + (ends or 0)) for text, begins, ends in words.lines]
                source = words.source
    return Words(tuple(lines), source)


class VersionSearch:
    """Finds performances of the catalogue's songs in the `whole` of a recording, outside the stretches `taken`."""

    def __init__(self, search: CoverSearch, whole: Query, taken: Sequence[Stretch]) -> None:
        self._search = search
        self._narrow_search = replace(search, settings=_NARROW_SETTINGS)
        self._whole = whole
        self._taken = taken
        self._found: list[Performance] = []
        self._backgrounds: deque[tuple[Stretch, Background]] = deque(maxlen=_KEPT_BACKGROUNDS)

    def run(self, leads: Sequence[Stretch], reached: Callable[[float], None]) -> list[Performance]:
        """The performances, in order of time.

        Each of the `leads` is a stretch that may be one song, and is also queried alone.
        `reached` is told the seconds that have been searched.
        """
        stretches = self._unexplained()
        # Even a short stretch is a whole query, with a whole query's chance of a false match.
        seconds = sum(max(stop - start, SONG_SECONDS) for start, stop in stretches)
        self._look_in(stretches, reached)
        for lead in leads:
            self._look_in(between(self._taken, lead, _SHORTEST_SECONDS))
        songs = self._with_holes_searched(stretches, seconds)
        if transcribe := self._whole.transcribe:
            unexplained = self._unexplained(songs, _SHORTEST_TRANSCRIBED_SECONDS)
            words = _transcript(transcribe, unexplained)
            self._whole = replace(self._whole, words=words)
            if sung := [stretch for stretch in unexplained if words.between(*stretch).lines]:
                self._look_in(sung)
                songs = self._with_holes_searched(stretches + unexplained, seconds)
        return songs

    def _unexplained(self, songs: Sequence[Performance] = (), shortest: float = _SHORTEST_SECONDS) -> list[Stretch]:
        """The stretches that are neither taken nor one of the `songs`."""
        return between([*self._taken, *(one.span for one in songs)], (0, self._whole.duration), shortest)

    def _with_holes_searched(self, searched: list[Stretch], seconds: float) -> list[Performance]:
        """The performances in this many `seconds`, once every hole between them is among the `searched` stretches."""
        while True:
            songs = judge_performances(self._found, self._search.judge, seconds, self._are_versions)
            holes = [hole for hole in self._holes(songs) if not any(_is_alike(hole, one) for one in searched)]
            if not holes:
                return songs
            self._look_in(holes)
            searched = searched + holes

    def _holes(self, songs: Sequence[Performance]) -> Iterator[Stretch]:
        """The unexplained stretches that have room for another song."""
        short_ends = {end for one in songs if one.seconds < _SHORT_SONG_SECONDS for end in one.span}
        for start, end in self._unexplained(songs):
            shortest = _SHORTEST_SECONDS if short_ends & {start, end} else _SHORTEST_HOLE_SECONDS
            if shortest <= end - start < 2 * _REACH_SECONDS:
                yield start, end

    def _look_in(self, stretches: Iterable[Stretch], reached: Callable[[float], None] | None = None) -> None:
        """Query the windows of some `stretches`, but for those that a certain song mostly fills."""
        for stretch in stretches:
            certain_until = -math.inf
            for start, stop in _windows(*stretch):
                if stop - _WINDOW_SECONDS + _STEP_SECONDS > certain_until:
                    for seen in self._promising(self._whole.between(start, stop)):
                        whole_song = self._examined(seen, stretch)
                        if whole_song.passage.score >= _CERTAIN_SCORE:
                            certain_until = max(certain_until, whole_song.span[1])
                            break
                if reached:
                    reached(stop)

    def _promising(self, window: Query) -> list[Performance]:
        """The songs of a `window` that are worth another alignment, the best first."""
        search, judge = self._narrow_search, self._search.judge
        ranking = search.with_words(replace(window, transcribe=None), search.rank(window))
        aligned = [*ranking.aligned, *ranking.joined]
        gains = judge.word_gains(evidence_of(aligned), judge.prior)
        seen = [_in_whole(*pair, window, gain) for pair, gain in zip(aligned, gains, strict=True)]
        seen.sort(key=lambda one: -one.score)
        return [one for one in seen[:_MOST_PROMISING] if one.score >= _PROMISING_SCORE]

    def _examined(self, seen: Performance, stretch: Stretch) -> Performance:
        """Align a song again over all the time that it would take. Both passages are noted, with their background."""
        search, judge, candidate = self._search, self._search.judge, seen.candidate
        window = self._whole.between(*np.clip(_whole_song(seen), *stretch))
        passage = search.method.matcher(window.chroma).align(search.segments(candidate.payload))
        if seen.word_gain and (payload := search.shards.payload(candidate.row)):
            passage = passage.with_words_of(window.words, payload.words())
        whole_song = _in_whole(passage, candidate, window, min(seen.word_gain, gain_alone(passage.words.score)))

        best, background = max(seen, whole_song, key=lambda one: one.score), None
        if best.score < _CERTAIN_SCORE and judge.standing(best.score, judge.prior().score) >= _CONTENDING_STANDING:
            lookups = (
                partial(self._background, window),
                partial(search.track_background, candidate.row, candidate.payload),
            )
            background = judge.pair_background(best.passage.for_judge(), lookups, word_gain=best.word_gain)
        self._found += [replace(one, background=background) for one in (seen, whole_song)]
        return whole_song

    def _background(self, window: Query) -> Background:
        """The background of about this `window`. It costs a whole query, and a song is seen often, so it is kept."""
        wanted = window.start, window.start + window.duration
        for (start, end), background in self._backgrounds:
            if overlap((start, end), wanted) > _SAME_WINDOW_SHARE * max(end - start, window.duration):
                return background
        background = self._search.background(window, partial(self._search.rank, window))
        self._backgrounds.append((wanted, background))
        return background

    def _are_versions(self, a: Candidate, b: Candidate) -> bool:
        """Whether two tracks are at least possibly one song, when they are judged with no catalogue."""
        search = self._search
        passage = search.method.matcher(search.segments(a.payload)).align(search.segments(b.payload))
        return search.method.judge().judge(passage.for_judge()).probability >= POSSIBLE_PROBABILITY
