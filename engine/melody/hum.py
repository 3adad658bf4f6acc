"""A query by melody: the pitch of someone who hums, sings or whistles, or the melody of a MIDI file."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, moving_mean, samples_between
from ..codec.decoder import Decoder, Mixer
from ..errors import AudioError, PathLike, UnusableAudioError
from ..limits import ENOUGH_SECONDS, LONGEST_HUM_SECONDS, QUIETEST, SHORTEST_SECONDS
from ..source import damage_in, open_container
from .midi import is_midi, melody_notes
from .voice import FRAME_SECONDS, RATE, Voice, track_voice

#: What a query may hold in place of a tune.
NOISE = "no tune"
SPEECH = "speech"
#: How long a file may be silent before its tune starts.
_MAX_LEAD_IN_SECONDS = 10
#: A pitch that lies further from the median is an error of the pitch tracker, or a squeak.
_MAX_SEMITONES_FROM_MEDIAN = 14
#: A note is held through a pause of up to this length, such as a consonant or a quick breath.
_HELD_SECONDS = 0.3
#: A longer pause is shortened to this length, because people stop to think where the song does not.
_MAX_PAUSE_SECONDS = 1.5
#: A pitch that a hum dwells on says little about its tune. So its weight is its share of the time, to this power.
_RARITY_POWER = -0.25

#: A tune needs a pitch for this long, and a range this wide.
_MIN_VOICED_SECONDS = 2.0
_MIN_RANGE_SEMITONES = 0.8
#: A pitch is *steady* if, with its vibrato smoothed away, it stays within these semitones for these frames.
_STEADY_SEMITONES = 0.4
_STEADY_FRAMES = 5
#: Speech is steady for less than this share of its voiced time.
_MAX_STEADY_SHARE_OF_SPEECH = 0.12
#: Monotonous speech may reach this share, but it has syllables, which change its level quickly.
_MAX_STEADY_SHARE_WITH_SYLLABLES = 0.36
_SYLLABLE_NEPERS_PER_FRAME = 0.26

#: `is_lone_voice` listens for this long.
_LONE_VOICE_SECONDS = 8
#: A lone voice has a pitch in at least this share of its sounding frames. A mix seldom has one in half of them.
_MIN_LONE_VOICED_SHARE = 0.82
#: A held chord can have a pitch too. But that lies below any voice, or often leaps by more than a fourth.
_LOWEST_VOICE_PITCH = 43.5
_MAX_SHARE_OF_LEAPS = 0.02


class Steps(NamedTuple):
    """A hum, resampled so that one step matches one frame of a melody at some tempo. All arrays are (steps,)."""

    frames: Array  #: the hum's frame in the middle of each step
    pitches: Array  #: semitones from the hum's `centre`; NaN in a pause
    weights: Array  #: about 1; 0 in a pause
    onsets: Array  #: the onset strength, with a mean of 0 and a standard deviation of 1


def _smoothed(values: Array) -> Array:
    """Smooth by a triangular window of five frames."""
    return moving_mean(moving_mean(values, 1), 1)


def _latest_voiced(is_voiced: Array) -> Array:
    """For each frame, the index of the latest voiced frame up to it: (frames,)."""
    return np.maximum.accumulate(np.arange(len(is_voiced)) * is_voiced)


@dataclass(frozen=True)
class Hum:
    """A tune from its first note to its last, in frames of `FRAME_SECONDS`. The arrays are (frames,).

    Attributes:
        times: The second of the file at which each frame lies.
        pitches: MIDI note numbers; NaN in a pause.
        levels: Amplitudes, in any unit.
        seconds: How much of the file was used.
        warning: Damage in the file, or that only its start was used.
    """

    times: Array
    pitches: Array
    levels: Array
    seconds: float
    warning: str | None

    @classmethod
    def of(cls, voice: Voice, start: float = 0.0, warning: str | None = None) -> "Hum":
        """The first `LONGEST_HUM_SECONDS` of the tune in a `voice`, whose frame 0 lies at the second `start`."""
        is_voiced = ~np.isnan(voice.pitches)
        if is_voiced.any():
            median = np.nanpercentile(voice.pitches, 50, method="lower")
            is_voiced &= np.abs(voice.pitches - median) <= _MAX_SEMITONES_FROM_MEDIAN

        frames = np.arange(len(is_voiced))
        voiced = frames[is_voiced]
        first = voiced[0] if len(voiced) else 0
        stop = min(len(frames), first + round(LONGEST_HUM_SECONDS / FRAME_SECONDS))
        if (voiced.max(initial=-1) - stop) * FRAME_SECONDS > 1:
            warning = warning or f"only its first {LONGEST_HUM_SECONDS} s were used; choose others with --start"

        last = voiced[voiced < stop].max(initial=-1)
        pause_seconds = (frames - _latest_voiced(is_voiced)) * FRAME_SECONDS
        kept = frames[(frames >= first) & (frames <= last) & (pause_seconds <= _MAX_PAUSE_SECONDS)]
        pitches = np.where(is_voiced, voice.pitches, np.nan)[kept]
        return cls(start + FRAME_SECONDS * kept, pitches, voice.levels[kept], stop * FRAME_SECONDS, warning)

    @cached_property
    def _voiced(self) -> Array:
        return self.pitches[~np.isnan(self.pitches)]

    @cached_property
    def centre(self) -> float:
        """The MIDI pitch nearest to its mean, among the semitones of its own tuning."""
        tuning_offset = np.angle(np.exp(2j * np.pi * self._voiced).sum()) / (2 * np.pi)
        return float(np.round(self._voiced.mean() - tuning_offset) + tuning_offset)

    def _is_speech(self) -> bool:
        smooth = np.convolve(self.pitches, np.ones(_STEADY_FRAMES) / _STEADY_FRAMES, "same")
        is_steady = np.ptp(sliding_window_view(smooth, _STEADY_FRAMES), axis=1) < _STEADY_SEMITONES
        level_changes = np.diff(np.log(self.levels + 1e-3 * self.levels.max()))[~np.isnan(np.diff(self.pitches))]
        has_syllables = np.abs(level_changes).sum() > _SYLLABLE_NEPERS_PER_FRAME * len(level_changes)
        max_steady_share = _MAX_STEADY_SHARE_WITH_SYLLABLES if has_syllables else _MAX_STEADY_SHARE_OF_SPEECH
        return is_steady.sum() < len(self._voiced) * max_steady_share

    @property
    def fault(self) -> str | None:
        """Why it cannot be searched for: `NOISE` or `SPEECH`. None if it is a tune."""
        if len(self._voiced) * FRAME_SECONDS < _MIN_VOICED_SECONDS:
            return NOISE
        if np.ptp(np.percentile(self._voiced, (3, 97))) < _MIN_RANGE_SEMITONES:
            return NOISE
        return SPEECH if self._is_speech() else None

    @cached_property
    def _frames(self) -> tuple[Array, Array, Array]:
        """The pitches, weights and onsets of `Steps`, for every frame."""
        is_voiced = ~np.isnan(self.pitches)
        latest_voiced = _latest_voiced(is_voiced)
        held = self.pitches[latest_voiced] - self.centre
        is_held = (np.arange(len(held)) - latest_voiced) * FRAME_SECONDS <= _HELD_SECONDS

        # The share of the time that is spent near each frame's pitch, by a histogram in eighth tones.
        limit = 1.5 * _MAX_SEMITONES_FROM_MEDIAN
        counts, edges = np.histogram(held[is_voiced], round(8 * limit), (-limit, limit))
        nearness = np.exp(-0.5 * ((held[:, None] - (edges[1:] + edges[:-1]) / 2) / 0.7) ** 2)
        weights = (4 * (nearness @ counts / counts.sum() + 0.03)) ** _RARITY_POWER

        # A note starts where the level rises or the pitch moves.
        loudness = np.sqrt(self.levels / (np.percentile(self.levels, 95) + 1e-12)) * np.where(is_voiced, 1, 0.5)
        rises = np.maximum(np.diff(moving_mean(loudness, 1), prepend=0), 0)
        moves = np.minimum(np.abs(np.diff(_smoothed(held), prepend=held[0])), 0.5)
        return np.where(is_held, held, np.nan), weights, _smoothed(6 * rises + moves)

    def steps(self, seconds: float) -> Steps:
        """The hum in steps that are `seconds` long.

        Each step is sampled at seven points. If three of them are voiced, it has their median pitch.
        """
        count = max(1, int(len(self.pitches) * FRAME_SECONDS / seconds))
        frames = ((np.arange(count)[:, None] + np.linspace(0.1, 0.9, 7)) * seconds / FRAME_SECONDS).astype(int)
        frames = np.minimum(frames, len(self.pitches) - 1)
        pitches, weights, onsets = (values[frames] for values in self._frames)
        voiced_counts = np.count_nonzero(~np.isnan(pitches), axis=1)
        medians = np.sort(pitches, axis=1)[np.arange(count), (voiced_counts - 1) // 2]  # NaN sorts last.
        is_voiced = voiced_counts >= 3
        onsets = onsets.mean(axis=1) - onsets.mean()
        return Steps(
            frames=frames[:, 3],
            pitches=np.where(is_voiced, medians, np.nan),
            weights=np.where(is_voiced, weights.mean(axis=1), 0),
            onsets=onsets / (onsets.std() + 1e-6),
        )


def _voice_of_notes(notes: Array, start: float, seconds: float) -> Voice:
    """A voice that sings `notes` exactly, for up to `seconds` from the second `start`.

    `notes` is (notes, 3): the start and the end of each in seconds, and its pitch. Each note decays a little and ends
    a frame early, so that a repeated note has an onset.
    """
    times = np.arange(start, min(start + seconds, notes[-1, 1]), FRAME_SECONDS)
    begins, ends, pitches = notes[np.maximum(np.searchsorted(notes[:, 0], times, "right") - 1, 0)].T
    is_sounding = (times >= begins) & (times < np.maximum(ends - FRAME_SECONDS, begins + 3 * FRAME_SECONDS))
    return Voice(np.where(is_sounding, pitches, np.nan), is_sounding * (0.5 + 0.5 * np.exp(-5 * abs(times - begins))))


def _samples(path: str, start: float, seconds: float, stream: int | None) -> tuple[Array, str | None]:
    """Up to `seconds` of a file's mono waveform at `RATE`, from the second `start`; and a warning if it is damaged."""
    first = round(start * RATE)
    stop = round((start + seconds) * RATE)
    with open_container(path, stream) as container:
        decoder = Decoder(container, RATE)
        pieces = filter(len, samples_between(map(Mixer(), decoder), first, stop))
        samples = np.concatenate([np.zeros(0, np.float32), *pieces])
        return samples, container.warning if decoder.samples >= stop else damage_in(container, decoder.samples / RATE)


def _check_length(path: str, seconds: float, start: float) -> None:
    if start and not seconds:
        raise AudioError(path, f"it ends before {start:.1f} s; start earlier than that")
    if seconds < ENOUGH_SECONDS:
        raise UnusableAudioError(path, f"too short ({seconds:.1f} s); search needs at least {SHORTEST_SECONDS} s")


def read_hum(path: PathLike, *, start: float = 0.0, duration: float | None = None, stream: int | None = None) -> Hum:
    """The tune in an audio file or a MIDI file. The arguments and the errors are as in `extract`."""
    path = os.fspath(path)
    seconds = min(duration or math.inf, _MAX_LEAD_IN_SECONDS + LONGEST_HUM_SECONDS)
    if is_midi(path):
        notes = melody_notes(path)
        start = max(start, notes[0, 0])
        voice = _voice_of_notes(notes, start, seconds)
        _check_length(path, len(voice.pitches) * FRAME_SECONDS, start)
        return Hum.of(voice, start)
    samples, warning = _samples(path, start, seconds, stream)
    if warning and len(samples) < SHORTEST_SECONDS * RATE:
        raise AudioError(path, f"too little audio could be read: {warning}")
    _check_length(path, len(samples) / RATE, start)
    if np.abs(samples).max() < QUIETEST:
        raise UnusableAudioError(path, "silent (nothing above -80 dB); check the microphone, and hum again")
    return Hum.of(track_voice(samples), start, warning)


def is_lone_voice(path: PathLike, *, start: float = 0.0, stream: int | None = None) -> bool:
    """Whether a file clearly starts with a tune by one unaccompanied voice, or by one such instrument."""
    samples, _ = _samples(os.fspath(path), start, _LONE_VOICE_SECONDS, stream)
    voice = track_voice(samples)
    is_voiced = ~np.isnan(voice.pitches)
    is_sounding = voice.levels >= 0.1 * np.percentile(voice.levels, 95)
    if Hum.of(voice).fault or is_voiced[is_sounding].mean() < _MIN_LONE_VOICED_SHARE:
        return False
    pitches = voice.pitches[is_voiced]
    share_of_leaps = np.mean(np.abs(np.diff(pitches)) > 5)
    return bool(np.median(pitches) > _LOWEST_VOICE_PITCH and share_of_leaps < _MAX_SHARE_OF_LEAPS)
