"""The second step of `groups`: which of the scored pairs match.

The judge gives each pair the verdict that a query would. But a track's true background costs a search. So the stored
pairs first stand in for its candidates, and only a pair that those leave in doubt gets the true backgrounds.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ....engine.match.background import Background, background, standing
from ....engine.match.passage import PairEvidence
from ....engine.match.reasons import NO_MATCH, SAME_RECORDING
from ....engine.match.verdict import Judgement, Witness
from ....engine.match.word_evidence import counts, fitted_word_model, word_gains
from ...results import OnProgress, Progress
from ...storage.records import Row
from ...storage.scored_pairs import ScoredPair
from ...storage.shards import StoredTrack
from ..covers import CoverSearch
from .pairs import stored_query

#: The mean of two true backgrounds seldom lies further below the one that the stored pairs give,
_MOST_LOWER = 0.8
#: or further above it.
_MOST_HIGHER = 0.4
#: A pair that has this probability even against the higher one needs no true backgrounds.
_BEYOND_DOUBT = 0.99
#: The score of a pair that is known to match without being aligned.
_CERTAIN_SCORE = 100.0
#: The rough passes seldom keep a pair with a lower score. So words have brought it, and it is in no background.
_FOUND_SCORE = 2.8


@dataclass(frozen=True)
class End:
    """One of the two tracks of a link."""

    row: Row
    passage: tuple[float, float]  #: the seconds of it in which the two agree
    reach: tuple[float, float]  #: the seconds of it that all of the other track would take


@dataclass(frozen=True)
class Link:
    """Two tracks that match, or may, or that the user has confirmed."""

    ends: tuple[End, End]
    judgement: Judgement
    score: float
    is_confirmed: bool = False  #: by a user

    @property
    def ids(self) -> tuple[str, str]:
        """The ids of its two tracks."""
        return self.ends[0].row.id, self.ends[1].row.id

    @property
    def same_recording(self) -> bool:
        """Whether the two have the very same sound."""
        return self.judgement.verdict == SAME_RECORDING


class _Pairs:
    """Judges the stored pairs between some `tracks`, which are by fingerprint."""

    def __init__(self, search: CoverSearch, pairs: Sequence[ScoredPair], tracks: dict[int, list[StoredTrack]]) -> None:
        self._search, self._judge, self._tracks = search, search.judge, tracks
        #: For each track, the evidence with each other one but its copies.
        self._versions: dict[int, dict[int, PairEvidence]] = defaultdict(dict)
        for pair in (pair for pair in pairs if not pair.evidence.same_recording):
            self._versions[pair.first][pair.second] = self._versions[pair.second][pair.first] = pair.evidence
        self._rough = {track: self._rough_background(own.values()) for track, own in self._versions.items()}
        self._gains = {track: self._word_gains(track) for track in self._versions}
        self._true_background = cache(self._search_for_background)

    def _rough_background(self, pairs: Iterable[PairEvidence]) -> Background:
        found = [pair for pair in pairs if pair.score >= _FOUND_SCORE or not counts(pair.word_score)]
        scores, melodies = [pair.score for pair in found], [pair.melody or 0.0 for pair in found]
        return background(scores, melodies, self._judge.tracks, self._judge.model)

    def _word_gains(self, track: int) -> dict[int, float]:
        scores, word_scores = np.array([(pair.score, pair.word_score) for pair in self._versions[track].values()]).T
        standings = standing(scores, self._rough[track].score, self._judge.model)
        gains = word_gains(word_scores, standings, fitted_word_model())
        return dict(zip(self._versions[track], gains.tolist(), strict=True))

    def _search_for_background(self, track: int) -> Background:
        query = stored_query(self._search.shards, self._tracks[track][0])
        return self._search.track_background(self._tracks[track][0].row, query.payload)

    def _witnesses(self, first: int, second: int) -> list[Witness]:
        ours, theirs = self._versions[first], self._versions[second]
        return [(ours[third].score, partial(float, theirs[third].score)) for third in ours.keys() & theirs.keys()]

    def judge(self, pair: ScoredPair) -> Judgement:
        """The verdict on one of the pairs."""
        if pair.evidence.same_recording:
            return self._judge.judge(pair.evidence)
        # The higher background is the likelier to settle the pair alone.
        ends = first, second = sorted((pair.first, pair.second), key=lambda track: -self._rough[track].score)
        gain = min(self._gains[first][second], self._gains[second][first])
        judge = partial(self._judge.judge, pair.evidence, witnesses=self._witnesses(first, second), word_gain=gain)

        def roughly(error: float) -> Judgement:
            score, melody = np.mean([self._rough[track] for track in ends], axis=0).tolist()
            return judge([partial(Background, score + error, melody)])

        if (at_best := roughly(-_MOST_LOWER)).verdict == NO_MATCH:
            return at_best
        if (at_worst := roughly(_MOST_HIGHER)).is_match and at_worst.probability >= _BEYOND_DOUBT:
            return at_worst
        return judge([partial(self._true_background, track) for track in ends])


def _end(track: StoredTrack, seconds: Sequence[float]) -> End:
    start, end, reach_start, reach_end = seconds
    return End(track.row, (start, end), (reach_start, reach_end))


def _between_tracks(pair: ScoredPair, judgement: Judgement, tracks: dict[int, list[StoredTrack]]) -> Iterator[Link]:
    """Every track that has one of a pair's fingerprints is linked to the first that has the other."""
    (first, *like_first), (second, *like_second) = tracks[pair.first], tracks[pair.second]
    for a, b in [(first, second), *((a, second) for a in like_first), *((first, b) for b in like_second)]:
        ends = _end(a, pair.first_seconds), _end(b, pair.second_seconds)
        yield Link(ends, judgement, pair.evidence.score)


def whole_link(first: StoredTrack, second: StoredTrack, judgement: Judgement) -> Link:
    """A link between all of two tracks, which no alignment has found."""
    a, b = (_end(track, (0.0, track.row.duration) * 2) for track in (first, second))
    return Link((a, b), judgement, _CERTAIN_SCORE)


def find_links(
    search: CoverSearch, pairs: Sequence[ScoredPair], tracks: dict[int, list[StoredTrack]], progress: OnProgress
) -> list[Link]:
    """Every two of `tracks`, which are by fingerprint, that are a match or a possible one."""
    links = []
    for first, *others in tracks.values():
        identical = PairEvidence(_CERTAIN_SCORE, same_recording=True, seconds=first.row.duration)
        links += [whole_link(first, other, search.judge.judge(identical)) for other in others]
    known = _Pairs(search, pairs, tracks)
    for done, (pair, judgement) in enumerate(zip(pairs, map(known.judge, pairs), strict=True), 1):
        if judgement.verdict != NO_MATCH:
            links += _between_tracks(pair, judgement, tracks)
        if progress:
            progress(Progress(done, len(pairs), stage="judging"))
    return links
