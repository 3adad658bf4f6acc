"""The second pass of the default method: a graded alignment in several keys and tempi, for the best few candidates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from ..settings import CoverSettings
from . import calibration
from .alignment import best_path, maximum_subarray, step_scores
from .passage import Passage, signed_shift
from .recording import is_same_recording
from .similarity import EMBEDDING, MOST_COLUMNS, UNIT, Scoring, align, quantise
from .tiles import QueryTiles, Tile, tiles
from .transposition import likeliest_shifts

#: A picture of the cross-similarity has about this many segments a side, at most.
_PICTURE_SEGMENTS = 1000


@dataclass(frozen=True)
class _Trial:
    """One way to hold the query against a candidate."""

    query: Tile
    candidate: Tile
    query_step: float  #: seconds between the query's segments, which sets the tempo
    shift: int  #: semitones by which the query is raised


def trim_weak_ends(path: Array, scores: Array, gap_penalty: int, weak_share: float) -> Array:
    """Drop the ends that a local alignment picks up by chance around a true passage.

    `path` is (points, 2) indices into the score matrix `scores`.
    """
    gains = step_scores(path, scores, gap_penalty)
    weak_level = weak_share * max(gains.mean(), 0)
    return path[maximum_subarray(gains - weak_level)]


def slipped_total(path: Array, scores: Array, lags: Array) -> int:
    """The highest sum of `scores` along `path`, (points, 2), when it slips along the candidate by one of `lags`."""
    rows, columns = path[:, :1], path[:, 1:]
    slipped_columns = (columns + lags) % scores.shape[1]
    return int(scores[rows, slipped_columns].sum(axis=0).max())


class CoverMatcher:
    """The default `Matcher`. The query is cut into segments anew, with each candidate's own step."""

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        self._query = query
        self._settings = settings
        self._scoring = Scoring.of(settings, graded=settings.graded)
        self._tiles = QueryTiles(query)

    def align(self, candidate: Chromagram) -> Passage:
        """The best passage over all keys and tempi that are tried, with its calibrated score."""
        settings = self._settings
        trial, scores = self._best_trial(candidate)
        total, path = best_path(scores, gap_penalty=self._scoring.gap_penalty)
        path = trim_weak_ends(path, scores, self._scoring.gap_penalty, settings.weak_end_share)

        baseline = 0
        if settings.discount_loops:
            baseline = total if self._is_loop(path, scores, candidate.hop) else 0
            baseline = max(baseline, self._backwards_total(trial))
        rows = max(1, round(self._query.seconds / candidate.hop))
        score = calibration.score(total, rows, len(candidate.values), candidate.hop, baseline=baseline)

        steps = (trial.query_step, candidate.hop)
        segments = path + np.array([trial.query.first, trial.candidate.first]) + EMBEDDING // 2
        passage = Passage(score, signed_shift(trial.shift), (segments + 0.5) * steps, steps)
        same = is_same_recording(self._query, candidate, passage, settings.same_recording_cosine)
        return replace(passage, same_recording=same)

    def _trials(self, candidate: Chromagram) -> Iterator[_Trial]:
        for theirs in tiles(candidate.values, MOST_COLUMNS):
            for tempo in self._settings.tempi:
                step = candidate.hop * tempo
                for ours in self._tiles.at(step):
                    for shift in likeliest_shifts(ours.global_chroma, theirs.global_chroma, self._settings.keys):
                        yield _Trial(ours, theirs, step, shift)

    def _best_trial(self, candidate: Chromagram) -> tuple[_Trial, Array]:
        """The trial with the highest total, and its score matrix."""
        best_total = -1
        for trial in self._trials(candidate):
            total, scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, self._scoring)
            if total > best_total:
                best_total, best = total, (trial, scores.copy())
        return best

    def _backwards_total(self, trial: _Trial) -> int:
        """The total with the candidate played backwards. Only music that hardly changes does well at that."""
        return align(trial.query.quantised, trial.candidate.quantised[:, ::-1], trial.shift, self._scoring)[0]

    def _is_loop(self, path: Array, scores: Array, step: float) -> bool:
        """Whether the path fits about as well when it slips by a few bars: then only a short loop is shared."""
        shortest, longest = (round(seconds / step) for seconds in self._settings.slip_seconds)
        in_place = scores[path[:, 0], path[:, 1]].sum()
        return bool(slipped_total(path, scores, np.arange(shortest, longest)) > self._settings.loop_share * in_place)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The cosines of all segments, (query, candidate), in the passage's key. Long tracks get longer segments."""
        query_step = passage.steps[0]
        longer = max(self._query.seconds / query_step, len(candidate.values))
        coarsening = max(1.0, longer / _PICTURE_SEGMENTS)
        ours = np.roll(self._query.segments(query_step * coarsening).values, passage.transposition, axis=2)
        theirs = candidate.segments(candidate.hop * coarsening).values
        return quantise(ours).T.astype(np.float32) @ quantise(theirs).astype(np.float32) / UNIT**2
