"""The second pass of the default method: a careful alignment, and the evidence that it gives."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, maximum_subarray
from ..features.segments import Chromagram, segment_size, step_seconds
from ..features.silence import Sound
from ..settings import CoverSettings
from .alignment import best_path, step_scores
from .evidence import LEAST_TONALITY, Evidence
from .fitted import fitted
from .passage import Passage, signed_shift
from .plays.finder import PlayFinder
from .plays.play import Play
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
    """The default `Matcher`. The query is cut into segments anew, with each candidate's own step.

    Versions are aligned without the long silences of either track. The times in a passage count them all the same.
    """

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        self._query = query
        self._sound = Sound.of(query)
        self._seconds = self._sound.chroma.seconds
        self._settings = settings
        self._trials = TrialSearch(self._sound.chroma, settings)

    @cached_property
    def _plays(self) -> PlayFinder:
        for_copies = replace(
            self._settings.plays,
            probes_apart=float(np.clip(self._seconds / _PROBES, *_PROBES_APART)),
            least_probe_cosine=self._settings.plays.least_copy_probe_cosine,
        )
        return PlayFinder(self._query, for_copies)

    def align(self, candidate: Chromagram) -> Passage:
        """The play that makes the two the same recording, or else their best passage as versions.

        A promising pair is also aligned with its tracks swapped. The mean of both directions is a steadier score,
        and is the same whichever track asks.
        """
        forth = self._one_way(candidate)
        if forth.same_recording or forth.score < self._settings.two_way_score:
            return forth
        back = CoverMatcher(candidate, self._settings)._one_way(self._as_candidate).swapped()
        if back.same_recording:
            return back
        better, worse = (forth, back) if forth.score >= back.score else (back, forth)
        assert better.evidence
        return self._scored(better, replace(better.evidence, reverse=worse.evidence))

    def _scored(self, passage: Passage, evidence: Evidence) -> Passage:
        """A passage with its `evidence`, and with the scores that the fitted model gives that."""
        model = fitted(self._settings.calibration)
        views = {view: float(score) for view, score in evidence.standard_scores(model.view_nulls).items()}
        return replace(passage, score=float(evidence.score(model)), evidence=evidence, views=views)

    @cached_property
    def _as_candidate(self) -> Chromagram:
        if self._query.segmented:
            return self._query
        return self._query.segments(step_seconds(segment_size(self._query.seconds, self._settings.segment_sizes)))

    def _one_way(self, candidate: Chromagram) -> Passage:
        sound = Sound.of(candidate)
        trial = self._trials.best(sound.chroma)
        shorter_seconds = min(self._seconds, sound.chroma.seconds)
        if trial.standard_score >= _LEAST_COPY_SCORE or shorter_seconds < _CLIP_SECONDS:
            (plays,) = self._plays.find([candidate])
            if copies := [play.passage() for play in plays if self._is_copy(play, candidate, shorter_seconds)]:
                return max(copies, key=lambda passage: passage.score)
        return self._passage(trial, sound)

    def _is_copy(self, play: Play, candidate: Chromagram, shorter_seconds: float) -> bool:
        """A sample of a few bars does not make two tracks one recording."""
        settings = self._settings.plays
        enough_seconds = min(shorter_seconds / 2, settings.copy_seconds)
        is_atonal = tonality(candidate.between(*play.seconds[[0, -1], 1]).values) < LEAST_TONALITY
        least_cosine = settings.atonal_copy_cosine if is_atonal else settings.copy_cosine
        return play.end - play.start >= enough_seconds and play.cosines.mean() >= least_cosine

    def align_versions(self, candidate: Chromagram) -> Passage:
        """The best passage over all keys and tempi that are tried, in one direction and with no test for a copy."""
        sound = Sound.of(candidate)
        return self._passage(self._trials.best(sound.chroma), sound)

    def _passage(self, trial: Trial, candidate: Sound) -> Passage:
        settings, scoring, step = self._settings, Scoring.of(self._settings), candidate.chroma.hop
        scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, scoring)[1].copy()
        _, path = best_path(scores, gap_penalty=scoring.gap_penalty)
        path = trim_weak_ends(path, scores, scoring.gap_penalty, settings.weak_end_share)

        evidence = measure(trial, self._trials.shape(candidate.chroma, trial.tempo), scores, path, settings)

        steps = (step * trial.tempo, step)
        segments = path + np.array([trial.query.first, trial.candidate.first]) + EMBEDDING // 2
        ours, theirs = ((segments + 0.5) * steps).T
        seconds = np.column_stack([self._sound.in_whole(ours), candidate.in_whole(theirs)])
        return self._scored(Passage(0.0, signed_shift(trial.shift), seconds, steps), evidence)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The cosines of all segments, (query, candidate), in the passage's key. Long tracks get longer segments."""
        query_step = passage.steps[0]
        longer = max(self._query.seconds / query_step, len(candidate.values))
        coarsening = max(1.0, longer / _PICTURE_SEGMENTS)
        ours = np.roll(self._query.segments(query_step * coarsening).values, passage.transposition, axis=2)
        theirs = candidate.segments(candidate.hop * coarsening).values
        return quantise(ours).T.astype(np.float32) @ quantise(theirs).astype(np.float32) / UNIT**2
