"""Our front end. It works on the waveform synthesised at a reduced rate, so every format gives the same."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.fft import dct

from ..arrays import Array
from ..codec.spectra import Reader, Spectra
from ..features import chroma
from ..features.stft import Stft
from .midlevel import BASS, CHROMA, ONSETS, TIMBRE, Series, mel_filters

_HOP, _WINDOW = 0.01, 0.046
_BANDS, _BAND_HZ = 64, (20, 10_000)
_MFCC = 20
#: Levels are compressed logarithmically above this share of the track's mean level.
_KNEE = 0.5
#: A rise is measured over this many frames, against the loudest neighbouring band, which ignores vibrato.
_LAG = 2
#: Seconds by which a rise peaks before the sound starts, because the window reaches ahead.
_LEAD = 0.005
#: The share of the melody's chroma that is taken off the harmony's, and the power that evens out the rest.
_MELODY_SHARE, _COMPRESSION = 0.1, 0.5


def _onset_function(bands: Array) -> Series:
    levels = np.log1p(bands / (_KNEE * bands.mean() + np.float32(1e-9)))
    before = np.pad(levels, ((_LAG, 0), (1, 1)), mode="edge")[:-_LAG]
    before = np.maximum(np.maximum(before[:, :-2], before[:, 2:]), before[:, 1:-1])
    return Series(np.maximum(levels - before, 0).mean(axis=1), _HOP, _LEAD)


def _timbre(bands: Array) -> Series:
    levels = np.log10(np.maximum(bands, 1e-4 * bands.max() + 1e-9))
    return Series(dct(levels, norm="ortho")[:, :_MFCC], _HOP)


def refined(reader: Reader, runs: Callable[[float], Iterator[Spectra]], wanted: set[str]) -> dict[str, Series]:
    """The `wanted` representations, in one pass over ``runs(max_hz)``."""
    max_hz = _BAND_HZ[1] if wanted & {ONSETS, TIMBRE} else chroma.MAX_HZ
    synthesise, low = reader.synthesiser(max_hz), reader.synthesiser(chroma.MAX_HZ)
    stft = Stft(synthesise.rate, synthesise.start, window=_WINDOW, hop=_HOP, max_hz=_BAND_HZ[1])
    filters, analyser = (
        mel_filters(stft.frequencies, _BANDS, _BAND_HZ),
        chroma.ChromaAnalyser(low.rate, low.start, bass=True),
    )
    pieces, series = [], {}
    for spectra in runs(max_hz):
        if wanted & {ONSETS, TIMBRE}:
            pieces.append(stft.push(synthesise(spectra)) @ filters)
        if CHROMA in wanted:
            analyser.push(low(spectra))
    if CHROMA in wanted:
        frames = analyser.finish()
        harmony = np.maximum(frames.values[:, chroma.HARMONY] - _MELODY_SHARE * frames.values[:, chroma.MELODY], 0)
        series[CHROMA] = Series(harmony**_COMPRESSION * analyser.sounding[:, None], frames.hop, frames.hop / 2)
        series[BASS] = Series(frames.values[:, chroma.BASS], frames.hop, frames.hop / 2)
    bands = np.concatenate([*pieces, stft.finish() @ filters, np.zeros((1, _BANDS), np.float32)])
    return series | {
        name: make(bands) for name, make in ((ONSETS, _onset_function), (TIMBRE, _timbre)) if name in wanted
    }
