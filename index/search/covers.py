"""Search by cover: other versions of a song.

Each shard runs a `CoverRequest`, which narrows its tracks by the shortlist, the coarse pass and the first pass.
`CoverSearch` merges the shards' candidates, gives them the second pass, and judges them. If the query has words,
``texts.py`` adds the tracks that share them.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import chain, pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from ...engine.features.segments import Chromagram
from ...engine.kernel_cache import engine_digest
from ...engine.lyrics.words import SharedWords, Words
from ...engine.match.background import Background, background, standing
from ...engine.match.passage import Passage
from ...engine.match.summary import summarise
from ...engine.match.verdict import Judge, Judgement, Witness
from ...engine.match.word_evidence import counts, fitted_word_model, gain_alone, word_gains
from ...engine.method import Scorer
from ...engine.methods import get_method, method_description
from ...engine.settings import MIN_PROBABILITY
from ...engine.tempo_range import TempoRange
from ..results import CoverMatch, CoverResult, note_of
from ..review.decisions import Review
from ..session import Session
from ..sources import Source, is_hummed
from ..storage.backgrounds import Backgrounds
from ..storage.features import CHROMA, Payload
from ..storage.lyrics import WAITING
from ..storage.records import Row
from ..storage.shards import Shards
from ..storage.store import Page, Store
from ..workers import MATCHING, threads
from . import OptionError, Search, VerdictOptions, option
from .query import Query
from .shard import Candidate, KeptPages, Request, ShardResult, merge_candidates
from .shortlist import SearchSettings, Shortlist

#: A page is cut into this many batches for the threads, unless they would exceed `_LARGEST_BATCH` tracks.
_BATCHES, _LARGEST_BATCH = 8, 125
#: A shortlist is read in small pages, so that the threads start early and never wait long.
_SHORT_PAGE = 500
#: A track lends its words to a query that it holds this share of.
_WHOLE_COPY = 0.8


def _scored(pages: Iterable[Page], score: Scorer) -> Iterator[tuple[Page, list[float]]]:
    """Each page with its scores. The threads work on one page while the next is read."""

    def start(page: Page) -> tuple[Page, Iterator[list[float]]]:
        # Tracks with one segment size are aligned together, so few sizes make a batch quick.
        packed = {serial: payload.packed_chroma for serial, payload in page.items()}
        page = {serial: page[serial] for serial in sorted(page, key=lambda serial: packed[serial].segment_size)}
        chromas = [packed[serial] for serial in page]
        size = max(1, min(_LARGEST_BATCH, len(page) // _BATCHES))
        return page, threads().map(score, [chromas[first : first + size] for first in range(0, len(page), size)])

    # `pairwise` starts the next page before it gives out this one. An empty page at the end lets the last one out.
    started = map(start, chain(pages, [{}]))
    for (page, batches), _next_page in pairwise(started):
        yield page, list(chain.from_iterable(batches))


def _best_of(
    pages: Iterable[Page], score: Scorer, keep: int, favoured: Sequence[int] = ()
) -> tuple[Page, dict[int, float]]:
    """The best `keep` tracks and the `favoured` serials, and every track's score.

    Ties stay, so that the order of storage decides nothing.
    """
    best: Page = {}
    scores: dict[int, float] = {}
    for page, page_scores in _scored(pages, score):
        scores.update(zip(page, page_scores, strict=True))
        best |= page
        if len(best) > keep:
            least = sorted(scores[serial] for serial in best)[-keep]
            best = {serial: one for serial, one in best.items() if scores[serial] >= least or serial in favoured}
    return best, scores


class _KeptChroma(KeptPages):
    """The chroma of a small shard."""


@dataclass(frozen=True, kw_only=True)
class CoverRequest(Request):
    """Give the first pass to a shard's likeliest covers of `chroma`, and return the best `keep`."""

    chroma: Chromagram
    keep: int
    shortlist: int | None = None  #: by default, as `settings` say
    exhaustive: bool = False  #: whether to give it to every track instead
    settings: SearchSettings = field(default_factory=SearchSettings)

    def run(self, store: Store) -> ShardResult:
        """The best tracks of the first pass, and the scores of all that got it."""
        method, settings = get_method(store.method), self.settings
        with store.tables() as tables:
            tracks = tables.count()
            size = self.shortlist or max(settings.shortlist_for(tracks, self.chroma.seconds), self.keep)
            take_all = self.exhaustive or tracks <= size
            serials = tables.serials() if take_all else []
        voted = [] if take_all else store.cached(Shortlist).covers(self.chroma, size)
        serials = serials or sorted(voted)

        pages: Iterable[Page] = store.payload_pages(serials, _SHORT_PAGE, only=[CHROMA])
        if take_all and tracks <= settings.shortlist:
            pages = store.cached(_KeptChroma).pages((tables.meta["revision"], serials), pages)

        coarse_pass = None if self.exhaustive else method.coarse_pass(self.chroma)
        survivors = max(settings.first_pass_for(tracks, self.chroma.seconds), self.keep)
        if coarse_pass and len(serials) > survivors:
            pages = [_best_of(pages, coarse_pass, survivors, voted[: settings.past_coarse_pass])[0]]

        best, scores = _best_of(pages, method.first_pass(self.chroma), self.keep)
        with store.tables() as tables:
            rows = tables.rows_among("serial", best)
        candidates = [Candidate(scores[row.serial], row, best[row.serial]) for row in rows]
        return ShardResult(tracks, candidates, scores)


@dataclass(frozen=True)
class Ranking:
    """The outcome of all passes, before it is judged and cut to length."""

    aligned: list[tuple[Passage, Candidate]]  #: what got the second pass, best first
    answers: Sequence[ShardResult]  #: of each shard
    #: The tracks that only their words have brought in. They have had the second pass too.
    joined: Sequence[tuple[Passage, Candidate]] = ()
    #: Whether no option has widened or narrowed the search.
    is_usual: bool = False

    @property
    def tracks(self) -> int:
        """The size of the catalogue."""
        return sum(answer.tracks for answer in self.answers)

    @property
    def versions(self) -> list[tuple[Passage, Candidate]]:
        """Those of `aligned` that are not the query's own recording."""
        return [pair for pair in self.aligned if not pair[0].same_recording]


class Judged(NamedTuple):
    """One line of an answer."""

    passage: Passage
    row: Row
    judgement: Judgement | None  #: None if the method is not calibrated

    @property
    def score(self) -> float:
        """That of its music, with what its words add."""
        return self.passage.score + (self.judgement.word_gain if self.judgement else 0.0)

    @property
    def is_match(self) -> bool:
        """Whether it has been judged the same recording or a version."""
        return self.judgement is not None and self.judgement.is_match


@dataclass(frozen=True)
class CoverSearch:
    """Ranks a catalogue's tracks as versions of a query, and judges them. `scan` and `groups` use it too."""

    shards: Shards
    shortlist: int | None = None  #: tracks that vector search picks in each shard; by default, as `settings` say
    exhaustive: bool = False  #: whether every track gets the first pass, whatever `shortlist` is
    min_probability: float = MIN_PROBABILITY  #: from which a candidate is a match
    settings: SearchSettings = field(default_factory=SearchSettings)

    @property
    def method(self) -> str:
        """The name of the catalogue's method."""
        return self.shards.method

    def rank(self, query: Query, least: int = 0) -> Ranking:
        """Run all passes. At `least` so many tracks get the second."""
        keep = max(least, self.settings.into_second_pass)
        shortlist = None if self.exhaustive else self.shortlist
        request = CoverRequest(  # The query's own entry may take one more place at each stage.
            chroma=query.chroma,
            keep=keep + 1,
            shortlist=shortlist + 1 if shortlist else None,
            exhaustive=self.exhaustive,
            settings=self.settings,
        )
        answers = request.ask(self.shards)
        candidates = merge_candidates(answers, None if query.is_copy else query.itself)
        if shortlist:  # Where the query has no entry of its own, another track has taken that place.
            keep = min(keep, shortlist * len(answers))
        if get_method(self.method).calibrated and not self.exhaustive:
            scores = [candidate.score for candidate in candidates]
            keep = min(keep, max(least, self.settings.second_pass_for(scores, query.duration)))
        is_usual = self == self._usual() and least <= self.settings.unlikely_in_second_pass and not query.is_copy
        return Ranking(self._aligned(query, candidates[:keep]), answers, is_usual=is_usual)

    def _usual(self) -> "CoverSearch":
        return CoverSearch(self.shards, min_probability=self.min_probability)

    def _aligned(self, query: Query, candidates: Sequence[Candidate]) -> list[tuple[Passage, Candidate]]:
        """The second pass, with the best first."""
        matcher = get_method(self.method).matcher(query.chroma)
        passages = threads().map(lambda candidate: matcher.align(candidate.payload.segments(self.method)), candidates)
        return sorted(zip(passages, candidates, strict=True), key=lambda pair: (-pair[0].score, pair[1].row.id))

    def with_words(self, query: Query, ranking: Ranking) -> Ranking:
        """A `ranking` with what each track shares of the query's words, and with the other tracks that share them."""
        if not (query.words or query.listen) or not get_method(self.method).calibrated:
            return ranking
        found = self._sharing(query, ranking)
        shared: dict[str, SharedWords] = {one.row.id: one.detail for one in found}
        known = [candidate for _, candidate in ranking.aligned]
        offers = [replace(one, score=inf) for one in known] + [one for one in found if counts(one.score)]
        merged = merge_candidates([ShardResult(0, offers)], None if query.is_copy else query.itself)
        joined = self._aligned(query, [one for one in merged if one.score < inf][: self.settings.into_second_pass])

        def worded(pairs: Iterable[tuple[Passage, Candidate]]) -> list[tuple[Passage, Candidate]]:
            return [(passage.with_words(shared.get(one.row.id, passage.words)), one) for passage, one in pairs]

        return replace(ranking, aligned=worded(ranking.aligned), joined=worded(joined))

    def _sharing(self, query: Query, ranking: Ranking) -> list[Candidate]:
        """The tracks that share words with a query. A file is transcribed only if no copy of it has words to lend."""
        from . import texts

        ids = [candidate.row.id for _, candidate in ranking.aligned]
        if words := query.words or self._words_of_copy(query, ranking):
            return texts.sharing(self.shards, words, query.duration, ids)
        assert query.listen
        matches = {line.row.id for line in self.judged(query, ranking) if line.is_match}
        return texts.sharing_heard(self.shards, query.listen(query.start, query.duration), query.duration, ids, matches)

    def _words_of_copy(self, query: Query, ranking: Ranking) -> Words | None:
        """The words of a track that holds the very recording of all of a query, in the query's time."""
        for passage, candidate in ranking.aligned:
            is_whole = passage.end[0] - passage.start[0] >= _WHOLE_COPY * query.duration
            if passage.same_recording and is_whole and (payload := self.shards.payload_by_id(candidate.row.id)):
                _, source, words = payload.stored_lyrics()
                lag = float(passage.start[1] - passage.start[0])
                if source != WAITING:
                    return words.of_excerpt(lag, lag + query.duration) if words else Words((), source)
        return None

    @cached_property
    def judge(self) -> Judge:
        """The judge of this catalogue's pairs. The method must be calibrated."""
        tracks = sum(count for _, count in self.shards.gather(lambda tables: [tables.count()]))
        return Judge(get_method(self.method).odds, tracks, self.min_probability)

    def judged(self, query: Query, ranking: Ranking) -> list[Judged]:
        """All that were aligned, with their verdicts. The matches come first, and otherwise the best scores."""
        if not get_method(self.method).calibrated:
            return [Judged(passage, candidate.row, None) for passage, candidate in ranking.aligned]
        pairs, own = [*ranking.aligned, *ranking.joined], cache(lambda: self.background(query, lambda: ranking))
        judge, lines = Judge(get_method(self.method).odds, ranking.tracks, self.min_probability), []
        for (passage, one), gain in zip(pairs, self.word_gains(pairs, own().score), strict=True):
            backgrounds = own, partial(self.track_background, one.row, one.payload)
            witnesses = self._witnesses(ranking, one.payload)
            lines.append(
                Judged(passage, one.row, judge.judge(passage.for_judge(), backgrounds, witnesses, word_gain=gain))
            )
        return sorted(lines, key=lambda line: (not line.is_match, -line.score))

    def word_gains(self, pairs: Sequence[tuple[Passage, Candidate]], own_background: float) -> list[float]:
        """What their shared words add to the scores of a query's candidates."""
        scores = np.array([passage.score for passage, _ in pairs])
        word_scores = np.array([0.0 if passage.same_recording else passage.words.score for passage, _ in pairs])
        standings = standing(scores, own_background, get_method(self.method).odds)
        return list(word_gains(word_scores, standings, fitted_word_model()).tolist())

    def judge_pair(self, passage: Passage, query: Query, other: Query) -> Judgement:
        """The verdict that a search with the `query` would give the `other`, with which it has this `passage`."""
        ranking = cache(lambda: self.rank(query))
        backgrounds = (
            partial(self.background, query, ranking),
            partial(self.background, other, lambda: self.rank(other)),
        )
        judge = partial(self.judge.judge, passage.for_judge(), backgrounds, word_gain=gain_alone(passage.words.score))
        alone = judge()
        return alone if alone.is_match else judge(self._witnesses(ranking(), other.payload))

    def _witnesses(self, ranking: Ranking, candidate: Payload) -> list[Witness]:
        """The versions in a query's `ranking`, each with a way to align it with one `candidate`."""
        matcher = cache(lambda: get_method(self.method).matcher(candidate.segments(self.method)))

        @cache
        def score(place: int) -> float:
            passage = matcher().align(ranking.aligned[place][1].payload.segments(self.method))
            return -inf if passage.same_recording else passage.score

        return [
            (passage.score, partial(score, place))
            for place, (passage, one) in enumerate(ranking.aligned)
            if not passage.same_recording and one.payload.packed_chroma != candidate.packed_chroma
        ]

    def background(self, query: Query, ranking: Callable[[], Ranking]) -> Background:
        """That of a query with this `ranking`. A stored track's comes from a usual search, and is kept."""

        def from_ranking(found: Ranking) -> Background:
            pairs = [passage.for_judge() for passage, _ in found.versions]
            melodies = [pair.melody or 0.0 for pair in pairs]
            return background([pair.score for pair in pairs], melodies, found.tracks, get_method(self.method).odds)

        def searched() -> Background:
            found = ranking()
            return from_ranking(found if found.is_usual else self._usual().rank(replace(query, is_copy=False)))

        if not query.is_stored:
            return from_ranking(ranking())
        return self.shards[0].cached(Backgrounds).get(self.shards, self._scoring, query.payload.fingerprint(), searched)

    def track_background(self, row: Row, payload: Payload) -> Background:
        """That of a stored track."""
        query = Query.from_track(row, payload, self.method)
        return self.background(query, lambda: self._usual().rank(query))

    @cached_property
    def _scoring(self) -> str:
        """A name for all that a background depends on, but for the tracks."""
        parts = engine_digest(), method_description(self.method), SearchSettings()
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def matches(
        self, query: Query, ranking: Ranking, top: int, tempo_range: TempoRange | None = None
    ) -> list[CoverMatch]:
        """The `top` lines of an answer."""
        lines = self.judged(query, ranking)[:top]
        return [as_match(query, line, rank, tempo_range) for rank, line in enumerate(lines, 1)]

    def compare(self, query: Query, other: Query) -> Judged:
        """How a stored track, the `other`, relates to a query."""
        assert other.itself
        method = get_method(self.method)
        passage = method.matcher(query.chroma).align(other.chroma)
        if query.words and other.words and method.calibrated:
            from ...engine.lyrics.likeness import likeness

            passage = passage.with_words(likeness(query.words, other.words, (query.duration, other.duration)))
        return Judged(passage, other.itself, self.judge_pair(passage, query, other) if method.calibrated else None)


def as_match(query: Query, line: Judged, rank: int, tempo_range: TempoRange | None = None) -> CoverMatch:
    """A line of the answer to a `query`, as users see it."""
    ends = query.start + query.duration, line.row.duration
    summary = summarise(line.passage, judgement=line.judgement, query_start=query.start, ends=ends)
    return CoverMatch(rank=rank, **vars(line.row.looked_for().track(tempo_range)), **vars(summary))


def cover_result(query: Query, matches: Sequence[CoverMatch], tempo_range: TempoRange | None = None) -> CoverResult:
    """The answer as users see it."""
    return CoverResult(**query.result_fields(tempo_range), note=note_of(matches), matches=tuple(matches))


@dataclass(frozen=True, kw_only=True)
class CoverOptions(VerdictOptions):
    """The options of a search by cover."""

    lyrics: bool | None = option(
        None, "Transcribe a new file, or use no words at all. By default, as `index` was told; written words count."
    )


class ByCover(Search):
    """Other versions of a song."""

    label = "Versions"
    result = CoverResult
    features = (CHROMA,)
    options = CoverOptions
    kernels = (MATCHING,)
    columns = (
        *("is_match", "verdict", "transposition", "tempo_ratio"),
        *("query_start", "query_end", "match_start", "match_end"),
        *("probability", "matching_seconds", "agrees_in", "reason", "note", "decision", "shared_words"),
        "family_probability",
    )

    def make_query(self, session: Session, source: Source, options: CoverOptions) -> Query:
        query = super().make_query(session, source, options)
        if options.lyrics is False or not session.shards.word_settings().tracks:
            return query
        is_excerpt = bool(options.start) or options.duration is not None
        transcribe = session.transcribes(options.lyrics)
        return session.listener.with_words(query, options.stream, is_excerpt=is_excerpt, transcribe=transcribe)

    def answer(self, shards: Shards, query: Query, options: CoverOptions) -> CoverResult:
        if options.min_probability != MIN_PROBABILITY and not get_method(shards.method).calibrated:
            raise OptionError(f"min_probability needs verdicts, which the method {shards.method} lacks; leave it out")
        search = CoverSearch(shards, options.shortlist, options.exhaustive, options.min_probability)
        ranking = search.with_words(query, search.rank(query, least=options.top))
        matches = search.matches(query, ranking, options.top, options.tempo_range)
        result = Review(shards).shown_in(cover_result(query, matches, options.tempo_range), query)
        return replace(result, is_lone_voice=is_hummed(query, options.stream))
