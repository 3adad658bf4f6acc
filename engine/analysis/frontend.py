"""The three front ends, which read a file and return its mid-level representations.

Each takes a path and the names of the wanted representations (see `midlevel`), and reads the file in one pass. Each
raises `AudioError` if the file is unreadable or too long, and `UnusableAudioError` if it is too short. This module
opens files and holds those limits. The signal processing is in `spectrogram`, `transform`, `atoms` and `waveform`.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from ..codec.container import Container
from ..codec.decoder import DecodedReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError, UnusableAudioError
from ..features.extract import default_features, reads_exactly
from ..limits import ANALYSIS_HOURS
from ..source import damage, open_container, read_audio
from ..sparse.container import SparseContainer
from . import waveform
from .atoms import from_atoms
from .midlevel import SEARCH_FEATURES, MidLevel
from .spectrogram import ReducedRate
from .transform import from_coefficients

FrontEnd = Callable[[str, set[str]], MidLevel]

_SHORTEST_SECONDS = 0.5
#: The extra second admits a file of exactly the limit, which its encoder has padded.
_LONGEST_SECONDS = ANALYSIS_HOURS * 3600 + 1


def reduced_rate(path: str, wanted: set[str]) -> MidLevel:
    """The default front end, which analyses a waveform that is synthesised at a reduced rate."""
    for_search = partial(default_features, start=0, stop=math.inf, rhythm=True)

    def read(container: Container, reader: Reader) -> MidLevel:
        _check_not_too_long(path, container.likely_seconds)
        analyser = ReducedRate(reader, wanted)

        def push(spectra: Spectra) -> None:
            _check_not_too_long(path, reader.seconds)
            analyser.push(spectra)

        features = None
        if SEARCH_FEATURES in wanted and reads_exactly(reader):
            features, _ = for_search(container, reader, on_spectra=push)
        else:
            for spectra in reader.spectra(analyser.max_hz):
                push(spectra)
            if SEARCH_FEATURES in wanted:  # They must be read as `index` reads them, to give the same tempo.
                features, _ = read_audio(path, for_search)
        return MidLevel(reader.seconds, analyser.finish(), damage(reader), features)

    return _unless_too_short(path, read_audio(path, read))


def transform_domain(path: str, wanted: set[str]) -> MidLevel:
    """The paper's front end, which analyses a codec's own coefficients or atoms with no synthesis."""

    def read(container: Container, reader: Reader) -> MidLevel:
        _check_not_too_long(path, container.likely_seconds)
        if isinstance(container, SparseContainer):
            series = from_atoms(container.sparse, wanted)
            return MidLevel(container.sparse.seconds, series, container.sparse.warning)
        series = from_coefficients(reader, partial(_spectra_within_limit, path, reader), wanted)
        return MidLevel(reader.seconds, series, damage(reader))

    return _unless_too_short(path, read_audio(path, read))


def time_domain(path: str, wanted: set[str]) -> MidLevel:
    """The paper's reference front end, which analyses the fully decoded waveform."""
    with closing(open_container(path)) as container:
        _check_not_too_long(path, container.likely_seconds)
        reader = DecodedReader(container, waveform.RATE)
        series = waveform.from_waveform(reader.waveform(), wanted)
        mid_level = MidLevel(reader.seconds, series, damage(reader))
    return _unless_too_short(path, mid_level)


def _spectra_within_limit(path: str, reader: Reader, max_hz: float) -> Iterator[Spectra]:
    """The reader's spectra. The length is checked on the way, because a header can understate it."""
    for spectra in reader.spectra(max_hz):
        _check_not_too_long(path, reader.seconds)
        yield spectra


def _check_not_too_long(path: str, seconds: float) -> None:
    if seconds > _LONGEST_SECONDS:
        raise AudioError(path, f"longer than the limit of {ANALYSIS_HOURS} hours for analysis; split it into parts")


def _unless_too_short(path: str, mid_level: MidLevel) -> MidLevel:
    if mid_level.seconds < _SHORTEST_SECONDS:
        reason = mid_level.warning or f"analysis needs at least {_SHORTEST_SECONDS} s"
        raise UnusableAudioError(path, f"too short ({mid_level.seconds:.1f} s); {reason}")
    return mid_level
