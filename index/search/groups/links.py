"""The second step of `groups`: which of the scored pairs match, by the judge and by the user's decisions.

The judge gives each pair the verdict that a query would. But a track's true background costs a search. So a *rough*
background is first made from its stored pairs, and only a pair that this leaves in doubt gets the true backgrounds.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ....engine.match.passage import PairEvidence, Stretch
from ....engine.match.verdict import NO_MATCH, SAME_RECORDING, Background, Judgement
from ....engine.match.word_evidence import counts
from ...results import CONFIRMED, OnProgress, Progress
from ...review.decisions import Review
from ...storage.decisions import marks_of
from ...storage.records import Row
from ...storage.scored_pairs import ScoredPair
from ...storage.shards import Shards
from ..covers import CoverSearch
from .pairs import LEAST_NEIGHBOUR_SCORE, Tracks, stored_query

#: The mean of two true backgrounds seldom lies further than this below that of the rough ones.
_MOST_LOWER = 0.8
#: Nor does it often lie further than this above.
_MOST_HIGHER = 0.4
#: A pair that has this probability even against the higher one needs no true backgrounds.
_BEYOND_DOUBT = 0.99
#: The score of a pair that is known to match without being aligned.
_CERTAIN_SCORE = 100.0

#: The ids of two tracks.
IdPair: TypeAlias = tuple[str, str]


def ordered(a: str, b: str) -> IdPair:
    """Two ids, with the lower one first."""
    return (a, b) if a < b else (b, a)


class End(NamedTuple):
    """One of the two tracks of a link."""

    row: Row
    passage: Stretch  #: the seconds of it in which the two agree
    reach: Stretch  #: the seconds of it that all of the other track would take


class Link(NamedTuple):
    """Two tracks that match, or may, or that the user has confirmed."""

    first: End
    second: End
    judgement: Judgement
    score: float
    is_confirmed: bool = False  #: by a user

    @classmethod
    def of_whole(cls, first: Row, second: Row, judgement: Judgement) -> "Link":
        """A link between all of two tracks, which no alignment has found."""
        a, b = (End(row, (0.0, row.duration), (0.0, row.duration)) for row in (first, second))
        return cls(a, b, judgement, _CERTAIN_SCORE)

    @property
    def ids(self) -> IdPair:
        """The ids of its two tracks."""
        return self.first.row.id, self.second.row.id

    @property
    def same_recording(self) -> bool:
        """Whether the two have the very same sound."""
        return self.judgement.verdict == SAME_RECORDING

    def swapped(self) -> "Link":
        """The same link, with the second track first."""
        return self._replace(first=self.second, second=self.first)


def _judgements(search: CoverSearch, pairs: Sequence[ScoredPair], tracks: Tracks) -> Iterator[Judgement]:
    """The verdict on each of the `pairs`."""
    judge = search.judge
    versions: dict[int, dict[int, PairEvidence]] = defaultdict(dict)  # For each track, with each other but its copies.
    for first, second, _, _, evidence in pairs:
        if not evidence.same_recording:
            versions[first][second] = versions[second][first] = evidence

    @cache
    def rough_background(track: int) -> Background:
        # A pair that only its words have brought in is no part of a background.
        own = versions[track].values()
        return judge.background(one for one in own if one.score >= LEAST_NEIGHBOUR_SCORE or not counts(one.word_score))

    @cache
    def true_background(track: int) -> Background:
        return search.track_background(tracks[track][0], stored_query(search.shards, tracks[track][0]).payload)

    @cache
    def word_gains(track: int) -> dict[int, float]:
        gains = judge.word_gains(versions[track].values(), partial(rough_background, track))
        return dict(zip(versions[track], gains, strict=True))

    def judged(first: int, second: int, evidence: PairEvidence) -> Judgement:
        if evidence.same_recording:
            return judge.judge(evidence)
        # The higher background is the likelier to settle the pair alone.
        ends = first, second = sorted((first, second), key=lambda track: -rough_background(track).score)
        ours, theirs = versions[first], versions[second]
        witnesses = [(ours[third].score, partial(float, theirs[third].score)) for third in ours.keys() & theirs]
        gain = min(word_gains(first)[second], word_gains(second)[first])
        against = partial(judge.judge, evidence, witnesses=witnesses, word_gain=gain)

        score, melody = np.mean([rough_background(track) for track in ends], axis=0).tolist()
        at_best = against([partial(Background, score - _MOST_LOWER, melody)])
        if at_best.verdict == NO_MATCH:
            return at_best
        at_worst = against([partial(Background, score + _MOST_HIGHER, melody)])
        if at_worst.is_match and at_worst.probability >= _BEYOND_DOUBT:
            return at_worst
        return against([partial(true_background, track) for track in ends])

    return (judged(pair.first, pair.second, pair.evidence) for pair in pairs)


def _end(row: Row, seconds: Sequence[float]) -> End:
    start, end, reach_start, reach_end = seconds
    return End(row, (start, end), (reach_start, reach_end))


def find_links(search: CoverSearch, pairs: Sequence[ScoredPair], tracks: Tracks, progress: OnProgress) -> list[Link]:
    """Every two `tracks` that are a match or a possible one."""
    links = []
    for first, *copies in tracks.values():
        identical = PairEvidence(_CERTAIN_SCORE, same_recording=True, seconds=first.duration)
        links += [Link.of_whole(first, copy, search.judge.judge(identical)) for copy in copies]
    for done, (pair, judgement) in enumerate(zip(pairs, _judgements(search, pairs, tracks), strict=True), 1):
        if judgement.verdict != NO_MATCH:
            # Every track that has one of the fingerprints is linked to the first that has the other.
            firsts = [_end(row, pair.first_seconds) for row in tracks[pair.first]]
            seconds = [_end(row, pair.second_seconds) for row in tracks[pair.second]]
            for ends in (*product(firsts, seconds[:1]), *product(firsts[:1], seconds[1:])):
                links.append(Link(*ends, judgement, pair.evidence.score))
        if progress:
            progress(Progress(done, len(pairs), stage="judging"))
    return links


def decisions_by_pair(shards: Shards, tracks: Tracks) -> dict[IdPair, str]:
    """What the user has decided about each `ordered` pair of the `tracks`. A later decision overrules an earlier."""
    decisions, ids = Review(shards).rows(), defaultdict(set)
    for fingerprint, rows in tracks.items() if decisions else ():
        for row in rows:
            for mark in marks_of(row, fingerprint):
                ids[mark].add(row.id)
    decided: dict[IdPair, str] = {}
    for one in decisions:
        firsts, seconds = ({id for mark in party.marks for id in ids[mark]} for party in (one.first, one.second))
        decided |= {ordered(a, b): one.decision for a, b in product(firsts, seconds) if a != b}
    return decided


def apply_decisions(
    search: CoverSearch, links: Sequence[Link], decided: dict[IdPair, str], *, add_confirmed: bool
) -> list[Link]:
    """Those `links` that match and are not rejected. If it is to `add_confirmed` pairs, those that lack one get one."""
    matches = {ordered(*link.ids): link for link in links if link.judgement.is_match}
    kept = [link for ids, link in matches.items() if ids not in decided]
    for ids, decision in decided.items():
        if decision == CONFIRMED and (add_confirmed or ids in matches):
            link = matches.get(ids) or _link_between(search, ids)
            kept.append(link._replace(is_confirmed=True))
    return kept


def _link_between(search: CoverSearch, ids: IdPair) -> Link:
    """A link between any two tracks, with the verdict that `compare` gives them."""
    shards = search.shards
    first, second = map(shards.existing, ids)
    judged = search.compare(stored_query(shards, first), stored_query(shards, second))
    return Link.of_whole(first, second, judged.judgement)
