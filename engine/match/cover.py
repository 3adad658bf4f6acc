"""The second pass of the default method: a careful alignment, and the evidence that it gives."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..features.segments import Chromagram
from ..settings import CoverSettings
from .alignment import best_path, maximum_subarray, step_scores
from .calibration import Shape
from .fitted import fitted
from .passage import Passage, signed_shift
from .recording import is_same_recording
from .similarity import EMBEDDING, UNIT, Scoring, align, quantise
from .trials import TrialSearch
from .views import measure

#: A picture of the cross-similarity has about this many segments a side, at most.
_PICTURE_SEGMENTS = 1000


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

    def align(self, candidate: Chromagram) -> Passage:
        """The best passage over all keys and tempi that are tried, with its evidence and its score."""
        settings, scoring = self._settings, Scoring.of(self._settings)
        trial = self._trials.best(candidate)
        scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, scoring)[1].copy()
        _, path = best_path(scores, gap_penalty=scoring.gap_penalty)
        path = trim_weak_ends(path, scores, scoring.gap_penalty, settings.weak_end_share)

        shape = Shape(self._query.seconds, candidate.seconds, candidate.hop, trial.tempo)
        evidence = measure(trial, shape, scores, path, settings)
        score = float(evidence.score(fitted()))

        steps = (candidate.hop * trial.tempo, candidate.hop)
        segments = path + np.array([trial.query.first, trial.candidate.first]) + EMBEDDING // 2
        passage = Passage(score, signed_shift(trial.shift), (segments + 0.5) * steps, steps, evidence=evidence)
        same = is_same_recording(self._query, candidate, passage, settings.same_recording_cosine)
        return replace(passage, same_recording=same)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The cosines of all segments, (query, candidate), in the passage's key. Long tracks get longer segments."""
        query_step = passage.steps[0]
        longer = max(self._query.seconds / query_step, len(candidate.values))
        coarsening = max(1.0, longer / _PICTURE_SEGMENTS)
        ours = np.roll(self._query.segments(query_step * coarsening).values, passage.transposition, axis=2)
        theirs = candidate.segments(candidate.hop * coarsening).values
        return quantise(ours).T.astype(np.float32) @ quantise(theirs).astype(np.float32) / UNIT**2
