"""A query by melody: the pitch of someone who hums, sings or whistles, or the melody of a MIDI file."""

import math
import os
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, moving_mean
from ..codec.decoder import Decoder, Mixer
from ..errors import AudioError, UnusableAudioError
from ..limits import ENOUGH_SECONDS, LONGEST_HUM_SECONDS, QUIETEST, SHORTEST_SECONDS
from ..source import damage_in, open_container
from .midi import is_midi, melody_notes
from .voice import FRAME_SECONDS, RATE, Voice, track_voice

#: What a query may hold in place of a tune.
NOISE, SPEECH = "no tune", "speech"
#: The seconds that may pass before the tune starts.
_LEAD_IN_SECONDS = 10
#: A pitch so many semitones from the median is a fault of the tracker, or a squeak.
_RANGE = 14
#: A note is held through a pause of up to so many seconds: a consonant, or a quick breath.
_HELD_SECONDS = 0.3
#: A longer pause is cut down to so many seconds, because people stop to think where the song does not.
_LONGEST_PAUSE_SECONDS = 1.5
#: A tune has a pitch for so many seconds, and it spans so many semitones.
_LEAST_VOICED_SECONDS, _LEAST_SPAN = 2.0, 0.8
#: A pitch is steady if it stays within so many semitones for so many frames, once vibrato is smoothed over as many.
_STEADY_SEMITONES, _STEADY_FRAMES = 0.4, 5
#: Speech is steady for less than the first share of the time. A monotonous speaker may reach the second, but has
#: syllables, which change the level by more than so many nepers a frame.
_STEADY_IN_SPEECH, _STEADY_IN_MONOTONE, _SYLLABLE_NEPERS = 0.12, 0.36, 0.26
#: A lone voice has a pitch in this share of its sounding frames, over so many seconds. A mix seldom has one in half.
_LONE_VOICE_SHARE, _LONE_VOICE_SECONDS = 0.82, 8
#: A chord can have a pitch too. But that lies under any voice, or leaps by over a fourth in more than so many frames.
_LOWEST_VOICE, _MOST_LEAPS = 43.5, 0.02
#: Pitches that a hum dwells on say less about its tune. Each counts by its share of the time, to this power.
_RARITY_POWER = -0.25


class Steps(NamedTuple):
    """A hum at the pace of a melody's frames. All are (steps,)."""

    frames: Array  #: the hum's frame in the middle of each step
    pitches: Array  #: semitones from the hum's `centre`; NaN in a pause
    weights: Array  #: about 1; 0 in a pause
    onsets: Array  #: standardised


def _smoothed(values: Array, reach: int) -> Array:
    return moving_mean(moving_mean(values, reach), reach)


@dataclass(frozen=True)
class Hum:
    """A tune from its first note to its last, in frames of `FRAME_SECONDS`. The arrays are (frames,).

    Attributes:
        times: The second of the file at which each frame lies.
        pitches: MIDI note numbers; NaN in a pause.
        levels: Amplitudes, in any unit.
        seconds: How much of the file was used.
        voiced_share: The share of the sounding frames that have a pitch.
        warning: Damage in the file, or that only its start was used.
    """

    times: Array
    pitches: Array
    levels: Array
    seconds: float
    voiced_share: float = 1.0
    warning: str | None = None

    @classmethod
    def of(cls, voice: Voice, start: float = 0.0, warning: str | None = None) -> "Hum":
        """The first `LONGEST_HUM_SECONDS` of the tune in a `voice`, whose frame 0 lies at the second `start`."""
        pitches, is_voiced = voice.pitches, ~np.isnan(voice.pitches)
        share = is_voiced[voice.levels >= 0.1 * np.percentile(voice.levels, 95)].mean()
        if is_voiced.any():
            is_voiced &= np.abs(pitches - np.nanpercentile(pitches, 50, method="lower")) <= _RANGE
        voiced, frames = np.flatnonzero(is_voiced), np.arange(len(pitches))
        first, last = voiced[[0, -1]] if len(voiced) else (0, -1)
        stop = min(len(frames), first + round(LONGEST_HUM_SECONDS / FRAME_SECONDS))
        if (last - stop) * FRAME_SECONDS > 1:
            warning = warning or f"only its first {LONGEST_HUM_SECONDS} s were used; choose others with --start"
        pause = frames - np.maximum.accumulate(np.where(is_voiced, frames, 0))
        last = voiced[voiced < stop].max(initial=-1)
        kept = (frames >= first) & (frames <= last) & (pause * FRAME_SECONDS <= _LONGEST_PAUSE_SECONDS)
        pitches = np.where(is_voiced, pitches, np.nan)[kept]
        return cls(
            start + FRAME_SECONDS * frames[kept], pitches, voice.levels[kept], stop * FRAME_SECONDS, share, warning
        )

    @cached_property
    def _voiced(self) -> Array:
        return self.pitches[~np.isnan(self.pitches)]

    @cached_property
    def centre(self) -> float:
        """The semitone nearest to its mean pitch, in its own tuning."""
        sharp = np.angle(np.exp(2j * np.pi * self._voiced).sum()) / (2 * np.pi)
        return float(np.round(self._voiced.mean() - sharp) + sharp)

    def _is_speech(self) -> bool:
        smooth = np.convolve(self.pitches, np.ones(_STEADY_FRAMES) / _STEADY_FRAMES, "same")
        is_steady = np.ptp(sliding_window_view(smooth, _STEADY_FRAMES), axis=1) < _STEADY_SEMITONES
        changes = np.diff(np.log(self.levels + 1e-3 * self.levels.max()))[~np.isnan(np.diff(self.pitches))]
        has_syllables = np.abs(changes).sum() > _SYLLABLE_NEPERS * len(changes)
        return bool(is_steady.sum() < len(self._voiced) * (_STEADY_IN_MONOTONE if has_syllables else _STEADY_IN_SPEECH))

    @property
    def fault(self) -> str | None:
        """`NOISE` or `SPEECH` if it is no tune."""
        if len(self._voiced) * FRAME_SECONDS < _LEAST_VOICED_SECONDS:
            return NOISE
        if np.ptp(np.percentile(self._voiced, (3, 97))) < _LEAST_SPAN:
            return NOISE
        return SPEECH if self._is_speech() else None

    @cached_property
    def _frames(self) -> tuple[Array, Array, Array]:
        """The pitches, weights and onsets of `Steps`, for every frame."""
        frames, is_voiced = np.arange(len(self.pitches)), ~np.isnan(self.pitches)
        latest = np.maximum.accumulate(np.where(is_voiced, frames, 0))
        held = self.pitches[latest] - self.centre
        counts, edges = np.histogram(held[is_voiced], 12 * _RANGE, (-1.5 * _RANGE, 1.5 * _RANGE))
        nearness = np.exp(-0.5 * ((held[:, None] - (edges[1:] + edges[:-1]) / 2) / 0.7) ** 2)
        weights = (4 * (nearness @ counts / counts.sum() + 0.03)) ** _RARITY_POWER

        # A note starts where the level rises or the pitch moves.
        loudness = np.sqrt(self.levels / (np.percentile(self.levels, 95) + 1e-12)) * np.where(is_voiced, 1, 0.5)
        rises = np.maximum(np.diff(moving_mean(loudness, 1), prepend=0), 0)
        moves = np.minimum(np.abs(np.diff(_smoothed(held, 1), prepend=held[0])), 0.5)
        is_held = (frames - latest) * FRAME_SECONDS <= _HELD_SECONDS
        return np.where(is_held, held, np.nan), weights, _smoothed(6 * rises + moves, 1)

    def steps(self, seconds: float) -> Steps:
        """The hum in steps of so many `seconds`. Each has the median of the pitches in it."""
        count = max(1, int(len(self.pitches) * FRAME_SECONDS / seconds))
        frames = ((np.arange(count)[:, None] + np.linspace(0.1, 0.9, 7)) * seconds / FRAME_SECONDS).astype(int)
        pitches, weights, onsets = (values.take(frames, mode="clip") for values in self._frames)
        voiced = np.count_nonzero(~np.isnan(pitches), axis=1)
        medians = np.sort(pitches, axis=1)[np.arange(count), np.maximum(voiced - 1, 0) // 2]
        onsets = onsets.mean(axis=1) - onsets.mean()
        return Steps(
            frames=np.minimum(frames[:, 3], len(self.pitches) - 1),
            pitches=np.where(voiced >= 3, medians, np.nan),
            weights=np.where(voiced >= 3, weights.mean(axis=1), 0),
            onsets=onsets / (onsets.std() + 1e-6),
        )


def _voice_of_notes(notes: Array, start: float, seconds: float) -> Voice:
    """Some `seconds` of a voice that sings `notes` exactly, from the second `start`."""
    times = np.arange(start, min(start + seconds, notes[-1, 1]), FRAME_SECONDS)
    begins, ends, pitches = notes[np.maximum(np.searchsorted(notes[:, 0], times, "right") - 1, 0)].T
    is_sounding = (times >= begins) & (times < np.maximum(ends - FRAME_SECONDS, begins + 3 * FRAME_SECONDS))
    return Voice(np.where(is_sounding, pitches, np.nan), is_sounding * (0.5 + 0.5 * np.exp(-5 * abs(times - begins))))


def _samples(path: str, start: float, seconds: float, stream: int | None) -> tuple[Array, str | None]:
    """Up to so many `seconds` of a file's waveform at `RATE`, and any damage."""
    first, stop = round(start * RATE), round((start + seconds) * RATE)
    pieces, mix = [np.zeros(0, np.float32)], Mixer()
    with closing(open_container(path, stream)) as container:
        decoder = Decoder(container, RATE)
        for piece in decoder:
            passed = decoder.samples - len(piece)
            pieces.append(mix(piece)[max(0, first - passed) : stop - passed].copy())
            if decoder.samples >= stop:
                return np.concatenate(pieces), container.warning
        return np.concatenate(pieces), damage_in(container, decoder.samples / RATE)


def _check_length(path: str, seconds: float, start: float) -> None:
    if start and not seconds:
        raise AudioError(path, f"it ends before {start:.1f} s; start earlier than that")
    if seconds < ENOUGH_SECONDS:
        raise UnusableAudioError(path, f"too short ({seconds:.1f} s); search needs at least {SHORTEST_SECONDS} s")


def read_hum(
    path: str | os.PathLike[str], *, start: float = 0.0, duration: float | None = None, stream: int | None = None
) -> Hum:
    """The tune in an audio file or a MIDI file. The arguments and the errors are as in `extract`."""
    path, seconds = os.fspath(path), min(duration or math.inf, _LEAD_IN_SECONDS + LONGEST_HUM_SECONDS)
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


def is_lone_voice(path: str | os.PathLike[str], *, start: float = 0.0, stream: int | None = None) -> bool:
    """Whether a file starts with plainly one unaccompanied voice, or one such instrument, that has a tune."""
    samples, _ = _samples(os.fspath(path), start, _LONE_VOICE_SECONDS, stream)
    voice = track_voice(samples)
    hum, pitches = Hum.of(voice), voice.pitches[~np.isnan(voice.pitches)]
    if hum.fault or hum.voiced_share < _LONE_VOICE_SHARE:
        return False
    return bool(np.median(pitches) > _LOWEST_VOICE and np.mean(np.abs(np.diff(pitches)) > 5) < _MOST_LEAPS)
