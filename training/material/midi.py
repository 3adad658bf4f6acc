"""Rendering MIDI with Debian's ``fluidsynth`` and ``fluid-soundfont-gm``.

Times are in seconds, and pitches are MIDI note numbers. Channels and General MIDI's programs count from 0.
"""

import os
import sys
import tempfile
from collections.abc import Iterable

import mido
import numpy as np

from songkin.engine.arrays import Array

from .audio import run_program, waveform

TimedMessage = tuple[float, mido.Message]

MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])
DRUM_CHANNEL = 9
KICK = 36
SNARE = 38
CLOSED_HI_HAT = 42

_SOUND_FONT = os.environ.get("SONGKIN_SOUNDFONT", "/usr/share/sounds/sf2/FluidR3_GM.sf2")
_SYNTHESISER_GAIN = 0.5
_PITCH_BEND_PER_SEMITONE = 4096
#: At MIDI's default tempo of 120 beats a minute, this makes a tick last one millisecond.
_TICKS_PER_BEAT = 500


def set_up(channel: int, program: int, tuning: float = 0.0) -> list[TimedMessage]:
    """Give a channel its instrument, and its `tuning` offset in semitones."""
    return [
        (0.0, mido.Message("program_change", channel=channel, program=int(program))),
        (0.0, mido.Message("pitchwheel", channel=channel, pitch=int(tuning * _PITCH_BEND_PER_SEMITONE))),
    ]


def note(channel: int, start: float, end: float, pitch: float, velocity: float) -> list[TimedMessage]:
    """The start of a note, and its end, which MIDI writes as a velocity of 0."""
    message = mido.Message("note_on", channel=channel, note=int(pitch), velocity=int(velocity))
    return [(start, message), (end, message.copy(velocity=0))]


def scale_pitch(degree: int) -> int:
    """The semitones from the tonic to a `degree` of the major scale. The tonic is 0, and its octave 7."""
    octave, step = divmod(degree, len(MAJOR_SCALE))
    return 12 * octave + MAJOR_SCALE[step]


def render(messages: Iterable[TimedMessage], seconds: float, rate: int) -> Array:
    """Synthesise `messages`, which may be in any order, into at most `seconds` of mono samples."""
    if not os.path.exists(_SOUND_FONT):
        sys.exit(f"{_SOUND_FONT}: not found; install fluid-soundfont-gm, or name a sound font in SONGKIN_SOUNDFONT")
    track = mido.MidiTrack()
    previous_tick = 0
    for time, message in sorted(messages, key=lambda timed: timed[0]):
        tick = round(1000 * time)
        track.append(message.copy(time=tick - previous_tick))
        previous_tick = tick
    with tempfile.TemporaryDirectory() as folder:
        midi_path = f"{folder}/score.mid"
        audio_path = f"{folder}/audio.wav"
        mido.MidiFile(tracks=[track], ticks_per_beat=_TICKS_PER_BEAT).save(midi_path)
        # No MIDI input, no shell and no messages; and only the instruments that play are loaded.
        options = ["-niq", "-o", "synth.dynamic-sample-loading=1", "-g", _SYNTHESISER_GAIN, "-r", rate]
        run_program("fluidsynth", *options, "-F", audio_path, _SOUND_FONT, midi_path)
        return waveform(audio_path, rate)[: round(seconds * rate)]
