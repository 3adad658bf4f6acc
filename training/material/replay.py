"""The verdicts that songkin would give with another fitted model, worked out from the `alignments` of its searches.

The judge and the backgrounds are the engine's own. This module hands them what `CoverSearch.judged` would.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.match.evidence import Evidence
from songkin.engine.match.fitted import Fitted
from songkin.engine.match.passage import PairEvidence
from songkin.engine.match.verdict import Background, Judge, Judgement
from songkin.engine.methods.default import METHOD

from .alignments import Question, alignments
from .held_out import groups, stored_chroma
from .library import recordings

#: Judges one pair. It takes the `word_gain` of `Judge.judge`, and has all its other arguments already.
Case = Callable[..., Judgement]


@cache
def _evidence_between(first: int, second: int, group: str) -> Evidence | None:
    """Align two whole recordings, by the network without a `group`. Copies have no evidence."""
    return METHOD.matcher(stored_chroma(first, group)).align(stored_chroma(second, group)).evidence


class Replay:
    """All searches under one `model`. `by_source` is as in `alignments`.

    Attributes:
        scores: That of each pair of the `alignments`, (pairs,).
        answers: For each search, its pairs but for the query's copies, as places in the `alignments`.
    """

    def __init__(self, model: Fitted, by_source: bool = False) -> None:
        self.pairs = pairs = alignments(by_source)
        self.groups = groups(by_source=by_source)
        self.model = model
        self.scores = pairs.evidence.score(model)
        self.answers = {question: found[~pairs.is_copy[found]] for question, found in pairs.answers.items()}
        self.background = cache(self._background)
        self._is_loop = np.array(pairs.evidence.is_loop)
        self._is_atonal = np.array(pairs.evidence.is_atonal)

    def candidates(self, question: Question) -> Array:
        """The recordings that a search has found, but for the query's copies."""
        return self.pairs.candidate[self.answers[question]]

    def cases(self, question: Question, by_words: Mapping[int, PairEvidence] = {}) -> list[Case]:
        """A case for each of a search's `candidates`, and then for each recording that `by_words` adds to them."""
        judge = self._judge(question.library)
        by_music = dict(zip(self.candidates(question), map(self._for_judge, self.answers[question]), strict=True))

        def judged(candidate: int, evidence: PairEvidence, word_gain: float = 0.0) -> Judgement:
            backgrounds = [partial(self.background, one) for one in (question, Question(question.library, candidate))]
            witnesses = (
                (link.score, partial(self._score_between, candidate, other))
                for other, link in by_music.items()
                if other != candidate
            )
            return judge.judge(evidence, backgrounds, witnesses, word_gain=word_gain)

        return [partial(judged, *pair) for pair in {**by_music, **by_words}.items()]

    def _judge(self, library: str) -> Judge:
        return Judge(self.model.odds, recordings().are_in(library).sum())

    def _for_judge(self, pair: int) -> PairEvidence:
        """What a pair's probability depends on. The fields that only its reason needs are left out."""
        return PairEvidence(self.scores[pair], is_loop=self._is_loop[pair], is_atonal=self._is_atonal[pair])

    def _background(self, question: Question) -> Background:
        return self._judge(question.library).background(map(self._for_judge, self.answers[question]))

    def _score_between(self, first: int, second: int) -> float:
        evidence = _evidence_between(first, second, self.groups[first])
        return float(evidence.score(self.model)) if evidence else -np.inf
