"""Search by cover: other versions of a song.

``ranking.py`` finds and aligns the candidates. This module gathers what the judge needs to know of each: the words
that it shares with the query, the backgrounds of both, and the other versions that may be witnesses.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from math import inf
from typing import NamedTuple

import numpy as np

from ...engine.kernel_cache import engine_digest
from ...engine.lyrics.words import Words
from ...engine.match.passage import PairEvidence, Passage
from ...engine.match.summary import summarise
from ...engine.match.verdict import Background, Judge, Judgement, Witness
from ...engine.match.word_evidence import counts
from ...engine.methods import get_method, method_description
from ...engine.settings import MIN_PROBABILITY
from ...engine.tempo_range import TempoRange
from ..results import CoverMatch, CoverResult, note_of
from ..review.decisions import Review
from ..session import Session
from ..sources import Source
from ..storage.backgrounds import Backgrounds
from ..storage.features import ALIGNED, Payload
from ..storage.lyrics import WAITING
from ..storage.records import Row
from ..storage.shards import Shards
from ..workers import MATCHING
from . import OptionError, Search, VerdictOptions, option
from .query import Query
from .ranking import Aligned, Ranker, Ranking, evidence_of
from .shard import Candidate, ShardResult, merge_candidates
from .shortlist import USUAL_SETTINGS

#: A track lends its words to a query if it holds the very recording of this share of the query.
_WHOLE_COPY_SHARE = 0.8
#: A longer query is never tested for being a hum, and nor is one that starts later than this in its file.
_LONGEST_HUM_SECONDS = 65
#: A lone voice's harmony and melody chroma have at least this median correlation. That spares most music the test.
_LEAST_HUM_CORRELATION = 0.78


class Judged(NamedTuple):
    """A track with its verdict: one line of an answer."""

    passage: Passage
    row: Row
    judgement: Judgement

    @property
    def score(self) -> float:
        """That of its music, with what its words add."""
        return self.passage.score + self.judgement.word_gain

    @property
    def is_match(self) -> bool:
        """Whether it has been judged the same recording or a version."""
        return self.judgement.is_match

    def as_match(self, query: Query, rank: int, tempo_range: TempoRange | None = None) -> CoverMatch:
        """This line of the answer to a `query`, as users see it."""
        ends = query.start + query.duration, self.row.duration
        summary = summarise(self.passage, self.judgement, ends, query.start)
        return CoverMatch(rank=rank, **vars(self.row.looked_for().track(tempo_range)), **vars(summary))


@dataclass(frozen=True)
class CoverSearch(Ranker):
    """Ranks a catalogue's tracks as versions of a query, and judges them. `scan`, `groups` and `compare` use it too."""

    min_probability: float = MIN_PROBABILITY  #: from which a candidate is a match

    @classmethod
    def with_verdicts(
        cls, shards: Shards, purpose: str, shortlist: int | None = None, min_probability: float = MIN_PROBABILITY
    ) -> "CoverSearch":
        """A search for some `purpose` that cannot do without verdicts.

        Raises:
            OptionError: An argument is out of range, or the catalogue's method gives no verdicts.
        """
        VerdictOptions(shortlist=shortlist, min_probability=min_probability)
        search = cls(shards, shortlist, min_probability=min_probability)
        if not search.judge.gives_verdicts:
            cause = f"{purpose} needs verdicts, which the method {shards.method} lacks"
            raise OptionError(f"{shards.folder}: {cause}; index with the default method")
        return search

    @cached_property
    def judge(self) -> Judge:
        """The judge of this catalogue's pairs."""
        return self.method.judge(self.shards.count(), self.min_probability)

    def with_words(self, query: Query, ranking: Ranking) -> Ranking:
        """A `ranking` with what each track shares of the query's words, and with the other tracks that share them."""
        if not (query.words or query.transcribe):
            return ranking
        found = self._sharing_words(query, ranking)
        shared = {one.row.id: one.detail for one in found}
        # The tracks that are known already go first, so that the merge drops them and their links from the others.
        offers = [replace(one, score=inf) for _, one in ranking.aligned] + [one for one in found if counts(one.score)]
        new = [one for one in merge_candidates([ShardResult(0, offers)], query.left_out) if one.score < inf]
        joined = self.second_pass(query, new[: self.settings.into_second_pass])

        def worded(aligned: Iterable[Aligned]) -> list[Aligned]:
            return [(replace(passage, words=shared.get(one.row.id, passage.words)), one) for passage, one in aligned]

        return ranking._replace(aligned=worded(ranking.aligned), joined=worded(joined))

    def _sharing_words(self, query: Query, ranking: Ranking) -> list[Candidate]:
        """The tracks that share words with a query. A file is transcribed only if no copy of it has words to lend."""
        from . import texts

        ids = [candidate.row.id for _, candidate in ranking.aligned]
        if words := query.words or self._words_of_copy(query, ranking):
            return texts.sharing(self.shards, words, query.duration, ids)
        assert query.transcribe
        matches = {line.row.id for line in self.judged(query, ranking) if line.is_match}
        return texts.sharing_while_transcribing(
            self.shards, query.transcribe(query.start, query.duration), query.duration, ids, matches
        )

    def _words_of_copy(self, query: Query, ranking: Ranking) -> Words | None:
        """The words of a track that holds the very recording of all of a query, in the query's time."""
        for passage, candidate in ranking.aligned:
            is_whole = passage.end[0] - passage.start[0] >= _WHOLE_COPY_SHARE * query.duration
            if passage.same_recording and is_whole and (payload := self.shards.payload(candidate.row)):
                _, source, words = payload.stored_lyrics()
                lag = float(passage.start[1] - passage.start[0])
                if source != WAITING:
                    return words.of_excerpt(lag, lag + query.duration) if words else Words((), source)
        return None

    def judged(self, query: Query, ranking: Ranking) -> list[Judged]:
        """All that were aligned, with their verdicts. The matches come first, and otherwise the best scores."""
        aligned = [*ranking.aligned, *ranking.joined]
        own_background = cache(partial(self.background, query, lambda: ranking))
        gains = self.judge.word_gains(evidence_of(aligned), own_background)
        lines = []
        for (passage, candidate), gain in zip(aligned, gains, strict=True):
            backgrounds = own_background, partial(self.track_background, candidate.row, candidate.payload)
            witnesses = self._witnesses(lambda: ranking, candidate.payload)
            judgement = self.judge.judge(passage.for_judge(), backgrounds, witnesses, word_gain=gain)
            lines.append(Judged(passage, candidate.row, judgement))
        return sorted(lines, key=lambda line: (not line.is_match, -line.score))

    def judge_pair(self, query: Query, other: Query, pair: PairEvidence) -> Judgement:
        """The verdict that a search with the `query` would give the `other`. It searches only if it must."""
        ranking = cache(partial(self.rank, query))
        backgrounds = (
            partial(self.background, query, ranking),
            partial(self.background, other, partial(self.rank, other)),
        )
        alone = self.judge.judge(pair, backgrounds)
        if alone.is_match:
            return alone
        return self.judge.judge(pair, backgrounds, self._witnesses(ranking, other.payload))

    def compare(self, query: Query, other: Query) -> Judged:
        """How a stored track, the `other`, relates to a query."""
        assert other.itself
        passage = self.method.matcher(query.chroma).align(other.chroma)
        passage = passage.with_words_of(query.words, other.words, (query.duration, other.duration))
        return Judged(passage, other.itself, self.judge_pair(query, other, passage.for_judge()))

    def _witnesses(self, ranking: Callable[[], Ranking], candidate: Payload) -> Iterator[Witness]:
        """The other tracks in a query's `ranking`, each with a way to align it with one `candidate`.

        A copy of either of the two is no witness.
        """
        matcher = self.method.matcher(self.segments(candidate))

        def score(witness: Payload) -> float:
            passage = matcher.align(self.segments(witness))
            return -inf if passage.same_recording else passage.score

        for passage, one in ranking().aligned:
            if not passage.same_recording and one.payload.packed_chroma != candidate.packed_chroma:
                yield passage.score, cache(partial(score, one.payload))

    def background(self, query: Query, ranking: Callable[[], Ranking]) -> Background:
        """The background of a query, from its `ranking`.

        That of a stored track is kept, so that every command gives a pair one probability. For the same reason it
        always comes from a search with the usual options.
        """

        def measure() -> Background:
            found = ranking()
            if query.is_stored and not found.is_usual:
                found = CoverSearch(self.shards).rank(replace(query, is_copy=False))
            return self.judge.background(evidence_of(found.aligned))

        if not query.is_stored:
            return measure()
        return self.shards[0].cached(Backgrounds).get(self.shards, self._scoring, query.payload.fingerprint(), measure)

    def track_background(self, row: Row, payload: Payload) -> Background:
        """The background of a stored track."""
        query = Query.from_track(row, payload, self.shards.method)
        return self.background(query, partial(CoverSearch(self.shards).rank, query))

    @cached_property
    def _scoring(self) -> str:
        """A description of all that a background depends on, but for the tracks."""
        return repr((engine_digest(), method_description(self.shards.method), USUAL_SETTINGS))


def _is_hummed(query: Query, stream: int | None) -> bool:
    """Whether a query is a new, short file of plainly one unaccompanied voice."""
    if query.itself or max(query.start, query.duration) > _LONGEST_HUM_SECONDS:
        return False
    parts = query.chroma.values
    if np.median((parts[:, 0] * parts[:, -1]).sum(axis=1)) < _LEAST_HUM_CORRELATION:
        return False
    from ...engine.melody.hum import is_lone_voice

    return is_lone_voice(query.path, start=query.start, stream=stream)


@dataclass(frozen=True, kw_only=True)
class CoverOptions(VerdictOptions):
    """The options of a search by cover."""

    lyrics: bool | None = option(
        None,
        "Transcribe the query too, or ignore all lyrics. Default: use written lyrics, and transcribe if `index` does.",
    )


class ByCover(Search):
    """Other versions of a song."""

    label = "Versions"
    result = CoverResult
    features = ALIGNED
    options = CoverOptions
    kernels = (MATCHING,)
    columns = (
        "is_match",
        "verdict",
        "transposition",
        "tempo_ratio",
        "query_start",
        "query_end",
        "match_start",
        "match_end",
        "probability",
        "matching_seconds",
        "agrees_in",
        "reason",
        "note",
        "decision",
        "shared_words",
        "family_probability",
    )

    def make_query(self, session: Session, source: Source, options: CoverOptions) -> Query:
        """The audio, with its words if they are to count. Words and `min_probability` bear only on verdicts."""
        query, method = super().make_query(session, source, options), session.shards.method
        if get_method(method).judge().gives_verdicts:
            is_excerpt = bool(options.start) or options.duration is not None
            return session.words.for_query(query, options.stream, options.lyrics, is_excerpt=is_excerpt)
        if options.min_probability != MIN_PROBABILITY:
            raise OptionError(f"min_probability needs verdicts, which the method {method} lacks; leave it out")
        return query

    def answer(self, shards: Shards, query: Query, options: CoverOptions) -> CoverResult:
        search = CoverSearch(shards, options.shortlist, options.exhaustive, min_probability=options.min_probability)
        ranking = search.with_words(query, search.rank(query, least=options.top))
        lines = search.judged(query, ranking)[: options.top]
        matches = tuple(line.as_match(query, rank, options.tempo_range) for rank, line in enumerate(lines, 1))
        result = CoverResult(
            **query.result_fields(options.tempo_range),
            note=note_of(matches),
            matches=matches,
            is_lone_voice=_is_hummed(query, options.stream),
        )
        return Review(shards).shown_in(result, query)
