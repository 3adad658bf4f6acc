"""The label files that `songkin analyze` writes. Times are in seconds.

Beats, onsets and chords are tab-separated text that mir_eval, Audacity and Sonic Visualiser read. Events are a CSV.
"""

from pathlib import Path

from .. import engine
from ..engine.files import replacing
from .output import as_csv

_EVENTS_SUFFIX = "events.csv"
#: An event's times, and then its `description`.
_EVENT_COLUMNS = [
    "start",
    "end",
    *(f"bark_{band}" for band in range(1, 26)),
    "onset_loudness",
    "peak_loudness",
    "peak_place",
    "end_loudness",
    "length",
]


def label_paths(folder: Path, audio: str, *, events: bool) -> dict[str, Path]:
    """Where each label file goes, by its suffix: into `folder`, under the stem of `audio`."""
    suffixes = ["beats", "onsets", "lab"] + [_EVENTS_SUFFIX] * events
    return {suffix: folder / f"{Path(audio).stem}.{suffix}" for suffix in suffixes}


def write_labels(analysis: "engine.Analysis", paths: dict[str, Path]) -> None:
    """Write `analysis` to the files that `label_paths` named."""
    event_rows = (
        dict(zip(_EVENT_COLUMNS, (event.start, event.end, *event.description), strict=True))
        for event in analysis.events or ()
    )
    texts = {
        "beats": "".join(f"{time:.3f}\n" for time in analysis.beats),
        "onsets": "".join(f"{time:.3f}\n" for time in analysis.onsets),
        "lab": "".join(f"{chord.start:.3f}\t{chord.end:.3f}\t{chord.label}\n" for chord in analysis.chords),
        _EVENTS_SUFFIX: as_csv(event_rows, _EVENT_COLUMNS),
    }
    for suffix, path in paths.items():
        with replacing(path) as file:
            file.write(texts[suffix].encode())
