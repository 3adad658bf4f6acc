"""From a file to its mid-level representations, by the front end of a method."""

import os
from collections.abc import Iterator
from contextlib import closing

from ..codec.container import Container
from ..codec.decoded import DecodedReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError, UnusableAudioError
from ..methods import ANALYSIS_HOURS, ANALYSIS_METHODS, DEFAULT, check_method
from ..source import damage, open_container, read_audio
from ..sparse.container import SparseContainer
from . import waveform
from .atoms import from_atoms
from .midlevel import MidLevel
from .refined import refined
from .transform import from_coefficients

_SHORTEST_SECONDS = 0.5


def _within_limit(path: str, seconds: float) -> None:
    if seconds > ANALYSIS_HOURS * 3600 + 1:
        raise AudioError(path, f"longer than the limit of {ANALYSIS_HOURS} hours for analysis; split it into parts")


def _read(path: str, method: str, wanted: set[str]) -> MidLevel:
    def from_reader(container: Container, reader: Reader) -> MidLevel:
        def runs(max_hz: float) -> Iterator[Spectra]:
            for spectra in reader.spectra(max_hz):
                _within_limit(path, reader.seconds)
                yield spectra

        _within_limit(path, container.likely_seconds)
        if method == "ravelli" and isinstance(container, SparseContainer):
            series = from_atoms(container.sparse, wanted)
            return MidLevel(container.sparse.seconds, series, container.sparse.warning)
        series = (refined if method == DEFAULT else from_coefficients)(reader, runs, wanted)
        return MidLevel(reader.seconds, series, damage(reader))

    if method != "waveform":
        return read_audio(path, from_reader)
    with closing(open_container(path)) as container:
        _within_limit(path, container.likely_seconds)
        decoded = DecodedReader(container, waveform.RATE)
        series = waveform.from_waveform(decoded.waveform(), wanted)
        return MidLevel(decoded.seconds, series, damage(decoded))


def represent(path: str | os.PathLike[str], method: str, *wanted: str) -> MidLevel:
    """The `wanted` representations: ours, the paper's from the transform domain, or its waveform references."""
    found = _read(os.fspath(path), check_method(method, ANALYSIS_METHODS), set(wanted))
    if found.seconds < _SHORTEST_SECONDS:
        reason = found.warning or f"analysis needs at least {_SHORTEST_SECONDS} s"
        raise UnusableAudioError(path, f"too short ({found.seconds:.1f} s); {reason}")
    return found
