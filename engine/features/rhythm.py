"""From band levels to a `Rhythm`: the modulation scale spectrum, the tempo and the strength of the pulse.

The numbered steps are those of Marchand and Peeters (2014, section 2.4). Step 1 is in `bands`. Levels and onset
energy are (samples, bands), with `RATE` samples a second. A *frame* here is 8 s of those samples.

The *scale transform* (section 2.1, equations 1 to 3) is the Fourier transform of a signal that is read along
logarithmic time. Stretching the signal only shifts it along that axis, so the magnitude does not change with the tempo.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, rises, unit
from ..batch_fft import power_spectra
from ..fft import irfft
from .bands import RATE
from .groove import COEFFICIENTS, Rhythm
from .tempo import by_register, candidates

#: The level's compression is linear below a knee. The knee is this share of the band's mean level,
_KNEE_SHARE = 0.1
#: plus this share of the loudest band's mean level, which is 60 dB down.
_FLOOR_SHARE = 1e-3

#: The length of a frame in samples (step 3).
FRAME = 8 * RATE
#: The default step between frames aims at this many frames, within the two limits below.
#: The paper's step of 0.5 s costs up to eight times as much and gains nothing.
_TARGET_FRAMES = 32
_MIN_STEP_SAMPLES = 2 * RATE
_MAX_STEP_SAMPLES = FRAME // 2
_FRAMES_PER_BATCH = 16
#: A frame is padded to twice its length, so that its autocorrelation does not wrap around.
_FFT_SIZE = 2 * FRAME
_FFT_BINS = _FFT_SIZE // 2 + 1
#: A band whose spectrum is under this share of the strongest band's is all but empty, and is not scaled up in full.
_EMPTY_BAND_SHARE = 1e-3

#: The tempo is estimated from at most this many frames, spread over the track.
_MAX_TEMPO_FRAMES = 64
_MAX_TEMPO_SECONDS = _MAX_TEMPO_FRAMES * _MAX_STEP_SAMPLES / RATE
#: A track has a tempo if its pulse reaches ``_MIN_PULSE + _CHANCE_PULSE / sqrt(seconds)``. The second term allows for
#: chance, which is greater in a short track. Noise, applause and speech stay under the sum.
_MIN_PULSE = 0.025
_CHANCE_PULSE = 0.19
#: The ripple of a steady sound can be perfectly periodic, and yet is no beat. So the pulse is halved where the onset
#: energy has this standard deviation, and falls towards 0 below it.
_RIPPLE_NEPERS = 0.06


def _spline_weights(length: int, times: Array) -> Array:
    """Return the matrix, (`length`, times), that reads a cubic B-spline at `times` from its coefficients.

    There is one coefficient for each sample, and the spline is mirrored at both ends.
    """
    last = length - 1
    columns = np.arange(len(times))
    weights = np.zeros((length, len(times)))
    for offset in (-1, 0, 1, 2):  # The four knots around each time.
        knots = times.astype(int) + offset
        mirrored_knots = last - np.abs(last - np.abs(knots))
        distances = np.abs(times - knots)
        weights[mirrored_knots, columns] += ((2 - distances) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6
    return weights


def scale_matrix(length: int, count: int) -> Array:
    """Return the complex matrix, (`length`, `count`), for which ``signal @ matrix`` is the scale transform.

    Time counts in samples. Column ``n`` gives ``D(c)`` at the scale ``c = 2 * pi * n / ln(length - 1)``.

    As in the paper, a cubic spline through the samples is read on an exponential grid from ``t = 1`` to the last
    sample, whose widest step is one sample. Equation 2 is summed over that grid by the midpoint rule.
    """
    log_span = np.log(length - 1)
    point_count = int(np.ceil(length * log_span))
    log_times = (np.arange(point_count) + 0.5) * log_span / point_count

    # The scales are evenly spaced, so the complex exponentials of equation 2 are the powers of the first.
    first_exponential = np.exp(-1j * (2 * np.pi / log_span) * log_times)
    weights = np.exp(log_times / 2) * log_span / point_count / np.sqrt(2 * np.pi)
    grid_to_scales = np.vander(first_exponential, count, increasing=True) * weights[:, None]

    # The spline's weights are real, so real and imaginary parts pass through them side by side.
    spline_to_scales = _spline_weights(length, np.exp(log_times)) @ grid_to_scales.view(np.float64)
    spline_to_samples = _spline_weights(length, np.arange(length, dtype=float))
    samples_to_scales = np.linalg.solve(spline_to_samples, spline_to_scales)
    return np.ascontiguousarray(samples_to_scales).view(complex)


def onset_energy_of(levels: Array, is_sounding: Array) -> Array:
    """Step 2: the rise of band amplitudes, in nepers. Both are (samples, bands).

    Quiet detail counts for less than in the paper, so that coding noise and reverberation do too. What is quiet is
    judged by the samples for which `is_sounding`, (samples,), holds.
    """
    sound = levels[is_sounding]
    band_means = np.einsum("nb->b", sound) / len(sound)
    knees = _KNEE_SHARE * band_means + _FLOOR_SHARE * band_means.max() + np.float32(1e-12)
    return rises(np.log(levels + knees))


@cache
def _power_to_scales() -> Array:
    """Steps 4 and 5 as one float32 matrix, (`_FFT_BINS`, 2 * `COEFFICIENTS`).

    The autocorrelation is the inverse FFT of a frame's power spectrum, and the scale transform is linear too.
    The columns give the real and the imaginary part of each ``D(c)`` in turn.
    """
    power_to_autocorrelation = irfft(np.eye(_FFT_BINS))[:, :FRAME]
    autocorrelation_to_scales = scale_matrix(FRAME, COEFFICIENTS).view(np.float64)
    return (power_to_autocorrelation @ autocorrelation_to_scales).astype(np.float32)


def modulation_scale_spectrum(onset_energy: Array, step: int) -> tuple[Array, Array]:
    """Take the scale transform of each band's autocorrelation, frame by frame, and average it (steps 3 to 7).

    Args:
        onset_energy: float32, (samples, bands). If it is shorter than a frame, it makes one frame.
        step: The samples from one frame to the next.

    Returns:
        The mean magnitude ``|D|``, (bands, `COEFFICIENTS`); and the power spectra of some of the frames, for the
        tempo, (registers, frames, `_FFT_BINS`).
    """
    by_band = np.ascontiguousarray(onset_energy.T)
    frames = sliding_window_view(by_band, min(FRAME, len(onset_energy)), axis=1)[:, ::step]
    band_count, frame_count, frame_length = frames.shape
    window = np.ones(frame_length, np.float32)

    magnitude_sum = np.zeros((band_count, COEFFICIENTS))
    tempo_powers = []
    tempo_stride = -(-frame_count // _MAX_TEMPO_FRAMES)
    for first in range(0, frame_count, _FRAMES_PER_BATCH):
        batch = frames[:, first : first + _FRAMES_PER_BATCH]
        centred = (batch - batch.mean(axis=2, keepdims=True)).astype(np.float32, copy=False).ravel()
        power = power_spectra(centred, np.arange(0, len(centred), frame_length), window, _FFT_SIZE, _FFT_BINS)
        scale_spectra = (power @ _power_to_scales()).view(np.complex64)
        magnitude_sum += np.abs(scale_spectra).reshape(band_count, -1, COEFFICIENTS).sum(axis=1)
        for_tempo = power.reshape(band_count, -1, _FFT_BINS)[:, -first % tempo_stride :: tempo_stride]
        tempo_powers.append(by_register(for_tempo))
    return magnitude_sum / frame_count, np.concatenate(tempo_powers, axis=1)


def rhythm_of(onset_energy: Array, step: int, *, exponent: float) -> Rhythm:
    """The rhythm of float32 `onset_energy`, (samples, bands), from frames that are `step` samples apart.

    Each band of the pattern is scaled to the same length, unless it is all but empty, and is then raised to `exponent`.
    """
    magnitudes, powers = modulation_scale_spectrum(onset_energy, step)
    norms = np.linalg.norm(magnitudes, axis=1, keepdims=True)
    pattern = (magnitudes / (norms + _EMPTY_BAND_SHARE * norms.max() + 1e-12)) ** exponent

    found = candidates(powers, min(FRAME, len(onset_energy)))
    best = found.likeliest()
    variance = 2 * powers.sum(axis=(0, 2)).mean() / _FFT_SIZE / onset_energy[:FRAME].size  # Parseval's theorem.
    pulse = float(found.pulses.max()) * float(variance**2 / (variance**2 + _RIPPLE_NEPERS**4))
    seconds = min(len(onset_energy) / RATE, _MAX_TEMPO_SECONDS)
    has_tempo = pulse >= _MIN_PULSE + _CHANCE_PULSE / seconds**0.5
    return Rhythm(
        pattern=unit(pattern.ravel()).reshape(pattern.shape),
        tempo=round(float(found.tempi[best]), 1) if has_tempo else None,
        pulse=round(pulse, 3),
        bar=found.bars[best],
    )


def default_step(onset_energy: Array) -> int:
    """The samples from one frame to the next in the default method."""
    return min(max(len(onset_energy) // _TARGET_FRAMES, _MIN_STEP_SAMPLES), _MAX_STEP_SAMPLES)


def describe(onset_energy: Array) -> Rhythm:
    """The default method's rhythm. Its pattern holds square roots, so that a few strong scales do not decide alone."""
    return rhythm_of(onset_energy, default_step(onset_energy), exponent=0.5)
