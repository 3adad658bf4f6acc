"""Compiles one part of the engine by using it on noise: ``python -m songkin.engine.warm_up PART``.

A part is "aac", "mp3", "features" or "matching". Each imports only what it uses, since the parts run side by side.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from .features.segments import Chromagram

_RATE = 22050
_SECONDS = 6
#: The codec and the container of the file that each part reads.
_FORMATS = {"aac": ("aac", "ipod"), "mp3": ("libmp3lame", "mp3"), "features": ("pcm_s16le", "wav")}


def _read_noise(part: str, path: Path) -> None:
    from .codec.encode import write_audio
    from .source import bitstream_reader, open_container

    codec, container = _FORMATS[part]
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, _RATE * _SECONDS).astype(np.float32)
    write_audio(path, [noise], _RATE, codec=codec, container=container)
    if part == "features":
        from .features.extract import extract

        extract(path, melody=True)
        return
    with open_container(path) as file:
        reader = bitstream_reader(file)
        list(map(reader.synthesiser(1000), reader.spectra(1000)))


def _matching() -> None:
    from .methods.default import METHOD

    chroma = Chromagram(np.random.default_rng(0).random((100, 2, 12), np.float32), hop=0.2)
    METHOD.first_pass(chroma)([METHOD.pack(chroma)._replace(learned=METHOD.pack_learned(chroma))])
    for candidate in (chroma, Chromagram(chroma.values[::-1], chroma.hop)):  # The same recording, and another.
        METHOD.matcher(chroma).align(METHOD.as_stored(candidate))


if __name__ == "__main__":
    if sys.argv[1] == "matching":
        _matching()
    else:
        with tempfile.TemporaryDirectory() as folder:
            _read_noise(sys.argv[1], Path(folder, "noise"))
