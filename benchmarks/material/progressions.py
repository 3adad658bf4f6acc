"""Random chord progressions with their labels, rendered from MIDI.

The chords come in any inversion, with a bass, drums, a melody with passing notes, and a tuning offset.
The manual's figures depend on the order in which the random numbers are drawn.
"""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from songkin.engine.arrays import Array
from songkin.engine.pitch import PITCH_CLASSES
from training.material.audio import cached_audio
from training.material.data import CACHE, in_threads
from training.material.midi import CLOSED_HI_HAT, DRUM_CHANNEL, KICK, MAJOR_SCALE, SNARE, note, render, set_up

_PROGRESSIONS = 24
_RATE = 44100
#: No chord starts later than this.
_LAST_CHORD_SECONDS = 26
_TEMPO_RANGE_BPM = (75, 150)
_MAX_TUNING_SEMITONES = 0.4
#: A note sounds for this share of its written length.
_HELD_SHARE = 0.95

_CHORD_CHANNEL = 0
_BASS_CHANNEL = 1
_MELODY_CHANNEL = 2
#: The General MIDI programs from which each channel takes one.
_PROGRAMS = {
    _CHORD_CHANNEL: (0, 4, 16, 24, 25, 27, 48),  # Pianos, an organ, guitars and strings.
    _BASS_CHANNEL: (32, 33, 35),  # Acoustic, fingered and fretless.
    _MELODY_CHANNEL: (53, 56, 65, 71, 73),  # Voice, trumpet, saxophone, clarinet and flute.
}
#: Each part keeps to the octave above its lowest pitch. That of the chords is drawn for each, which inverts them.
_CHORD_LOWEST_RANGE = (52, 62)
_BASS_LOWEST = 36
_MELODY_LOWEST = 64

#: Semitones above the root, by Harte's name for the triad.
_TRIADS = {"maj": np.array([0, 4, 7]), "min": np.array([0, 3, 7])}
#: I, ii, iii, IV, V and vi, and the borrowed bVII, II and iv, each with its root in semitones above the tonic.
_CHORDS = ((0, "maj"), (2, "min"), (4, "min"), (5, "maj"), (7, "maj"), (9, "min"), (10, "maj"), (2, "maj"), (5, "min"))
#: A chord's length in beats is drawn from these.
_CHORD_BEATS = (2, 4, 4)
#: Its bass is drawn from these places in the triad, so it is mostly the root.
_BASS_NOTES = (0, 0, 0, 1, 2)


def _in_octave_from(lowest: int, pitch: int) -> int:
    """The pitch with the same pitch class in the octave that starts at `lowest`."""
    return lowest + (pitch - lowest) % 12


class _Band:
    """Four parts that play one chord after another, at a random tempo and tuning, on random instruments.

    Attributes:
        now: The second at which the next beat starts.
        messages: All that has been played.
    """

    def __init__(self, random: Generator, tonic: int) -> None:
        self._random = random
        self._scale = tonic + MAJOR_SCALE
        self._beat_seconds = 60 / random.uniform(*_TEMPO_RANGE_BPM)
        self.now = 0.0
        self.messages = []
        tuning = random.uniform(-_MAX_TUNING_SEMITONES, _MAX_TUNING_SEMITONES)
        for channel, programs in _PROGRAMS.items():
            self.messages += set_up(channel, random.choice(programs), tuning)

    def play_chord(self, triad: Array, beats: int) -> None:
        """Play a `triad`, (3,): a root, a third and a fifth, in semitones above any C."""
        lowest = int(self._random.integers(*_CHORD_LOWEST_RANGE))
        bass = triad[self._random.choice(_BASS_NOTES)]
        for beat in range(beats):
            is_strong = beat % 2 == 0
            if is_strong:
                for pitch in triad:
                    self._play(_CHORD_CHANNEL, _in_octave_from(lowest, pitch), beats=2)
            self._play(_BASS_CHANNEL, _in_octave_from(_BASS_LOWEST, bass), beats=1, velocity=85)
            self._play(DRUM_CHANNEL, KICK if is_strong else SNARE, beats=0.5, velocity=100)
            # The melody has a note of the chord on a strong beat, and any note of the scale elsewhere.
            for delay, pitches in ((0, triad if is_strong else self._scale), (0.5, self._scale)):
                pitch = _in_octave_from(_MELODY_LOWEST, self._random.choice(pitches))
                self._play(_MELODY_CHANNEL, pitch, beats=0.5, delay_beats=delay)
                self._play(DRUM_CHANNEL, CLOSED_HI_HAT, beats=0.25, delay_beats=delay)
            self.now += self._beat_seconds

    def _play(self, channel: int, pitch: int, *, beats: float, delay_beats: float = 0, velocity: int = 80) -> None:
        start = self.now + delay_beats * self._beat_seconds
        self.messages += note(channel, start, start + _HELD_SHARE * beats * self._beat_seconds, pitch, velocity)


def _write_progression(seed: int) -> None:
    random = np.random.default_rng(seed)
    tonic = int(random.integers(12))
    band = _Band(random, tonic)
    labels = ""
    while band.now < _LAST_CHORD_SECONDS:
        above_tonic, quality = _CHORDS[random.integers(len(_CHORDS))]
        root = tonic + above_tonic
        start = band.now
        band.play_chord(root + _TRIADS[quality], random.choice(_CHORD_BEATS))
        labels += f"{start:.3f} {band.now:.3f} {PITCH_CLASSES[root % 12]}:{quality}\n"
    path = cached_audio(f"chords/{seed}.wav", lambda: render(band.messages, band.now, _RATE), _RATE)
    path.with_suffix(".lab").write_text(labels)


def progressions() -> Path:
    """Render them all, and return their folder, in which each is ``N.wav`` with ``N.lab``."""
    in_threads(_write_progression, range(_PROGRESSIONS))
    return CACHE / "chords"
