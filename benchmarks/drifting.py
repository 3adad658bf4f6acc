"""Music whose tempo moves, with known beats: Groove performances and random scores, rendered along a tempo curve."""

import csv
from collections.abc import Iterator
from pathlib import Path

import mido
import numpy as np
from common import CACHE, dataset, derived, in_threads
from rendered import RATE, TimedMessage, drum_strokes, render

from songkin.engine.arrays import Array

_SECONDS = 30
#: General MIDI's programs with soft onsets (strings, voices, winds), and some with clear ones (piano, guitar, harp).
_SOFT, _CLEAR = (40, 42, 48, 49, 52, 60, 68, 71, 73), (0, 24, 46)
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])
#: The lengths, in beats, of the notes of a melody's figures.
_FIGURES = ((1,), (1,), (0.5, 0.5), (0.5, 0.5), (2,), (1.5, 0.5), (0.75, 0.25))


def _beat_times(tempo: float, random: np.random.Generator) -> Array:
    """A drift of up to 20% over the clip, a swell of up to 8%, and a slowing of up to 20% at each phrase's end."""
    beats = np.arange(3 * _SECONDS * tempo / 60)
    drift = random.uniform(-0.2, 0.2) * (np.minimum(beats / (_SECONDS * tempo / 60), 1.5) - 0.5)
    swell = random.uniform(0, 0.08) * np.sin(2 * np.pi * beats / random.uniform(10, 24) + random.uniform(0, 6))
    rubato = random.uniform(0, 0.2) * np.exp(-(15 - beats % 16) / 1.5)
    return np.cumsum(np.append(0, 60 / tempo * np.exp(drift + swell + rubato)))


def _score(random: np.random.Generator) -> Iterator[TimedMessage]:
    """A melody, chords and a bass with no drums, in three or four. The times are in beats."""
    for channel, programs in enumerate((_SOFT, _SOFT + _CLEAR, (32, 42, 43))):
        yield 0, mido.Message("program_change", channel=channel, program=int(random.choice(programs)))
    bar, tonic, chord_beats = random.choice([3, 4]), random.integers(-5, 6), random.choice([1, 1, 0])

    def note(channel: int, start: float, length: float, degree: int, lowest: int) -> Iterator[TimedMessage]:
        pitch = int(lowest + tonic + 12 * (degree // 7) + _SCALE[degree % 7])
        on = mido.Message(
            "note_on", channel=channel, note=pitch, velocity=int(random.integers(55, 85) + 12 * (start % bar == 0))
        )
        yield max(0, start + random.normal(0, 0.02)), on
        yield start + 0.93 * length, on.copy(velocity=0)

    degree, now = 7, 0.0
    while now < 90:
        for length in _FIGURES[random.integers(len(_FIGURES))]:
            degree = int(np.clip(degree + random.choice([-2, -1, -1, 1, 1, 2]), 2, 11))
            yield from note(0, now, length, degree, 60)
            now += length
    for first in range(0, 90, bar):
        root = int(random.choice([0, 1, 3, 4, 5]))
        yield from note(2, first, bar, root, 36)
        for start in range(first, first + bar, chord_beats or bar):
            for third in (0, 2, 4):
                yield from note(1, start, chord_beats or bar, (root + third) % 7, 48)


def _clip(name: str, messages: list[TimedMessage], tempo: float, random: np.random.Generator) -> None:
    times = _beat_times(tempo, random)
    timed = [(float(np.interp(beat, np.arange(len(times)), times)), message) for beat, message in messages]
    # Every note must end, or the synthesiser never does.
    timed = [(min(second, _SECONDS), one) for second, one in timed if second < _SECONDS or not one.velocity]
    path = derived(f"{name}.flac", lambda: [render(timed, _SECONDS)], RATE)
    sounding = [seconds for seconds, message in timed if message.type == "note_on" and message.velocity]
    np.savetxt(path.with_suffix(".beats"), times[(times > min(sounding) - 0.1) & (times < max(sounding))], "%.3f")


def drifting(seed: int, count: int = 30) -> dict[str, Path]:
    """Folders of `count` drum clips and of as many scores, each with its ``.beats``. Seeds share no performance."""
    with open(dataset("groove") / "labels.csv") as file:
        performances = [row for row in csv.DictReader(file) if 70 <= float(row["bpm"]) <= 150][seed::5]

    def make(number: int) -> None:
        random, row = np.random.default_rng([seed, number]), performances[number * len(performances) // count]
        tempo = float(row["bpm"])
        strokes = [(seconds * tempo / 60, stroke) for seconds, stroke in drum_strokes(dataset("groove") / row["path"])]
        _clip(f"drifting/{seed}/drums/{number}", strokes, tempo, random)
        _clip(f"drifting/{seed}/scores/{number}", list(_score(random)), random.uniform(65, 140), random)

    in_threads(make, range(count))
    return {kind: CACHE / "drifting" / str(seed) / kind for kind in ("drums", "scores")}
