"""The second pass of the default method: a careful alignment, and measuring the evidence that it gives.

The best trial has aligned a pair's learned chroma. In its key and at its tempo, the pair is aligned again in three more
*views*: the learned chroma's second part, which follows the leading voice; and the melody and the harmony of
``chroma.py``, each alone. Its path is also shifted in time, to see whether it is only a loop.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, centred, maximum_subarray, unit
from ..features.learned import learned_of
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

#: Along a path of one second, a slipped cosine can be this high by chance. That falls with the root of its length.
_CHANCE_COSINE = 0.3
#: The two tracks agree wherever the path gains on average over this many seconds.
_AGREEMENT_SECONDS = 3.0

#: A picture of the cross-similarity has about this many segments a side, at most.
_PICTURE_SEGMENTS = 1000
#: The test for the same recording takes about this many probes of the query.
_PROBES = 16
#: The least and the most time between two of them.
_PROBE_SPACING_SECONDS = (1, 20)
#: The test is made if the pair's best trial has this standard score.
_LEAST_COPY_SCORE = 4.0
#: It is always made if one of the two is shorter than this, since a clip can never score high.
_CLIP_SECONDS = 25.0


class _Side(NamedTuple):
    """One track's part in a pair's best trial."""

    plain: Array  #: the harmony and the melody of its tile's segments: (segments, 2, 12)
    views: dict[str, Array]  #: each is quantised, and holds its one part twice
    traits: dict[str, float]  #: as in `Evidence`


def _concentration(quantised: Array) -> float:
    """How much a tile, (24, segments), keeps to a few chords: the log of its covariance's squared norm."""
    covariance = (quantised / np.float32(UNIT**2 * quantised.shape[1])) @ quantised.T
    return float(np.log(np.vdot(covariance, covariance) + 1e-4))


def _persistence(quantised: Array) -> float:
    """The mean cosine of each segment of a tile, (24, segments), with the next."""
    return float(np.einsum("dn,dn->", quantised[:, 1:], quantised[:, :-1], dtype=int) / UNIT**2 / quantised.shape[1])


def slipped_agreement(query: Array, candidate: Array, path: Array, shift: int) -> Array:
    """The mean cosine along a path, also when it is shifted in time. A loop still fits then; a true cover does not.

    Args:
        query, candidate: Quantised, (24, segments).
        path: (points, 2) segments of each.
        shift: Semitones by which the query is raised.

    Returns:
        (2, lags): of each part. Lag 0 is the path itself, and lags wrap around the candidate's end.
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
    """The default `Matcher`.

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
        other = CoverMatcher(candidate, self.settings)
        forth = self._one_way(other)
        if forth.same_recording or forth.score < self.settings.two_way_score:
            return forth
        back = other._one_way(self).swapped()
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
        spacing = float(np.clip(self.seconds / _PROBES, *_PROBE_SPACING_SECONDS))
        for_copies = replace(plays, probes_apart=spacing, least_probe_cosine=plays.least_copy_probe_cosine)
        return PlayFinder(self._whole, for_copies)

    @cached_property
    def _plain(self) -> Chromagram:
        """The query's harmony and melody, without its long silences."""
        return TrimmedChroma.of(self._whole).chroma

    def _side(self, tile: Tile, step: float) -> _Side:
        """One of the query's tiles in every view. It is aligned with segments that are `step` seconds apart."""
        plain = self._plain.segments(tile.step, start=tile.first * tile.step, count=len(tile.segments)).values
        # The square root lets the second and third likeliest pitches count too.
        melody = centred(np.sqrt(plain[:, 1] - plain[:, 1].min(axis=1, keepdims=True)))
        quantised = quantise(np.stack([plain[:, 0], melody], axis=1), reach_of(self.settings.mean_seconds, step))
        parts = {"voice": tile.quantised[12:], "melody": quantised[12:], "chords": quantised[:12]}
        traits = {"concentration": _concentration(quantised), "persistence": _persistence(tile.quantised)}
        return _Side(plain, {view: np.concatenate([part, part]) for view, part in parts.items()}, traits)

    def _one_way(self, other: "CoverMatcher") -> Passage:
        """Align the query with an `other` matcher's, as the candidate."""
        trial = self.best_trial(other)
        shorter_seconds = min(self.seconds, other.seconds)
        if trial.standard_score >= _LEAST_COPY_SCORE or shorter_seconds < _CLIP_SECONDS:
            candidate = other._as_candidate
            (plays,) = self._play_finder.find([candidate])
            if copies := [play.passage() for play in plays if self._is_copy(play, candidate, shorter_seconds)]:
                return max(copies, key=lambda passage: passage.score)
        return self._passage(trial, other)

    def _is_copy(self, play: Play, candidate: Chromagram, shorter_seconds: float) -> bool:
        """Whether a play is long and close enough to make two tracks one recording. A sample of a few bars is not."""
        settings = self.settings.plays
        enough_seconds = min(shorter_seconds / 2, settings.copy_seconds)
        is_atonal = _tonality(candidate.between(*play.seconds[[0, -1], 1]).values) < LEAST_TONALITY
        least_cosine = settings.atonal_copy_cosine if is_atonal else settings.copy_cosine
        return play.end - play.start >= enough_seconds and play.cosines.mean() >= least_cosine

    def _passage(self, trial: Trial, other: "CoverMatcher") -> Passage:
        """Trace the path of a `trial`, and measure the evidence along it."""
        gap_penalty = self.scoring.gap_penalty
        _, scores = align(trial.query.quantised, trial.candidate.quantised, trial.shift, self.scoring)
        _, path = best_path(scores, gap_penalty=gap_penalty)
        # A local alignment picks up weak ends by chance around a true passage.
        gains = step_scores(path, scores, gap_penalty)
        path = path[maximum_subarray(gains - self.settings.weak_end_share * max(gains.mean(), 0))]

        evidence = self._evidence(trial, other, path, step_scores(path, scores, gap_penalty))

        steps = (trial.query.step, trial.candidate.step)
        segments = np.add(path, (trial.query.first, trial.candidate.first)) + EMBEDDING // 2
        ours, theirs = ((segments + 0.5) * steps).T
        seconds = np.column_stack([self.sound.in_whole(ours), other.sound.in_whole(theirs)])
        return self._scored(Passage(0.0, signed_shift(trial.shift), seconds, steps), evidence)

    def _evidence(self, trial: Trial, other: "CoverMatcher", path: Array, gains: Array) -> Evidence:
        """The evidence for a trial with this best `path`, (points, 2). Its points add these `gains`, (points,)."""
        settings, step, query_step = self.settings, trial.candidate.step, trial.query.step
        ours, theirs = self._side(trial.query, step), other._side(trial.candidate, step)
        lenient = self.scoring._replace(threshold=settings.chroma_threshold)
        totals = {"learned": trial.total}
        for view, scoring in (("voice", self.scoring), ("melody", lenient), ("chords", lenient)):
            totals[view], _ = align(ours.views[view], theirs.views[view], trial.shift, scoring)

        middles = path + EMBEDDING // 2
        middles[:, 1] = np.minimum(middles[:, 1], len(theirs.plain) - 1)
        passages = np.roll(ours.plain[middles[:, 0]], trial.shift, axis=2), theirs.plain[middles[:, 1]]
        slipped = slipped_agreement(trial.query.quantised, trial.candidate.quantised, middles, trial.shift)
        window = np.ones(min(len(gains), round(_AGREEMENT_SECONDS / query_step)))
        agreeing_share = np.mean(np.convolve(gains, window, "same") > 0)
        return Evidence(
            shape=Shape(self.seconds, other.seconds, step, trial.tempo),
            totals=totals,
            measures={
                "key rank": trial.key_rank,
                "semitones": abs(signed_shift(trial.shift)),
                "mean chroma": float(np.vdot(*(unit(passage.mean(axis=0)) for passage in passages))),
            },
            traits={name: (ours.traits[name] + theirs.traits[name]) / 2 for name in ours.traits},
            vamp_share=self._loop_share(slipped.mean(axis=0), len(path), step),
            loop_share=self._loop_share(slipped[1], len(path), step),
            tonality=max(map(_tonality, passages)),
            seconds=float(agreeing_share * (path[-1, 0] - path[0, 0] + EMBEDDING) * query_step),
        )

    def _loop_share(self, cosines: Array, points: int, step: float) -> float:
        """What a path keeps of its `cosines`, (lags,), if it slips. Its `points` are `step` seconds apart.

        A short path often fits at some lag by chance, so that much is taken off.
        """
        lags = np.arange(len(cosines))
        seconds = np.minimum(lags, len(cosines) - lags) * step
        is_near = (self.settings.least_slip_seconds < seconds) & (seconds < self.settings.longest_loop_seconds)
        beyond_chance = cosines[is_near].max(initial=0) - _CHANCE_COSINE / np.sqrt(points * step)
        return float(np.clip(beyond_chance / max(cosines[0], 1e-3), 0, 1))

    def _scored(self, passage: Passage, evidence: Evidence) -> Passage:
        """A passage with its `evidence`, and with the scores that the fitted model gives that."""
        terms = evidence.terms(self.fitted)
        score = float(evidence.score(self.fitted))
        melody, chords = float(terms["melody"] + terms["voice"]) / 2, float(terms["chords"])
        return replace(passage, score=score, evidence=evidence, melody=melody, chords=chords)

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The cosines of all segments, (query, candidate), in the passage's key. Long tracks get longer segments."""
        ours, theirs = learned_of(self._whole), learned_of(candidate)
        coarsening = max(1.0, np.max(np.divide((ours.seconds, theirs.seconds), passage.steps)) / _PICTURE_SEGMENTS)
        query_step, step = np.multiply(passage.steps, coarsening)
        rows = quantise(np.roll(unit(ours.pooled(query_step, query_step)), passage.transposition, axis=2))
        return rows.T.astype(np.float32) @ quantise(unit(theirs.pooled(step, step))).astype(np.float32) / UNIT**2
