"""From a file, or from each song of an album, to everything that search needs, in one pass over its coefficients."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ..arrays import Array
from ..codec.container import Container
from ..codec.decoder import DecodedReader
from ..codec.mdct import WaveformReader
from ..codec.spectra import Reader, Spectra
from ..errors import AudioError, PathLike, SongkinError, UnusableAudioError
from ..limits import ENOUGH_SECONDS, LONGEST_HOURS, QUIETEST, SHORTEST_SECONDS
from ..methods import DEFAULT, get_method
from ..source import damage, open_container, read_audio
from . import bands, chroma
from .description import Features
from .rhythm import describe, onset_energy_of
from .silence import sounding_levels

_LONGEST_SECONDS = LONGEST_HOURS * 3600


def _check_length(path: str, seconds: float) -> None:
    if seconds > _LONGEST_SECONDS + 1:
        raise AudioError(path, f"longer than the limit of {LONGEST_HOURS} hours; split it into parts")


def _blurs_onsets(reader: Reader) -> bool:
    """Whether a codec's frames are too long for rhythm. Its signal is then transformed again, with shorter ones."""
    return reader.frame_rate < bands.LOWEST_FRAME_RATE


def reads_exactly(reader: Reader) -> bool:
    """Whether the spectra that `default_features` reads for rhythm are exact up to `bands.MAX_HZ`.

    Otherwise the reader takes short cuts above `chroma.MAX_HZ` that keep only the levels right.
    """
    return isinstance(reader, DecodedReader) or _blurs_onsets(reader)


def default_features(
    container: Container,
    source: Reader,
    start: float,
    stop: float,
    rhythm: bool,
    *,
    melody: bool = False,
    on_spectra: Callable[[Spectra], None] | None = None,
) -> tuple[Features, bool]:
    """Compute the default method's features in one pass over an open file.

    Args:
        container: The file, for its name and its tags.
        source: The reader of its coefficients.
        start, stop: The part to describe, in seconds.
        rhythm, melody: Whether to compute those beside the chroma.
        on_spectra: Called with all that `source` gives, so that other work can share the pass. See `reads_exactly`.

    Returns:
        The features, and whether the part has any sound.
    """
    _check_length(container.path, min(container.likely_seconds, stop))
    max_hz = bands.MAX_HZ if rhythm else chroma.MAX_HZ

    def spectra_until_stop(reader: Reader, exact_hz: float) -> Iterator[Spectra]:
        for spectra in reader.spectra(max_hz, exact_hz):
            if on_spectra and reader is source:
                on_spectra(spectra)
            yield spectra
            if reader.seconds > stop + 1:
                return
            _check_length(container.path, reader.seconds)

    reader = source
    exact_hz = chroma.MAX_HZ  # Above that, rhythm needs only levels.
    if rhythm and _blurs_onsets(source):
        exact_hz = max_hz
        to_waveform = source.synthesiser(max_hz)
        waveform = map(to_waveform, spectra_until_stop(source, exact_hz))
        reader = WaveformReader(waveform, to_waveform.rate, to_waveform.start)

    tracker = None
    if melody:
        from ..melody.tracker import MelodyTracker  # A query does without its kernels.

        tracker = MelodyTracker()
    synthesise = reader.synthesiser(chroma.MAX_HZ)
    rate = synthesise.rate
    now = synthesise.start  # The time of the next sample, in seconds.
    analyser = chroma.ChromaAnalyser(
        rate, now - start, on_spectrum=(lambda peaks, _: tracker.push(peaks)) if tracker else None
    )
    meter = bands.CoefficientMeter(reader, rate, now - start, offset=start) if rhythm else None

    has_sound = False
    for spectra in spectra_until_stop(reader, exact_hz):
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
        onset_energy = onset_energy_of(levels, is_sounding)
        found_rhythm = describe(onset_energy[is_sounding])
    title, artist, album = container.title_artist_album()
    features = Features(
        path=container.path,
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
    path = features.path
    seconds = features.duration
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


def _of_any_stream(path: PathLike, of_stream: Callable[[int | None], Features]) -> Features:
    """The features of the main audio stream. If that is silent or too short, those of the first usable one."""
    try:
        return of_stream(None)
    except UnusableAudioError:
        with open_container(path) as main:
            others = [number for number in range(1, main.streams + 1) if number != main.stream_number]
        for number in others:
            with suppress(AudioError):
                return of_stream(number)
        raise


def extract(
    path: PathLike,
    *,
    method: str = DEFAULT,
    start: float = 0.0,
    duration: float | None = None,
    rhythm: bool = True,
    stream: int | None = None,
    melody: bool = False,
    while_open: Callable[[Container], object] | None = None,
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
        while_open: For `index`, which reads the tags without opening the file again. It is called with the open file
            before each attempt to read the audio.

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


class _Splitter:
    """Hands out a waveform, which arrives in pieces, as consecutive parts."""

    def __init__(self, pieces: Iterator[Array]) -> None:
        self._pieces = pieces
        self.samples = 0  #: how many have been handed out

    def until(self, stop: float) -> Iterator[Array]:
        """The pieces from here up to sample `stop`, or to the end."""
        while self.samples < stop and (piece := next(self._pieces, None)) is not None:
            count = math.ceil(min(len(piece), stop - self.samples))
            if count < len(piece):  # The rest is put back for the next part.
                self._pieces = chain([piece[count:]], self._pieces)
            self.samples += count
            yield piece[:count]


def extract_parts(
    path: PathLike, starts: Sequence[float], *, method: str, stream: int | None
) -> Iterator[Features | UnusableAudioError]:
    """Divide a file at `starts`, which are rising seconds, and yield the features of each part.

    A part that is silent or too short yields its error instead.

    Raises:
        AudioError: The file cannot be read.
    """
    default_rhythm = not get_method(method).has_own_rhythm
    with open_container(path, stream) as container:
        decoded = DecodedReader(container)
        splitter = _Splitter(decoded.waveform())
        rate = decoded.sample_rate
        for _ in splitter.until(starts[0] * rate):  # What comes before the first part is skipped.
            pass
        for start, stop in zip(starts, [*starts[1:], math.inf], strict=True):
            first = splitter.samples
            reader = WaveformReader(splitter.until(stop * rate), rate)
            features, has_sound = default_features(container, reader, 0, math.inf, default_rhythm, melody=True)
            features = replace(features, duration=(splitter.samples - first) / rate)
            try:
                check_usable(features, has_sound=has_sound, is_excerpt=False)
                yield with_method(replace(features, start=start), method, rhythm=True)
            except UnusableAudioError as error:
                yield error
