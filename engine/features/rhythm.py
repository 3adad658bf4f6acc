"""The modulation scale spectrum (Marchand and Peeters 2014, section 2.4), tempo and pulse."""

from functools import cache

import numpy as np

from ..arrays import Array, unit
from ..fft import irfft, rfft
from .bands import RATE
from .pattern import COEFFICIENTS, Rhythm
from .pulse import preference, rises, salience
from .scale import scale_matrix

#: Step 3: the length of a frame, and the paper's step between frames, in onset samples.
FRAME, PAPER_STEP = 8 * RATE, RATE // 2
SLOWEST_BPM, FASTEST_BPM = 50.0, 220.0
#: Below this pulse a track has no beat to speak of. Noise and drones stay under it.
LEAST_PULSE = 0.06

#: Ellis's onset function ignores what lies 80 dB under the loudest level.
_PAPER_FLOOR = 1e-4
#: Ours fades out under a tenth of the band's mean level, and 60 dB under the loudest band's.
_KNEE, _FLOOR = 0.1, 1e-3
#: Our steps, for short and for long tracks. The paper's costs up to eight times as much and gains nothing.
_SHORT_STEP, _LONG_STEP, _ENOUGH_FRAMES = 2 * RATE, FRAME // 2, 32
#: Onsets that vary by less than this many nepers are the ripple of a steady sound.
_FAINT_ONSETS = 0.06
_FRAMES_AT_A_TIME = 16
_PREFERRED_BPM, _PREFERENCE_OCTAVES = 120.0, 1.0


def paper_onsets(levels: Array) -> Array:
    """Step 2: the rise in decibels of band amplitudes, (frames, bands)."""
    return rises(np.log(np.maximum(levels, _PAPER_FLOOR * levels.max() + 1e-12)))


def onsets(levels: Array) -> Array:
    """As `paper_onsets`, but quiet detail counts for less, so that coding noise and reverberation do too."""
    means = np.einsum("nb->b", levels) / len(levels)
    return rises(np.log(levels + (_KNEE * means + _FLOOR * means.max() + np.float32(1e-12))))


@cache
def _power_to_scales() -> Array:
    """Steps 4 and 5 as one matrix: from a frame's power spectrum to real and imaginary ``D(c)``."""
    cosines = irfft(np.eye(FRAME + 1))[:, :FRAME]
    return (cosines @ scale_matrix(FRAME, COEFFICIENTS).view(np.float64)).astype(np.float32)


def modulation_scale_spectrum(onset_energy: Array, *, step: int = PAPER_STEP) -> tuple[Array, Array]:
    """Steps 3 to 7 on (samples, bands): the mean ``|D|``, (bands, 60), and the mean autocorrelation.

    A signal shorter than a frame makes one frame.
    """
    bands = np.ascontiguousarray(onset_energy.T)
    length = min(FRAME, bands.shape[1])
    frames = np.lib.stride_tricks.sliding_window_view(bands, length, axis=1)[:, ::step]
    magnitudes, powers = np.zeros((len(bands), COEFFICIENTS)), np.zeros(FRAME + 1)
    for first in range(0, frames.shape[1], _FRAMES_AT_A_TIME):
        some = frames[:, first : first + _FRAMES_AT_A_TIME]
        spectra = rfft(some - some.mean(axis=2, keepdims=True), 2 * FRAME)
        power = (spectra.real**2 + spectra.imag**2).reshape(-1, FRAME + 1)
        scales = np.abs((power @ _power_to_scales()).view(np.complex64))
        magnitudes += scales.reshape(len(bands), -1, COEFFICIENTS).sum(axis=1)
        powers += power.sum(axis=0)
    return magnitudes / frames.shape[1], irfft(powers)[:FRAME] / frames.shape[1]


def tempo_and_pulse(autocorrelation: Array) -> tuple[float, float]:
    """The beat period whose first four multiples repeat most, in beats a minute, and how clearly they do."""
    if autocorrelation[0] < 1e-9:
        return _PREFERRED_BPM, 0.0
    fine = 8  # Lags are interpolated, because a beat is rarely a whole number of samples.
    even = np.r_[autocorrelation, 0, autocorrelation[:0:-1]] / autocorrelation[0]
    lags = np.arange(fine * FRAME) / fine
    repeats = fine * irfft(rfft(even), fine * len(even))[: len(lags)] / (1 - lags / FRAME)
    tempi = np.geomspace(SLOWEST_BPM, FASTEST_BPM, 1000)
    strength = salience(60 * RATE / tempi, lags, repeats)
    best = np.argmax(strength * preference(tempi, _PREFERRED_BPM, _PREFERENCE_OCTAVES))
    return float(tempi[best]), float(np.clip(strength.max(), 0, 1))


def describe(onset_energy: Array, *, paper: bool = False) -> Rhythm:
    """The rhythm of (samples, bands) onsets. Every band counts alike, unless it is all but empty.

    Unlike the `paper`'s, our pattern holds square roots, so that a few strong scales do not decide alone.
    """
    step = PAPER_STEP if paper else min(max(len(onset_energy) // _ENOUGH_FRAMES, _SHORT_STEP), _LONG_STEP)
    magnitudes, autocorrelation = modulation_scale_spectrum(onset_energy, step=step)
    lengths = np.linalg.norm(magnitudes, axis=1, keepdims=True)
    pattern = magnitudes / (lengths + 1e-3 * lengths.max() + 1e-12)
    pattern = unit((pattern if paper else np.sqrt(pattern)).ravel()).reshape(pattern.shape)
    tempo, pulse = tempo_and_pulse(autocorrelation)
    variance = autocorrelation[0] / onset_energy[:FRAME].size
    pulse *= float(variance**2 / (variance**2 + _FAINT_ONSETS**4))
    return Rhythm(pattern, round(tempo, 1) if pulse >= LEAST_PULSE else None, round(pulse, 3))
