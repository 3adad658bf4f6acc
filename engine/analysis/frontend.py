"""The three front ends, which read a file and return its mid-level representations.

Each takes a path and the names of the wanted representations (see `midlevel`), and raises `AudioError` if the file is
unreadable or too long. The signal processing of the paper's two is in `transform` and `waveform`.

That of the default one is here, and all its constants are our choice. It works on a waveform that is synthesised at a
reduced rate from the lowest coefficients, so every format gives the same. One mel spectrogram serves the onset function
and the MFCC. The chroma is that of the cover search.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.fft import dct
from scipy.ndimage import maximum_filter1d

from ..arrays import Array
from ..codec.container import Container
from ..codec.decoder import DecodedReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError
from ..features import bands, chroma
from ..features.extract import default_features, reads_exactly
from ..features.stft import Spectrogram, Stft
from ..limits import ANALYSIS_HOURS
from ..source import damage, open_container, read_audio
from ..sparse.file import SparseContainer
from . import waveform
from .midlevel import BASS, CHROMA, MELODY, ONSETS, SEARCH_FEATURES, TIMBRE, MidLevel, Series, mel_filters
from .transform import from_atoms, from_coefficients

_HOP_SECONDS = 0.01
_WINDOW_SECONDS = 0.046
_MEL_BANDS = 64
_MEL_MIN_HZ = 20
#: As far as search reads for its rhythm, so that one decoding of a file serves both.
_MEL_MAX_HZ = bands.MAX_HZ

#: For onsets, magnitudes are compressed logarithmically above this share of the track's mean magnitude.
_COMPRESSION_KNEE = 0.5
#: A rise in level is measured over this many frames.
_FLUX_LAG = 2
#: A rise peaks this long before the sound starts, because the window reaches ahead.
_FLUX_LEAD_SECONDS = 0.005

_MFCC_COUNT = 20
#: For the MFCC, magnitudes have a floor at this share of the track's highest, which is 80 dB down.
_MFCC_FLOOR = 1e-4

#: The share of the melody's chroma that is subtracted from the harmony's.
_MELODY_SHARE = 0.1
#: The rest is raised to this power, which evens out its notes.
_CHROMA_EXPONENT = 0.5


class _ReducedRate:
    """Computes the `wanted` representations, of `ONSETS`, `CHROMA` and `TIMBRE`, in one pass over a `reader`.

    `push` all its spectra, up to `max_hz` at least, and then call `finish`.
    """

    def __init__(self, reader: Reader, wanted: set[str]) -> None:
        self._wanted = wanted
        self._needs_mel = ONSETS in wanted or TIMBRE in wanted
        self.max_hz = _MEL_MAX_HZ if self._needs_mel else chroma.MAX_HZ

        wide = self._synthesise_for_mel = reader.synthesiser(self.max_hz)
        stft = Stft(wide.rate, wide.start, window=_WINDOW_SECONDS, hop=_HOP_SECONDS, max_hz=_MEL_MAX_HZ)
        to_mel = mel_filters(stft.frequencies, _MEL_BANDS, (_MEL_MIN_HZ, _MEL_MAX_HZ))
        self._mel_spectrogram = Spectrogram(stft, lambda magnitudes: magnitudes @ to_mel)
        if CHROMA in wanted:
            low = self._synthesise_for_chroma = reader.synthesiser(chroma.MAX_HZ)
            self._chroma_analyser = chroma.ChromaAnalyser(low.rate, low.start, bass=True)

    def push(self, spectra: Spectra) -> None:
        """Take the next run of frames."""
        if self._needs_mel:
            self._mel_spectrogram.push(self._synthesise_for_mel(spectra))
        if CHROMA in self._wanted:
            self._chroma_analyser.push(self._synthesise_for_chroma(spectra))

    def finish(self) -> dict[str, Series]:
        """The wanted series: `ONSETS`, (frames,); three chromagrams, (frames, 12); `TIMBRE`, (frames, 20)."""
        # A silent frame is added, so that even an empty file has one.
        mel_spectrogram = np.pad(self._mel_spectrogram.finish(), ((0, 1), (0, 0)))
        series = _chromagrams(self._chroma_analyser) if CHROMA in self._wanted else {}
        if ONSETS in self._wanted:
            series[ONSETS] = _log_mel_flux(mel_spectrogram)
        if TIMBRE in self._wanted:
            series[TIMBRE] = _mfcc(mel_spectrogram)
        return series


def _log_mel_flux(mel_spectrogram: Array) -> Series:
    """The onset function of magnitudes, (frames, bands): the mean rise of their compressed levels.

    A band rises only if it exceeds the earlier level of both its neighbours too, so vibrato does not count.
    """
    knee = _COMPRESSION_KNEE * mel_spectrogram.mean() + np.float32(1e-9)
    levels = np.log1p(mel_spectrogram / knee)
    earlier = np.pad(maximum_filter1d(levels, 3, axis=1), ((_FLUX_LAG, 0), (0, 0)), mode="edge")[:-_FLUX_LAG]
    flux = np.maximum(levels - earlier, 0).mean(axis=1)
    return Series(flux, _HOP_SECONDS, start=_FLUX_LEAD_SECONDS)


def _mfcc(mel_spectrogram: Array) -> Series:
    """The MFCC, (frames, `_MFCC_COUNT`), of magnitudes, (frames, bands)."""
    floor = _MFCC_FLOOR * mel_spectrogram.max() + 1e-9
    levels = np.log10(np.maximum(mel_spectrogram, floor))
    return Series(dct(levels, norm="ortho")[:, :_MFCC_COUNT], _HOP_SECONDS)


def _chromagrams(analyser: chroma.ChromaAnalyser) -> dict[str, Series]:
    """Finish `analyser`, and return three chromagrams, (frames, 12). The harmony's is zero in silence."""
    chromagram = analyser.finish()
    harmony, melody, bass = chromagram.values.swapaxes(0, 1)
    harmony = np.maximum(harmony - _MELODY_SHARE * melody, 0) ** _CHROMA_EXPONENT * analyser.sounding[:, None]
    parts = {CHROMA: harmony, BASS: bass, MELODY: melody}
    return {name: Series(values, chromagram.hop, start=chromagram.hop / 2) for name, values in parts.items()}


def _check_length(path: str, seconds: float) -> None:
    """Call it with the length that the header states, and again while reading, because a header can understate it."""
    if seconds > ANALYSIS_HOURS * 3600 + 1:  # The extra second admits an encoder's padding.
        raise AudioError(path, f"longer than the limit of {ANALYSIS_HOURS} hours for analysis; split it into parts")


def reduced_rate(path: str, wanted: set[str]) -> MidLevel:
    """The default front end, which analyses a waveform that is synthesised at a reduced rate."""
    for_search = partial(default_features, start=0, stop=math.inf, rhythm=True)

    def read(container: Container, reader: Reader) -> MidLevel:
        _check_length(path, container.likely_seconds)
        analyser = _ReducedRate(reader, wanted)

        def push(spectra: Spectra) -> None:
            _check_length(path, reader.seconds)
            analyser.push(spectra)

        features = None
        if SEARCH_FEATURES in wanted and reads_exactly(reader):
            features, _ = for_search(container, reader, on_spectra=push)
        else:
            for spectra in reader.spectra(analyser.max_hz):
                push(spectra)
            if SEARCH_FEATURES in wanted:  # A second pass, with the short cuts of `index`, gives the same tempo as it.
                features, _ = read_audio(path, for_search)
        return MidLevel(path, reader.seconds, analyser.finish(), damage(reader), features)

    return read_audio(path, read)


def transform_domain(path: str, wanted: set[str]) -> MidLevel:
    """The paper's front end, which analyses a codec's own coefficients or atoms with no synthesis."""

    def read(container: Container, reader: Reader) -> MidLevel:
        def read_spectra(max_hz: float) -> Iterator[Spectra]:
            for spectra in reader.spectra(max_hz):
                _check_length(path, reader.seconds)
                yield spectra

        _check_length(path, container.likely_seconds)
        if isinstance(container, SparseContainer):
            series = from_atoms(container, wanted)
            return MidLevel(path, container.likely_seconds, series, container.damage)
        series = from_coefficients(reader, read_spectra, wanted)
        return MidLevel(path, reader.seconds, series, damage(reader))

    return read_audio(path, read)


def time_domain(path: str, wanted: set[str]) -> MidLevel:
    """The paper's reference front end, which analyses the fully decoded waveform."""
    with open_container(path) as container:
        _check_length(path, container.likely_seconds)
        reader = DecodedReader(container, waveform.RATE)
        series = waveform.from_waveform(reader.waveform(), wanted)
        return MidLevel(path, reader.seconds, series, damage(reader))
