"""The paper's time-domain references: its mid-level representations of decoded audio at 44.1 kHz (section III)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy.fft import fft

from ..arrays import Array
from ..features.stft import Stft
from . import midlevel
from .midlevel import CHROMA, CHROMA_BINS, CHROMA_MAX_HZ, CHROMA_MIN_HZ, ONSETS, PAPER_CHROMA_HOP, TIMBRE, Series

RATE = 44100
#: Sections III-A and III-C.1: both the onset function and the MFCC advance by 1,024 samples.
_HOP_SECONDS = 1024 / RATE
#: Samples in the FFT of the constant-Q transform: enough for the window of its lowest bin.
_CONSTANT_Q_FFT_SIZE = 32768
#: That FFT is kept to a little above the highest bin, whose kernel spreads on both sides.
_CONSTANT_Q_MAX_HZ = 1.1 * CHROMA_MAX_HZ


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
    series = {name: analyser.finish() for name, analyser in analysers.items()}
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


class _Analyser(ABC):
    """Takes a waveform in blocks, and reduces each of its short-time spectra to a frame of one representation."""

    def __init__(self, stft: Stft, hop: float) -> None:
        self._stft = stft
        self._hop = hop
        self._blocks: list[Array] = []

    @abstractmethod
    def _reduce(self, spectra: Array) -> Array:
        """The representation, (frames, ...), of the next `spectra`, (frames, bins)."""

    def push(self, samples: Array) -> None:
        self._blocks.append(self._reduce(self._stft.push(samples)))

    def finish(self) -> Series:
        self._blocks.append(self._reduce(self._stft.finish()))
        return Series(np.concatenate(self._blocks), self._hop)


class _OnsetAnalyser(_Analyser):
    """Section III-A: the complex spectral difference of Hann windows that overlap by half."""

    def __init__(self) -> None:
        stft = Stft(RATE, 0, window=2 * _HOP_SECONDS, hop=_HOP_SECONDS, max_hz=RATE, output="complex")
        super().__init__(stft, _HOP_SECONDS)
        self._last_two = np.zeros((2, len(stft.frequencies)), np.complex64)

    def _reduce(self, spectra: Array) -> Array:
        spectra = np.concatenate([self._last_two, spectra])
        self._last_two = spectra[-2:]
        return complex_spectral_difference(spectra)


class _ChromaAnalyser(_Analyser):
    """Section III-B: a constant-Q transform, folded into one octave."""

    def __init__(self) -> None:
        # The frames are rectangular, because each kernel holds its own window.
        window = _CONSTANT_Q_FFT_SIZE / RATE
        stft = Stft(
            RATE, 0, window=window, hop=PAPER_CHROMA_HOP, max_hz=_CONSTANT_Q_MAX_HZ, output="complex", shape=np.ones
        )
        super().__init__(stft, PAPER_CHROMA_HOP)
        self._kernels = _constant_q_kernels(len(stft.frequencies))
        self._to_chroma = midlevel.chroma_filters(_constant_q_frequencies())

    def _reduce(self, spectra: Array) -> Array:
        return np.abs(spectra @ self._kernels) @ self._to_chroma


class _MfccAnalyser(_Analyser):
    """Section III-C.1: the MFCC of Hamming windows that do not overlap."""

    def __init__(self) -> None:
        stft = Stft(RATE, 0, window=_HOP_SECONDS, hop=_HOP_SECONDS, max_hz=RATE, shape=np.hamming)
        super().__init__(stft, _HOP_SECONDS)
        self._to_mel = midlevel.paper_mel_filters(stft.frequencies)

    def _reduce(self, spectra: Array) -> Array:
        return midlevel.paper_mfcc(spectra @ self._to_mel)


_ANALYSERS: dict[str, Callable[[], _Analyser]] = {
    ONSETS: _OnsetAnalyser,
    CHROMA: _ChromaAnalyser,
    TIMBRE: _MfccAnalyser,
}


def _constant_q_frequencies() -> Array:
    """The centre of each constant-Q bin in Hz, (constant-Q bins,), with `CHROMA_BINS` to the octave."""
    octaves = np.log2(CHROMA_MAX_HZ / CHROMA_MIN_HZ)
    return CHROMA_MIN_HZ * 2 ** (np.arange(int(octaves * CHROMA_BINS)) / CHROMA_BINS)


@cache
def _constant_q_kernels(fft_bins: int) -> Array:
    """Brown and Puckette's spectral kernels, (`fft_bins`, constant-Q bins), which turn an FFT into constant Q."""
    frequencies = _constant_q_frequencies()
    relative_bandwidth = 2 ** (1 / CHROMA_BINS) - 1  # This is 1 / Q.
    kernels = np.zeros((fft_bins, len(frequencies)), np.complex64)
    for column, hz in enumerate(frequencies):
        length = round(RATE / hz / relative_bandwidth)
        sinusoid = np.exp(2j * np.pi * hz / RATE * np.arange(length))
        temporal_kernel = np.hamming(length) / length * sinusoid
        zeros_before = (_CONSTANT_Q_FFT_SIZE - length) // 2  # They centre it in the frame.
        spectral_kernel = fft(np.pad(temporal_kernel, (zeros_before, 0)), _CONSTANT_Q_FFT_SIZE)
        kernels[:, column] = spectral_kernel[:fft_bins].conj()
    return kernels
