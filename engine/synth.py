"""Synthetic songs and versions of them, for the demo, the tests and the benchmarks."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .pitch import PITCH_CLASSES

RATE = 22050
#: Strength of each harmonic, decay a second, and vibrato in semitones.
TIMBRES = {
    "piano": ((1, 0.5, 0.3, 0.2, 0.1, 0.05), 2.5, 0.0),
    "organ": ((1, 0.7, 0.1, 0.5, 0, 0.1, 0, 0.2), 0.2, 0.0),
    "reed": ((1, 0.1, 0.6, 0.1, 0.35, 0, 0.2), 0.5, 0.15),
    "strings": ((1, 0.6, 0.45, 0.35, 0.25, 0.2, 0.15), 0.4, 0.25),
    "pluck": ((1, 0.8, 0.5, 0.4, 0.2, 0.2, 0.1), 5.0, 0.0),
}
#: Sixteenth notes of one bar, for the kick, the snare and the hi-hat.
GROOVES = {
    "rock": ("x.......x.x.....", "....x.......x...", "x.x.x.x.x.x.x.x."),
    "disco": ("x...x...x...x...", "....x.......x...", "..x...x...x...x."),
    "bossa": ("x.....x.x.....x.", "x..x..x...x..x..", "x.x.x.x.x.x.x.x."),
    "funk": ("x..x..x...x..x..", "....x..x.x..x..x", "xxxxxxxxxxxxxxxx"),
    "ballad": ("x.............x.", "........x.......", "x...x...x...x..."),
    "reggae": ("........x.......", "........x....x..", "..xx..x...xx..x."),
}
_SCALE = (0, 2, 4, 5, 7, 9, 11)
_BARS = 8


@dataclass(frozen=True)
class Style:
    """How a song is played."""

    key: float = 0  #: semitones above C; a fraction detunes it
    tempo: float = 120
    lead: str = "reed"
    backing: str = "piano"
    groove: str | None = "rock"
    form: str = "ABC"  #: the order of its sections of eight bars
    drift: float = 0.0  #: how far the tempo wanders, as a share
    ornament: float = 0.0  #: the share of melody notes that are changed
    noise: float = 0.0  #: level of added noise, against the music's


def _pitch(degree: int) -> int:
    return 12 * (degree // 7) + _SCALE[degree % 7]


def _section(song: int, name: str) -> tuple[list[int], list[tuple[float, float, int]]]:
    """A chord for each bar, and the melody's (beat, length, scale degree)."""
    random = np.random.default_rng([song, ord(name)])
    chords = (np.cumsum(random.integers(1, 6, _BARS)) % 6).tolist()
    notes, beat, degree = [], 0.0, int(random.integers(7))
    while beat < 4 * _BARS:
        length = min(random.choice([0.5, 1, 1, 1.5, 2]), 4 * _BARS - beat)
        degree = int(np.clip(degree + random.choice([-3, -2, -1, -1, 1, 1, 2, 3]), -2, 9))
        notes.append((beat, length, degree))
        beat += length
    return chords, notes


def tone(pitch: float, seconds: float, timbre: str) -> Array:
    """One note, at a MIDI pitch."""
    harmonics, decay, vibrato = TIMBRES[timbre]
    time = np.arange(round(seconds * RATE), dtype=np.float32) / np.float32(RATE)
    hz = 440 * 2 ** ((float(pitch) - 69) / 12)
    phase = 2 * np.pi * hz * time + hz * vibrato * 0.0578 / 5.5 * np.sin(2 * np.pi * 5.5 * time)
    wave = sum(level * np.sin(n * phase) for n, level in enumerate(harmonics, 1) if level and n * hz < RATE / 2)
    return wave * np.exp(-decay * time) * np.clip(np.minimum(time / 0.008, (seconds - time) / 0.03), 0, 1)


def drum_kit(seed: int = 0) -> list[Array]:
    """A kick, a snare and a hi-hat."""
    time = np.arange(RATE // 4) / RATE
    noise = np.random.default_rng(seed).normal(size=len(time))
    kick = 2 * np.sin(2 * np.pi * (50 * time - 2 * np.expm1(-40 * time))) * np.exp(-22 * time)
    snare = (0.6 * noise + 0.5 * np.sin(2 * np.pi * 185 * time)) * np.exp(-28 * time)
    return [
        kick + 0.3 * noise * np.exp(-300 * time),
        snare,
        0.2 * np.diff(noise, prepend=0) * np.exp(-70 * time),
    ]


def mix_in(track: Array, seconds: float, sound: Array) -> None:
    """Add `sound` to `track` at a time, as far as it fits."""
    part = track[round(seconds * RATE) :][: len(sound)]
    part += sound[: len(part)]


def chord_labels(song: int, style: Style) -> list[tuple[float, float, str]]:
    """The start, end and Harte label of each bar that `render` plays at a steady tempo."""
    degrees = [degree for name in style.form for degree in _section(song, name)[0]]
    roots, bar = [PITCH_CLASSES[(_pitch(degree) + round(style.key)) % 12] for degree in degrees], 240 / style.tempo
    modes = ["maj" if _pitch(degree + 2) - _pitch(degree) == 4 else "min" for degree in degrees]
    return [(n * bar, (n + 1) * bar, f"{root}:{mode}") for n, (root, mode) in enumerate(zip(roots, modes, strict=True))]


def render(song: int | None, style: Style) -> Array:
    """The waveform, at `RATE`, of song number `song`; with None, of the drums alone."""
    random = np.random.default_rng([song or 0, round(style.tempo)])
    beats = np.arange(4 * _BARS * len(style.form) + 1)
    times = np.r_[0, np.cumsum(60 / style.tempo / (1 + style.drift * np.sin(beats[1:] / 11)))]
    track, kit = np.zeros(round((times[-1] + 0.3) * RATE), np.float32), drum_kit(round(style.tempo))

    def play(beat: float, length: float, pitch: float, timbre: str, level: float) -> None:
        start, stop = np.interp([beat, beat + length], beats, times).tolist()
        mix_in(track, start, level * tone(pitch + style.key, stop - start, timbre))

    for number, name in enumerate(style.form if song is not None else ""):
        chords, notes = _section(song or 0, name)
        for bar, chord in enumerate(chords, number * _BARS):
            for beat in (4 * bar, 4 * bar + 2):
                play(beat, 1.9, 36 + _pitch(chord), "pluck", 0.5)
                for degree in (0, 2, 4):
                    play(beat, 2, 52 + (_pitch(chord + degree) - 4) % 12, style.backing, 0.2)
        for start, length, degree in notes:
            degree += int(random.choice([-2, -1, 1, 2])) if random.random() < style.ornament else 0
            play(4 * _BARS * number + start, length, 60 + _pitch(degree), style.lead, 0.45)
    for drum, steps in zip(kit, GROOVES[style.groove] if style.groove else (), strict=False):
        for step in range(4 * beats[-1]):
            if steps[step % 16] == "x":
                mix_in(track, float(np.interp(step / 4, beats, times)), drum)
    track += style.noise * track.std() * random.standard_normal(len(track), np.float32)
    return 0.8 * track / max(np.abs(track).max(), np.float32(1e-9))
