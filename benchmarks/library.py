"""Ranking and verdicts in a mixed library: ``python benchmarks/library.py [--write] [--fit] [--reuse]``.

Every track is queried, whole and as excerpts. Each is scored and judged by a model that was fitted without its work.
``--fit`` also fits the model that songkin ships with, and ``--reuse`` takes the alignments of the last run.
"""

import pickle
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import fitting
import numpy as np
from common import CACHE, publish
from pairs import LENGTHS, MIXED, SOUNDS, SOURCES, Pairs, Replay, background_of, cases, gather

from songkin.engine.arrays import Array
from songkin.engine.match.background import Background
from songkin.engine.match.fitted import fitted
from songkin.engine.match.passage import PairEvidence
from songkin.engine.match.reasons import MELODY
from songkin.engine.match.verdict import Judge
from songkin.engine.settings import MIN_PROBABILITY
from songkin.index.evaluation.measures import average_precision, relevant_ranks

FOLDS = 5
_LENGTH_NAMES = dict(zip(LENGTHS, ("Whole", "30 s", "10 s"), strict=True))
#: Small catalogues of these sizes are drawn from so many tracks of each source. One of two tracks is `compare`.
_SMALL_SIZES, _SMALL_POOL, _SMALL_DRAWS = (2, 3, 10, 30), 40, 40
#: A large family has so many versions, and is drawn so many times for each query.
_LARGE_FAMILY, _FAMILY_DRAWS = 30, 6
_PROBABILITY_BANDS = (0, 0.05, 0.2, 0.5, 0.85, 0.98, 1.01)


@dataclass(frozen=True)
class Judged:
    """Each pair's score, the probability that its verdict goes by, and whether it names the melody: (pairs,)."""

    pairs: Pairs
    scores: Array
    probabilities: Array
    says_melody: Array
    replays: dict[int, Replay]  #: by recording: with the model that has judged it

    def among(self, sources: Iterable[str], length: int = 0, *, alone: bool = False) -> Array:
        """Which pairs answer the queries of that length from those sources: in the mixed library, or each `alone`."""
        pairs = self.pairs
        asked = np.isin(pairs.source, list(sources)) & (pairs.length == length) & ((pairs.library != MIXED) == alone)
        return asked & ~pairs.is_random

    def false_queries(self, among: Array, least: float = MIN_PROBABILITY) -> int:
        """The queries with a false match `among` some pairs."""
        return len(set(self.pairs.query[among & ~self.pairs.is_true & (self.probabilities >= least)]))

    def true_matches(self, among: Array, least: float = MIN_PROBABILITY) -> int:
        """The true pairs that are called a match."""
        return int((among & self.pairs.is_true & (self.probabilities >= least)).sum())

    def mean_average_precision(self, source: str, length: int, *, alone: bool = False) -> float:
        """In the order of an answer. A version that did not reach the second pass ranks last."""
        works, sources = self.pairs.of_recordings("work"), self.pairs.of_recordings("source")
        searched = sources == source if alone else sources != SOUNDS
        among, precisions = self.among([source], length, alone=alone), []
        order = self.scores + 1e6 * (self.probabilities >= MIN_PROBABILITY)
        for query in np.flatnonzero(sources == source):
            answer = among & (self.pairs.query == query)
            scores = np.full(len(works), -np.inf)
            scores[self.pairs.candidate[answer]] = order[answer]
            others = searched & (np.arange(len(works)) != query)
            if (is_version := works[others] == works[query]).any():
                precisions.append(average_precision(relevant_ranks(scores[others], is_version)))
        return float(np.mean(precisions))


def held_out(pairs: Pairs, groups: Array) -> Judged:
    """Judge each group of recordings, (recordings,), by a model that was fitted to the others."""
    scores, probabilities = np.zeros((2, len(pairs.query)))
    says_melody, replays = np.zeros(len(scores), bool), {}
    for group in np.unique(groups):
        replay = Replay(pairs, fitting.fit(pairs, allowed=groups != group))
        replays |= dict.fromkeys(np.flatnonzero(groups == group).tolist(), replay)
        own = groups[pairs.query] == group
        scores[own] = replay.scores[own]
        for answer in (answer for answer in replay.answers if own[answer[0]]):
            judged = [case() for case in replay.cases(answer)]
            probabilities[answer] = [one.best_probability for one in judged]
            says_melody[answer] = [MELODY in (one.agrees_in or "") for one in judged]
    return Judged(pairs, scores, np.where(pairs.same_recording, 1, probabilities), says_melody, replays)


def folds_by_work(pairs: Pairs) -> Array:
    """(recordings,): the works of each source are dealt out in turn."""
    _, works = np.unique(pairs.of_recordings("work"), return_inverse=True)
    return works % FOLDS


def _cells(judged: Judged, source: str, length: int = 0, *, alone: bool = False) -> list[str]:
    """The queries with a false match, the true pairs that are called a match, and the MAP."""
    own, works = judged.pairs.of_recordings("source") == source, judged.pairs.of_recordings("work")
    among = judged.among([source], length, alone=alone)
    true_pairs = 0 if source == SOUNDS else int((works[own, None] == works).sum() - own.sum())
    false = f"{judged.false_queries(among)} of {own.sum()}"
    if not true_pairs:
        return [false, "", ""]
    precision = judged.mean_average_precision(source, length, alone=alone)
    return [false, f"{judged.true_matches(among)} of {true_pairs}", f"{precision:.3f}"]


def _calibration_rows(judged: Judged) -> Iterator[list[object]]:
    for low, high in pairwise(_PROBABILITY_BANDS):
        row: list[object] = [f"{low} to {min(high, 1)}"]
        in_band = (low <= judged.probabilities) & (judged.probabilities < high)
        for sources in (SOURCES, *([source] for source in SOURCES)):
            own = in_band & np.any([judged.among(sources, length) for length in LENGTHS], axis=0)
            expected = judged.probabilities[own].sum()
            row.append(f"{judged.pairs.is_true[own].sum():,} ({expected:,.0f}) of {own.sum():,}")
        yield row


def _trade_rows(judged: Judged) -> list[list[object]]:
    return [
        [least, *(judged.false_queries(judged.among(SOURCES, length), least) for length in LENGTHS)]
        + [judged.true_matches(judged.among([source]), least) for source in SOURCES[1:]]
        for least in (0.2, 0.5, 0.7, MIN_PROBABILITY, 0.95)
    ]


def _melody_rows(judged: Judged) -> Iterator[list[object]]:
    is_true, is_match = judged.pairs.is_true, judged.probabilities >= MIN_PROBABILITY
    for source in SOURCES:
        among = judged.among([source]) & ~judged.pairs.same_recording
        kinds = among & is_true & is_match, among & ~is_true
        yield [source, *(f"{judged.says_melody[own].mean():.1%}" if own.any() else "" for own in kinds)]


def _small_answer(replay: Replay, members: Array) -> Array:
    """Whether each of the other `members` of a catalogue is a match for the first."""
    judge, others = Judge(replay.model.odds, len(members)), members[1:]

    def pairs_of(track: int) -> list[PairEvidence]:
        scores = (_score(replay, *sorted((track, other))) for other in members if other != track)
        return [PairEvidence(score, same_recording=score == -np.inf) for score in scores]

    def background(place: int) -> Background:
        return background_of([pair for pair in pairs_of(others[place]) if not pair.same_recording], judge)

    found = cases(judge, pairs_of(members[0]), background, lambda *two: _score(replay, *sorted(others[list(two)])))
    return np.array([case().is_match for case in found])


@cache
def _score(replay: Replay, first: int, second: int) -> float:
    return replay.pairs.score_between(first, second, replay.model)


def _small_rows(judged: Judged) -> Iterator[list[object]]:
    """Catalogues of one source. Where the query has a version, every other one is made to hold it."""
    sources, works = judged.pairs.of_recordings("source"), judged.pairs.of_recordings("work")
    random = np.random.default_rng(0)
    for source in SOURCES:
        shuffled = random.permutation(np.unique(works[sources == source]))
        pool = np.concatenate([np.flatnonzero(works == work) for work in shuffled])[:_SMALL_POOL]
        row: list[object] = [source]
        for size in _SMALL_SIZES:
            false, called = [], []
            for query in pool:
                versions = pool[(works[pool] == works[query]) & (pool != query)]
                for draw in range(_SMALL_DRAWS):
                    first = random.permutation(versions)[: draw % 2]
                    others = random.permutation(pool[works[pool] != works[query]])
                    members = np.r_[query, first, others][:size]
                    is_match = _small_answer(judged.replays[query], members)
                    called += is_match[: len(first)].tolist()
                    false += [is_match[len(first) :].any()] if len(members) > 1 + len(first) else []
            row.append(f"{np.mean(false):.1%}" + (f", {np.mean(called):.0%}" if called else ""))
        yield row


def _family_answer(judged: Judged, query: int, true_scores: Array, versions: int, random: np.random.Generator) -> Array:
    """Whether each is a match, of so many `versions` drawn from `true_scores` and of the query's unrelated tracks."""
    pairs, replay = judged.pairs, judged.replays[query]
    answer = replay.whole_answers[MIXED, query]
    unrelated = answer[~pairs.is_true[answer]]

    @cache
    def draw(*places: int) -> float:
        return float(random.choice(true_scores if max(places) < versions else judged.scores[unrelated]))

    tracks = [query] * versions + pairs.candidate[unrelated].tolist()
    evidence = [*map(PairEvidence, random.choice(true_scores, versions)), *replay.evidence(unrelated)]
    found = cases(replay.judges[MIXED], evidence, lambda place: replay.background(MIXED, tracks[place]), draw)
    return np.array([case().is_match for case in found])


def _family_rows(judged: Judged) -> Iterator[list[object]]:
    pairs, random = judged.pairs, np.random.default_rng(0)
    for source in SOURCES[1:]:
        among = judged.among([source]) & ~pairs.same_recording
        true_scores, queries = judged.scores[among & pairs.is_true], np.unique(pairs.query[among]).repeat(_FAMILY_DRAWS)
        row: list[object] = [source]
        for versions in (1, _LARGE_FAMILY):
            answers = [_family_answer(judged, query, true_scores, versions, random) for query in queries]
            false, called = np.mean([(one[versions:].any(), one[:versions].mean()) for one in answers], axis=0)
            row.append(f"{false:.1%}, {called:.0%}")
        yield row


def main() -> None:
    """Print the tables."""
    kept = CACHE / "library-pairs.pickle"
    if "--reuse" not in sys.argv:
        if "--fit" in sys.argv:  # The search depends on this part of the model, and on no other.
            fitting.save(replace(fitted(), trial_null=fitting.fit_trial_null()))
        kept.write_bytes(pickle.dumps(gather()))
    pairs: Pairs = pickle.loads(kept.read_bytes())
    if "--fit" in sys.argv:
        fitting.save(fitting.fit(pairs, allowed=np.ones(len(pairs.recordings), bool)))

    judged = held_out(pairs, folds_by_work(pairs))
    measures = ["Queries with a false match", "True pairs called a match", "MAP"]
    rows = [
        [_LENGTH_NAMES[length], source, *_cells(judged, source, length)]
        for length in LENGTHS
        for source in (*SOURCES, SOUNDS)
    ]
    publish("verdicts.md", "library", ["Query", "Source", *measures], rows)
    trade = ["`--min-probability`", "False, whole", "False, 30 s", "False, 10 s", *SOURCES[1:]]
    publish("verdicts.md", "trade", trade, _trade_rows(judged))
    publish("verdicts.md", "calibration", ["Probability", "All", *SOURCES], _calibration_rows(judged))
    publish("verdicts.md", "melody", ["Source", "True matches", "Unrelated candidates"], _melody_rows(judged))
    rows = [[source, *_cells(judged, source, alone=True)] for source in SOURCES]
    publish("verdicts.md", "alone", ["Library", *measures], rows)
    unseen = held_out(pairs, pairs.of_recordings("source"))
    publish("verdicts.md", "sources", ["Source", *measures], [[one, *_cells(unseen, one)] for one in SOURCES])
    publish("verdicts.md", "family", ["Source", "One version", f"{_LARGE_FAMILY} versions"], _family_rows(judged))
    sizes = ["`compare`", *(f"{size} tracks" for size in _SMALL_SIZES[1:])]
    publish("verdicts.md", "small", ["Source", *sizes], _small_rows(judged))
    kept.write_bytes(pickle.dumps(pairs))  # With the later alignments.


if __name__ == "__main__":
    main()
