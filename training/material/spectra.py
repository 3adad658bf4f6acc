"""The pitch spectra of the mixed library and of `piano`. With them, any network's chroma is made without the audio."""

from functools import cache
from pathlib import Path

import numpy as np

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.engine.codec.container import Container
from songkin.engine.codec.spectra import Reader
from songkin.engine.features.chroma import MAX_HZ, ChromaAnalyser
from songkin.engine.features.segments import Chromagram
from songkin.engine.source import read_audio

from .data import files_of, in_threads, reusable
from .library import recordings


def _read(_: Container, reader: Reader) -> Array:
    pieces = []
    synthesise = reader.synthesiser(MAX_HZ)
    analyser = ChromaAnalyser(synthesise.rate, synthesise.start, on_spectrum=lambda _, pitches: pieces.append(pitches))
    for spectra in reader.spectra(MAX_HZ):
        analyser.push(synthesise(spectra))
    analyser.finish()
    pitches = np.concatenate(pieces)
    return (pitches / pitches.mean()).astype(np.float16)


@cache
def pitch_spectra() -> dict[str, Array]:
    """That of each file, with a mean of 1: float16, (frames, pitch bins)."""
    paths = recordings().paths + files_of("piano")
    return reusable("spectra", lambda: dict(in_threads(lambda path: (path, read_audio(path, _read)), paths)))


def chroma_of(path: str | Path) -> Chromagram:
    """What `extract` would find in any file, with the network that the engine has now."""
    if str(path) not in pitch_spectra():
        return extract(path, rhythm=False).chroma
    analyser = ChromaAnalyser(2 * MAX_HZ)
    analyser.push_pitches(pitch_spectra()[str(path)].astype(np.float32))
    return analyser.finish()
