"""The paper's time-domain references, on decoded audio at 44.1 kHz (section III)."""

from collections.abc import Iterable
from functools import cache
from itertools import chain

import numpy as np
from scipy.fft import fft

from ..arrays import Array
from ..features.stft import Stft
from . import midlevel
from .midlevel import CHROMA, ONSETS, TIMBRE, Series

RATE = 44100
_HOP = 1024 / RATE
#: Long enough for the constant-Q window of the lowest bin.
_CONSTANT_Q_SIZE = 32768


@cache
def _constant_q_kernels(bins: int) -> tuple[Array, Array]:
    """Brown and Puckette's spectral kernels over the first `bins` FFT bins, and the map from them to chroma."""
    octaves = np.log2(midlevel.CHROMA_HZ[1] / midlevel.CHROMA_HZ[0])
    centres = midlevel.CHROMA_HZ[0] * 2 ** (np.arange(int(octaves * midlevel.CHROMA_BINS)) / midlevel.CHROMA_BINS)
    kernels = np.zeros((bins, len(centres)), np.complex64)
    for n, hz in enumerate(centres):
        length = round(RATE / hz / (2 ** (1 / midlevel.CHROMA_BINS) - 1))
        atom = np.hamming(length) / length * np.exp(2j * np.pi * hz / RATE * np.arange(length))
        kernels[:, n] = fft(np.pad(atom, ((_CONSTANT_Q_SIZE - length) // 2, 0)), _CONSTANT_Q_SIZE)[:bins].conj()
    return kernels, midlevel.chroma_map(centres)


def complex_spectral_difference(spectra: Array) -> Array:
    """How far each frame, from the third on, lies from the steady continuation of the two before it."""
    phases = spectra / np.maximum(np.abs(spectra), np.float32(1e-20))
    return np.abs(spectra[2:] - spectra[1:-1] * phases[1:-1] * phases[:-2].conj()).sum(axis=1)


def from_waveform(pieces: Iterable[Array], wanted: set[str]) -> dict[str, Series]:
    """The `wanted` representations of mono samples at `RATE`."""
    long, top = _CONSTANT_Q_SIZE / RATE, 1.1 * midlevel.CHROMA_HZ[1]
    stfts = {
        ONSETS: Stft(RATE, 0, window=2 * _HOP, hop=_HOP, max_hz=RATE, output="complex"),
        CHROMA: Stft(RATE, 0, window=long, hop=midlevel.PAPER_CHROMA_HOP, max_hz=top, output="complex", shape=np.ones),
        TIMBRE: Stft(RATE, 0, window=_HOP, hop=_HOP, max_hz=RATE, shape=np.hamming),
    }
    to_mel = midlevel.mel_filters(stfts[TIMBRE].frequencies, midlevel.PAPER_MEL_BANDS, midlevel.PAPER_MEL_HZ)
    found: dict[str, list[Array]] = {name: [] for name in wanted}
    recent, samples = np.zeros((2, len(stfts[ONSETS].frequencies)), np.complex64), 0
    for piece in chain(pieces, [None]):
        samples += 0 if piece is None else len(piece)
        for name in wanted:
            spectra = stfts[name].finish() if piece is None else stfts[name].push(piece)
            if name == ONSETS:
                recent = np.concatenate([recent[-2:], spectra])
                found[name].append(complex_spectral_difference(recent))
            elif name == CHROMA:
                kernels, to_chroma = _constant_q_kernels(spectra.shape[1])
                found[name].append(np.abs(spectra @ kernels) @ to_chroma)
            else:
                found[name].append(midlevel.cepstrum(spectra @ to_mel))
    series = {
        name: Series(np.concatenate(found[name]), midlevel.PAPER_CHROMA_HOP if name == CHROMA else _HOP)
        for name in wanted
    }
    if ONSETS in wanted:
        series[ONSETS] = series[ONSETS].resampled(midlevel.PAPER_ONSET_HOP, samples / RATE)
    return series
