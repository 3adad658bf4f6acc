"""The second pass of the default method: a careful alignment, and the evidence that it gives."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, maximum_subarray
from ..features.segments import Chromagram
from ..settings import CoverSettings
from .alignment import best_path, step_scores
from .calibration import Shape
from .evidence import LEAST_TONALITY
from .fitted import fitted
from .passage import Passage, signed_shift
from .play import Play
from .recording import PlayFinder
from .similarity import EMBEDDING, UNIT, Scoring, align, quantise
from .trials import Trial, TrialSearch
from .views import measure, tonality

#: A picture of the cross-similarity has about this many segments a side, at most.
_PICTURE_SEGMENTS = 1000
#: A query has about this many probes for its very recording, but they lie from 1 to 20 seconds apart.
_PROBES, _PROBES_APART = 16, (1, 20)
#: A pair whose best trial has a lower standard score is not probed, unless one of the two is a clip.
_LEAST_COPY_SCORE, _CLIP_SECONDS = 3.5, 25.0


def trim_weak_ends(path: Array, scores: Array, gap_penalty: int, weak_share: float) -> Array:
    """Drop the ends that a local alignment picks up by chance around a true passage.

    `path` is (points, 2) indices into the score matrix `scores`.
    """
    gains = step_scores(path, scores, gap_penalty)
    weak_level = weak_share * max(gains.mean(), 0)
    return path[maximum_subarray(gains - weak_level)]


class CoverMatcher:
    """The default `Matcher`. The query is cut into segments anew, with each candidate's own step."""

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        self._query = query
        self._settings = settings
        self._trials = TrialSearch(query, settings)

    @cached_property
    def _plays(self) -> PlayFinder:
        for_copies = replace(
            self._settings.plays,
            probes_apart=float(np.clip(self._query.seconds / _PROBES, *_PROBES_APART)),
            least_probe_cosine=self._settings.plays.least_copy_probe_cosine,
        )
        return PlayFinder(self._query, for_copies)

    def align(self, candidate: Chromagram) -> Passage:
        """The play that makes the two the same recording, or else their best passage as versions."""
        trial = self._trials.best(candidate)
        if trial.standard_score >= _LEAST_COPY_SCORE or min(self._query.seconds, candidate.seconds) < _CLIP_SECONDS:
            (plays,) = self._plays.find([candidate])
            if copies := [play.passage() for play in plays if self._is_copy(play, candidate)]:
                return max(copies, key=lambda passage: passage.score)
        return self._passage(trial, candidate)

    def _is_copy(self, play: Play, candidate: Chromagram) -> bool:
        """A sample of a few bars does not make two tracks one recording."""
        settings = self._settings.plays
        enough_seconds = min(self._query.seconds / 2, candidate.seconds / 2, settings.copy_seconds)
        is_atonal = tonality(candidate.between(*play.seconds[[0, -1], 1]).values) < LEAST_TONALITY
        least_cosine = settings.atonal_copy_cosine if is_atonal else settings.copy_cosine
        return play.end - play.start >= enough_seconds and play.cosines.mean() >= least_cosine

    def align_versions(self, candidate: Chromagram) -> Passage:
        """The best passage over all keys and tempi that are tried, with its evidence and its score."""
        return self._passage(self._trials.best(candidate), candidate)

    def _passage(self, trial: Trial, candidate: Chromagram) -> Passage:
        settings, scoring = self._settings, Scoring.of(self._settings)
        scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, scoring)[1].copy()
        _, path = best_path(scores, gap_penalty=scoring.gap_penalty)
        path = trim_weak_ends(path, scores, scoring.gap_penalty, settings.weak_end_share)

        shape = Shape(self._query.seconds, candidate.seconds, candidate.hop, trial.tempo)
        evidence = measure(trial, shape, scores, path, settings)
        score = float(evidence.score(fitted()))

        steps = (candidate.hop * trial.tempo, candidate.hop)
        segments = path + np.array([trial.query.first, trial.candidate.first]) + EMBEDDING // 2
        return Passage(score, signed_shift(trial.shift), (segments + 0.5) * steps, steps, evidence=evidence)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The cosines of all segments, (query, candidate), in the passage's key. Long tracks get longer segments."""
        query_step = passage.steps[0]
        longer = max(self._query.seconds / query_step, len(candidate.values))
        coarsening = max(1.0, longer / _PICTURE_SEGMENTS)
        ours = np.roll(self._query.segments(query_step * coarsening).values, passage.transposition, axis=2)
        theirs = candidate.segments(candidate.hop * coarsening).values
        return quantise(ours).T.astype(np.float32) @ quantise(theirs).astype(np.float32) / UNIT**2
