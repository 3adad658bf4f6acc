"""The first step of `groups`: scoring each pair of tracks that may match, once, and keeping the scores."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ....engine.errors import SongkinError
from ....engine.features.segments import Chromagram
from ....engine.lyrics.words import SharedWords
from ....engine.match.fitted import fitted
from ....engine.match.passage import CHANCE_SCORE, Passage
from ....engine.match.word_evidence import SAME_WORDS_SCORE, counts, fitted_word_model
from ....engine.method import Matcher, Method, Scorer
from ....engine.methods import get_method, method_description
from ...results import OnProgress, Progress
from ...storage.features import CHROMA
from ...storage.records import file_key
from ...storage.scored_pairs import ScoredPair, ScoredPairs
from ...storage.shards import Shards, StoredTrack, TrackKey
from ...storage.store import Page, Store
from ...workers import threads
from ..covers import CoverSearch
from ..query import Query
from ..shard import Candidate, Request, ShardResult
from ..shortlist import SearchSettings, Shortlist

#: Raise this with any change to the code that finds or scores a pair. Stored pairs are then found again.
_SCORING_VERSION = 3
#: Tracks that are looked up together, and stored together.
_BATCH = 48
#: An examined track never looks again, so it is the new one that must find their pair. Its shortlist is therefore
#: up to this many times as long, as far as the run stays no dearer than a first one.
_MOST_WIDENING = 4


def scoring_name(search: CoverSearch) -> str:
    """What names the way in which pairs are found and scored."""
    parts = (
        _SCORING_VERSION,
        search.method,
        search.shortlist,
        search.settings,
        method_description(search.method),
        fitted(),
        fitted_word_model(),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def by_fingerprint(shards: Shards) -> dict[int, list[StoredTrack]]:
    """The tracks that are searched. Those with one fingerprint are in order of id, and each file counts once."""
    found = defaultdict(list)
    for shard, store in enumerate(shards):
        for row, payload in store.tracks():
            if not row.division:
                found[payload.fingerprint()].append(StoredTrack(shard, row))
    return {fingerprint: _distinct_files(own) for fingerprint, own in found.items()}


def stored_query(shards: Shards, track: StoredTrack) -> Query:
    """A track as a query, with its stored features and words."""
    if payload := shards.payload(track):
        return replace(Query.from_track(track.row, payload, shards.method), words=payload.words())
    raise SongkinError(f"{track.row.path}: it was removed from the catalogue meanwhile; run `groups` again")


class _Worded(NamedTuple):
    """The track whose words stand for those of its fingerprint."""

    track: StoredTrack
    mark: int  #: changes with its text


def _worded(shards: Shards, tracks: dict[int, list[StoredTrack]]) -> dict[int, _Worded]:
    """For each fingerprint of these `tracks` that has words, its first track with some."""
    marks: dict[TrackKey, int] = {}
    for shard, store in enumerate(shards):
        with store.tables() as tables:
            own, serials = tables.words.marks()
        marks |= {(shard, serial): mark for mark, serial in zip(own.tolist(), serials.tolist(), strict=True)}
    return {
        fingerprint: _Worded(track, marks[track.key])
        for fingerprint, own in tracks.items()
        for track in reversed(own)
        if track.key in marks
    }


def _distinct_files(tracks: Sequence[StoredTrack]) -> list[StoredTrack]:
    """In order of id. Of several links to one file, only one is kept: one that the user has named, if there is one."""
    named_first = sorted(tracks, key=lambda track: (not track.row.is_named, track.row.id))
    by_file = {file_key(track.row) if len(tracks) > 1 else None: track for track in reversed(named_first)}
    return sorted(by_file.values(), key=lambda track: track.row.id)


def reach(passage: Passage, side: int, lengths: tuple[float, float]) -> tuple[float, float]:
    """The seconds of the query (`side` 0) or the candidate (1) that all of the other would take, by their `lengths`."""
    other = 1 - side
    pace = passage.tempo_ratio if side == 0 else 1 / passage.tempo_ratio
    start = passage.start[side] - pace * passage.start[other]
    end = passage.end[side] + pace * (lengths[other] - passage.end[other])
    return max(0.0, float(start)), min(float(end), lengths[side])


def _ranked(page: Page, serials: Sequence[int], score: Scorer) -> list[tuple[int, float]]:
    """Some `serials` with their scores, the best first."""
    scores = score([page[serial].packed_chroma for serial in serials]) if serials else []
    return sorted(zip(serials, scores, strict=True), key=lambda pair: -pair[1])


def _neighbours(
    chroma: Chromagram, page: Page, serials: Sequence[int], method: Method, settings: SearchSettings
) -> dict[int, float]:
    """Those of some `serials` in a `page` that deserve the second pass, with their scores in the first."""
    fewest, most = settings.neighbours_in_first_pass
    if len(serials) > fewest and (coarse_pass := method.coarse_pass(chroma)):
        ranked = _ranked(page, serials, coarse_pass)
        promising = sum(score >= settings.least_coarse_score for _, score in ranked)
        serials = [serial for serial, _ in ranked[: min(max(promising, fewest), most)]]
    ranked = [
        pair for pair in _ranked(page, serials, method.first_pass(chroma)) if pair[1] >= settings.least_first_score
    ]
    likely = sum(score >= settings.likely_score for _, score in ranked)
    return dict(ranked[: likely + settings.unlikely_neighbours])


@dataclass(frozen=True, kw_only=True)
class NeighbourRequest(Request):
    """For each of some stored tracks, return those of a shard that deserve the second pass.

    A candidate's `detail` is the fingerprint of the track that has found it.
    """

    chromas: dict[int, Chromagram]  #: by fingerprint
    #: The fingerprints of tracks that will ask too. Each of them is left out of the answer for a lower fingerprint.
    meet_later: frozenset[int]
    shortlist: int  #: tracks that vector search picks for each
    settings: SearchSettings

    def run(self, store: Store) -> ShardResult:
        method, settings = get_method(store.method), self.settings
        with store.tables() as tables:
            tracks = tables.count()
            take_all = tracks <= self.shortlist
            shortlists = [tables.serials() if take_all else []] * len(self.chromas)
        if not take_all:
            shortlists = store.cached(Shortlist).covers_of_each(list(self.chromas.values()), self.shortlist + 1)
        wanted = sorted(set().union(*shortlists))
        parts = store.payload_pages(wanted, only=[CHROMA])
        page = {serial: payload for part in parts for serial, payload in part.items()}
        fingerprints = {serial: payload.fingerprint() for serial, payload in page.items()}

        def neighbours_of(own: int, shortlist: list[int]) -> dict[int, float]:
            others = {fingerprints[serial]: serial for serial in shortlist if serial in page}
            due = [serial for key, serial in others.items() if key < own or (key > own and key not in self.meet_later)]
            return _neighbours(self.chromas[own], page, due, method, settings)

        found = dict(zip(self.chromas, threads().map(neighbours_of, self.chromas, shortlists), strict=True))
        with store.tables() as tables:
            rows = {row.serial: row for row in tables.rows_among("serial", set().union(*found.values()))}
        candidates = [
            Candidate(score, rows[serial], page[serial], detail=own)
            for own, scores in found.items()
            for serial, score in scores.items()
            if serial in rows
        ]
        return ShardResult(tracks, candidates)


class _Side(NamedTuple):
    fingerprint: int
    segments: Chromagram
    seconds: float


def _aligned(matcher: Matcher, query: _Side, candidate: _Side, words: SharedWords) -> ScoredPair:
    found = matcher.align(candidate.segments).with_words(words)
    passage, lengths = found.along_words(), (query.seconds, candidate.seconds)
    only_words_agree = passage.score < CHANCE_SCORE and words.score >= SAME_WORDS_SCORE

    def seconds(side: int) -> tuple[float, ...]:
        whole, own = (0.0, lengths[side]), (float(passage.start[side]), min(float(passage.end[side]), lengths[side]))
        if only_words_agree:  # They are too roughly timed to say how far a track reaches.
            return (*(own if words.path else whole), *whole)
        return (*own, *reach(passage, side, lengths))

    ends = query.fingerprint, candidate.fingerprint
    return ScoredPair(*ends, seconds(0), seconds(1), found.for_judge())


@dataclass(frozen=True)
class Pairing:
    """Examines the `tracks` that `scored` lacks."""

    search: CoverSearch
    tracks: dict[int, list[StoredTrack]]
    scored: ScoredPairs

    @cached_property
    def _worded(self) -> dict[int, _Worded]:
        return _worded(self.search.shards, self.tracks)

    def _marks(self, fingerprints: Iterable[int]) -> dict[int, int]:
        return {key: self._worded[key].mark if key in self._worded else 0 for key in fingerprints}

    def run(self, progress: OnProgress) -> None:
        """Score the pairs of every track not yet examined. Finished batches are kept, even after Ctrl-C."""
        self.scored.keep_only(self._marks(self.tracks))
        waiting = sorted(self.tracks.keys() - self.scored.examined.keys())
        # Where every track is a candidate, a pair is left to the later of its two tracks.
        total = sum(map(len, self.tracks.values()))
        settings = self.search.settings
        meets_all = total <= (self.search.shortlist or settings.shortlist)
        meet_later = frozenset(waiting if meets_all else ())
        widening = min(_MOST_WIDENING, len(self.tracks) // max(1, len(waiting)))
        shortlist = total if meets_all else widening * (self.search.shortlist or settings.shortlist_of_neighbours)
        done = total - sum(len(self.tracks[fingerprint]) for fingerprint in waiting)
        for first in range(0, len(waiting), _BATCH):
            if progress:
                progress(Progress(done, total))
            queries = self._read(waiting[first : first + _BATCH])
            self.scored.add(self._marks(queries), self._pairs(queries, meet_later, shortlist))
            done += sum(len(self.tracks[fingerprint]) for fingerprint in queries)
        if progress:
            progress(Progress(total, total))

    def _read(self, fingerprints: Sequence[int]) -> dict[int, _Side]:
        """The stored chroma of some tracks, by fingerprint. One that has been removed meanwhile is left out."""
        by_store: dict[Store, dict[int, int]] = defaultdict(dict)
        for fingerprint in fingerprints:
            shard, row = self.tracks[fingerprint][0]
            by_store[self.search.shards[shard]][row.serial] = fingerprint
        return {
            own[serial]: _Side(own[serial], payload.segments(store.method), self.tracks[own[serial]][0].row.duration)
            for store, own in by_store.items()
            for page in store.payload_pages(list(own))
            for serial, payload in page.items()
        }

    def _pairs(self, queries: dict[int, _Side], meet_later: frozenset[int], shortlist: int) -> list[ScoredPair]:
        request = NeighbourRequest(
            chromas={fingerprint: query.segments for fingerprint, query in queries.items()},
            meet_later=meet_later,
            shortlist=shortlist,
            settings=self.search.settings,
        )
        neighbours: dict[int, dict[int, Candidate]] = defaultdict(dict)
        for answer in request.ask(self.search.shards):
            for candidate in answer.candidates:
                neighbours[candidate.detail].setdefault(
                    candidate.payload.fingerprint(), replace(candidate, detail=None)
                )
        found = threads().map(lambda own: self._with_words(own, neighbours.get(own, {})), queries)
        met: set[frozenset[int]] = set()
        by_query = defaultdict(list)
        for own, candidates in zip(queries, found, strict=True):
            for other, candidate in candidates.items():
                ends = frozenset((own, other))
                if own != other and other in self.tracks and ends not in self.scored.pairs and ends not in met:
                    met.add(ends)
                    by_query[own].append(candidate)
        scored = threads().map(lambda fingerprint: self._score(queries[fingerprint], by_query[fingerprint]), by_query)
        return [pair for own in scored for pair in own]

    def _with_words(self, fingerprint: int, neighbours: dict[int, Candidate]) -> dict[int, Candidate]:
        """A track's `neighbours` by fingerprint, and those that its words find. A `detail` is their `SharedWords`."""
        shards = self.search.shards
        payload = fingerprint in self._worded and shards.payload(self._worded[fingerprint].track)
        if not payload or not (words := payload.words()):
            return neighbours
        from ..texts import sharing

        seconds = self._worded[fingerprint].track.row.duration
        also = [self._worded[other].track.row.id for other in neighbours if other in self._worded]
        found = {one.payload.fingerprint(): one for one in reversed(sharing(shards, words, seconds, also))}
        return neighbours | {other: one for other, one in found.items() if other in neighbours or counts(one.score)}

    def _score(self, query: _Side, candidates: Sequence[Candidate]) -> list[ScoredPair]:
        method = self.search.method
        matcher = get_method(method).matcher(query.segments)

        def aligned(one: Candidate) -> ScoredPair:
            other = _Side(one.payload.fingerprint(), one.payload.segments(method), one.row.duration)
            return _aligned(matcher, query, other, one.detail or SharedWords())

        return list(map(aligned, candidates))
