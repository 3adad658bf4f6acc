"""Fits ``engine/match/word_evidence.json``: what shared words add to a pair's score.

It is fitted to the queries of the mixed library. The music of each is judged, and its words are compared, by models
that were fitted without its work. Otherwise the music would seem too sure, and the words would count too little.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

from songkin.engine.arrays import Array
from songkin.engine.lyrics import rarity as engine_rarity
from songkin.engine.match.passage import PairEvidence
from songkin.engine.match.verdict import Judgement
from songkin.engine.match.word_evidence import FILE, WordModel, word_gains
from songkin.engine.methods.default import METHOD
from songkin.index.search import texts

from . import rarity, verdict
from .fitted_files import substituted, write_json
from .material.alignments import WHOLE, Question, alignments, excerpt_of
from .material.held_out import groups, stored_chroma
from .material.library import FOLDS, MIXED, SOURCES, number_of, numbers_where, recordings
from .material.replay import Case, Replay
from .material.transcripts import transcribed_library, transcripts

#: The lengths of the queries. An excerpt has its part of the track's transcript.
LENGTHS = (WHOLE, 30)
#: No fitted model lets words with a lower score count, so the tracks that have them need not be aligned.
_LEAST_WORD_SCORE = 0.7
#: The L2 penalty on the weight. Words nearly separate the true pairs from the false, and it must stay finite.
_RIDGE = 0.3
#: This keeps the loss finite for a true pair that is not found.
_LEAST_PROBABILITY = 1e-9
#: Half of the library has no words, and people's libraries are larger. So an unrelated pair counts this many times.
_UNRELATED_WEIGHT = 10


@dataclass(frozen=True)
class Answer:
    """A query's candidates: those that its music finds, then those that only its words do. Arrays are (candidates,)."""

    question: Question
    candidates: Array  #: the numbers of recordings
    is_found_by_music: Array
    music_scores: Array
    word_scores: Array
    cases: list[Case]
    without_words: list[Judgement]

    def judged(self, model: WordModel) -> tuple[Array, Array]:
        """Each candidate's score and probability. One that the search would not find with this `model` scores -inf."""
        gains = word_gains(self.word_scores, np.array([one.standing for one in self.without_words]), model)
        is_found = self.is_found_by_music | (np.log1p(self.word_scores) > model.chance_level)
        probabilities = np.array([one.best_probability for one in self.without_words])
        for place in np.flatnonzero(gains):
            probabilities[place] = self.cases[place](word_gain=gains[place]).best_probability
        return np.where(is_found, self.music_scores + gains, -np.inf), is_found * probabilities


@cache
def _track_ids() -> dict[int, str]:
    return {number_of(row.path): row.id for row in transcribed_library()[0].rows()}


def _word_scores(question: Question, candidates: Array) -> dict[int, float]:
    """The scores of the recordings that share words with a query, among its `candidates` and the index's picks."""
    words = transcripts().get(question.query)
    if not words:
        return {}
    seconds = stored_chroma(question.query, groups()[question.query]).seconds
    if question.length != WHOLE:
        words = words.between((seconds - question.length) / 2, (seconds + question.length) / 2)
        seconds = min(seconds, question.length)
    found = texts.sharing(transcribed_library(), words, seconds, [_track_ids()[number] for number in candidates])
    return {number_of(one.row.path): one.score for one in found}


def _music_evidence(question: Question, candidate: int, replay: Replay) -> PairEvidence:
    """Align a query with a `candidate` that only its words have found."""
    group = groups()[question.query]
    query = excerpt_of(question.query, question.length, group)
    passage = METHOD.matcher(query.chroma).align(stored_chroma(candidate, group))
    score = float(passage.evidence.score(replay.model)) if passage.evidence else passage.score
    return passage.for_judge()._replace(score=score)


def _answer(question: Question, replay: Replay) -> Answer:
    by_music = replay.candidates(question)
    word_scores = _word_scores(question, by_music)
    known = {question.query, *alignments().candidate[alignments().answers[question]]}
    by_words = {
        candidate: _music_evidence(question, candidate, replay)
        for candidate, score in word_scores.items()
        if score > _LEAST_WORD_SCORE and candidate not in known
    }
    candidates = np.array([*by_music, *by_words])
    cases = replay.cases(question, by_words)
    return Answer(
        question=question,
        candidates=candidates,
        is_found_by_music=np.isin(candidates, by_music),
        music_scores=np.r_[replay.scores[replay.answers[question]], [pair.score for pair in by_words.values()]],
        word_scores=np.array([word_scores.get(candidate, 0.0) for candidate in candidates]),
        cases=cases,
        without_words=[case() for case in cases],
    )


def held_out_answers() -> list[Answer]:
    """Those of all queries, by a model of the music and a table of rarity that were fitted without the query's fold."""
    _, sources, _, folds = recordings()
    replays = verdict.held_out_replays(folds)
    answers = []
    for fold in range(FOLDS):
        with substituted(engine_rarity, "TABLE_FILE", rarity.fit(folds != fold)):
            for query in numbers_where((folds == fold) & np.isin(sources, SOURCES)):
                answers += [_answer(Question(MIXED, query, length), replays[query]) for length in LENGTHS]
    return answers


def fit(answers: Sequence[Answer]) -> WordModel:
    """The model under which the labels are likeliest, given what the music says."""
    with_words = [answer for answer in answers if answer.word_scores.max() > _LEAST_WORD_SCORE]

    def loss(parameters: Array) -> float:
        model = WordModel(chance_level=parameters[0], weight=parameters[1])
        total = _RIDGE * model.weight**2
        for answer in with_words:
            is_true = recordings().versions_of(answer.question.query)[answer.candidates]
            _, probabilities = answer.judged(model)
            losses = -np.log(np.where(is_true, probabilities, 1 - probabilities) + _LEAST_PROBABILITY)
            total += losses @ np.where(is_true, 1, _UNRELATED_WEIGHT)
        return total

    bounds = [(np.log1p(_LEAST_WORD_SCORE), 5), (0, 20)]
    best = minimize(loss, [1.5, 2], method="Nelder-Mead", bounds=bounds, options={"xatol": 0.01, "fatol": 0.01})
    chance_level, weight = best.x.round(2).tolist()
    return WordModel(chance_level=chance_level, weight=weight)


def train() -> None:
    write_json(FILE, asdict(fit(held_out_answers())))
