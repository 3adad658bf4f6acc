"""Labelled audio rendered from MIDI, with Debian's ``fluidsynth`` and ``fluid-soundfont-gm``."""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import mido
import numpy as np
from common import CACHE, dataset, derived, in_threads, waveform

from songkin.engine.arrays import Array
from songkin.engine.pitch import PITCH_CLASSES

_SOUNDS = os.environ.get("SONGKIN_SOUNDFONT", "/usr/share/sounds/sf2/FluidR3_GM.sf2")
RATE, _DRUMS, _CLIP_SECONDS = 44100, 9, 30
#: The Groove set's kit has notes that General MIDI lacks: the hi-hat's edge, and a tom's rim.
_TO_GENERAL_MIDI = {22: 42, 26: 46, 58: 43}
Timed = tuple[float, mido.Message]


def render(messages: Iterable[Timed], seconds: float) -> Array:
    """The mono waveform of messages at given times."""
    if not shutil.which("fluidsynth") or not os.path.exists(_SOUNDS):
        sys.exit("this needs fluidsynth and fluid-soundfont-gm; or name a sound font in SONGKIN_SOUNDFONT")
    track, last = mido.MidiTrack(), 0
    for time, message in sorted(messages, key=lambda timed: timed[0]):
        track.append(message.copy(time=round(1000 * time) - last))
        last = round(1000 * time)
    with tempfile.TemporaryDirectory() as folder:
        mido.MidiFile(tracks=[track], ticks_per_beat=500).save(f"{folder}/a.mid")
        options = [
            "-niq",
            "-g",
            "0.5",
            "-o",
            "synth.dynamic-sample-loading=1",
            "-r",
            str(RATE),
            "-F",
            f"{folder}/a.wav",
        ]
        subprocess.run(["fluidsynth", *options, _SOUNDS, f"{folder}/a.mid"], check=True, capture_output=True)
        return waveform(f"{folder}/a.wav", RATE)[: round(seconds * RATE)]


def groove() -> Path:
    """A CSV of the first 30 s of each Groove performance, as AAC, with its style, tempo and drummer."""
    with open(dataset("groove") / "labels.csv") as file:
        rows = list(csv.DictReader(file))

    def strokes(name: str) -> Iterable[Timed]:
        now = 0.0
        for message in mido.MidiFile(dataset("groove") / name):
            now += message.time
            if message.type in ("note_on", "note_off") and now < _CLIP_SECONDS:
                yield now, message.copy(channel=_DRUMS, note=_TO_GENERAL_MIDI.get(message.note, message.note))

    def clip(row: dict[str, str]) -> str:
        path = derived(
            f"groove/{row['path'][:-4]}.m4a", lambda: [render(strokes(row["path"]), _CLIP_SECONDS)], RATE, kbps=96
        )
        return f"{path.name},{row['label']},{row['bpm']},{row['drummer']}\n"

    lines = in_threads(clip, rows)
    (CACHE / "groove" / "labels.csv").write_text("path,label,bpm,drummer\n" + "".join(lines))
    return CACHE / "groove" / "labels.csv"


def _progression(number: int) -> tuple[list[Timed], list[tuple[float, float, str]]]:
    """Chords in any inversion, with bass, drums, a melody with passing notes, and up to 40 cents of detuning."""
    random = np.random.default_rng(number)
    key, beat, bend = int(random.integers(12)), 60 / random.uniform(75, 150), int(random.uniform(-0.4, 0.4) * 4096)
    programs = [random.choice(options) for options in ([0, 4, 16, 24, 25, 27, 48], [32, 33, 35], [53, 56, 65, 71, 73])]
    messages = [(0.0, mido.Message("program_change", channel=c, program=int(p))) for c, p in enumerate(programs)]
    messages += [(0.0, mido.Message("pitchwheel", channel=channel, pitch=bend)) for channel in range(3)]

    def play(channel: int, note: int, start: float, beats: float, velocity: int) -> None:
        on = mido.Message("note_on", channel=channel, note=int(note), velocity=velocity)
        messages.extend([(start, on), (start + 0.95 * beats * beat, on.copy(velocity=0))])

    labels, now, scale = [], 0.0, key + np.array([0, 2, 4, 5, 7, 9, 11])
    while now < _CLIP_SECONDS - 4:
        degree, third = [(0, 4), (2, 3), (4, 3), (5, 4), (7, 4), (9, 3), (10, 4), (2, 4), (5, 3)][random.integers(9)]
        notes, beats = key + degree + np.array([0, third, 7]), int(random.choice([2, 4, 4]))
        lowest, bass = random.integers(52, 62), notes[random.choice([0, 0, 0, 1, 2])]
        labels.append((now, now + beats * beat, f"{PITCH_CLASSES[notes[0] % 12]}:{'maj' if third == 4 else 'min'}"))
        for n in range(beats):
            for note in notes if n % 2 == 0 else ():
                play(0, lowest + (note - lowest) % 12, now, 2, 80)
            play(1, 36 + bass % 12, now, 1, 85)
            play(_DRUMS, (36, 38)[n % 2], now, 0.5, 100)
            for half, options in ((0, notes if n % 2 == 0 else scale), (0.5, scale)):
                play(2, 64 + (random.choice(options) - 64) % 12, now + half * beat, 0.5, 80)
                play(_DRUMS, 42, now + half * beat, 0.25, 80)
            now += beat
    return messages, labels


def progressions(count: int = 24) -> Path:
    """A folder of WAV files with ``.lab`` files."""

    def one(number: int) -> None:
        messages, labels = _progression(number)
        path = derived(f"chords/{number}.wav", lambda: [render(messages, labels[-1][1])], RATE)
        path.with_suffix(".lab").write_text("".join(f"{a:.3f} {b:.3f} {label}\n" for a, b, label in labels))

    in_threads(one, range(count))
    return CACHE / "chords"
