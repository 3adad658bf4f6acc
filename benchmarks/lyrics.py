"""What words add to the search by cover: ``python benchmarks/lyrics.py [--write] [--fit]``.

It takes the alignments that ``library.py`` has kept, and the transcripts of ``transcripts.py``. Each query is judged
with a table of rarity and a weight of words that were fitted without its work.
"""

import json
import pickle
import shutil
import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from unittest import mock

import numpy as np
import wording
from common import CACHE, publish
from grouping import publish_groups
from library import Judged, folds_by_work, held_out
from pairs import MIXED, SOURCES, Case, Pairs, catalogue_of, recordings, stored_chroma
from scipy.optimize import minimize
from transcripts import EXCERPT_SECONDS, transcripts, windows

from songkin.engine.arrays import Array
from songkin.engine.lyrics import likeness
from songkin.engine.lyrics.model import DEFAULT_MODEL
from songkin.engine.lyrics.transcriber import words_of
from songkin.engine.lyrics.words import Words
from songkin.engine.match import word_evidence
from songkin.engine.match.verdict import Judgement
from songkin.engine.match.word_evidence import WordModel, word_gains
from songkin.engine.methods.default import METHOD
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index import Catalogue
from songkin.index.evaluation.covers import middle_of
from songkin.index.evaluation.measures import average_precision, relevant_ranks
from songkin.index.search import covers as cover_search
from songkin.index.search import texts
from songkin.index.search.covers import CoverSearch
from songkin.index.storage.shards import Shards

#: No fitted model lets words with a lower score count, so their tracks need not be aligned.
_LEAST_SCORE = 0.7
#: The penalty on the square of the weight. Words nearly part the true pairs from the false, and it must stay finite.
_RIDGE = 0.3
#: This keeps the loss finite for a true pair that is not found.
_LEAST_PROBABILITY = 1e-9
#: Half of the library has no words, and people's libraries are larger. So an unrelated pair counts this many times.
_UNRELATED_WEIGHT = 10
_COVERS = "covers40"


@cache
def worded(library: str) -> Shards:
    """A copy of one of the catalogues of ``pairs.py``, with the transcripts."""
    folder = CACHE / f"worded-{library}"
    shutil.rmtree(folder, ignore_errors=True)
    shards = Shards(shutil.copytree(catalogue_of(library).folder, folder))
    rows = list(shards[0].rows())
    heard = transcripts(row.path for row in rows)
    with shards.writing():
        shards.store_transcripts({(0, row.serial): heard[row.path] for row in rows})
    return shards


@contextmanager
def unseen(work: str, model: WordModel | None = None) -> Iterator[None]:
    """Make songkin use a table of rarity that has not seen this `work`, and this `model`."""
    model = model or word_evidence.fitted_word_model()
    with (
        mock.patch.object(likeness, "fitted_rarity", lambda: wording.rarity_without(wording.fold_of(work))),
        mock.patch.object(word_evidence, "fitted_word_model", lambda: model),
        mock.patch.object(cover_search, "fitted_word_model", lambda: model),
    ):
        yield


@dataclass(frozen=True)
class Answer:
    """One query's candidates in the mixed library: first those of its music, then those that only words bring."""

    query: int
    length: int
    candidates: Array  #: places in `recordings`, (candidates,)
    is_true: Array
    scores: Array  #: of the music
    word_scores: Array
    by_music: int  #: how many the music has brought
    cases: list[Case]
    without_words: list[Judgement]

    def judged(self, model: WordModel | None) -> tuple[Array, Array]:
        """Each candidate's score and probability, with this `model` or without words. One not found scores -inf."""
        gains, is_found = np.zeros(len(self.cases)), np.arange(len(self.cases)) < self.by_music
        if model:
            gains = word_gains(self.word_scores, np.array([one.standing for one in self.without_words]), model)
            is_found |= np.log1p(self.word_scores) > model.chance_level
        each = zip(self.cases, gains, self.without_words, strict=True)
        probabilities = [(case(word_gain=gain) if gain else plain).best_probability for case, gain, plain in each]
        return np.where(is_found, self.scores + gains, -np.inf), is_found * probabilities


def _answer(judged: Judged, of_music: Array) -> Answer:
    """The answer whose pairs `library.py` has aligned, with the words added."""
    pairs, shards = judged.pairs, worded(MIXED)
    number, length = pairs.query[of_music[0]], pairs.length[of_music[0]]
    own, replay = pairs.recordings[number], judged.replays[number]
    places, ids = _places_and_ids()
    words, duration = transcripts([own.path])[own.path], stored_chroma()[own.path].seconds
    if length:
        words = words.between((duration - length) / 2, (duration + length) / 2)
    with unseen(own.work):
        found = texts.sharing(
            shards, words, min(length or duration, duration), [ids[place] for place in pairs.candidate[of_music]]
        )
    shared = {places[one.row.path]: one.score for one in found}
    is_aligned = (pairs.query == number) & (pairs.length == length) & (pairs.library == MIXED) & ~pairs.is_random
    known = {number, *pairs.candidate[is_aligned]}
    joined = [place for place, score in shared.items() if score > _LEAST_SCORE and place not in known]
    passages = []
    if joined:
        matcher = METHOD.matcher(middle_of(shards, own.path, length).chroma)
        passages = [matcher.align(stored_chroma()[pairs.recordings[place].path]) for place in joined]
    scores = [float(one.evidence.score(replay.model)) if one.evidence else one.score for one in passages]
    evidence = (one.for_judge()._replace(score=score) for one, score in zip(passages, scores, strict=True))
    cases, works = replay.cases(of_music, dict(zip(joined, evidence, strict=True))), pairs.of_recordings("work")
    candidates = np.r_[pairs.candidate[of_music], joined].astype(int)
    return Answer(
        query=number,
        length=length,
        candidates=candidates,
        is_true=works[candidates] == own.work,
        scores=np.r_[replay.scores[of_music], scores],
        word_scores=np.array([shared.get(place, 0.0) for place in candidates]),
        by_music=len(of_music),
        cases=cases,
        without_words=[case() for case in cases],
    )


@cache
def _places_and_ids() -> tuple[dict[str, int], dict[int, str]]:
    """Each recording's place by its path, and its id in the mixed library by its place."""
    places = {recording.path: place for place, recording in enumerate(recordings())}
    return places, {places[row.path]: row.id for row in worded(MIXED)[0].rows()}


def gather(judged: Judged) -> list[Answer]:
    """Those of the queries that count, whole and as excerpts with their part of the transcript."""
    pairs = judged.pairs
    wanted = (pairs.library == MIXED) & np.isin(pairs.source, SOURCES) & np.isin(pairs.length, (0, EXCERPT_SECONDS))
    return [_answer(judged, one) for one in judged.replays[0].answers if wanted[one[0]]]


def fit(answers: Sequence[Answer]) -> WordModel:
    """The model that makes the labels likeliest, given what the music says."""
    telling = [one for one in answers if one.word_scores.max() > _LEAST_SCORE]

    def loss(parameters: Array) -> float:
        model, total = WordModel(chance_level=parameters[0], weight=parameters[1]), 0.0
        for one in telling:
            _, probabilities = one.judged(model)
            surprises = -np.log(np.where(one.is_true, probabilities, 1 - probabilities) + _LEAST_PROBABILITY)
            total += surprises @ np.where(one.is_true, 1, _UNRELATED_WEIGHT)
        return total + _RIDGE * model.weight**2

    bounds = [(np.log1p(_LEAST_SCORE), 5), (0, 20)]
    best = minimize(loss, [1.5, 2], method="Nelder-Mead", bounds=bounds, options={"xatol": 0.01, "fatol": 0.01})
    return WordModel(**dict(zip(("chance_level", "weight"), best.x.round(2).tolist(), strict=True)))


def _cells(judged: Judged, answers: Sequence[Answer], models: Sequence[WordModel | None]) -> tuple[int, int, float]:
    """The queries with a false match, the true pairs that are called, and the MAP. `models` are by recording."""
    pairs, works = judged.pairs, judged.pairs.of_recordings("work")
    false, called, precisions = 0, 0, []
    for one in answers:
        own_scores, probabilities = one.judged(models[one.query])
        is_copy = (pairs.query == one.query) & (pairs.length == one.length) & (pairs.library == MIXED)
        copies = np.unique(pairs.candidate[is_copy & pairs.same_recording])
        scores, is_match = np.full(len(works), -np.inf), np.zeros(len(works), bool)
        scores[one.candidates], is_match[one.candidates] = own_scores, probabilities >= MIN_PROBABILITY
        scores[copies], is_match[copies] = 1e3, True
        others, is_true = np.arange(len(works)) != one.query, works == works[one.query]
        false += (is_match & ~is_true).any()
        called += (is_match & is_true & others).sum()
        if is_true[others].any():
            precisions.append(average_precision(relevant_ranks((scores + 1e6 * is_match)[others], is_true[others])))
    return false, called, np.mean(precisions) if precisions else np.nan


def _library_rows(judged: Judged, answers: Sequence[Answer], models: Sequence[WordModel]) -> Iterator[list[object]]:
    sources, works = judged.pairs.of_recordings("source"), judged.pairs.of_recordings("work")
    for length in (0, EXCERPT_SECONDS):
        for source in SOURCES:
            own = [one for one in answers if one.length == length and sources[one.query] == source]
            true_pairs = sum((works == works[one.query]).sum() - 1 for one in own)
            false, called, maps = zip(*(_cells(judged, own, by) for by in ([None] * len(works), models)), strict=True)
            row = [f"{length} s" if length else "Whole", source, "{} → {} of ".format(*false) + str(len(own))]
            both = ["{} → {} of ".format(*called) + str(true_pairs), "{:.3f} → {:.3f}".format(*maps)]
            yield row + (both if true_pairs else ["", ""])


def _without_text_of(path: str) -> AbstractContextManager[object]:
    """Hide one track from the index of words, which would not have a new file."""
    sharing = texts.sharing
    return mock.patch.object(texts, "sharing", lambda *given: [one for one in sharing(*given) if one.row.path != path])


def _covers_rows(pairs: Pairs, models: Sequence[WordModel]) -> Iterator[list[object]]:
    """covers40 by itself, each track against all others, through the search itself."""
    shards, search = worded(_COVERS), CoverSearch(worded(_COVERS))
    covers = {place: one for place, one in enumerate(pairs.recordings) if one.source == _COVERS}
    works = {one.path: one.work for one in covers.values()}
    results: dict[str, list[tuple[float, bool, bool, int]]] = {}
    for place, own in covers.items():
        heard = 0

        def listen(*_: float, path: str = own.path) -> Generator[Words, None, None]:
            nonlocal heard
            for heard in range(1, len(windows(path)) + 1):
                yield words_of(windows(path)[:heard], DEFAULT_MODEL)

        whole, excerpt = (middle_of(shards, own.path, seconds) for seconds in (None, EXCERPT_SECONDS))
        words, alone = (transcripts([own.path], seconds)[own.path] for seconds in (None, EXCERPT_SECONDS))
        of_whole, of_excerpt = search.rank(whole), search.rank(excerpt)
        part = words.between(excerpt.start, excerpt.start + excerpt.duration)
        for name, query, ranking, count in (
            ("Whole, without words", whole, of_whole, 0),
            ("Whole, as a stored track", replace(whole, words=words), of_whole, len(windows(own.path))),
            ("Whole, as a new file", replace(whole, listen=listen), of_whole, None),
            (f"{EXCERPT_SECONDS} s, without words", excerpt, of_excerpt, 0),
            (f"{EXCERPT_SECONDS} s of a stored track", replace(excerpt, words=part), of_excerpt, 0),
            (f"{EXCERPT_SECONDS} s, as a new file", replace(excerpt, words=alone), of_excerpt, 1),
        ):
            with unseen(own.work, models[place]), _without_text_of(own.path):
                lines = search.judged(query, search.with_words(query, ranking))
            ranks = [rank for rank, line in enumerate(lines, 1) if works[line.row.path] == own.work]
            called = {works[line.row.path] for line in lines if line.is_match}
            figures = 1 / (ranks or [len(covers) - 1])[0], own.work in called, bool(called - {own.work})
            results.setdefault(name, []).append((*figures, heard if count is None else count))
    for name, rows in results.items():
        precision, called_share, false_share, heard_windows = np.mean(rows, axis=0)
        counts = (f"{round(share * len(rows))} of {len(rows)}" for share in (called_share, false_share))
        yield [name, f"{precision:.3f}", *counts, f"{heard_windows:.1f}" if heard_windows else ""]


def main() -> None:
    """Print the tables."""
    pairs: Pairs = pickle.loads((CACHE / "library-pairs.pickle").read_bytes())
    folds = folds_by_work(pairs)
    judged = held_out(pairs, folds)
    answers = gather(judged)
    if "--fit" in sys.argv:
        word_evidence.FILE.write_text(json.dumps(asdict(fit(answers))) + "\n")
        word_evidence.fitted_word_model.cache_clear()
    by_fold = {fold: fit([one for one in answers if folds[one.query] != fold]) for fold in np.unique(folds)}
    models = [by_fold[fold] for fold in folds]
    measures = ["Queries with a false match", "True pairs called a match", "MAP"]
    publish("lyrics.md", "mixed", ["Query", "Source", *measures], list(_library_rows(judged, answers, models)))
    header = ["Query", "MAP", *measures[1::-1], "Windows of 30 s that are heard"]
    publish("lyrics.md", "covers40", header, list(_covers_rows(pairs, models)))
    publish_groups("lyrics.md", Catalogue(worded(MIXED).folder))


if __name__ == "__main__":
    main()
