"""From band levels to a `Rhythm`: the modulation scale spectrum, the tempo and the strength of the pulse.

The numbered steps are those of Marchand and Peeters (2014, section 2.4). Step 1 is in `bands`. Levels and onset
energy are (samples, bands), with `RATE` samples a second, and a *frame* here is 8 s of those samples.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, unit
from ..batch_fft import power_spectra
from ..fft import irfft
from .bands import RATE
from .pattern import COEFFICIENTS, Rhythm
from .salience import rises
from .scale import scale_matrix
from .tempo import Candidates, by_register, candidates

#: Step 3: the length of a frame, and the paper's step between frames, in onset samples.
FRAME = 8 * RATE
PAPER_STEP = RATE // 2
#: The pulse from which a track has a tempo. Chance gives less in a longer one, so it is the first of these numbers,
#: plus the second over the root of the seconds. Noise, applause and speech stay under it.
_LEAST_PULSE = (0.025, 0.19)
#: The tempo is read from no more frames than this, spread over the track.
_MOST_TEMPO_FRAMES = 64

#: Ellis's onset function ignores what lies under this share of the loudest level, which is 80 dB down.
_PAPER_FLOOR_SHARE = 1e-4
#: The default one fades out under a tenth of the band's mean level, and 60 dB under the loudest band's mean.
_KNEE_SHARE = 0.1
_FLOOR_SHARE = 1e-3

#: The default step aims at this many frames, within the two limits that follow, in onset samples.
#: The paper's step costs up to eight times as much and gains nothing.
_TARGET_FRAMES = 32
_SHORTEST_STEP = 2 * RATE
_LONGEST_STEP = FRAME // 2
_FRAMES_PER_BATCH = 16
#: A frame is padded to twice its length, so that its autocorrelation does not wrap around.
_FFT_SIZE = 2 * FRAME
_FFT_BINS = _FFT_SIZE // 2 + 1
#: A band whose spectrum is under this share of the strongest band's is all but empty, and is not scaled up in full.
_EMPTY_BAND_SHARE = 1e-3

#: Onsets that vary by less than this many nepers are the ripple of a steady sound.
_RIPPLE_NEPERS = 0.06


def paper_onsets(levels: Array) -> Array:
    """Return the onset energy of step 2: the rise, in nepers, of band amplitudes. Both are (samples, bands)."""
    floor = _PAPER_FLOOR_SHARE * levels.max() + 1e-12
    return rises(np.log(np.maximum(levels, floor)))


def onsets(levels: Array, is_sounding: Array | None = None) -> Array:
    """Return the default onset energy, in nepers, of band amplitudes. Both are (samples, bands).

    It is like `paper_onsets`, but quiet detail counts for less, so that coding noise and reverberation do too.
    What is quiet is judged by the samples for which `is_sounding`, (samples,), holds; by default, by all.
    """
    sound = levels if is_sounding is None else levels[is_sounding]
    band_means = np.einsum("nb->b", sound) / len(sound)
    knees = _KNEE_SHARE * band_means + _FLOOR_SHARE * band_means.max() + np.float32(1e-12)
    return rises(np.log(levels + knees))


@cache
def _power_to_scales() -> Array:
    """Return steps 4 and 5 as one float32 matrix, (`_FFT_BINS`, 2 * `COEFFICIENTS`).

    The autocorrelation is the inverse FFT of a frame's power spectrum, and the scale transform is linear too.
    The columns give the real and the imaginary part of each ``D(c)`` in turn.
    """
    power_to_autocorrelation = irfft(np.eye(_FFT_BINS))[:, :FRAME]
    autocorrelation_to_scales = scale_matrix(FRAME, COEFFICIENTS).view(np.float64)
    return (power_to_autocorrelation @ autocorrelation_to_scales).astype(np.float32)


def modulation_scale_spectrum(onset_energy: Array, *, step: int = PAPER_STEP) -> tuple[Array, Array]:
    """Take the scale transform of each band's autocorrelation, frame by frame, and average it (steps 3 to 7).

    Args:
        onset_energy: float32, (samples, bands). If it is shorter than a frame, it makes one frame.
        step: The samples from one frame to the next.

    Returns:
        The mean magnitude ``|D|``, (bands, `COEFFICIENTS`); and the power spectra of some of the frames, for the
        tempo, (registers, frames, `_FFT_BINS`).
    """
    by_band = np.ascontiguousarray(onset_energy.T)
    band_count, sample_count = by_band.shape
    frames = sliding_window_view(by_band, min(FRAME, sample_count), axis=1)[:, ::step]
    frame_count, window = frames.shape[1], np.ones(frames.shape[2], np.float32)

    magnitude_sum = np.zeros((band_count, COEFFICIENTS))
    powers = []
    tempo_stride = -(-frame_count // _MOST_TEMPO_FRAMES)
    for first in range(0, frame_count, _FRAMES_PER_BATCH):
        batch = frames[:, first : first + _FRAMES_PER_BATCH]
        centred = (batch - batch.mean(axis=2, keepdims=True)).astype(np.float32, copy=False).ravel()
        power = power_spectra(centred, np.arange(0, len(centred), len(window)), window, _FFT_SIZE, _FFT_BINS)
        scale_spectra = (power @ _power_to_scales()).view(np.complex64)
        magnitude_sum += np.abs(scale_spectra).reshape(band_count, -1, COEFFICIENTS).sum(axis=1)
        powers.append(by_register(power.reshape(band_count, -1, _FFT_BINS)[:, -first % tempo_stride :: tempo_stride]))
    return magnitude_sum / frame_count, np.concatenate(powers, axis=1)


def _default_step(sample_count: int) -> int:
    """Return the step between frames, in samples, for onset energy of this length."""
    return min(max(sample_count // _TARGET_FRAMES, _SHORTEST_STEP), _LONGEST_STEP)


def _pattern(magnitudes: Array, *, paper: bool) -> Array:
    """Normalise a modulation scale spectrum, (bands, `COEFFICIENTS`): first each band, and then the whole."""
    norms = np.linalg.norm(magnitudes, axis=1, keepdims=True)
    pattern = magnitudes / (norms + _EMPTY_BAND_SHARE * norms.max() + 1e-12)
    if not paper:
        pattern = np.sqrt(pattern)
    return unit(pattern.ravel()).reshape(pattern.shape)


def _ripple_discount(variance: float) -> float:
    """Return a factor from 0 to 1 for the pulse of onsets of this variance. It is a half at `_RIPPLE_NEPERS`.

    The ripple of a steady sound can be perfectly periodic, and yet is no beat.
    """
    return float(variance**2 / (variance**2 + _RIPPLE_NEPERS**4))


def tempo_candidates(onset_energy: Array) -> Candidates:
    """The candidate tempi of `onset_energy`, (samples, bands), from which `describe` picks one."""
    _, powers = modulation_scale_spectrum(onset_energy, step=_default_step(len(onset_energy)))
    return candidates(powers, min(FRAME, len(onset_energy)))


def _least_pulse(seconds: float) -> float:
    constant, by_length = _LEAST_PULSE
    return constant + by_length / min(seconds, _MOST_TEMPO_FRAMES * _LONGEST_STEP / RATE) ** 0.5


def describe(onset_energy: Array, *, paper: bool = False) -> Rhythm:
    """Return the rhythm of float32 `onset_energy`, (samples, bands).

    Every band counts alike in the pattern, unless it is all but empty. The default pattern holds square roots,
    so that a few strong scales do not decide alone. With `paper` it holds the magnitudes themselves, from frames
    at the paper's step.
    """
    step = PAPER_STEP if paper else _default_step(len(onset_energy))
    magnitudes, powers = modulation_scale_spectrum(onset_energy, step=step)

    found = candidates(powers, min(FRAME, len(onset_energy)))
    best = found.likeliest()
    variance = 2 * powers.sum(axis=(0, 2)).mean() / _FFT_SIZE / onset_energy[:FRAME].size  # Parseval's theorem.
    pulse = float(found.pulses.max()) * _ripple_discount(variance)
    return Rhythm(
        pattern=_pattern(magnitudes, paper=paper),
        tempo=round(float(found.tempi[best]), 1) if pulse >= _least_pulse(len(onset_energy) / RATE) else None,
        pulse=round(pulse, 3),
        bar=found.bars[best],
        published=paper,
    )
