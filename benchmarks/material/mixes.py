"""Long recordings with a known log of what is played: what broadcasts and DJ sets share, and joined covers."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from songkin.engine.arrays import Array
from training.material.audio import cached_audio, run_program, waveform
from training.material.data import CACHE, covers_list

RATE = 22050
#: Every item is brought to this RMS level.
_LEVEL = 0.1
_COVERS_RATE = 16000
_COVERS_PER_FILE = 10


class Play(NamedTuple):
    """One line of a log. Its times are seconds of the recording."""

    path: str  #: of the catalogue's track
    start: float
    end: float
    fade_seconds: float = 0.0  #: a start that is reported anywhere in this fade-in is right
    planned_seconds: int = 0  #: in a broadcast, the length that it would have if its track were long enough


class Recording(NamedTuple):
    """A file, and the plays in it."""

    path: Path
    log: list[Play]


def levelled(samples: Array) -> Array:
    """The `samples` at the usual level."""
    return samples * (_LEVEL / max(float(samples.std()), 1e-4))


def excerpt(samples: Array, seconds: float, random: Generator) -> Array:
    """So many `seconds` from any place in the `samples`, or all of them."""
    length = round(seconds * RATE)
    first = random.integers(max(1, len(samples) - length))
    return samples[first : first + length]


def append(mix: list[Array], samples: Array, crossfade_seconds: float) -> tuple[float, float]:
    """Add `samples` to the pieces of a `mix`, with an equal-power crossfade. Returns their start and end in seconds."""
    samples = samples.copy()
    if overlap := round(crossfade_seconds * RATE):
        fade = np.sin(np.linspace(0, np.pi / 2, overlap))
        samples[:overlap] = mix[-1][-overlap:] * fade[::-1] + samples[:overlap] * fade
        mix[-1] = mix[-1][:-overlap]
    start = sum(map(len, mix))
    mix.append(samples)
    return start / RATE, (start + len(samples)) / RATE


def cached_mix(name: str, make: Callable[[], tuple[list[Array], list[Play]]], *options: str) -> Recording:
    """An MP3 file in the cache. If it is missing, `make` gives its pieces and its log. `options` are FFmpeg's."""
    path = CACHE / f"{name}.mp3"
    log_path = CACHE / f"{name}.json"
    if not log_path.exists():
        pieces, log = make()
        source = ["-f", "f32le", "-ar", RATE, "-i", "-"]
        samples = np.concatenate(pieces).astype("<f4")
        run_program("ffmpeg", "-v", "error", "-y", *source, *options, path, stdin=samples.tobytes())
        log_path.write_text(json.dumps(log))
    return Recording(path, [Play(*line) for line in json.loads(log_path.read_text())])


def joined_covers() -> list[Recording]:
    """List 1 of `covers40`, ten to a file. The log names each one's version in list 2."""
    recordings = []
    for first in range(0, len(covers_list(1)), _COVERS_PER_FILE):
        part = slice(first, first + _COVERS_PER_FILE)
        covers = [waveform(path, _COVERS_RATE) for path in covers_list(1)[part]]
        edges = np.cumsum([0, *map(len, covers)]) / _COVERS_RATE
        path = cached_audio(f"joined/{first}.wav", partial(np.concatenate, covers), _COVERS_RATE)
        recordings.append(Recording(path, list(map(Play, covers_list(2)[part], edges, edges[1:]))))
    return recordings
