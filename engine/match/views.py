"""Measuring the `Evidence` for a pair of tracks, in the key and at the tempo of their best trial.

The pair is aligned again in four *views*: the melody alone; the chords alone; the *motion*, which is both less their
mean over a few seconds; and the *peaks*, which is both with only close likeness counted. Its path is also shifted in
time by every lag, to see how special it is.
"""

import numpy as np

from ..arrays import Array, centred
from ..fft import rfft
from ..settings import CoverSettings
from .calibration import Shape
from .evidence import Evidence
from .similarity import EMBEDDING, UNIT, Scoring, align, quantise, reach_of
from .tiles import Tile
from .trials import Trial

#: The motion is amplified by this factor, or `quantise` would take it for silence.
_MOTION_GAIN = 1.5
#: The two tracks agree wherever the path gains on average over this many seconds.
_AGREEMENT_SECONDS = 3.0


def _views(tile: Tile, step: float, settings: CoverSettings) -> dict[str, Array]:
    """A tile, quantised in each view: int16, (24, segments). A view of one part holds it twice."""
    # The square root lets the second and third likeliest pitches count too.
    melody = tile.segments[:, 1:]
    melody = centred(np.sqrt(melody - melody.min(axis=2, keepdims=True)))
    chords = tile.quantised[:12]
    return {
        "melody": quantise(np.concatenate([melody, melody], axis=1), reach_of(settings.mean_seconds, step)),
        "chords": np.concatenate([chords, chords]),
        "motion": quantise(_MOTION_GAIN * tile.segments, reach_of(settings.motion_seconds, step)),
        "peaks": tile.quantised,
    }


def _totals(trial: Trial, step: float, settings: CoverSettings) -> dict[str, int]:
    """The best alignment's total in each view."""
    ours, theirs = _views(trial.query, step, settings), _views(trial.candidate, step, settings)
    scoring = Scoring.of(settings)
    strict = scoring._replace(threshold=settings.peak_threshold)
    return {
        view: align(ours[view], theirs[view], trial.shift, strict if view == "peaks" else scoring)[0] for view in ours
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


def tonality(segments: Array) -> float:
    """The share of the harmony's energy, in (segments, 2, 12), that lies along the circle of fifths.

    That is bin 5 of a Fourier transform over the pitch classes. It is about 0.3 in music, and 0.1 in speech.
    """
    energies = (np.abs(np.fft.fft(segments[:, 0], axis=1)) ** 2).sum(axis=0)
    return float((energies[5] + energies[-5]) / max(energies[1:].sum(), 1e-9))


def _agreeing_seconds(path: Array, gains: Array, step: float) -> float:
    """For how long a path gains on average. `step` is the seconds between the query's segments."""
    window = np.ones(min(len(gains), round(_AGREEMENT_SECONDS / step)))
    agreeing_share = np.mean(np.convolve(gains, window, "same") > 0)
    return float(agreeing_share * (path[-1, 0] - path[0, 0] + EMBEDDING) * step)


def measure(trial: Trial, shape: Shape, path: Array, gains: Array, settings: CoverSettings) -> Evidence:
    """The evidence for a trial with this best `path`, (points, 2). Its points add these `gains`, (points,)."""
    step = float(shape.step)
    count = trial.candidate.quantised.shape[1]
    middles = path + EMBEDDING // 2
    middles[:, 1] = np.minimum(middles[:, 1], count - 1)
    chords, melody = slipped_agreement(trial.query.quantised, trial.candidate.quantised, middles, trial.shift)

    lags = np.arange(count)
    lag_seconds = np.minimum(lags, count - lags) * step
    is_slipped = lag_seconds > settings.least_slip_seconds
    is_near = is_slipped & (lag_seconds < settings.longest_loop_seconds)
    slipped_rms = np.sqrt(np.sum(chords[is_slipped] ** 2) / max(1, is_slipped.sum()))
    both = chords + melody
    return Evidence(
        shape=shape,
        key_rank=trial.key_rank,
        totals=_totals(trial, step, settings),
        chord_agreement=float(chords[0] * np.sqrt(len(path) * step)),
        slip_contrast=float(chords[0] / (slipped_rms + 1e-3)),
        loop_share=float(min(1, both[is_near].max(initial=0) / max(both[0], 1e-3))),
        tonality=max(tonality(trial.query.segments[middles[:, 0]]), tonality(trial.candidate.segments[middles[:, 1]])),
        seconds=_agreeing_seconds(path, gains, step * trial.tempo),
    )
