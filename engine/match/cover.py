"""The second pass of the default method: a careful alignment, and measuring the evidence that it gives.

In the key and at the tempo of its best trial, a pair is aligned again in four *views*: the melody alone; the chords
alone; the *motion*, which is both less their mean over a few seconds; and the *peaks*, which is both with only close
likeness counted. Its path is also shifted in time by every lag, to see how special it is.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, centred, maximum_subarray
from ..features.segments import Chromagram, segment_size, step_seconds
from ..features.silence import TrimmedChroma
from ..fft import rfft
from ..settings import CoverSettings
from .alignment import best_path, step_scores
from .evidence import LEAST_TONALITY, Evidence
from .fitted import Shape
from .passage import Passage, signed_shift
from .plays.finder import PlayFinder
from .plays.play import Play
from .similarity import EMBEDDING, UNIT, align, quantise, reach_of
from .trials import Tile, Trial, TrialSearch

#: The motion is amplified by this factor, or `quantise` would take it for silence.
_MOTION_GAIN = 1.5
#: The two tracks agree wherever the path gains on average over this many seconds.
_AGREEMENT_SECONDS = 3.0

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


def _views(tile: Tile, step: float, settings: CoverSettings) -> dict[str, Array]:
    """A tile, quantised in each view but the peaks: int16, (24, segments).

    A view of one part holds it twice.
    """
    # The square root lets the second and third likeliest pitches count too.
    melody = tile.segments[:, 1:]
    melody = centred(np.sqrt(melody - melody.min(axis=2, keepdims=True)))
    chords = tile.quantised[:12]
    return {
        "melody": quantise(np.concatenate([melody, melody], axis=1), reach_of(settings.mean_seconds, step)),
        "chords": np.concatenate([chords, chords]),
        "motion": quantise(_MOTION_GAIN * tile.segments, reach_of(settings.motion_seconds, step)),
    }


def slipped_agreement(query: Array, candidate: Array, path: Array, shift: int) -> Array:
    """The mean cosine along a path, also when it is shifted in time. A loop still fits then; a true cover does not.

    Args:
        query, candidate: Quantised, (24, segments).
        path: (points, 2) segments of each.
        shift: Semitones by which the query is raised.

    Returns:
        (2, lags): of the harmony and of the melody. Lag 0 is the path itself, and lags wrap around the candidate's end.
    """
    count = candidate.shape[1]
    warped = np.zeros((2, 12, count), np.float32)  # The query, in the candidate's time and key.
    warped[:, :, path[:, 1]] = np.roll(query[:, path[:, 0]].reshape(2, 12, -1), shift, axis=1)
    spectra = rfft(warped).conj() * rfft(candidate.reshape(2, 12, count).astype(np.float32))
    return np.fft.irfft(spectra.sum(axis=1), count) / (UNIT**2 / 2) / len(path)


def _tonality(segments: Array) -> float:
    """The share of the harmony's energy, in (segments, 2, 12), that lies along the circle of fifths.

    That is bin 5 of a Fourier transform over the pitch classes. It is about 0.3 in music, and 0.1 in speech.
    """
    energies = (np.abs(np.fft.fft(segments[:, 0], axis=1)) ** 2).sum(axis=0)
    return float((energies[5] + energies[-5]) / max(energies[1:].sum(), 1e-9))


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
        sound = TrimmedChroma.of(candidate)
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
        is_atonal = _tonality(candidate.between(*play.seconds[[0, -1], 1]).values) < LEAST_TONALITY
        least_cosine = settings.atonal_copy_cosine if is_atonal else settings.copy_cosine
        return play.end - play.start >= enough_seconds and play.cosines.mean() >= least_cosine

    def _passage(self, trial: Trial, candidate: TrimmedChroma) -> Passage:
        """Trace the path of a `trial`, and measure the evidence along it."""
        step, gap_penalty = candidate.chroma.hop, self.scoring.gap_penalty
        _, scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, self.scoring)
        _, path = best_path(scores, gap_penalty=gap_penalty)
        # A local alignment picks up weak ends by chance around a true passage.
        gains = step_scores(path, scores, gap_penalty)
        path = path[maximum_subarray(gains - self.settings.weak_end_share * max(gains.mean(), 0))]

        evidence = self._evidence(trial, candidate.chroma, path, step_scores(path, scores, gap_penalty))

        steps = (step * trial.tempo, step)
        segments = np.add(path, (trial.query.first, trial.candidate.first)) + EMBEDDING // 2
        ours, theirs = ((segments + 0.5) * steps).T
        seconds = np.column_stack([self.sound.in_whole(ours), candidate.in_whole(theirs)])
        return self._scored(Passage(0.0, signed_shift(trial.shift), seconds, steps), evidence)

    def _evidence(self, trial: Trial, candidate: Chromagram, path: Array, gains: Array) -> Evidence:
        """The evidence for a trial with this best `path`, (points, 2). Its points add these `gains`, (points,)."""
        settings, step, ours, theirs = self.settings, candidate.hop, trial.query, trial.candidate
        our_views, their_views = _views(ours, step, settings), _views(theirs, step, settings)
        totals = {view: align(our_views[view], their_views[view], trial.shift, self.scoring)[0] for view in our_views}
        strict = self.scoring._replace(threshold=settings.peak_threshold)
        totals["peaks"], _ = align(ours.quantised, theirs.quantised, trial.shift, strict)

        count = len(theirs.segments)
        middles = path + EMBEDDING // 2
        middles[:, 1] = np.minimum(middles[:, 1], count - 1)
        chords, melody = slipped_agreement(ours.quantised, theirs.quantised, middles, trial.shift)
        lags = np.arange(count)
        lag_seconds = np.minimum(lags, count - lags) * step
        is_slipped = lag_seconds > settings.least_slip_seconds
        is_near = is_slipped & (lag_seconds < settings.longest_loop_seconds)
        slipped_rms = np.sqrt(np.sum(chords[is_slipped] ** 2) / max(1, is_slipped.sum()))
        both = chords + melody

        query_step = step * trial.tempo
        window = np.ones(min(len(gains), round(_AGREEMENT_SECONDS / query_step)))
        agreeing_share = np.mean(np.convolve(gains, window, "same") > 0)
        return Evidence(
            shape=Shape.of(self.query, candidate.seconds, step, trial.tempo, pool=1),
            key_rank=trial.key_rank,
            totals=totals,
            chord_agreement=float(chords[0] * np.sqrt(len(path) * step)),
            slip_contrast=float(chords[0] / (slipped_rms + 1e-3)),
            loop_share=float(min(1, both[is_near].max(initial=0) / max(both[0], 1e-3))),
            tonality=max(_tonality(ours.segments[middles[:, 0]]), _tonality(theirs.segments[middles[:, 1]])),
            seconds=float(agreeing_share * (path[-1, 0] - path[0, 0] + EMBEDDING) * query_step),
        )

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
