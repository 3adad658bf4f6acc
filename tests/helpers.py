"""Audio for the tests, and FFmpeg's view of it."""

import os
import shutil
from contextlib import closing
from functools import cache
from pathlib import Path

import av
import mutagen
import numpy as np
import pytest
from scipy.signal import resample_poly

from songkin.engine.codec.container import KEEP_TAG_BYTES, Container
from songkin.engine.codec.encode import write_audio
from songkin.engine.source import bitstream_reader
from songkin.engine.synth import GROOVES, RATE, Style, render

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SONGKIN_DATA", ROOT.parent / "shared" / "data"))
CHROMIUM = shutil.which(os.environ.get("SONGKIN_CHROMIUM", "chromium")) or shutil.which("google-chrome")
CODECS = {".m4a": "aac", ".aac": "aac", ".mka": "aac", ".mp3": "libmp3lame", ".wav": "pcm_s16le", ".flac": "flac"}


def needs(name):
    return pytest.mark.skipif(not (DATA / name).is_dir(), reason=f"{name} is not in SONGKIN_DATA")


@cache
def song(number, **style):
    groove = list(GROOVES)[(number or 0) % 6]
    return render(number, Style(**{"groove": groove, "tempo": 130, "form": "AB"} | style))


def cover(number, **changes):
    style = {"key": 3, "tempo": 150, "lead": "strings", "backing": "organ", "groove": "ballad", "ornament": 0.1}
    return song(number, **style | changes)


def write(path, samples, rate=RATE, *, source_rate=RATE, kbps=64, codec=None, options=None, **more):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = np.atleast_2d(resample_poly(samples, rate, source_rate, axis=-1))
    codec = codec or CODECS[path.suffix.lower()]
    if codec == "aac":
        options = {"aac_coder": "fast", "aac_pns": "0"} | (options or {})
    write_audio(
        path, [samples.T], rate, codec=codec, channels=len(samples), bit_rate=1000 * kbps, options=options, **more
    )
    return path


def retag(path, **tags):
    """Change a file's tags in place, as a tagger does."""
    file = mutagen.File(path, easy=True)
    file.update(tags)
    file.save()
    return path


def wide(seconds=3):
    """Stereo music with drums: partly alike in both channels, partly not."""
    a, b = song(0)[: seconds * RATE], song(None, groove="funk")[: seconds * RATE]
    return np.array([0.7 * a + 0.1 * b, 0.5 * a + 0.5 * b])


def ffmpeg_mix(path):
    with av.open(str(path), **KEEP_TAG_BYTES) as container:
        return np.concatenate([frame.to_ndarray().mean(axis=0) for frame in container.decode(audio=0)])


def read_all(path, max_hz=1e6, exact_hz=1e6):
    """The reader, after its run, and its spectra."""
    with closing(Container(path)) as container:
        reader = bitstream_reader(container)
        return reader, list(reader.spectra(max_hz, exact_hz))


def error_db(ours, theirs, skip=0):
    ours = ours[skip:]
    count = min(len(ours), len(theirs))
    assert count > 0.9 * len(theirs)
    return 10 * np.log10(np.sum((ours[:count] - theirs[:count]) ** 2) / np.sum(theirs**2) + 1e-30)


def mean_cosine(a, b):
    count = min(len(a), len(b))
    assert abs(len(a) - len(b)) <= 3
    sounding = np.linalg.norm(b[:count], axis=-1) > 0
    return np.sum(a[:count] * b[:count], axis=-1)[sounding].mean()
