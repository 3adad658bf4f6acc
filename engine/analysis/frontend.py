"""The three front ends, which read a file and return its mid-level representations.

Each takes a path and the names of the wanted representations (see `midlevel`), and reads the file in one pass. Each
raises `AudioError` if the file is unreadable or too long. The signal processing is in `spectrogram`, `transform`
and `waveform`.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from ..codec.container import Container
from ..codec.decoder import DecodedReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError
from ..features.extract import default_features, reads_exactly
from ..limits import ANALYSIS_HOURS
from ..source import damage, open_container, read_audio
from ..sparse.file import SparseContainer
from . import waveform
from .midlevel import SEARCH_FEATURES, MidLevel
from .spectrogram import ReducedRate
from .transform import from_atoms, from_coefficients


def _check_length(path: str, seconds: float) -> None:
    """Call it with the length that the header states, and again while reading, because a header can understate it."""
    if seconds > ANALYSIS_HOURS * 3600 + 1:  # The extra second admits an encoder's padding.
        raise AudioError(path, f"longer than the limit of {ANALYSIS_HOURS} hours for analysis; split it into parts")


def reduced_rate(path: str, wanted: set[str]) -> MidLevel:
    """The default front end, which analyses a waveform that is synthesised at a reduced rate."""
    for_search = partial(default_features, start=0, stop=math.inf, rhythm=True)

    def read(container: Container, reader: Reader) -> MidLevel:
        _check_length(path, container.likely_seconds)
        analyser = ReducedRate(reader, wanted)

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
    with closing(open_container(path)) as container:
        _check_length(path, container.likely_seconds)
        reader = DecodedReader(container, waveform.RATE)
        series = waveform.from_waveform(reader.waveform(), wanted)
        return MidLevel(path, reader.seconds, series, damage(reader))
