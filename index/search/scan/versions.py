"""The second step of `scan`: other performances of the catalogue's songs, in the stretches that no play explains.

Overlapping windows are queried, and each promising song is aligned again over the time that all of it would take.
What lies between the songs that this finds is then searched again, free of its neighbours, until no new gap appears.
That finds the other songs of a window that holds several. If the recording's words are to count, what is still
unexplained is then transcribed, and searched once more.

A song's score counts against the same backgrounds as in a query. But the songs are judged together, because two
things are known of a concert that are not known of one query. Its songs do not overlap, so two at one time are
rivals. And if many of them are in the catalogue, the others are likely to be.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ....engine.arrays import logistic
from ....engine.lyrics.likeness import likeness
from ....engine.lyrics.words import Line, Words
from ....engine.match.background import FEWEST_TRACKS, Background, standing
from ....engine.match.passage import Passage
from ....engine.match.verdict import Judge, Judgement
from ....engine.match.word_evidence import gain_alone
from ....engine.methods import get_method
from ....engine.settings import POSSIBLE_PROBABILITY
from ..covers import CoverSearch, Ranking
from ..query import Listen, Query
from ..shard import Candidate

#: A recording is judged as one query for each song of this length that it has room for.
SONG_SECONDS = 240.0
#: The longest pause within one performance.
_PAUSE_SECONDS = 30.0
#: A performance may be this many times as long as the song, which leaves room for a solo.
_LONGEST_PERFORMANCE = 1.5
#: A passage lies at the same time as another if they share this much of it.
_SAME_TIME_SHARE = 0.3
#: A song's score moves by about this much with the window that it is seen in, so a smaller lead settles little.
_RIVAL_SCALE = 1.5
#: A rival that takes less than this off a probability is not examined.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Performance:
    """A song that may be heard in a recording. Its passage's times count from the start of the whole recording."""

    passage: Passage
    candidate: Candidate
    judgement: Judgement | None = None
    #: Weaker passages of the same performance.
    others: tuple[Passage, ...] = ()
    #: What its score counts against; None if the prior will do.
    background: Background | None = None
    word_gain: float = 0.0

    @property
    def probability(self) -> float:
        """That it is the song, once it has been judged."""
        return self.judgement.probability if self.judgement else 0.0

    def judged(self, judge: Judge, tries: float, rival: float = 0.0) -> "Performance":
        """This performance with its verdict. The arguments are as in `Judge.judge`."""
        backgrounds = [lambda: self.background or judge.prior()]
        pair = self.passage.for_judge()
        return replace(
            self, judgement=judge.judge(pair, backgrounds, word_gain=self.word_gain, tries=tries, rival=rival)
        )

    @property
    def score(self) -> float:
        """That of its best passage, with what its words add."""
        return self.passage.score + self.word_gain

    @property
    def start(self) -> float:
        """The second of the recording at which its first passage starts."""
        return min(float(passage.start[0]) for passage in (self.passage, *self.others))

    @property
    def end(self) -> float:
        """The second at which its last passage ends."""
        return max(float(passage.end[0]) for passage in (self.passage, *self.others))

    def overlap(self, other: "Performance") -> float:
        """The seconds that the two share. Negative if there is a pause between them."""
        return min(self.end, other.end) - max(self.start, other.start)

    def is_during(self, other: "Performance") -> bool:
        """Whether much of this lies in the time of the other."""
        return self.overlap(other) > _SAME_TIME_SHARE * (self.end - self.start)

    def is_of(self, other: "Performance") -> bool:
        """Whether the two are of one track."""
        return self.candidate.row.id == other.candidate.row.id

    def is_part_of(self, better: "Performance") -> bool:
        """Whether the two are passages of one performance, and not the song played twice."""
        span = max(self.end, better.end) - min(self.start, better.start)
        fits_song = span < _LONGEST_PERFORMANCE * better.candidate.row.duration * better.passage.tempo_ratio
        return self.is_of(better) and fits_song and -self.overlap(better) < _PAUSE_SECONDS

    def joined(self, weaker: "Performance") -> "Performance":
        """This performance, with the passages of a `weaker` part of it added."""
        return replace(self, others=(*self.others, weaker.passage, *weaker.others))


#: Whether two tracks are versions of each other.
AreVersions = Callable[[Candidate, Candidate], bool]


def _place_of(part: Performance, performances: Sequence[Performance]) -> int | None:
    """The index of the first of the `performances` to which a `part` belongs."""
    return next((place for place, better in enumerate(performances) if part.is_part_of(better)), None)


def attach_parts(
    certain: Sequence[Performance], others: Sequence[Performance]
) -> tuple[list[Performance], list[Performance]]:
    """The `certain` performances, each joined by those of the `others` that are parts of it; and the rest of those."""
    joined, rest = list(certain), []
    for one in others:
        if (place := _place_of(one, joined)) is None:
            rest.append(one)
        else:
            joined[place] = joined[place].joined(one)
    return joined, rest


def _timeline(found: Sequence[Performance]) -> list[Performance]:
    """Keep the best for each stretch of time, and join the passages of one performance."""
    kept: list[Performance] = []
    for one in sorted(found, key=lambda one: (-one.score, one.candidate.row.id, one.start)):
        place = _place_of(one, kept)
        if any(one.is_during(better) for number, better in enumerate(kept) if number != place):
            continue
        if place is None:
            kept.append(one)
        else:
            kept[place] = kept[place].joined(one)
    return sorted(kept, key=lambda one: one.start)


def _tries(tracks: int, songs: float, known: int) -> float:
    """The queries that a recording amounts to, if it has room for so many `songs` and `known` of them are found."""
    # With none found, this is one query for each song. With all found, it is one query that has its answer here.
    share = min(1, tracks / FEWEST_TRACKS)
    return share * songs / min(known + share, songs)


def _rival(one: Performance, found: Sequence[Performance], are_versions: AreVersions) -> float:
    """The chance that another song at the same time is the true one."""
    rivals = (other for other in found if not other.is_of(one) and other.is_during(one))
    doubts = [(r.probability * logistic((r.score - one.score) / _RIVAL_SCALE), r) for r in rivals]
    for doubt, rival in sorted(doubts, key=lambda pair: -pair[0]):
        if doubt > _NEGLIGIBLE and not are_versions(one.candidate, rival.candidate):
            return float(doubt)
    return 0.0


def judge_performances(
    found: Sequence[Performance], judge: Judge, *, seconds: float, are_versions: AreVersions
) -> list[Performance]:
    """The performances that are a match, in order of time, among those `found` in so many `seconds`."""
    songs = max(1.0, seconds / SONG_SECONDS)

    def matches(judged: Iterable[Performance]) -> list[Performance]:
        return [one for one in judged if one.judgement and one.judgement.is_match]

    # A song does not vouch for itself, so the first one that is found changes nothing.
    known = len(_timeline(matches(one.judged(judge, _tries(judge.tracks, songs, 0)) for one in found))) - 1
    tries = _tries(judge.tracks, songs, max(0, known))
    judged = [one.judged(judge, tries) for one in found]
    return matches(one.judged(judge, tries, _rival(one, judged, are_versions)) for one in _timeline(matches(judged)))


#: The first and the last second of a part of a recording.
Stretch: TypeAlias = tuple[float, float]

_WINDOW_SECONDS, _STEP_SECONDS = 120.0, 90.0
#: No version is told from chance in a stretch that is shorter than this. Between long songs, it must be longer still.
_SHORTEST_SECONDS, _SHORTEST_HOLE_SECONDS = 12.0, 100.0
#: A shorter stretch is not transcribed.
_SHORTEST_HEARD_SECONDS = 20.0
#: A performance under this length suggests a medley or a mix, so any stretch beside it may be another song.
_SHORT_SONG_SECONDS = 75.0
#: Fewer than a query's, because a song is seen in several windows.
_FIRST_PASS, _SECOND_PASS = 40, 6
#: From this score, a window's best few candidates are aligned again.
_PROMISING_SCORE, _REFITTED = 2.7, 3
#: From this standing against the prior, a song may be a match. Its background is then worth a whole search.
_CONTENDING_STANDING = 3.5
#: From this score, a song is certain whatever the catalogue's size, and its time is searched no more.
_CERTAIN_SCORE = 10.0
#: Two windows that share this much have one background. So many are kept.
_SAME_WINDOW_SHARE, _KEPT_RANKINGS = 0.6, 8
#: How far beyond a passage its song may reach, and what is added on each side for safety.
_REACH_SECONDS, _MARGIN_SECONDS = 300.0, 10.0


def between(taken: Iterable[Stretch], whole: Stretch, shortest: float) -> list[Stretch]:
    """The stretches of the `whole` that are not `taken`, if they last the `shortest` seconds or more."""
    free, (now, end) = [], whole
    for start, stop in [*sorted(taken), (end, end)]:
        if min(start, end) - now >= shortest:
            free.append((now, min(start, end)))
        now = max(now, stop)
    return free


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
    return seen.start - before - _MARGIN_SECONDS, seen.end + after + _MARGIN_SECONDS


def _in_whole(passage: Passage, candidate: Candidate, window: Query, word_gain: float) -> Performance:
    """A passage of a `window`, with its times counted from the start of the recording."""
    passage = passage.along_words() if word_gain else passage
    quoted = passage.words.first_seconds
    quoted = quoted and (quoted[0] + window.start, quoted[1] + window.start)
    words = replace(passage.words, first_seconds=quoted, path=())
    shifted = replace(passage, path=passage.path + np.array([window.start, 0]), words=words)
    return Performance(shifted, candidate, word_gain=word_gain)


def _transcript(listen: Listen, stretches: Iterable[Stretch]) -> Words:
    """The words of some `stretches` of a recording. Each is heard in pieces, since its language may change."""
    lines, source = [], ""
    for start, stop in stretches:
        for first, last in pairwise(np.linspace(start, stop, 1 + math.ceil((stop - start) / SONG_SECONDS)).tolist()):
            for words in list(listen(first, last - first))[-1:]:
                lines += [Line(text, first + (begins or 0), first + (ends or 0)) for text, begins, ends in words.lines]
                source = words.source
    return Words(tuple(lines), source)


class VersionSearch:
    """Finds performances of the catalogue's songs in one recording, with one window in memory at a time."""

    def __init__(self, search: CoverSearch, whole: Query) -> None:
        narrow = replace(search.settings, into_first_pass=_FIRST_PASS, into_second_pass=_SECOND_PASS, most_widening=1)
        self._search = replace(search, settings=narrow)
        self._whole_search = search
        self._method = get_method(search.method)
        self._whole = whole
        self._found: list[Performance] = []
        self._rankings: dict[Stretch, Ranking] = {}
        self._judge = search.judge

    def run(
        self, taken: Sequence[Stretch], leads: Sequence[Stretch], reached: Callable[[float], None]
    ) -> list[Performance]:
        """The performances outside the stretches `taken`, in order of time.

        Each of the `leads` is a stretch that may be one song, and is also queried alone.
        `reached` is told the seconds that have been searched.
        """
        stretches = between(taken, (0, self._whole.duration), _SHORTEST_SECONDS)
        # Even a short stretch is a whole query, with a whole query's chance of a false match.
        seconds = sum(max(stop - start, SONG_SECONDS) for start, stop in stretches)
        for stretch in stretches:
            self._look_in(stretch, reached)
        for lead in leads:
            for stretch in between(taken, lead, _SHORTEST_SECONDS):
                self._look_in(stretch, lambda _: None)
        songs = self._with_holes_searched(taken, stretches, seconds)
        if self._whole.listen:
            spans = [(one.start, one.end) for one in songs]
            unexplained = between([*taken, *spans], (0, self._whole.duration), _SHORTEST_HEARD_SECONDS)
            words = _transcript(self._whole.listen, unexplained)
            self._whole = replace(self._whole, words=words, listen=None)
            sung = [stretch for stretch in unexplained if words.between(*stretch).lines]
            for stretch in sung:
                self._look_in(stretch, lambda _: None)
            songs = self._with_holes_searched(taken, [*stretches, *unexplained], seconds) if sung else songs
        return songs

    def _with_holes_searched(
        self, taken: Sequence[Stretch], stretches: Sequence[Stretch], seconds: float
    ) -> list[Performance]:
        """The performances in so many `seconds`, once the holes between them are searched as the `stretches` are."""
        searched = list(stretches)
        while True:
            songs = self._judged(seconds)
            holes = [hole for hole in self._holes(taken, songs) if not any(_is_alike(hole, one) for one in searched)]
            if not holes:
                return songs
            for hole in holes:
                self._look_in(hole, lambda _: None)
            searched += holes

    def _holes(self, taken: Sequence[Stretch], songs: Sequence[Performance]) -> Iterator[Stretch]:
        """The stretches that are neither `taken` nor one of the `songs`, and that have room for another song."""
        spans = [(one.start, one.end) for one in songs]
        short_ends = {end for span in spans if span[1] - span[0] < _SHORT_SONG_SECONDS for end in span}
        for hole in between([*taken, *spans], (0, self._whole.duration), _SHORTEST_SECONDS):
            shortest = _SHORTEST_SECONDS if short_ends.intersection(hole) else _SHORTEST_HOLE_SECONDS
            if shortest <= hole[1] - hole[0] < 2 * _REACH_SECONDS:
                yield hole

    def _look_in(self, stretch: Stretch, reached: Callable[[float], None]) -> None:
        certain_until = -math.inf
        for start, stop in _windows(*stretch):
            if stop - _WINDOW_SECONDS + _STEP_SECONDS > certain_until:
                window = self._whole.between(start, stop)
                for seen in self._promising(window):
                    refitted = self._examined(seen, stretch)
                    if refitted.passage.score >= _CERTAIN_SCORE:
                        certain_until = max(certain_until, refitted.end)
                        break
            reached(stop)

    def _promising(self, window: Query) -> list[Performance]:
        """The songs of a `window` that are worth another alignment, the best first."""
        ranking = self._search.rank(window)
        ranking = self._search.with_words(replace(window, listen=None), ranking)
        pairs = [*ranking.aligned, *ranking.joined]
        gains = self._whole_search.word_gains(pairs, self._judge.prior().score)
        seen = [_in_whole(*pair, window, gain) for pair, gain in zip(pairs, gains, strict=True)]
        return [one for one in sorted(seen, key=lambda one: -one.score)[:_REFITTED] if one.score >= _PROMISING_SCORE]

    def _examined(self, seen: Performance, stretch: Stretch) -> Performance:
        """Align a song again over all the time that it would take, and note both passages with their background."""
        window = self._whole.between(*np.clip(_whole_song(seen), *stretch))
        segments = seen.candidate.payload.segments(self._search.method)
        passage, gain = self._method.matcher(window.chroma).align(segments), 0.0
        if seen.word_gain and window.words and (words := self._words_of(seen.candidate)):
            passage = passage.with_words(likeness(window.words, words))
            gain = min(seen.word_gain, gain_alone(passage.words.score))
        refitted = _in_whole(passage, seen.candidate, window, gain)
        both = [seen, refitted]
        best = max(both, key=lambda one: one.score)
        if (
            best.score < _CERTAIN_SCORE
            and standing(best.score, self._judge.prior().score, self._judge.model) >= _CONTENDING_STANDING
        ):
            lookups = (
                partial(self._whole_search.background, window, lambda: self._ranking_of(window)),
                partial(self._whole_search.track_background, seen.candidate.row, seen.candidate.payload),
            )
            background = self._judge.background_of(best.passage.for_judge(), lookups, word_gain=best.word_gain)
            both = [replace(one, background=background) for one in both]
        self._found += both
        return refitted

    def _words_of(self, candidate: Candidate) -> Words | None:
        payload = self._search.shards.payload_by_id(candidate.row.id)
        return payload.words() if payload else None

    def _ranking_of(self, window: Query) -> Ranking:
        """What a whole query of about this `window` finds. A song is seen several times, so rankings are kept."""
        wanted = window.start, window.start + window.duration
        for known, ranking in self._rankings.items():
            shared = min(known[1], wanted[1]) - max(known[0], wanted[0])
            if shared > _SAME_WINDOW_SHARE * max(known[1] - known[0], window.duration):
                return ranking
        self._rankings = dict(list(self._rankings.items())[-_KEPT_RANKINGS:])
        return self._rankings.setdefault(wanted, self._whole_search.rank(window))

    def _are_versions(self, a: Candidate, b: Candidate) -> bool:
        first, second = (candidate.payload.segments(self._search.method) for candidate in (a, b))
        judgement = Judge(self._method.odds).judge(self._method.matcher(first).align(second).for_judge())
        return judgement.probability >= POSSIBLE_PROBABILITY

    def _judged(self, seconds: float) -> list[Performance]:
        if not self._found:
            return []
        return judge_performances(self._found, self._judge, seconds=seconds, are_versions=self._are_versions)
