"""The tempo, key, beats, onsets, chords and events of one file.

Times are seconds from the first sample that a player sounds, rounded to milliseconds.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import PathLike, UnusableAudioError
from ..events.segmentation import Event, Segmentation
from ..methods import DEFAULT
from ..tempo_range import TempoRange, check_tempo_range, tempo_in_range
from .chords import Chord, states_to_chords
from .key import estimate_key
from .methods import analysis_method, timing_method
from .midlevel import CHROMA, ONSETS, SEARCH_FEATURES, Series

#: A file with no chroma is silent if its onset function stays at or below this.
_SILENT_ONSET_STRENGTH = 1e-6
_MIN_BEATS_FOR_TEMPO = 3
#: The tempo comes from the intervals between beats that are within this share of their median.
_INTERVAL_TOLERANCE = 0.1


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What `analyze` finds. Times are seconds from the first sample that a player sounds.

    Attributes:
        path: The file, as it was given.
        method: The name of the method.
        duration: The length of the audio in seconds.
        tempo: Beats a minute, as search gives it; None without a pulse. With the other methods, and in a file under
            5 s, it comes from the typical time between beats, and is None if there are fewer than three.
        key: A name such as ``Eb major`` or ``A minor``. None if nothing has a pitch.
        beats: The time of each beat, in rising order.
        onsets: The time of each onset, in rising order.
        chords: The chords, which cover the whole duration with no gap.
        events: The events of Jehan's segmentation. None unless they were asked for.
        salience: How clearly the comb resonators hear a beat, from 0 to 1. None unless events were asked for.
        warning: What was wrong with the file, if it was damaged or truncated.
        onset_function: For drawing. Its ``values`` and its ``times`` are both (frames,).
        chromagram: For drawing. Its ``values`` are (frames, 12), or (frames, 36) for the paper's methods, from C up.
        segmentation: For drawing: the auditory spectrogram, loudness and tempogram behind `events`.

    Example:
        >>> from songkin.engine import analyze
        >>> analysis = analyze("drums.m4a")
        >>> round(analysis.beats[9] - analysis.beats[1], 0), analysis.events
        (4.0, None)
    """

    path: str
    method: str
    duration: float
    tempo: float | None
    key: str | None
    beats: tuple[float, ...]
    onsets: tuple[float, ...]
    chords: tuple[Chord, ...]
    events: tuple[Event, ...] | None
    salience: float | None
    warning: str | None
    onset_function: Series = field(repr=False, compare=False)
    chromagram: Series = field(repr=False, compare=False)
    segmentation: Segmentation | None = field(repr=False, compare=False)


def analyze(
    path: PathLike, *, method: str = DEFAULT, events: bool = False, tempo_range: TempoRange | None = None
) -> Analysis:
    """Find the tempo, key, beats, onsets and chords of an audio file.

    Args:
        path: A file from 0.5 s to 3 hours long, or to 90 minutes with events.
        method: ``"default"``; ``"ravelli"``, the transform-domain system of Ravelli, Richard and Daudet (2010);
            ``"waveform"``, their time-domain reference; or ``"events"``, which takes onsets and beats from the
            segmentation of Jehan (2004) and implies `events`.
        events: Whether to cut the audio into events as well.
        tempo_range: The slowest and the fastest tempo that you count in. The tempo is halved or doubled to lie
            there, and the default method's beats follow it.

    Returns:
        The results, and the representations in which they were found.

    Raises:
        UnusableAudioError: The audio is silent or too short.
        AudioError: The file is unreadable or too long.
        SongkinError: There is no such method.

    Example:
        >>> from songkin.engine import analyze
        >>> analysis = analyze("music/originals/amber-road.m4a")
        >>> round(analysis.tempo), analysis.key
        (104, 'F# minor')
    """
    parts = timing_method(method)
    check_tempo_range(tempo_range)
    mid_level = parts.read(path, {CHROMA, ONSETS} | parts.wanted_for_beats)
    onset_function = mid_level.series[ONSETS]
    chromagram = mid_level.series[CHROMA]
    if not (onset_function.values.max() > _SILENT_ONSET_STRENGTH or chromagram.values.any()):
        raise UnusableAudioError(path, "silent; use audio with sound")

    segmentation = mid_level.segmentation if events or parts.times_from_events else None
    beats = _times_within(parts.beat_tracker(mid_level, tempo_range), mid_level.seconds)
    rhythm = mid_level.search_features.rhythm if mid_level.search_features else None
    return Analysis(
        path=mid_level.path,
        method=method,
        duration=round(mid_level.seconds, 3),
        tempo=tempo_in_range(rhythm.tempo if rhythm else _tempo(beats), tempo_range),
        key=estimate_key(mid_level),
        beats=beats,
        onsets=_times_within(parts.onset_picker(mid_level), mid_level.seconds),
        chords=states_to_chords(parts.chord_recogniser(mid_level), mid_level),
        events=segmentation.events() if segmentation else None,
        salience=round(segmentation.pulse.salience, 3) if segmentation else None,
        warning=mid_level.warning,
        onset_function=onset_function,
        chromagram=chromagram,
        segmentation=segmentation,
    )


def find_beats(path: PathLike, method: str) -> tuple[float, ...]:
    """Only the beats of `analyze`, which is quicker. Silence is no error here."""
    parts = timing_method(method)
    mid_level = parts.read(path, parts.wanted_for_beats)
    return _times_within(parts.beat_tracker(mid_level, None), mid_level.seconds)


def find_onsets(path: str, method: str) -> tuple[float, ...]:
    """Only the onsets of `analyze`, which is quicker. Silence is no error here."""
    parts = timing_method(method)
    mid_level = parts.read(path, parts.wanted_for_beats - {SEARCH_FEATURES})
    return _times_within(parts.onset_picker(mid_level), mid_level.seconds)


def find_chords(path: PathLike, method: str) -> tuple[Chord, ...]:
    """Only the chords of `analyze`, which is quicker. Silence is no error here."""
    parts = analysis_method(method)
    mid_level = parts.read(path, {CHROMA})
    return states_to_chords(parts.chord_recogniser(mid_level), mid_level)


def find_key(path: str, method: str) -> str | None:
    """Only the key of `analyze`, which is quicker. Silence is no error here."""
    return estimate_key(analysis_method(method).read(path, {CHROMA}))


def _times_within(times: Array, seconds: float) -> tuple[float, ...]:
    """The `times`, (times,), that lie in audio of length `seconds`, rounded to milliseconds."""
    inside = (times >= 0) & (times < seconds)
    return tuple(np.round(times[inside], 3).tolist())


def _tempo(beats: tuple[float, ...]) -> float | None:
    """Beats a minute. The median interval is only as fine as a frame, so the intervals near it are averaged."""
    if len(beats) < _MIN_BEATS_FOR_TEMPO:
        return None
    intervals = np.diff(beats)
    median = np.sort(intervals)[len(intervals) // 2]  # An actual interval, so that at least one is near it.
    is_typical = np.abs(intervals / median - 1) < _INTERVAL_TOLERANCE
    return round(float(60 / intervals[is_typical].mean()), 1)
