"""Compiles one part of the engine by using it on noise: ``python -m songkin.engine.warm_up PART``."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from .features.segments import Chromagram

_RATE = 22050
_SECONDS = 6


def _noise_file(folder: str, codec: str, container: str) -> Path:
    from .codec.encode import write_audio

    path, noise = Path(folder, "noise"), np.random.default_rng(0).uniform(-0.1, 0.1, _RATE * _SECONDS)
    write_audio(path, [noise.astype(np.float32)], _RATE, codec=codec, container=container)
    return path


def _reader(codec: str, container: str) -> None:
    from .source import bitstream_reader, open_container

    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_container(_noise_file(folder, codec, container))) as file,
    ):
        reader = bitstream_reader(file)
        list(map(reader.synthesiser(1000), reader.spectra(1000)))


def _features() -> None:
    from .features.extract import extract

    with tempfile.TemporaryDirectory() as folder:
        extract(_noise_file(folder, "pcm_s16le", "wav"), melody=True)


def _matching() -> None:
    from .methods.default import METHOD

    chroma = Chromagram(np.random.default_rng(0).random((100, 2, 12), np.float32), hop=0.2)
    METHOD.first_pass(chroma)([METHOD.pack(chroma)])
    for candidate in (chroma, Chromagram(chroma.values[::-1], chroma.hop)):  # The same recording, and another.
        METHOD.matcher(chroma).align(METHOD.as_stored(candidate))


PARTS: dict[str, Callable[[], None]] = {
    "aac": partial(_reader, "aac", "ipod"),
    "mp3": partial(_reader, "libmp3lame", "mp3"),
    "features": _features,
    "matching": _matching,
}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
