"""Reading, generating and caching audio. Samples are mono, (samples,), unless a function says otherwise."""

import math
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.codec.container import Container
from songkin.engine.codec.decoder import DecodedReader
from songkin.engine.codec.encode import write_audio
from songkin.engine.files import drafting

from .data import CACHE

#: FFmpeg's codec and container for each suffix.
_ENCODERS = {
    ".m4a": ("aac", "ipod"),
    ".mp3": ("libmp3lame", "mp3"),
    ".wav": ("pcm_s16le", "wav"),
    ".flac": ("flac", "flac"),
}


def run_program(name: str | Path, *arguments: object, stdin: bytes = b"") -> bytes:
    """Run a program to its end, and return its output."""
    if not shutil.which(name):
        sys.exit(f"{name}: not found; install it")
    return subprocess.check_output([name, *map(str, arguments)], input=stdin)


def waveform(path: str | Path, rate: int, seconds: float = math.inf) -> Array:
    """A file's samples at this `rate`, in hertz. Decoding stops soon after this many `seconds`."""
    pieces = []
    samples = 0
    with closing(Container(path)) as container:
        for piece in DecodedReader(container, rate).waveform():
            pieces.append(piece)
            samples += len(piece)
            if samples > seconds * rate:
                break
    return np.concatenate(pieces)


def cached_audio(name: str, make: Callable[[], Array], rate: int, *, kbps: int = 0) -> Path:
    """The file of this `name` in the cache. If it is missing, `make` gives its samples, and its suffix the format."""
    path = CACHE / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        codec, container = _ENCODERS[path.suffix]
        options = {"aac_coder": "fast"} if codec == "aac" else None
        with drafting(path) as draft:
            write_audio(draft, [make()], rate, codec=codec, container=container, bit_rate=1000 * kbps, options=options)
    return path


def filtered(samples: Array, rate: int, filters: str) -> Array:
    """The `samples` after some of FFmpeg's audio `filters`, as its option ``-af`` takes them."""
    source = ["-f", "f32le", "-ar", rate, "-i", "-"]
    target = ["-af", filters, "-f", "f32le", "-"]
    output = run_program("ffmpeg", "-v", "error", *source, *target, stdin=samples.astype("<f4").tobytes())
    return np.frombuffer(output, "<f4")


def speech(topic: str, voice: str, words: int, rate: int) -> Array:
    """One of eSpeak's voices reads this many `words` from the start of a `topic` of Python's own help."""
    text = " ".join(re.findall(r"[A-Za-z]+[,.]?", topics[topic])[:words])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        run_program("espeak-ng", "-v", voice, "-w", path, text)
        return waveform(path, rate)
