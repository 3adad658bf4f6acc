"""From a file to everything that search needs, in one pass over its coefficients."""

import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..codec.container import Container
from ..codec.decoded import DecodedReader
from ..codec.mdct import WaveformReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError, SongkinError, UnusableAudioError
from ..methods import (
    DEFAULT,
    LONGEST_HOURS,
    PAPER_COVER_METHODS,
    PAPER_RHYTHM_METHODS,
    SHORTEST_SECONDS,
    check_method,
)
from ..source import damage, open_container, read_audio
from . import bands, chroma
from .chang import READINGS, paper_aac, paper_chroma
from .pattern import Rhythm
from .rhythm import describe, onsets, paper_onsets
from .segments import Chromagram

#: 80 dB under full scale: above the dither of 16-bit silence.
_SILENCE = 1e-4


@dataclass(frozen=True)
class Features:
    """What `extract` finds in a file, or in the part of it that starts at `start` seconds."""

    path: str
    method: str
    start: float
    duration: float
    chroma: Chromagram
    rhythm: Rhythm | None
    title: str | None
    artist: str | None
    album: str | None
    codec: str
    reader: str  #: "aac" or "mp3" from the bitstream, else "decoded"
    warning: str | None  #: damage that did not stop the reading


def _too_long(path: str) -> AudioError:
    return AudioError(path, f"longer than the limit of {LONGEST_HOURS} hours; split it into parts")


def _runs(path: str, reader: Reader, max_hz: float, stop: float) -> Iterator[Spectra]:
    for spectra in reader.spectra(max_hz):
        yield spectra
        if reader.seconds > stop + 1:
            return
        if reader.seconds > LONGEST_HOURS * 3600 + 1:
            raise _too_long(path)


def _analyse(container: Container, source: Reader, start: float, stop: float, rhythm: bool) -> tuple[Features, float]:
    """The default features, and the peak level."""
    if min(container.likely_seconds, stop) > LONGEST_HOURS * 3600 + 1:
        raise _too_long(container.path)
    reader = source
    if rhythm and source.frame_rate < bands.LOWEST_FRAME_RATE:  # Transform again, with shorter frames.
        whole = source.synthesiser(bands.MAX_HZ)
        pieces = map(whole, _runs(container.path, source, bands.MAX_HZ, stop))
        reader = WaveformReader(pieces, whole.rate, whole.start)
    synthesise = reader.synthesiser(chroma.MAX_HZ)
    analyser = chroma.ChromaAnalyser(synthesise.rate, synthesise.start - start)
    meter = bands.CoefficientMeter(reader, synthesise.rate, synthesise.start - start, offset=start) if rhythm else None
    peak, now = 0.0, synthesise.start
    for spectra in _runs(container.path, reader, bands.MAX_HZ if rhythm else chroma.MAX_HZ, stop):
        samples = synthesise(spectra)
        samples = samples[: max(0, round(min((stop - now) * synthesise.rate, len(samples))))]
        if peak < _SILENCE:
            peak = float(np.abs(samples[max(0, round((start - now) * synthesise.rate)) :]).max(initial=0))
        now += len(samples) / synthesise.rate
        analyser.push(samples)
        if meter:
            meter.push(spectra, samples)
    duration, described = min(source.seconds, stop) - start, None
    if meter and duration >= SHORTEST_SECONDS - 0.05:
        levels = meter.finish()
        peak = max(peak, float(levels.max()))
        described = describe(onsets(levels))
    tags = container.title_artist_album()
    found = analyser.finish(), described, *tags, container.codec, source.name, damage(source)
    return Features(container.path, DEFAULT, start, duration, *found), peak


def _check_usable(features: Features, peak: float, excerpt: bool) -> None:
    path, seconds = features.path, features.duration
    if seconds < SHORTEST_SECONDS - 0.05:
        if features.warning:
            raise AudioError(path, f"too little audio could be read: {features.warning}")
        if seconds <= 0 and features.start:
            raise AudioError(path, f"it ends at {features.start + seconds:.1f} s; start earlier than that")
        what = "the excerpt is too short" if excerpt else "too short"
        raise UnusableAudioError(path, f"{what} ({seconds:.1f} s); search needs at least {SHORTEST_SECONDS} s")
    if peak < _SILENCE:
        top = "10" if features.rhythm else "2.7"
        what = "the excerpt is silent" if excerpt else "silent"
        raise UnusableAudioError(path, f"{what} (nothing above -80 dB below {top} kHz); use audio with sound")


def _paper_chroma(features: Features, method: str) -> Chromagram:
    with paper_aac(features.path, own_frames=features.reader == "aac") as reader:
        return paper_chroma(reader, READINGS[method])


def _paper_rhythm(path: str, method: str, start: float, stop: float) -> Rhythm:
    meter = bands.GammatoneMeter()
    with closing(open_container(path)) as container:
        reader = DecodedReader(container, meter.SAMPLE_RATE)
        for piece in reader.waveform():
            meter.push(piece)
            if reader.seconds > stop:
                break
    levels: Array = meter.finish()
    rises = paper_onsets(levels[round(start * bands.RATE) : round(min(stop * bands.RATE, len(levels)))])
    return describe(rises if method == "marchand" else rises.mean(axis=1, keepdims=True), paper=True)


def extract(
    path: str | os.PathLike[str],
    *,
    method: str = DEFAULT,
    start: float = 0.0,
    duration: float | None = None,
    rhythm: bool = True,
) -> Features:
    """Analyse a file, or `duration` seconds of it from `start`. Without `rhythm` it is quicker.

    Raises `UnusableAudioError` if the audio is silent or too short, and `AudioError` if it cannot be read.
    """
    check_method(method)
    if not (0 <= start <= LONGEST_HOURS * 3600 and (duration is None or duration > 0)):
        raise SongkinError(f"start must be from 0 to {LONGEST_HOURS * 3600} seconds, and duration above 0")
    stop = math.inf if duration is None else start + duration
    ours = rhythm and method not in PAPER_RHYTHM_METHODS
    features, peak = read_audio(path, lambda container, reader: _analyse(container, reader, start, stop, ours))
    _check_usable(features, peak, start > 0 or duration is not None)
    stop = start + features.duration
    if method in PAPER_COVER_METHODS:
        features = replace(features, chroma=_paper_chroma(features, method).between(start, stop))
    elif rhythm and not ours:
        features = replace(features, rhythm=_paper_rhythm(features.path, method, start, stop))
    return replace(features, method=method)
