"""The paper's time-domain references: its mid-level representations of decoded audio at 44.1 kHz (section III)."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy.fft import fft

from ..arrays import Array
from ..features.stft import Spectrogram, Stft
from . import midlevel
from .midlevel import CHROMA, CHROMA_BINS, CHROMA_MAX_HZ, CHROMA_MIN_HZ, ONSETS, PAPER_CHROMA_HOP, TIMBRE, Series

RATE = 44100
#: Sections III-A and III-C.1: both the onset function and the MFCC advance by 1,024 samples.
_HOP_SECONDS = 1024 / RATE
#: Samples in the FFT of the constant-Q transform: enough for the window of its lowest bin.
_CONSTANT_Q_FFT_SIZE = 32768
#: That FFT is kept to a little above the highest bin, whose kernel spreads on both sides.
_CONSTANT_Q_MAX_HZ = 1.1 * CHROMA_MAX_HZ
#: The centre of each constant-Q bin, with `CHROMA_BINS` to the octave.
_CONSTANT_Q_HZ = CHROMA_MIN_HZ * 2 ** (
    np.arange(int(np.log2(CHROMA_MAX_HZ / CHROMA_MIN_HZ) * CHROMA_BINS)) / CHROMA_BINS
)


def from_waveform(blocks: Iterable[Array], wanted: set[str]) -> dict[str, Series]:
    """Compute the `wanted` representations in one pass over a waveform.

    Args:
        blocks: Consecutive mono samples at `RATE`, each (samples,).
        wanted: Any of `ONSETS`, `CHROMA` and `TIMBRE`.

    Returns:
        Those of `ONSETS`, (frames,); `CHROMA`, (frames, 36); and `TIMBRE`, (frames, 13); at the paper's hops.
    """
    analysers = {name: _ANALYSERS[name]() for name in wanted}
    sample_count = 0
    for samples in blocks:
        sample_count += len(samples)
        for analyser in analysers.values():
            analyser.push(samples)
    series = {
        name: Series(analyser.finish(), PAPER_CHROMA_HOP if name == CHROMA else _HOP_SECONDS)
        for name, analyser in analysers.items()
    }
    if ONSETS in wanted:
        series[ONSETS] = series[ONSETS].resampled(midlevel.PAPER_ONSET_HOP, sample_count / RATE)
    return series


def complex_spectral_difference(spectra: Array) -> Array:
    """How far each frame lies from the steady continuation of the two before it (section III-A).

    Args:
        spectra: Complex, (frames, bins).

    Returns:
        A distance for each frame from the third on, (frames - 2,).
    """
    phasors = spectra / np.maximum(np.abs(spectra), np.float32(1e-20))
    # A steady partial keeps its magnitude, and its phase advances as much as it did in the last step.
    predicted = spectra[1:-1] * phasors[1:-1] * phasors[:-2].conj()
    return np.abs(spectra[2:] - predicted).sum(axis=1)


def _onset_analyser() -> Spectrogram:
    """Section III-A: the complex spectral difference of Hann windows that overlap by half."""
    stft = Stft(RATE, 0, window=2 * _HOP_SECONDS, hop=_HOP_SECONDS, max_hz=RATE, output="complex")
    latest = np.zeros((2, len(stft.frequencies)), np.complex64)

    def difference(spectra: Array) -> Array:
        nonlocal latest
        latest = np.concatenate([latest[-2:], spectra])
        return complex_spectral_difference(latest)

    return Spectrogram(stft, difference)


def _chroma_analyser() -> Spectrogram:
    """Section III-B: a constant-Q transform, folded into one octave."""
    # The frames are rectangular, because each kernel holds its own window.
    window = _CONSTANT_Q_FFT_SIZE / RATE
    stft = Stft(
        RATE, 0, window=window, hop=PAPER_CHROMA_HOP, max_hz=_CONSTANT_Q_MAX_HZ, output="complex", shape=np.ones
    )
    kernels = _constant_q_kernels(len(stft.frequencies))
    to_chroma = midlevel.chroma_filters(_CONSTANT_Q_HZ)
    return Spectrogram(stft, lambda spectra: np.abs(spectra @ kernels) @ to_chroma)


def _mfcc_analyser() -> Spectrogram:
    """Section III-C.1: the MFCC of Hamming windows that do not overlap."""
    stft = Stft(RATE, 0, window=_HOP_SECONDS, hop=_HOP_SECONDS, max_hz=RATE, shape=np.hamming)
    to_mel = midlevel.mel_filters(stft.frequencies)
    return Spectrogram(stft, lambda magnitudes: midlevel.paper_mfcc(magnitudes @ to_mel))


_ANALYSERS = {ONSETS: _onset_analyser, CHROMA: _chroma_analyser, TIMBRE: _mfcc_analyser}


@cache
def _constant_q_kernels(fft_bins: int) -> Array:
    """Brown and Puckette's spectral kernels, (`fft_bins`, constant-Q bins), which turn an FFT into constant Q."""
    relative_bandwidth = 2 ** (1 / CHROMA_BINS) - 1  # This is 1 / Q.
    kernels = np.zeros((fft_bins, len(_CONSTANT_Q_HZ)), np.complex64)
    for column, hz in enumerate(_CONSTANT_Q_HZ):
        length = round(RATE / hz / relative_bandwidth)
        sinusoid = np.exp(2j * np.pi * hz / RATE * np.arange(length))
        temporal_kernel = np.hamming(length) / length * sinusoid
        zeros_before = (_CONSTANT_Q_FFT_SIZE - length) // 2  # They centre it in the frame.
        spectral_kernel = fft(np.pad(temporal_kernel, (zeros_before, 0)), _CONSTANT_Q_FFT_SIZE)
        kernels[:, column] = spectral_kernel[:fft_bins].conj()
    return kernels
