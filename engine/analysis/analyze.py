"""Tempo, key, beats, onsets, chords and events of one file."""

import os
from dataclasses import dataclass, field

import numpy as np

from ..errors import UnusableAudioError
from ..events.segmentation import Event, Segmentation, segment_file
from ..methods import DEFAULT, TIMING_METHODS, check_method
from . import beats, chords, davies
from .chords import Chord
from .frontend import represent
from .midlevel import BASS, CHROMA, ONSETS, MidLevel, Series
from .onsets import pick_onsets


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What `analyze` finds. Times are seconds from the first sample that a player sounds."""

    path: str
    method: str
    duration: float
    tempo: float | None  #: beats a minute, from the typical time between beats
    key: str | None
    beats: tuple[float, ...]
    onsets: tuple[float, ...]
    chords: tuple[Chord, ...]
    events: tuple[Event, ...] | None  #: None unless asked for
    salience: float | None  #: with events: how clearly the comb resonators hear a beat, from 0 to 1
    warning: str | None
    #: What they were found in, for drawing.
    onset_function: Series = field(repr=False, compare=False)
    chromagram: Series = field(repr=False, compare=False)
    segmentation: Segmentation | None = field(repr=False, compare=False)


def _timing(found: MidLevel | Segmentation, method: str, what: str) -> tuple[float, ...]:
    """The times of the "beats" or the "onsets", by `method`."""
    if isinstance(found, Segmentation):
        times = found.pulse.beats if what == "beats" else found.onsets
    elif what == "beats":
        times = (beats if method == DEFAULT else davies).track_beats(found.series[ONSETS])
    else:
        times = pick_onsets(found.series[ONSETS])
    return tuple(np.round(times[(times >= 0) & (times < found.seconds)], 3).tolist())


def chords_of(found: MidLevel, method: str) -> tuple[tuple[Chord, ...], str | None]:
    """The chords, by the recogniser of `method`, and the key."""
    chromagram = found.series[CHROMA]
    states = (
        chords.template_states(chromagram, found.series[BASS]) if method == DEFAULT else chords.hmm_states(chromagram)
    )
    return chords.as_chords(states, chromagram, found.seconds), chords.estimate_key(states, chromagram)


def find_times(path: str | os.PathLike[str], method: str, what: str) -> tuple[float, ...]:
    """Only the "beats" or the "onsets" of `analyze`, which is quicker."""
    return _timing(segment_file(path) if method == "events" else represent(path, method, ONSETS), method, what)


def find_chords(path: str | os.PathLike[str], method: str) -> tuple[Chord, ...]:
    """Only the chords of `analyze`."""
    return chords_of(represent(path, method, CHROMA), method)[0]


def _tempo(times: tuple[float, ...]) -> float | None:
    if len(times) < 3:
        return None
    gaps = np.diff(times)
    typical = np.sort(gaps)[len(gaps) // 2]
    return round(float(60 / gaps[np.abs(gaps / typical - 1) < 0.1].mean()), 1)


def analyze(path: str | os.PathLike[str], *, method: str = DEFAULT, events: bool = False) -> Analysis:
    """Analyse an audio file.

    `method` is "default"; "ravelli", the paper's transform-domain system; "waveform", its time-domain
    reference; or "events", which takes onsets and beats from Jehan's segmentation and implies `events`.
    """
    front = DEFAULT if check_method(method, TIMING_METHODS) == "events" else method
    found = represent(path, front, ONSETS, CHROMA)
    if not (found.series[ONSETS].values.max() > 1e-6 or found.series[CHROMA].values.any()):
        raise UnusableAudioError(path, "silent; use audio with sound")
    cut = segment_file(path) if events or method == "events" else None
    pulses, onsets = (_timing(cut if cut and front != method else found, method, what) for what in ("beats", "onsets"))
    harmony, key = chords_of(found, front)
    return Analysis(
        path=os.fspath(path),
        method=method,
        duration=round(found.seconds, 3),
        tempo=_tempo(pulses),
        key=key,
        beats=pulses,
        onsets=onsets,
        chords=harmony,
        events=cut.events() if cut else None,
        salience=round(cut.pulse.salience, 3) if cut else None,
        warning=found.warning,
        onset_function=found.series[ONSETS],
        chromagram=found.series[CHROMA],
        segmentation=cut,
    )
