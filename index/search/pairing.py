"""The first step of `groups`: scoring each pair of tracks that may match, once, and keeping the scores."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...engine.features.segments import Chromagram
from ...engine.match.fitted import fitted
from ...engine.match.passage import Passage
from ...engine.method import Matcher
from ...engine.methods import get_method
from ..parallel import threads
from ..results import OnProgress, Progress
from ..storage.pairs import Pair, ScoredPairs
from ..storage.records import Row
from ..storage.store import Store
from .covers import CoverSearch
from .requests import Candidate, NeighbourRequest

#: Raise this with any change to the code that finds or scores a pair. Stored pairs are then found again.
_SCORING_VERSION = 1
#: Tracks that are looked up together, and stored together.
_BATCH = 48
#: Between these scores a pair is doubtful. It is then aligned in the other direction too, and the mean is steadier.
_LEAST_DOUBTFUL, _MOST_DOUBTFUL = 3.2, 7.5


class Stored(NamedTuple):
    """A track, and its shard."""

    row: Row
    store: Store


def scoring_name(search: CoverSearch) -> str:
    """What names the way in which pairs are found and scored."""
    parts = _SCORING_VERSION, search.method, search.shortlist, search.settings, get_method(search.method), fitted()
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def by_fingerprint(stores: Sequence[Store]) -> dict[int, list[Stored]]:
    """The tracks that are searched. Those with one fingerprint are in order of id."""
    found = defaultdict(list)
    for store in stores:
        for row, payload in store.tracks():
            if not row.division:
                found[payload.fingerprint()].append(Stored(row, store))
    return {fingerprint: sorted(own, key=lambda track: track.row.id) for fingerprint, own in found.items()}


def reach(passage: Passage, side: int, lengths: tuple[float, float]) -> tuple[float, float]:
    """The seconds of the query (`side` 0) or the candidate (1) that all of the other would take, by their `lengths`."""
    other = 1 - side
    pace = passage.tempo_ratio if side == 0 else 1 / passage.tempo_ratio
    start = passage.start[side] - pace * passage.start[other]
    end = passage.end[side] + pace * (lengths[other] - passage.end[other])
    return max(0.0, float(start)), min(float(end), lengths[side])


class _Side(NamedTuple):
    fingerprint: int
    segments: Chromagram
    seconds: float


def _aligned(matcher: Matcher, query: _Side, candidate: _Side) -> Pair:
    passage, lengths = matcher.align(candidate.segments), (query.seconds, candidate.seconds)
    ours, theirs = (
        (float(passage.start[side]), min(float(passage.end[side]), lengths[side]), *reach(passage, side, lengths))
        for side in range(2)
    )
    return Pair(query.fingerprint, candidate.fingerprint, passage.score, passage.same_recording, ours, theirs)


@dataclass(frozen=True)
class Pairing:
    """Examines the `tracks` that `scored` lacks."""

    search: CoverSearch
    tracks: dict[int, list[Stored]]
    scored: ScoredPairs

    def run(self, progress: OnProgress) -> None:
        """What is finished is kept, even after Ctrl-C."""
        self.scored.keep_only(set(self.tracks))
        waiting = sorted(set(self.tracks) - self.scored.examined)
        # Where every track is a candidate, a pair is left to the later of its two tracks.
        meet_later = frozenset(waiting if len(self.tracks) <= self.search.settings.shortlist else ())
        total = sum(map(len, self.tracks.values()))
        done = total - sum(len(self.tracks[fingerprint]) for fingerprint in waiting)
        for first in range(0, len(waiting), _BATCH):
            if progress:
                progress(Progress(done, total))
            queries = self._read(waiting[first : first + _BATCH])
            self.scored.add(list(queries), self._pairs(queries, meet_later))
            done += sum(len(self.tracks[fingerprint]) for fingerprint in queries)
        if progress:
            progress(Progress(total, total))

    def _read(self, fingerprints: Sequence[int]) -> dict[int, _Side]:
        """A track that has been removed meanwhile is left out."""
        by_store: dict[Store, dict[int, int]] = defaultdict(dict)
        for fingerprint in fingerprints:
            row, store = self.tracks[fingerprint][0]
            by_store[store][row.serial] = fingerprint
        return {
            own[serial]: _Side(own[serial], payload.segments(store.method), self.tracks[own[serial]][0].row.duration)
            for store, own in by_store.items()
            for page in store.payload_pages(list(own))
            for serial, payload in page.items()
        }

    def _pairs(self, queries: dict[int, _Side], meet_later: frozenset[int]) -> list[Pair]:
        request = NeighbourRequest(
            chromas={fingerprint: query.segments for fingerprint, query in queries.items()},
            meet_later=meet_later,
            shortlist=self.search.shortlist,
            settings=self.search.settings,
        )
        new: dict[frozenset[int], Candidate] = {}
        for shard in self.search.ask_shards(request):
            for candidate in shard.candidates:
                ends = frozenset((candidate.found_by, candidate.payload.fingerprint()))
                if ends not in self.scored.pairs and ends <= self.tracks.keys():
                    new.setdefault(ends, candidate)
        by_query = defaultdict(list)
        for candidate in new.values():
            by_query[candidate.found_by].append(candidate)
        scored = threads().map(lambda fingerprint: self._score(queries[fingerprint], by_query[fingerprint]), by_query)
        return [pair for own in scored for pair in own]

    def _score(self, query: _Side, candidates: Sequence[Candidate]) -> list[Pair]:
        method = get_method(self.search.method)
        matcher, pairs = method.matcher(query.segments), []
        for candidate in candidates:
            payload = candidate.payload
            other = _Side(payload.fingerprint(), payload.segments(self.search.method), candidate.row.duration)
            pair = _aligned(matcher, query, other)
            if not pair.same_recording and _LEAST_DOUBTFUL <= pair.score <= _MOST_DOUBTFUL:
                back = _aligned(method.matcher(other.segments), other, query)
                better = max(pair, back, key=lambda one: (one.same_recording, one.score))
                pair = better if better.same_recording else better._replace(score=(pair.score + back.score) / 2)
            pairs.append(pair)
        return pairs
