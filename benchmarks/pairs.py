"""The evidence that real queries gather: in the mixed library of 722 tracks, and in each of its sources alone."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, fields
from functools import cache, cached_property, partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from common import CACHE, dataset
from sounds import sounds

from songkin.engine.arrays import Array
from songkin.engine.features.segments import Chromagram
from songkin.engine.match.background import Background, background
from songkin.engine.match.calibration import Shape
from songkin.engine.match.cover import CoverMatcher
from songkin.engine.match.evidence import Evidence
from songkin.engine.match.fitted import Fitted
from songkin.engine.match.passage import PairEvidence, Passage
from songkin.engine.match.verdict import Judge, Judgement
from songkin.engine.methods import DEFAULT
from songkin.engine.methods.default import METHOD
from songkin.index import Catalogue
from songkin.index.evaluation.covers import middle_of
from songkin.index.evaluation.datasets import audio_files, load
from songkin.index.search.covers import CoverSearch
from songkin.index.search.query import Query
from songkin.index.storage.shards import Shards
from songkin.index.workers import cores

#: The sources whose tracks are the queries that count. The first has no versions.
SOURCES = ("pop", "covers40", "anthems", "hymns", "indonesian")
#: Clips only fill the mixed library, and sounds only query it.
CLIPS, SOUNDS = "clips", "sounds"
MIXED = "mixed"
#: The seconds of each kind of query. 0 stands for the whole track.
LENGTHS = (0, 30, 10)
#: Unrelated tracks that each query is also aligned with, drawn at random, to show what chance gives.
_RANDOM_PAIRS = 4


class Recording(NamedTuple):
    """A labelled file."""

    path: str
    source: str
    work: str


@dataclass(frozen=True)
class Pairs:
    """Every second-pass alignment. The arrays are (pairs,), and hold places in `recordings`."""

    recordings: list[Recording]
    library: Array  #: `MIXED`, or the one source that was searched
    query: Array
    candidate: Array
    length: Array  #: one of `LENGTHS`
    is_random: Array  #: whether the candidate was drawn at random, and not found by the search
    same_recording: Array
    first_score: Array  #: in the first pass
    evidence: Evidence  #: of arrays
    #: The alignments that `score_between` has made.
    later: dict[tuple[int, int], Passage] = field(default_factory=dict)

    def score_between(self, first: int, second: int, model: Fitted) -> float:
        """The score of any two whole recordings, which are aligned when they are first asked for. A copy has -inf."""
        if (first, second) not in self.later:
            query, candidate = (stored_chroma()[self.recordings[place].path] for place in (first, second))
            self.later[first, second] = METHOD.matcher(query).align(candidate)
        passage = self.later[first, second]
        return float(passage.evidence.score(model)) if passage.evidence else -np.inf

    def of_recordings(self, name: str) -> Array:
        """The source or the work of each recording: (recordings,)."""
        return np.array([getattr(recording, name) for recording in self.recordings])

    @cached_property
    def source(self) -> Array:
        """The query's."""
        return self.of_recordings("source")[self.query]

    @cached_property
    def is_true(self) -> Array:
        """Whether the two are versions of one work."""
        works = self.of_recordings("work")
        return (works[self.query] == works[self.candidate]) & (self.source != SOUNDS)

    def size_of(self, library: str) -> int:
        """The tracks in one of the catalogues."""
        return len(_members(self.recordings, library))

    def answers(self) -> list[Array]:
        """For each query at each length in each library, the numbers of the pairs that make its answer."""
        found = np.flatnonzero(~self.is_random)
        keys = (column[found] for column in (self.library, self.query, self.length))
        return np.split(found, np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1)


#: `Judge.judge` with all but the words of one pair.
Case = Callable[..., Judgement]


def background_of(pairs: Sequence[PairEvidence], judge: Judge) -> Background:
    """That of the query which has these `pairs`."""
    return background([one.score for one in pairs], [one.melody or 0.0 for one in pairs], judge.tracks, judge.model)


def cases(
    judge: Judge,
    pairs: Sequence[PairEvidence],
    backgrounds: Callable[[int], Background],
    between: Callable[[int, int], float],
    found: int | None = None,
) -> list[Case]:
    """One query's `pairs`, of which its music has `found` the first so many, as `CoverSearch` puts them to the judge.

    `backgrounds` gives a candidate's, and `between` the score of two. Both take places in `pairs`.
    """
    own, versions = background_of(pairs[:found], judge), list(enumerate(pairs[:found]))

    def case(place: int) -> Case:
        witnesses = [(one.score, partial(between, place, other)) for other, one in versions if other != place]
        return partial(judge.judge, pairs[place], (lambda: own, partial(backgrounds, place)), witnesses)

    return list(map(case, range(len(pairs))))


class Replay:
    """The answers that songkin would give with another `model`, from the alignments in `pairs`."""

    def __init__(self, pairs: Pairs, model: Fitted) -> None:
        self.pairs, self.model = pairs, model
        self.scores = pairs.evidence.score(model)
        #: For each query, the numbers of its pairs with all but its own recording.
        self.answers = [versions for one in pairs.answers() if len(versions := one[~pairs.same_recording[one]])]
        whole = (one for one in self.answers if not pairs.length[one[0]])
        self.whole_answers = {(pairs.library[one[0]], pairs.query[one[0]]): one for one in whole}
        self._views = pairs.evidence.standard_scores(model.view_nulls)
        self._is_loop, self._is_atonal = pairs.evidence.is_loop, pairs.evidence.is_atonal
        self.judges = {library: Judge(model.odds, pairs.size_of(library)) for library in (MIXED, *SOURCES)}
        self.background = cache(self._background)

    def evidence(self, numbers: Array) -> list[PairEvidence]:
        """What the judge needs of the pairs with these `numbers`."""
        melodies, chords = self._views["melody"], self._views["chords"]
        return [
            PairEvidence(
                self.scores[n],
                melody=melodies[n],
                chords=chords[n],
                is_loop=self._is_loop[n],
                is_atonal=self._is_atonal[n],
            )
            for n in numbers
        ]

    def _background(self, library: str, recording: int) -> Background:
        """That of a whole recording."""
        return background_of(self.evidence(self.whole_answers[library, recording]), self.judges[library])

    def cases(self, answer: Array, joined: Mapping[int, PairEvidence] = {}) -> list[Case]:
        """The pairs of an `answer`, and then those that words have `joined` to it, by their place in `recordings`."""
        library, tracks = self.pairs.library[answer[0]], [*self.pairs.candidate[answer], *joined]
        return cases(
            self.judges[library],
            [*self.evidence(answer), *joined.values()],
            lambda place: self.background(library, tracks[place]),
            lambda first, second: self.pairs.score_between(tracks[first], tracks[second], self.model),
            found=len(answer),
        )


@cache
def recordings() -> list[Recording]:
    """The library, and then the sounds. No two pop songs or clips are one work; sounds of one kind count as one."""
    found = [Recording(path, name, path) for name in ("pop", CLIPS) for path in audio_files(dataset(name))]
    found += [
        Recording(item.path, name, f"{name}/{item.label}") for name in SOURCES[1:] for item in load(dataset(name))
    ]
    return found + [Recording(path, SOUNDS, kind) for path, kind in sounds().items()]


def mixed_library() -> list[Recording]:
    """The 722 tracks."""
    return [recording for recording in recordings() if recording.source != SOUNDS]


def _members(among: Sequence[Recording], library: str) -> list[int]:
    """The places of the recordings that are in one of the catalogues."""
    return [n for n, one in enumerate(among) if one.source != SOUNDS and library in (MIXED, one.source)]


def catalogue_of(library: str) -> Catalogue:
    """The cached catalogue of the mixed library, or of one source."""
    catalogue = Catalogue(CACHE / f"library-{library}")
    catalogue.add([recordings()[place].path for place in _members(recordings(), library)], refresh=True)
    return catalogue


@cache
def _opened(library: str) -> Shards:
    return Shards(CACHE / f"library-{library}")


@cache
def stored_chroma() -> dict[str, Chromagram]:
    """Every recording's stored segments, by its path."""
    stored = {row.path: payload.segments(DEFAULT) for row, payload in _opened(MIXED)[0].tracks()}
    return stored | {path: Query.from_file(path, DEFAULT).chroma for path in sounds()}


def _ask(task: tuple[str, int]) -> list[tuple[str, int, int, int, bool, bool, float, Evidence | None]]:
    """In a worker: one recording's rows of `Pairs` in one library. A sound also meets every other sound."""
    library, number = task
    shards, stored = _opened(library), stored_chroma()
    places = {recording.path: place for place, recording in enumerate(recordings())}
    own = recordings()[number]
    unrelated = [other.path for other in recordings() if other.work != own.work and other.source != SOUNDS]
    random, rows = np.random.default_rng(number), []
    for length in LENGTHS if library == MIXED and own.source != CLIPS else (0,):
        query = middle_of(shards, own.path, length)
        matcher = CoverMatcher(query.chroma, METHOD.settings)
        found = [(one.row.path, passage, False, one.score) for passage, one in CoverSearch(shards).rank(query).aligned]
        if own.source == SOUNDS:
            found += [(path, matcher.align(stored[path]), False, 0.0) for path in sorted(set(sounds()) - {own.path})]
        elif library == MIXED and own.source != CLIPS:
            drawn = random.choice(unrelated, _RANDOM_PAIRS)
            found += [(path, matcher.align_versions(stored[path]), True, 0.0) for path in drawn]
        for path, passage, is_random, first_score in found:
            # The same recording has no evidence as a version until it is asked for.
            evidence = passage.evidence or matcher.align_versions(stored[path]).evidence
            rows.append(
                (library, number, places[path], length, is_random, passage.same_recording, first_score, evidence)
            )
    return rows


def _stacked(evidence: Sequence[Evidence]) -> Evidence:
    """Many pairs' evidence as one, with an array for each number."""
    columns = {part.name: [getattr(one, part.name) for one in evidence] for part in fields(Evidence)}
    reverses = columns.pop("reverse")
    both_ways = [back or forth for forth, back in zip(evidence, reverses, strict=True)]
    reverse = _stacked(both_ways) if any(reverses) else None
    shape = Shape(*np.array(columns.pop("shape")).T)
    totals = columns.pop("totals")
    by_view = {view: np.array([one[view] for one in totals]) for view in totals[0]}
    return Evidence(
        shape=shape, totals=by_view, reverse=reverse, **{name: np.array(column) for name, column in columns.items()}
    )


def gather() -> Pairs:
    """Index the libraries, and query each with its own recordings, as `songkin query` does."""
    tasks = [(MIXED, number) for number in range(len(recordings()))]
    tasks += [(source, number) for source in SOURCES for number in _members(recordings(), source)]
    for library in (MIXED, *SOURCES):
        catalogue_of(library)
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        rows = [row for rows in pool.map(_ask, tasks, chunksize=4) for row in rows]
    *columns, evidence = zip(*rows, strict=True)
    return Pairs(recordings(), *map(np.array, columns), _stacked(evidence))
