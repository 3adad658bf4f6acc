"""The drum performances of the Groove MIDI Dataset, as audio."""

import csv
from collections.abc import Iterator
from pathlib import Path

import mido

from .audio import cached_audio
from .data import CACHE, dataset, in_threads
from .midi import DRUM_CHANNEL, TimedMessage, render

RATE = 44100
CLIP_SECONDS = 30
_KBPS = 96
#: The data set's kit has notes that General MIDI lacks: the hi-hat's edge, and a tom's rim.
_TO_GENERAL_MIDI = {22: 42, 26: 46, 58: 43}


def performances() -> list[dict[str, str]]:
    """The ``path``, ``label``, ``bpm`` and ``drummer`` of each."""
    with open(dataset("groove") / "labels.csv") as file:
        return list(csv.DictReader(file))


def strokes(performance: dict[str, str]) -> Iterator[TimedMessage]:
    """The notes in the first `CLIP_SECONDS` of a performance, on General MIDI's kit."""
    now = 0.0
    for message in mido.MidiFile(dataset("groove") / performance["path"]):
        now += message.time
        if message.type in ("note_on", "note_off") and now < CLIP_SECONDS:
            yield now, message.copy(channel=DRUM_CHANNEL, note=_TO_GENERAL_MIDI.get(message.note, message.note))


def rendered_drums() -> Path:
    """Render the start of each performance as AAC. Returns a CSV of their styles, tempi and drummers."""

    def table_line(performance: dict[str, str]) -> str:
        name = f"groove/{performance['path'].removesuffix('.mid')}.m4a"
        path = cached_audio(name, lambda: render(strokes(performance), CLIP_SECONDS, RATE), RATE, kbps=_KBPS)
        return f"{path.name},{performance['label']},{performance['bpm']},{performance['drummer']}\n"

    lines = in_threads(table_line, performances())
    table = CACHE / "groove" / "labels.csv"
    table.write_text("path,label,bpm,drummer\n" + "".join(lines))
    return table
