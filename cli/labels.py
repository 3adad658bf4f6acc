"""The label files that `songkin analyze` writes. Times are in seconds.

Beats, onsets and chords are tab-separated text that mir_eval, Audacity and Sonic Visualiser read. Events are a CSV.
"""

import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from ..engine.files import replacing
from .output import print_csv

if TYPE_CHECKING:
    from ..engine import Analysis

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
    suffixes = [suffix for suffix in _FORMATTERS if events or suffix != _EVENTS_SUFFIX]
    return {suffix: folder / f"{Path(audio).stem}.{suffix}" for suffix in suffixes}


def write_labels(analysis: "Analysis", paths: dict[str, Path]) -> None:
    """Write `analysis` to the files that `label_paths` named."""
    for suffix, path in paths.items():
        with replacing(path) as file:
            file.write(_FORMATTERS[suffix](analysis).encode())


def _format_times(times: Iterable[float]) -> str:
    return "".join(f"{time:.3f}\n" for time in times)


def _format_chords(analysis: "Analysis") -> str:
    return "".join(f"{chord.start:.3f}\t{chord.end:.3f}\t{chord.label}\n" for chord in analysis.chords)


def _format_events(analysis: "Analysis") -> str:
    rows = (
        dict(zip(_EVENT_COLUMNS, (event.start, event.end, *event.description), strict=True))
        for event in analysis.events or ()
    )
    text = io.StringIO()
    print_csv(rows, _EVENT_COLUMNS, text)
    return text.getvalue()


#: The text of each label file, by its suffix.
_FORMATTERS: dict[str, Callable[["Analysis"], str]] = {
    "beats": lambda analysis: _format_times(analysis.beats),
    "onsets": lambda analysis: _format_times(analysis.onsets),
    "lab": _format_chords,
    _EVENTS_SUFFIX: _format_events,
}
