"""The second pass of the default method: a careful alignment, and the evidence that it gives."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, maximum_subarray
from ..features.segments import Chromagram, segment_size, step_seconds
from ..features.silence import Sound
from ..settings import CoverSettings
from .alignment import best_path, step_scores
from .calibration import Shape
from .evidence import LEAST_TONALITY, Evidence
from .passage import Passage, signed_shift
from .plays.finder import PlayFinder
from .plays.play import Play
from .similarity import EMBEDDING, UNIT, align, quantise
from .trials import Trial, TrialSearch
from .views import measure, tonality

#: A picture of the cross-similarity has about this many segments a side, at most.
_PICTURE_SEGMENTS = 1000
#: The test for the same recording takes about this many probes of the query.
_PROBES = 16
#: The least and the most time between two of them.
_PROBE_SPACING_SECONDS = (1, 20)
#: The test is made if the pair's best trial has this standard score.
_LEAST_COPY_SCORE = 3.5
#: It is always made if one of the two is shorter than this, since a clip can never score high.
_CLIP_SECONDS = 25.0


class CoverMatcher(TrialSearch):
    """The default `Matcher`. The query is cut into segments anew, with each candidate's own step.

    Versions are aligned without the long silences of either track. The times in a passage count them all the same.
    """

    def __init__(self, query: Chromagram, settings: CoverSettings) -> None:
        super().__init__(query, settings)
        self._whole = query

    def align(self, candidate: Chromagram) -> Passage:
        """The play that makes the two the same recording, or else their best passage as versions.

        A promising pair is also aligned with its tracks swapped. The mean of both directions is a steadier score,
        and is the same whichever track is the query.
        """
        forth = self._one_way(candidate)
        if forth.same_recording or forth.score < self.settings.two_way_score:
            return forth
        back = CoverMatcher(candidate, self.settings)._one_way(self._as_candidate).swapped()
        if back.same_recording:
            return back
        better, worse = (forth, back) if forth.score >= back.score else (back, forth)
        assert better.evidence
        return self._scored(better, replace(better.evidence, reverse=worse.evidence))

    @cached_property
    def _as_candidate(self) -> Chromagram:
        """The query's segments."""
        if self._whole.segmented:
            return self._whole
        return self._whole.segments(step_seconds(segment_size(self._whole.seconds, self.settings.segment_sizes)))

    @cached_property
    def _play_finder(self) -> PlayFinder:
        plays = self.settings.plays
        spacing = float(np.clip(self.query.seconds / _PROBES, *_PROBE_SPACING_SECONDS))
        for_copies = replace(plays, probes_apart=spacing, least_probe_cosine=plays.least_copy_probe_cosine)
        return PlayFinder(self._whole, for_copies)

    def _one_way(self, candidate: Chromagram) -> Passage:
        sound = Sound.of(candidate)
        trial = self.best_trial(sound.chroma)
        shorter_seconds = min(self.query.seconds, sound.chroma.seconds)
        if trial.standard_score >= _LEAST_COPY_SCORE or shorter_seconds < _CLIP_SECONDS:
            (plays,) = self._play_finder.find([candidate])
            if copies := [play.passage() for play in plays if self._is_copy(play, candidate, shorter_seconds)]:
                return max(copies, key=lambda passage: passage.score)
        return self._passage(trial, sound)

    def _is_copy(self, play: Play, candidate: Chromagram, shorter_seconds: float) -> bool:
        """Whether a play is long and close enough to make two tracks one recording. A sample of a few bars is not."""
        settings = self.settings.plays
        enough_seconds = min(shorter_seconds / 2, settings.copy_seconds)
        is_atonal = tonality(candidate.between(*play.seconds[[0, -1], 1]).values) < LEAST_TONALITY
        least_cosine = settings.atonal_copy_cosine if is_atonal else settings.copy_cosine
        return play.end - play.start >= enough_seconds and play.cosines.mean() >= least_cosine

    def _passage(self, trial: Trial, candidate: Sound) -> Passage:
        """Trace the path of a `trial`, and measure the evidence along it."""
        step, gap_penalty = candidate.chroma.hop, self.scoring.gap_penalty
        _, scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, self.scoring)
        _, path = best_path(scores, gap_penalty=gap_penalty)
        # A local alignment picks up weak ends by chance around a true passage.
        gains = step_scores(path, scores, gap_penalty)
        path = path[maximum_subarray(gains - self.settings.weak_end_share * max(gains.mean(), 0))]

        shape = Shape.of(self.query, candidate.chroma.seconds, step, trial.tempo, pool=1)
        evidence = measure(trial, shape, path, step_scores(path, scores, gap_penalty), self.settings)

        steps = (step * trial.tempo, step)
        segments = np.add(path, (trial.query.first, trial.candidate.first)) + EMBEDDING // 2
        ours, theirs = ((segments + 0.5) * steps).T
        seconds = np.column_stack([self.sound.in_whole(ours), candidate.in_whole(theirs)])
        return self._scored(Passage(0.0, signed_shift(trial.shift), seconds, steps), evidence)

    def _scored(self, passage: Passage, evidence: Evidence) -> Passage:
        """A passage with its `evidence`, and with the scores that the fitted model gives that."""
        terms = evidence.terms(self.fitted.view_nulls)
        score = float(evidence.score(self.fitted))
        melody, chords = float(terms["melody"]), float(terms["chords"])
        return replace(passage, score=score, evidence=evidence, melody=melody, chords=chords)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The cosines of all segments, (query, candidate), in the passage's key. Long tracks get longer segments."""
        query_step = passage.steps[0]
        longer = max(self._whole.seconds / query_step, len(candidate.values))
        coarsening = max(1.0, longer / _PICTURE_SEGMENTS)
        ours = np.roll(self._whole.segments(query_step * coarsening).values, passage.transposition, axis=2)
        theirs = candidate.segments(candidate.hop * coarsening).values
        return quantise(ours).T.astype(np.float32) @ quantise(theirs).astype(np.float32) / UNIT**2
