"""Music whose tempo moves, with known beats: drum performances and random scores, rendered along a tempo curve.

The audio, and so the tempo's fitted model, depends on the order in which the random numbers are drawn.
"""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from songkin.engine.arrays import Array

from .audio import cached_audio
from .data import CACHE, in_threads
from .drums import CLIP_SECONDS, RATE, performances, strokes
from .midi import TimedMessage, note, render, scale_pitch, set_up

#: There are this many clips of drums, and as many scores.
_CLIPS = 30
_SCORE_BEATS = 90
#: The programs that each part is drawn from. Most have soft onsets, as strings, voices and winds do.
_MELODY_PROGRAMS = (40, 42, 48, 49, 52, 60, 68, 71, 73)
_CHORD_PROGRAMS = (*_MELODY_PROGRAMS, 0, 24, 46)
_BASS_PROGRAMS = (32, 42, 43)
#: The rhythms that a melody is made of, as the beats of each note.
_FIGURES = ((1,), (1,), (0.5, 0.5), (0.5, 0.5), (2,), (1.5, 0.5), (0.75, 0.25))


def _beat_times(tempo: float, random: Generator) -> Array:
    """The second of each beat, for more than a clip's length.

    The tempo drifts by up to 20% over the clip, swells by up to 8%, and slows by up to 20% at the end of each phrase.
    """
    clip_beats = CLIP_SECONDS * tempo / 60
    beats = np.arange(3 * clip_beats)
    drift = random.uniform(-0.2, 0.2) * (np.minimum(beats / clip_beats, 1.5) - 0.5)
    swell = random.uniform(0, 0.08) * np.sin(2 * np.pi * beats / random.uniform(10, 24) + random.uniform(0, 6))
    rubato = random.uniform(0, 0.2) * np.exp(-(15 - beats % 16) / 1.5)
    return np.cumsum(np.append(0, 60 / tempo * np.exp(drift + swell + rubato)))


def _score(random: Generator) -> list[TimedMessage]:
    """A melody, chords and a bass, on channels 0 to 2, with no drums. The times are in beats."""
    messages = []
    for channel, programs in enumerate((_MELODY_PROGRAMS, _CHORD_PROGRAMS, _BASS_PROGRAMS)):
        messages += set_up(channel, random.choice(programs))
    bar_beats = random.choice([3, 4])
    tonic = int(random.integers(-5, 6))
    chord_beats = random.choice([1, 1, bar_beats])

    def play(channel: int, start: float, beats: float, pitch: int) -> None:
        """The first beat of a bar is louder, and every note comes a little early or late."""
        velocity = int(random.integers(55, 85)) + 12 * (start % bar_beats == 0)
        struck = max(0, start + random.normal(0, 0.02))
        messages.extend(note(channel, struck, start + 0.93 * beats, tonic + pitch, velocity))

    degree = 7
    now = 0.0
    while now < _SCORE_BEATS:
        for beats in _FIGURES[random.integers(len(_FIGURES))]:
            degree = np.clip(degree + random.choice([-2, -1, -1, 1, 1, 2]), 2, 11)
            play(0, now, beats, 60 + scale_pitch(degree))
            now += beats
    for bar_start in range(0, _SCORE_BEATS, bar_beats):
        root = random.choice([0, 1, 3, 4, 5])
        play(2, bar_start, bar_beats, 36 + scale_pitch(root))
        for start in range(bar_start, bar_start + bar_beats, chord_beats):
            for above_root in (0, 2, 4):
                play(1, start, chord_beats, 48 + scale_pitch((root + above_root) % 7))
    return messages


def _write_clip(name: str, messages: list[TimedMessage], tempo: float, random: Generator) -> None:
    """Render `messages`, whose times are in beats, and write the beats within the music into a ``.beats`` file."""
    beat_times = _beat_times(tempo, random)
    timed = []
    for beat, message in messages:
        second = np.interp(beat, np.arange(len(beat_times)), beat_times)
        if second < CLIP_SECONDS or not message.velocity:  # Every note must end, or the synthesiser never does.
            timed.append((min(second, CLIP_SECONDS), message))
    path = cached_audio(f"drifting/{name}.flac", lambda: render(timed, CLIP_SECONDS, RATE), RATE)
    onsets = [second for second, message in timed if message.type == "note_on" and message.velocity]
    is_within = (beat_times > min(onsets) - 0.1) & (beat_times < max(onsets))
    np.savetxt(path.with_suffix(".beats"), beat_times[is_within], "%.3f")


def drifting_clips() -> Path:
    """Render all clips, and return their folder."""
    moderate = [one for one in performances() if 70 <= float(one["bpm"]) <= 150][::5]

    def write_both(number: int) -> None:
        random = np.random.default_rng([0, number])
        performance = moderate[number * len(moderate) // _CLIPS]
        tempo = float(performance["bpm"])
        in_beats = [(second * tempo / 60, stroke) for second, stroke in strokes(performance)]
        _write_clip(f"drums/{number}", in_beats, tempo, random)
        _write_clip(f"scores/{number}", _score(random), random.uniform(65, 140), random)

    in_threads(write_both, range(_CLIPS))
    return CACHE / "drifting"
