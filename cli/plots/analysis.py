"""Onsets and beats, the chromagram with its chords, and the events."""

from pathlib import Path
from typing import Any

import numpy as np

from ...engine.analysis.analyze import Analysis
from ...engine.events.auditory import HOP
from ...engine.events.resonators import TEMPI
from ...engine.pitch import PITCH_CLASSES
from .figure import ACCENT, drawing, name_of

_IMAGE = {"origin": "lower", "aspect": "auto", "cmap": "Greys"}
_MOST_COLUMNS = 4000


def _thinned(values: Any) -> Any:
    return values[:: 1 + len(values) // _MOST_COLUMNS]


def _beats(axes: Any, found: Analysis) -> None:
    function = found.onset_function
    axes.plot(function.times, function.values / (function.values.max() + 1e-12), color="0.3", linewidth=0.6)
    axes.vlines(found.beats, 1.03, 1.18, color=ACCENT, linewidth=1, label="beats")
    axes.plot(found.onsets, np.full(len(found.onsets), -0.07), "|", color="#1864ab", markersize=5, label="onsets")
    axes.set(ylabel="Onset strength", yticks=[])
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)


def _chords(axes: Any, found: Analysis) -> None:
    chroma = _thinned(found.chromagram.values)
    axes.imshow(
        (chroma / (chroma.max(axis=1, keepdims=True) + 1e-12)).T, extent=(0, found.duration, -0.5, 11.5), **_IMAGE
    )
    axes.vlines([chord.start for chord in found.chords], -0.5, 13.5, color=ACCENT, linewidth=0.6)
    for chord in found.chords:
        if chord.end - chord.start > found.duration / 130:
            name = chord.label.replace(":maj", "").replace(":min", "m")
            axes.text((chord.start + chord.end) / 2, 12.4, name, ha="center", va="center", fontsize=8)
    axes.set_yticks(range(12), PITCH_CLASSES, fontsize=7)
    axes.set(ylabel="Chroma and chords", ylim=(-0.5, 13.5))


def _events(above: Any, below: Any, found: Analysis) -> None:
    cut = found.segmentation
    assert cut
    above.imshow(_thinned(cut.spectrogram).T, extent=(0, found.duration, 0, 25), **_IMAGE)
    above.plot(HOP * np.arange(len(cut.loudness)), 25 * cut.loudness, color="#1864ab", linewidth=0.8, label="loudness")
    above.vlines(cut.onsets, 25, 28, color=ACCENT, linewidth=0.7, label="events")
    above.set(ylabel="Auditory spectrogram (Bark)", ylim=(0, 28))
    above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    tempogram = _thinned(cut.pulse.tempogram)
    below.pcolormesh(np.linspace(0, found.duration, len(tempogram)), TEMPI, tempogram.T, cmap="Greys", rasterized=True)
    below.set(ylabel="Tempogram (bpm)")


def plot_analysis(found: Analysis, path: Path) -> None:
    """One row for each, on a common time axis."""
    rows = 4 if found.segmentation else 2
    with drawing(path, float(np.clip(found.duration / 4, 11, 40)), 2.4 * rows) as figure:
        axes = figure.subplots(rows, sharex=True)
        _beats(axes[0], found)
        _chords(axes[1], found)
        if found.segmentation:
            _events(axes[2], axes[3], found)
        axes[-1].set(xlabel="Seconds", xlim=(0, found.duration))
        tempo = f"{found.tempo:.0f} bpm" if found.tempo else "no beat"
        figure.suptitle(f"{name_of(found.path)}: {tempo}, {found.key or 'no key'}", fontsize=12)
