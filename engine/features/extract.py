"""From a file to everything that search needs, in one pass over its coefficients."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..codec.container import Container
from ..codec.decoder import DecodedReader
from ..codec.mdct import WaveformReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError, SongkinError, UnusableAudioError
from ..limits import ENOUGH_SECONDS, LONGEST_HOURS, QUIETEST, SHORTEST_SECONDS
from ..methods import DEFAULT, get_method
from ..source import damage, open_container, read_audio
from . import bands, chroma
from .description import Features
from .rhythm import describe, onsets
from .silence import sounding_levels

if TYPE_CHECKING:
    from ..melody.tracker import MelodyTracker

#: Another user of the same pass over a file, if there is one.
Share: TypeAlias = Callable[[Spectra], None] | None

_LONGEST_SECONDS = LONGEST_HOURS * 3600


def _check_length(path: str, seconds: float) -> None:
    if seconds > _LONGEST_SECONDS + 1:
        raise AudioError(path, f"longer than the limit of {LONGEST_HOURS} hours; split it into parts")


def _spectra_until(
    path: str, reader: Reader, max_hz: float, exact_hz: float, stop: float, share: Share
) -> Iterator[Spectra]:
    for spectra in reader.spectra(max_hz, exact_hz):
        if share:
            share(spectra)
        yield spectra
        if reader.seconds > stop + 1:
            return
        _check_length(path, reader.seconds)


def _melody_tracker() -> "MelodyTracker":
    from ..melody.tracker import MelodyTracker  # A query does without its kernels.

    return MelodyTracker()


def _blurs_onsets(reader: Reader) -> bool:
    return reader.frame_rate < bands.LOWEST_FRAME_RATE


def reads_exactly(reader: Reader) -> bool:
    """Whether `default_features` with `rhythm` gets the true mix from a `reader`, and not just levels of its highs."""
    return isinstance(reader, DecodedReader) or _blurs_onsets(reader)


def default_features(
    container: Container,
    source: Reader,
    start: float,
    stop: float,
    rhythm: bool,
    share: Share = None,
    *,
    melody: bool = False,
) -> tuple[Features, bool]:
    """The default features from `start` to `stop` seconds, and whether there is any sound.

    `share` is given all the spectra that are read. With `rhythm`, they reach `bands.MAX_HZ`; see `reads_exactly`.
    """
    path, max_hz = container.path, bands.MAX_HZ if rhythm else chroma.MAX_HZ
    _check_length(path, min(container.likely_seconds, stop))
    blurs_onsets = rhythm and _blurs_onsets(source)
    exact_hz = max_hz if blurs_onsets else chroma.MAX_HZ  # Above the waveform, rhythm needs only levels.
    reader, all_spectra = source, _spectra_until(path, source, max_hz, exact_hz, stop, share)
    if blurs_onsets:
        to_waveform = source.synthesiser(max_hz)
        reader = WaveformReader(map(to_waveform, all_spectra), to_waveform.rate, to_waveform.start)
        all_spectra = _spectra_until(path, reader, max_hz, max_hz, stop, None)
    synthesise = reader.synthesiser(chroma.MAX_HZ)
    rate, now = synthesise.rate, synthesise.start
    tracker = _melody_tracker() if melody else None
    analyser = chroma.ChromaAnalyser(rate, now - start, share=tracker.push if tracker else None)
    meter = bands.CoefficientMeter(reader, rate, now - start, offset=start) if rhythm else None

    has_sound = False
    for spectra in all_spectra:
        samples = synthesise(spectra)
        before_stop = min((stop - now) * rate, len(samples))
        samples = samples[: max(0, round(before_stop))]
        if not has_sound:
            after_start = samples[max(0, round((start - now) * rate)) :]
            has_sound = float(np.abs(after_start).max(initial=0)) >= QUIETEST
        now += len(samples) / rate
        analyser.push(samples)
        if meter:
            meter.push(spectra, samples)

    duration = min(source.seconds, stop) - start
    chromagram = analyser.finish()
    onset_energy = found_rhythm = None
    if meter and duration >= ENOUGH_SECONDS:
        levels = meter.finish()
        has_sound = has_sound or float(levels.max()) >= QUIETEST
        is_sounding = sounding_levels(levels, bands.RATE, chromagram)
        onset_energy = onsets(levels, is_sounding)
        found_rhythm = describe(onset_energy[is_sounding])
    title, artist, album = container.title_artist_album()
    features = Features(
        path=path,
        method=DEFAULT,
        start=start,
        duration=duration,
        chroma=chromagram,
        rhythm=found_rhythm,
        onset_energy=onset_energy,
        melody=tracker.finish() if tracker else None,
        title=title,
        artist=artist,
        album=album,
        codec=container.codec,
        reader=source.name,
        warning=damage(source),
        silence=analyser.silence,
        stream=container.stream_number if container.streams > 1 else None,
    )
    return features, has_sound


def with_method(features: Features, method: str, *, rhythm: bool) -> Features:
    """The default `features`, with the chroma and the rhythm of `method` in place of their own."""
    chosen = get_method(method)
    own_rhythm = chosen.rhythm(features) if rhythm else None
    return replace(features, method=method, chroma=chosen.chroma(features), rhythm=own_rhythm)


def check_usable(features: Features, *, has_sound: bool, is_excerpt: bool) -> None:
    """Raise `AudioError` if the audio is too short or silent."""
    path, seconds = features.path, features.duration
    if seconds < ENOUGH_SECONDS:
        if features.warning:
            raise AudioError(path, f"too little audio could be read: {features.warning}")
        if seconds <= 0 and features.start:
            raise AudioError(path, f"it ends at {features.start + seconds:.1f} s; start earlier than that")
        what = "the excerpt is too short" if is_excerpt else "too short"
        raise UnusableAudioError(path, f"{what} ({seconds:.1f} s); search needs at least {SHORTEST_SECONDS} s")
    if not has_sound:
        top_khz = (bands.MAX_HZ if features.rhythm else chroma.MAX_HZ) / 1000
        what = "the excerpt is silent" if is_excerpt else "silent"
        raise UnusableAudioError(path, f"{what} (nothing above -80 dB below {top_khz:g} kHz); use audio with sound")


def _of_any_stream(path: str | os.PathLike[str], of_stream: Callable[[int | None], Features]) -> Features:
    """The features of the main audio stream or, if it has none, of the first other stream that has."""
    try:
        return of_stream(None)
    except UnusableAudioError:
        with closing(open_container(path)) as main:
            others = [number for number in range(1, main.streams + 1) if number != main.stream_number]
        for number in others:
            with suppress(AudioError):
                return of_stream(number)
        raise


def extract(
    path: str | os.PathLike[str],
    *,
    method: str = DEFAULT,
    start: float = 0.0,
    duration: float | None = None,
    rhythm: bool = True,
    stream: int | None = None,
    melody: bool = False,
) -> Features:
    """Compute the chroma and the rhythm pattern of an audio file, as search does.

    Args:
        path: Any file that FFmpeg decodes. AAC and MP3 are read from their coefficients, which is quicker.
        method: The search method: "default", or one of the published ones in ``docs/papers.md``.
        start: Where to start, in seconds.
        duration: How many seconds to use. By default, all that follow.
        rhythm: Whether to describe the rhythm too. It is quicker without.
        stream: Which of a video's audio streams to use, counted from 1. By default the main one or, if that is
            silent or too short, the first that is not.
        melody: Whether to follow the melody note by note too, as `index` does for queries by humming.

    Raises:
        UnusableAudioError: The audio is silent, or shorter than 5 seconds.
        AudioError: The file cannot be read, or is longer than 12 hours.
        SongkinError: There is no such method, or `start` or `duration` is out of range.

    Example:
        >>> from songkin.engine import extract
        >>> excerpt = extract("music/originals/amber-road.m4a", start=10, duration=20, rhythm=False)
        >>> excerpt.duration, round(excerpt.chroma.seconds), excerpt.rhythm
        (20, 20, None)
    """
    return extract_from(path, method, stream, start=start, duration=duration, rhythm=rhythm, melody=melody)


def extract_from(
    path: str | os.PathLike[str],
    method: str,
    stream: int | None,
    *,
    start: float = 0.0,
    duration: float | None = None,
    rhythm: bool = True,
    melody: bool = False,
    while_open: Callable[[Container], object] | None = None,
) -> Features:
    """`extract`, for a caller that also wants something of the file `while_open`. The last call has the stream used."""
    chosen = get_method(method)
    if not (0 <= start <= _LONGEST_SECONDS and (duration is None or duration > 0)):
        raise SongkinError(f"start must be from 0 to {_LONGEST_SECONDS} seconds, and duration above 0")
    stop = math.inf if duration is None else start + duration
    default_rhythm = rhythm and not chosen.has_own_rhythm

    def analyse(container: Container, reader: Reader) -> tuple[Features, bool]:
        if while_open:
            while_open(container)
        return default_features(container, reader, start, stop, default_rhythm, melody=melody)

    def of_stream(number: int | None) -> Features:
        features, has_sound = read_audio(path, analyse, number)
        check_usable(features, has_sound=has_sound, is_excerpt=start > 0 or duration is not None)
        return features

    features = _of_any_stream(path, of_stream) if stream is None else of_stream(stream)
    return with_method(features, method, rhythm=rhythm)
