"""The first step of `groups`: scoring each pair of tracks that may match, once, and keeping the scores.

Tracks are known here by the *fingerprint* of their chroma, so identical copies are scored as one, and moving or
retagging a file costs nothing. Each track that has not been *examined* yet is searched with, through narrower passes
than a query's. Its *neighbours* are the tracks that get through, and each of those pairs gets the second pass.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import TypeAlias

from ....engine.errors import SongkinError
from ....engine.features.segments import Chromagram
from ....engine.lyrics.words import SharedWords
from ....engine.match.fitted import fitted
from ....engine.match.passage import CHANCE_SCORE, Passage, Stretch
from ....engine.match.word_evidence import SAME_WORDS_SCORE, counts, fitted_word_model
from ....engine.methods import get_method, method_description
from ....engine.settings import POSSIBLE_PROBABILITY
from ...results import OnProgress, Progress
from ...storage.features import ALIGNED
from ...storage.records import Row, file_key
from ...storage.scored_pairs import ScoredPair, scored_pairs
from ...storage.shards import Shards
from ...storage.store import Page, Store
from ...storage.tables import Tables
from ...storage.word_index import all_texts
from ...workers import batched, threads
from ..covers import CoverSearch
from ..query import Query
from ..ranking import rough_scores
from ..shortlist import LIKELY_SCORE, shortlists_of

#: Raise this with any change to the code or the constants that find or score a pair. Stored pairs are then found again.
_SCORING_VERSION = 5
#: Tracks that are looked up together, and stored together.
_BATCH = 48
#: What vector search picks for each track by default, unless the catalogue is so small that a query needs no shortlist.
_SHORTLIST = 200
#: An examined track never looks again, so it is the new one that must find their pair. Its shortlist is therefore
#: up to this many times as long, as far as the run costs no more than a first one.
_MOST_WIDENING = 4
#: A track goes on to the first pass from this score in the coarse pass.
_LEAST_COARSE_SCORE = 2.0
#: But the number that go on stays within these limits.
_FEWEST_IN_FIRST_PASS = 10
_MOST_IN_FIRST_PASS = 48
#: A track is a neighbour from this score in the first pass.
LEAST_NEIGHBOUR_SCORE = 3.2
#: But no more than this many neighbours may lack a `LIKELY_SCORE`.
_MOST_UNLIKELY_NEIGHBOURS = 6

#: The tracks that have each fingerprint, in order of id.
Tracks: TypeAlias = dict[int, list[Row]]


def by_fingerprint(shards: Shards) -> Tracks:
    """All tracks that are searched."""
    found = defaultdict(list)
    for store in shards:
        for row, payload in store.tracks():
            if not row.division:
                found[payload.fingerprint()].append(row)
    return {fingerprint: _distinct_files(rows) if rows[1:] else rows for fingerprint, rows in found.items()}


def _distinct_files(rows: Sequence[Row]) -> list[Row]:
    """In order of id. Of several links to one file, only one is kept: one that the user has named, if there is one."""
    best_last = sorted(rows, key=lambda row: (not row.is_named, row.id), reverse=True)
    by_file = {file_key(row): row for row in best_last}
    return sorted(by_file.values(), key=lambda row: row.id)


def stored_query(shards: Shards, row: Row) -> Query:
    """A track as a query, with its stored features and words."""
    if payload := shards.payload(row):
        return replace(Query.from_track(row, payload, shards.method), words=payload.words())
    raise SongkinError(f"{row.path}: it was removed from the catalogue meanwhile; run `groups` again")


def reach(passage: Passage, side: int, lengths: tuple[float, float]) -> Stretch:
    """The seconds of the query (`side` 0) or the candidate (1) that all of the other would take, by their `lengths`."""
    other = 1 - side
    pace = passage.tempo_ratio if side == 0 else 1 / passage.tempo_ratio
    start = passage.start[side] - pace * passage.start[other]
    end = passage.end[side] + pace * (lengths[other] - passage.end[other])
    return max(0.0, float(start)), min(float(end), lengths[side])


def _best_first(scores: dict[int, float]) -> list[int]:
    return sorted(scores, key=lambda key: -scores[key])


def _neighbours_in_shard(
    store: Store, chromas: dict[int, Chromagram], meet_later: Collection[int], shortlist: int, is_lenient: bool
) -> dict[int, Page]:
    """The neighbours of each of some tracks. Both are by fingerprint.

    Args:
        meet_later: Tracks that will be searched with too. Such a one is no neighbour of a lower fingerprint.
        shortlist: The tracks that vector search picks for each, besides itself.
        is_lenient: Whether even a poor score in the rough passes may go on.
    """
    method = get_method(store.method)
    least_coarse, least_first = (-inf, -inf) if is_lenient else (_LEAST_COARSE_SCORE, LEAST_NEIGHBOUR_SCORE)
    shortlists = shortlists_of(store, list(chromas.values()), shortlist + 1, all_up_to=shortlist)
    payloads = store.payloads(sorted(set().union(*shortlists)), only=ALIGNED)
    fingerprints = {serial: payload.fingerprint() for serial, payload in payloads.items()}

    def neighbours(own: int, serials: list[int]) -> Page:
        listed = {fingerprints[serial]: payloads[serial] for serial in serials if serial in payloads}
        page = {key: one for key, one in listed.items() if key < own or (key > own and key not in meet_later)}
        if len(page) > _FEWEST_IN_FIRST_PASS and (coarse_pass := method.coarse_pass(chromas[own])):
            scores = rough_scores(page, coarse_pass)
            promising = sum(score >= least_coarse for score in scores.values())
            count = min(max(promising, _FEWEST_IN_FIRST_PASS), _MOST_IN_FIRST_PASS)
            page = {key: page[key] for key in _best_first(scores)[:count]}
        scores = rough_scores(page, method.first_pass(chromas[own]))
        count = sum(score >= LIKELY_SCORE for score in scores.values()) + _MOST_UNLIKELY_NEIGHBOURS
        return {key: page[key] for key in _best_first(scores)[:count] if scores[key] >= least_first}

    return dict(zip(chromas, threads().map(neighbours, chromas, shortlists), strict=True))


def _seconds(found: Passage, side: int, lengths: tuple[float, float]) -> tuple[float, ...]:
    """For a `ScoredPair`: the start and the end of the passage on one `side`, and then those of the `reach`."""
    passage, whole = found.along_words(), (0.0, lengths[side])
    own = float(passage.start[side]), min(float(passage.end[side]), lengths[side])
    if passage.score < CHANCE_SCORE and passage.words.score >= SAME_WORDS_SCORE:
        return (own if passage.words.path else whole) + whole  # Words are too roughly timed to give a reach.
    return own + reach(passage, side, lengths)


class Pairing:
    """Finds and scores the pairs between a catalogue's `tracks`."""

    def __init__(self, search: CoverSearch, tracks: Tracks) -> None:
        self._search = search
        self._tracks = tracks
        marks = {(store.number, serial): mark for store in search.shards for mark, serial in all_texts(store).items()}
        #: The track that stands for each fingerprint: the first with words, or else the first.
        self._rows = {key: min(rows, key=lambda row: row.key not in marks) for key, rows in tracks.items()}
        outdated = set(search.shards.collect(Tables.outdated))
        #: For each fingerprint, a number that changes with that track's words, and when its features are made anew.
        self._marks = {key: marks.get(row.key, 0) + (row.key in outdated) for key, row in self._rows.items()}

    def run(self, progress: OnProgress) -> list[ScoredPair]:
        """All pairs. Only the tracks that are new or have changed are examined. Ctrl-C loses one batch at most."""
        search, tracks = self._search, self._tracks
        is_lenient = search.min_probability < POSSIBLE_PROBABILITY
        with scored_pairs(search.shards.folder, scoring_name(search, is_lenient)) as scored:
            scored.keep_only(self._marks)
            waiting = sorted(tracks.keys() - scored.examined.keys())
            total = sum(map(len, tracks.values()))
            # Where every track is a candidate, a pair is left to the later of its two tracks.
            meets_all = total <= (search.shortlist or search.settings.shortlist)
            widening = min(_MOST_WIDENING, len(tracks) // max(1, len(waiting)))
            in_shard = partial(
                _neighbours_in_shard,
                meet_later=set(waiting if meets_all else ()),
                shortlist=total if meets_all else widening * (search.shortlist or _SHORTLIST),
                is_lenient=is_lenient,
            )
            done = total - sum(len(tracks[key]) for key in waiting)
            for batch in batched(waiting, _BATCH):
                if progress:
                    progress(Progress(done, total))
                queries = self._read(batch)
                answers = search.shards.ask(
                    partial(in_shard, chromas={key: one.chroma for key, one in queries.items()})
                )
                scored.add({key: self._marks[key] for key in queries}, self._pairs(queries, answers, scored.pairs))
                done += sum(len(tracks[key]) for key in queries)
        if progress:
            progress(Progress(total, total))
        return list(scored.pairs.values())

    def _read(self, fingerprints: Sequence[int]) -> dict[int, Query]:
        """Some tracks as queries, by fingerprint. One that has been removed meanwhile is left out."""
        shards = self._search.shards
        keys = {self._rows[fingerprint].key: fingerprint for fingerprint in fingerprints}
        payloads = shards.payloads(keys)
        return {keys[key]: Query.from_track(self._rows[keys[key]], one, shards.method) for key, one in payloads.items()}

    def _pairs(
        self, queries: dict[int, Query], answers: list[dict[int, Page]], known: Collection[frozenset[int]]
    ) -> list[ScoredPair]:
        """Score the `queries` with the neighbours in the shards' `answers`, but for the pairs that are `known`."""

        def partners(own: int) -> tuple[Page, dict[int, SharedWords]]:
            neighbours = {other: payload for answer in answers for other, payload in answer[own].items()}
            return self._with_words(queries[own], neighbours)

        found = dict(zip(queries, threads().map(partners, queries), strict=True))
        first_finders: dict[frozenset[int], int] = {}  # Two tracks of one batch may have found each other.
        for own, (others, _) in found.items():
            for other in others:
                first_finders.setdefault(frozenset((own, other)), own)

        def score(own: int) -> list[ScoredPair]:
            others, words = found[own]
            matcher, pairs = self._search.method.matcher(queries[own].chroma), []
            for other, payload in others.items():
                ends = frozenset((own, other))
                if own != other and other in self._rows and ends not in known and first_finders[ends] == own:
                    passage = matcher.align(self._search.segments(payload))
                    passage = replace(passage, words=words.get(other, passage.words))
                    lengths = self._rows[own].duration, self._rows[other].duration
                    seconds = _seconds(passage, 0, lengths), _seconds(passage, 1, lengths)
                    pairs.append(ScoredPair(own, other, *seconds, passage.for_judge()))
            return pairs

        return [pair for pairs in threads().map(score, queries) for pair in pairs]

    def _with_words(self, query: Query, neighbours: Page) -> tuple[Page, dict[int, SharedWords]]:
        """A track's `neighbours` with the tracks that its words find; and the words that each shares with it."""
        if not (words := query.payload.words()):
            return neighbours, {}
        from ..texts import sharing

        ids = [self._rows[other].id for other in neighbours if self._marks.get(other)]
        best_last = reversed(sharing(self._search.shards, words, query.duration, ids))
        found = {one.payload.fingerprint(): one for one in best_last}
        joined = {other: one.payload for other, one in found.items() if counts(one.score)}
        return neighbours | joined, {other: one.detail for other, one in found.items()}


def scoring_name(search: CoverSearch, is_lenient: bool = False) -> str:
    """A description of how pairs are found and scored. Stored pairs count only while it stays the same."""
    method, options = search.shards.method, (search.shortlist, search.settings, is_lenient)
    return repr((_SCORING_VERSION, method, method_description(method), options, fitted(), fitted_word_model()))
