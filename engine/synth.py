"""Synthetic songs and versions of them, for the demo, the tests and the benchmarks.

A song is only a number, which seeds its chords and melody. A `Style` says how it is played, so one song in two
styles is an original and its cover. Songs are in a major key and in 4/4 time.

Waveforms are mono, (samples,), at `RATE`. Pitches are MIDI numbers. A *degree* counts steps of the major scale
from the tonic, which is 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .pitch import MAJOR_SCALE


class Timbre(NamedTuple):
    """The sound of an instrument."""

    harmonics: tuple[float, ...]  #: the amplitude of each, from the fundamental up
    decay: float  #: in nepers a second
    vibrato: float  #: its depth, in semitones


class _Note(NamedTuple):
    """A note of a melody."""

    start: float  #: in beats from the start of its section
    length: float  #: in beats
    degree: int


#: The sample rate, in hertz.
RATE = 22050
TIMBRES = {
    "piano": Timbre((1, 0.5, 0.3, 0.2, 0.1, 0.05), decay=2.5, vibrato=0.0),
    "organ": Timbre((1, 0.7, 0.1, 0.5, 0, 0.1, 0, 0.2), decay=0.2, vibrato=0.0),
    "reed": Timbre((1, 0.1, 0.6, 0.1, 0.35, 0, 0.2), decay=0.5, vibrato=0.15),
    "strings": Timbre((1, 0.6, 0.45, 0.35, 0.25, 0.2, 0.15), decay=0.4, vibrato=0.25),
    "pluck": Timbre((1, 0.8, 0.5, 0.4, 0.2, 0.2, 0.1), decay=5.0, vibrato=0.0),
}
#: The sixteenth notes of one bar, for the kick, the snare and the hi-hat. An ``x`` is a stroke.
GROOVES = {
    "rock": ("x.......x.x.....", "....x.......x...", "x.x.x.x.x.x.x.x."),
    "disco": ("x...x...x...x...", "....x.......x...", "..x...x...x...x."),
    "bossa": ("x.....x.x.....x.", "x..x..x...x..x..", "x.x.x.x.x.x.x.x."),
    "funk": ("x..x..x...x..x..", "....x..x.x..x..x", "xxxxxxxxxxxxxxxx"),
    "ballad": ("x.............x.", "........x.......", "x...x...x...x..."),
    "reggae": ("........x.......", "........x....x..", "..xx..x...xx..x."),
}

_SIXTEENTHS_PER_BEAT = 4
_BEATS_PER_BAR = 4
_BARS_PER_SECTION = 8
_BEATS_PER_SECTION = _BEATS_PER_BAR * _BARS_PER_SECTION

#: Chords stand on the first six degrees, because the triad on the seventh is diminished.
_CHORD_ROOTS = 6
#: The degrees of a triad, counted from its root.
_TRIAD = (0, 2, 4)
#: What a melody draws from: lengths in beats, and moves in degrees. Those listed twice are twice as likely.
_NOTE_LENGTHS = (0.5, 1, 1, 1.5, 2)
_MELODY_MOVES = (-3, -2, -1, -1, 1, 1, 2, 3)
_ORNAMENT_MOVES = (-2, -1, 1, 2)
_LOWEST_DEGREE = -2
_HIGHEST_DEGREE = 9

#: In the key of C, the bass's tonic is C2 and the melody's C4. Chords are voiced within the octave above E3.
_BASS_TONIC = 36
_MELODY_TONIC = 60
_LOWEST_CHORD_PITCH = 52
#: The amplitude of a note of each part, before the mix is scaled to `_PEAK`.
_BASS_LEVEL = 0.5
_CHORD_LEVEL = 0.2
_MELODY_LEVEL = 0.45
_PEAK = 0.8
#: The bass and the chord are struck twice a bar, and held for these numbers of beats.
_BASS_BEATS = 1.9
_CHORD_BEATS = 2

_VIBRATO_HZ = 5.5
#: The relative change in frequency that makes a semitone, for small changes: ln(2) / 12.
_SEMITONE = 0.0578
_ATTACK_SECONDS = 0.008
_RELEASE_SECONDS = 0.03
#: A drifting tempo follows a sine that advances one radian in this many beats.
_DRIFT_BEATS_PER_RADIAN = 11
#: The standard deviation of a hummed note's pitch, and the time constant of the glide into it.
_HUM_ERROR_SEMITONES = 0.2
_HUM_GLIDE_SECONDS = 0.03
#: A track goes on for this long after its last beat, so that the last stroke can die away.
_TAIL_SECONDS = 0.3


@dataclass(frozen=True)
class Style:
    """How a song is played.

    Attributes:
        key: Semitones above C. A fraction detunes it.
        tempo: Beats a minute.
        lead: The melody's instrument, one of `TIMBRES`.
        backing: The chords' instrument, one of `TIMBRES`.
        groove: One of `GROOVES`, or None for no drums.
        form: The order of the sections, a letter for each. A section is eight bars long.
        drift: How far the tempo wanders, as a share of it.
        ornament: The share of the melody's notes that are changed.
        noise: The RMS level of added white noise, as a share of the music's.
    """

    key: float = 0
    tempo: float = 120
    lead: str = "reed"
    backing: str = "piano"
    groove: str | None = "rock"
    form: str = "ABC"
    drift: float = 0.0
    ornament: float = 0.0
    noise: float = 0.0


def _semitones(degree: int) -> int:
    """Return how far above the tonic a degree is, in any octave."""
    octave, step = divmod(degree, len(MAJOR_SCALE))
    return 12 * octave + MAJOR_SCALE[step]


def _compose_section(song: int, letter: str) -> tuple[list[int], list[_Note]]:
    """Return the root of each bar's chord, as a degree, and the melody. They depend on nothing but the arguments."""
    random = np.random.default_rng([song, ord(letter)])
    root_moves = random.integers(1, _CHORD_ROOTS, _BARS_PER_SECTION)  # None is 0, so every bar changes chord.
    roots = (np.cumsum(root_moves) % _CHORD_ROOTS).tolist()

    melody = []
    beat = 0.0
    degree = int(random.integers(len(MAJOR_SCALE)))
    while beat < _BEATS_PER_SECTION:
        length = min(random.choice(_NOTE_LENGTHS), _BEATS_PER_SECTION - beat)
        degree = int(np.clip(degree + random.choice(_MELODY_MOVES), _LOWEST_DEGREE, _HIGHEST_DEGREE))
        melody.append(_Note(beat, length, degree))
        beat += length
    return roots, melody


def tone(pitch: float, seconds: float, timbre: str) -> Array:
    """Return the float32 waveform of one note, at a MIDI `pitch`, in one of `TIMBRES`."""
    harmonics, decay, vibrato = TIMBRES[timbre]
    time = np.arange(round(seconds * RATE), dtype=np.float32) / np.float32(RATE)
    hz = 440 * 2 ** ((float(pitch) - 69) / 12)
    modulation_index = hz * vibrato * _SEMITONE / _VIBRATO_HZ
    phase = 2 * np.pi * hz * time + modulation_index * np.sin(2 * np.pi * _VIBRATO_HZ * time)

    wave = np.zeros_like(time)
    for harmonic, amplitude in enumerate(harmonics, 1):
        if amplitude and harmonic * hz < RATE / 2:
            wave += amplitude * np.sin(harmonic * phase)

    attack = time / _ATTACK_SECONDS
    release = (seconds - time) / _RELEASE_SECONDS
    return wave * np.exp(-decay * time) * np.clip(np.minimum(attack, release), 0, 1)


def drum_kit(seed: int) -> list[Array]:
    """Return the waveforms of a kick, a snare and a hi-hat, each a quarter of a second long.

    Each is a tone or a noise under an exponential decay. The numbers are our choice.
    """
    time = np.arange(RATE // 4) / RATE
    noise = np.random.default_rng(seed).normal(size=len(time))

    kick_cycles = 50 * time - 2 * np.expm1(-40 * time)  # Its pitch falls from 130 Hz to 50 Hz.
    kick_body = 2 * np.sin(2 * np.pi * kick_cycles) * np.exp(-22 * time)
    kick_click = 0.3 * noise * np.exp(-300 * time)

    snare_tone = np.sin(2 * np.pi * 185 * time)
    snare = (0.6 * noise + 0.5 * snare_tone) * np.exp(-28 * time)

    bright_noise = np.diff(noise, prepend=0)
    hi_hat = 0.2 * bright_noise * np.exp(-70 * time)
    return [kick_body + kick_click, snare, hi_hat]


def mix_in(track: Array, seconds: float, sound: Array) -> None:
    """Add the waveform `sound` to `track` in place, starting at `seconds`, as far as it fits."""
    start = round(seconds * RATE)
    overlap = track[start:][: len(sound)]
    overlap += sound[: len(overlap)]


def render(song: int | None, style: Style) -> Array:
    """Return the float32 waveform of song number `song` in a `style`; with None, that of the drums alone."""
    random = np.random.default_rng([song or 0, round(style.tempo)])
    beat_count = _BEATS_PER_SECTION * len(style.form)
    beats = np.arange(beat_count + 1)
    speeds = 1 + style.drift * np.sin(beats[1:] / _DRIFT_BEATS_PER_RADIAN)
    beat_times = np.r_[0, np.cumsum(60 / style.tempo / speeds)]
    track = np.zeros(round((beat_times[-1] + _TAIL_SECONDS) * RATE), np.float32)

    def seconds_at(beat: float) -> float:
        return float(np.interp(beat, beats, beat_times))

    def play(beat: float, length: float, pitch: int, timbre: str, level: float) -> None:
        """Add a note that is `length` beats long. Its `pitch` is as in the key of C."""
        start = seconds_at(beat)
        mix_in(track, start, level * tone(pitch + style.key, seconds_at(beat + length) - start, timbre))

    def play_section(first_beat: int, roots: list[int], melody: list[_Note]) -> None:
        for bar, root in enumerate(roots):
            downbeat = first_beat + _BEATS_PER_BAR * bar
            for beat in (downbeat, downbeat + _CHORD_BEATS):
                play(beat, _BASS_BEATS, _BASS_TONIC + _semitones(root), "pluck", _BASS_LEVEL)
                for interval in _TRIAD:
                    pitch = _LOWEST_CHORD_PITCH + (_semitones(root + interval) - _LOWEST_CHORD_PITCH) % 12
                    play(beat, _CHORD_BEATS, pitch, style.backing, _CHORD_LEVEL)
        for start, length, degree in melody:
            if random.random() < style.ornament:
                degree += int(random.choice(_ORNAMENT_MOVES))
            play(first_beat + start, length, _MELODY_TONIC + _semitones(degree), style.lead, _MELODY_LEVEL)

    if song is not None:
        for section, letter in enumerate(style.form):
            play_section(section * _BEATS_PER_SECTION, *_compose_section(song, letter))
    if style.groove:
        for drum, strokes in zip(drum_kit(seed=round(style.tempo)), GROOVES[style.groove], strict=True):
            for sixteenth in range(_SIXTEENTHS_PER_BEAT * beat_count):
                if strokes[sixteenth % len(strokes)] == "x":
                    mix_in(track, seconds_at(sixteenth / _SIXTEENTHS_PER_BEAT), drum)

    track += style.noise * track.std() * random.standard_normal(len(track), np.float32)
    return _PEAK * track / max(np.abs(track).max(), np.float32(1e-9))


def hum(song: int, style: Style, seconds: float = 12.0, *, octaves: int = -1, sinking: float = 0.4) -> Array:
    """Return the float32 waveform of someone who hums a song's melody, in the key, tempo and form of a `style`.

    The voice is transposed by `octaves`. It glides between notes, misses each a little, and sinks by `sinking`
    semitones in every ten seconds.
    """
    random = np.random.default_rng([song, round(style.tempo)])
    time = np.arange(round(seconds * RATE)) / RATE
    notes = [
        ((section * _BEATS_PER_SECTION + note.start) * 60 / style.tempo, _MELODY_TONIC + _semitones(note.degree))
        for section, letter in enumerate(style.form)
        for note in _compose_section(song, letter)[1]
    ]
    starts, pitches = np.array(notes).T
    pitches += style.key + 12 * octaves + random.normal(0, _HUM_ERROR_SEMITONES, len(notes))
    note = np.searchsorted(starts, time, "right") - 1
    # This is 1 at the start of each note and dies away. It shapes both the glide and a dip in level.
    newness = np.exp((starts[note] - time) / _HUM_GLIDE_SECONDS)
    glides = (pitches[np.maximum(note - 1, 0)] - pitches[note]) * newness
    pitch = pitches[note] + glides + 0.15 * np.sin(2 * np.pi * _VIBRATO_HZ * time) - sinking * time / 10
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / RATE
    wave = (1 - 0.7 * newness) * (np.sin(phase) + 0.3 * np.sin(2 * phase) + 0.1 * np.sin(3 * phase))
    wave += (0.01 + style.noise) * wave.std() * random.standard_normal(len(wave))
    return (_PEAK * wave / np.abs(wave).max()).astype(np.float32)
