"""The label files that `analyze` writes: tab-separated text that mir_eval, Audacity and Sonic Visualiser read."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..engine.files import replacing
from .output import print_csv

_EVENT_COLUMNS = [
    *("start", "end"),
    *(f"bark_{band}" for band in range(1, 26)),
    *("onset_loudness", "peak_loudness", "peak_place", "end_loudness", "length"),
]


def label_paths(folder: Path, audio: str, events: bool) -> dict[str, Path]:
    """Where each kind of label goes: under the audio's stem."""
    kinds = ["beats", "onsets", "lab", *["events.csv"] * events]
    return {kind: folder / f"{Path(audio).stem}.{kind}" for kind in kinds}


def _lines(kind: str, analysis: Any) -> Iterable[str]:
    if kind == "lab":
        return (f"{chord.start:.3f}\t{chord.end:.3f}\t{chord.label}\n" for chord in analysis.chords)
    if kind != "events.csv":
        return (f"{time:.3f}\n" for time in getattr(analysis, kind))
    rows = (
        dict(zip(_EVENT_COLUMNS, (event.start, event.end, *event.description), strict=True))
        for event in analysis.events
    )
    print_csv(rows, _EVENT_COLUMNS, text := io.StringIO())
    return [text.getvalue()]


def write_labels(analysis: Any, paths: dict[str, Path]) -> None:
    """Write an `Analysis` to `label_paths`."""
    for kind, path in paths.items():
        with replacing(path) as file:
            file.write("".join(_lines(kind, analysis)).encode())
