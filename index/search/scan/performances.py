"""The songs that may be heard in a recording, and judging them together.

A song's score counts against the same backgrounds as in a query, but it has no family. And two things are known of a
concert that are not known of one query. Its songs do not overlap, so two at one time are rivals. And if many of them
are in the catalogue, the others are likely to be.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ....engine.arrays import logistic
from ....engine.match.passage import Passage, Stretch, overlap
from ....engine.match.verdict import FEWEST_TRACKS, Background, Judge, Judgement
from ..shard import Candidate

#: A recording is judged as one query for each song of this length that it has room for.
SONG_SECONDS = 240.0
#: The longest pause within one performance.
_PAUSE_SECONDS = 30.0
#: A performance may be this many times as long as the song, which leaves room for a solo.
_LONGEST_PERFORMANCE = 1.5
#: A performance lies at the same time as another if this share of it does.
_SAME_TIME_SHARE = 0.3
#: A song's score moves by about this much with the window that it is seen in, so a smaller lead settles little.
_RIVAL_SCALE = 1.5
#: A rival that takes less than this share off a probability is not examined.
_NEGLIGIBLE_DOUBT = 0.02


def between(taken: Iterable[Stretch], whole: Stretch, shortest: float) -> list[Stretch]:
    """The stretches of the `whole` that are not `taken`, if they last the `shortest` seconds or more."""
    now, end = whole
    free = []
    for start, stop in [*sorted(taken), (end, end)]:
        if min(start, end) - now >= shortest:
            free.append((now, min(start, end)))
        now = max(now, stop)
    return free


@dataclass(frozen=True)
class Performance:
    """A song that may be heard in a recording. Its passages' times count from the start of the whole recording."""

    passage: Passage  #: the best one
    candidate: Candidate
    judgement: Judgement | None = None
    #: Weaker passages of the same performance.
    others: tuple[Passage, ...] = ()
    #: What its score counts against; None if the prior will do.
    background: Background | None = None
    word_gain: float = 0.0

    @property
    def score(self) -> float:
        """That of its best passage, with what its words add."""
        return self.passage.score + self.word_gain

    @property
    def span(self) -> Stretch:
        """From the start of its first passage to the end of its last."""
        passages = self.passage, *self.others
        return min(float(one.start[0]) for one in passages), max(float(one.end[0]) for one in passages)

    @property
    def seconds(self) -> float:
        """The length of its `span`."""
        start, end = self.span
        return end - start

    def is_during(self, other: "Performance") -> bool:
        """Whether much of this lies in the time of the other."""
        return overlap(self.span, other.span) > _SAME_TIME_SHARE * self.seconds

    def is_same_track(self, other: "Performance") -> bool:
        """Whether the two are of one track."""
        return self.candidate.row.id == other.candidate.row.id

    def is_part_of(self, better: "Performance") -> bool:
        """Whether the two are passages of one performance, and not the song played twice."""
        longest = _LONGEST_PERFORMANCE * better.candidate.row.duration * better.passage.tempo_ratio
        is_near = -overlap(self.span, better.span) < _PAUSE_SECONDS
        return self.is_same_track(better) and is_near and better.joined(self).seconds < longest

    def joined(self, weaker: "Performance") -> "Performance":
        """This performance, with the passages of a `weaker` part of it added."""
        return replace(self, others=(*self.others, weaker.passage, *weaker.others))


def _place_of(part: Performance, performances: Sequence[Performance]) -> int | None:
    """The index of the first of the `performances` to which a `part` belongs."""
    return next((place for place, better in enumerate(performances) if part.is_part_of(better)), None)


def attach_parts(certain: Sequence[Performance], others: Sequence[Performance]) -> list[Performance]:
    """The `certain` performances, each joined by those of the `others` that are parts of it; then the rest of those."""
    joined, rest = list(certain), []
    for one in others:
        if (place := _place_of(one, joined)) is None:
            rest.append(one)
        else:
            joined[place] = joined[place].joined(one)
    return joined + rest


def _timeline(found: Iterable[Performance]) -> list[Performance]:
    """Keep the best for each stretch of time, and join the passages of one performance."""
    kept: list[Performance] = []
    for one in sorted(found, key=lambda one: (-one.score, one.candidate.row.id, one.span)):
        place = _place_of(one, kept)
        if any(one.is_during(better) for number, better in enumerate(kept) if number != place):
            continue
        if place is None:
            kept.append(one)
        else:
            kept[place] = kept[place].joined(one)
    return sorted(kept, key=lambda one: one.span)


def judge_performances(
    found: Sequence[Performance], judge: Judge, seconds: float, are_versions: Callable[[Candidate, Candidate], bool]
) -> list[Performance]:
    """The performances that are a match, in order of time, among those `found` in this many `seconds`.

    Two tracks that `are_versions` of each other are no rivals.
    """
    room = max(1.0, seconds / SONG_SECONDS)  # For this many songs.
    share = min(1, judge.tracks / FEWEST_TRACKS)

    def verdict(one: Performance, known_songs: int, rival: float = 0.0) -> Judgement:
        # With no song known, the recording is one query for each song. With all known, it is a single query.
        tries = share * room / min(known_songs + share, room)
        backgrounds = [lambda: one.background or judge.prior()]
        return judge.judge(one.passage.for_judge(), backgrounds, word_gain=one.word_gain, tries=tries, rival=rival)

    def matches(known_songs: int) -> list[Performance]:
        return _timeline(one for one in found if verdict(one, known_songs).is_match)

    known = max(0, len(matches(0)) - 1)  # A song does not vouch for itself, so the first one changes nothing.

    def doubt(one: Performance) -> float:
        """The chance that another song at the same time is the true one."""
        rivals = [other for other in found if not other.is_same_track(one) and other.is_during(one)]
        doubts = [
            (verdict(rival, known).probability * logistic((rival.score - one.score) / _RIVAL_SCALE), rival.candidate)
            for rival in rivals
        ]
        for chance, candidate in sorted(doubts, key=lambda pair: -pair[0]):
            if chance > _NEGLIGIBLE_DOUBT and not are_versions(one.candidate, candidate):
                return float(chance)
        return 0.0

    judged = ((one, verdict(one, known, doubt(one))) for one in matches(known))
    return [replace(one, judgement=judgement) for one, judgement in judged if judgement.is_match]
