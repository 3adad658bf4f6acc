"""The picture of an `Analysis`: onsets and beats, the chromagram with its chords, and the events.

Every row has seconds along its horizontal axis.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ...engine.analysis.analyze import Analysis
from ...engine.arrays import Array
from ...engine.events.auditory import HOP
from ...engine.events.resonators import TEMPI
from ...engine.events.segmentation import Segmentation
from ...engine.pitch import PITCH_CLASSES
from .figure import ACCENT, drawing, name_of

_BLUE = "#1864ab"
_IMAGE_STYLE = {"origin": "lower", "aspect": "auto", "cmap": "Greys"}
_LEGEND_ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "frameon": False}
_MAX_IMAGE_COLUMNS = 4000

_SECONDS_PER_INCH = 4
_MIN_WIDTH_INCHES = 11
_MAX_WIDTH_INCHES = 40
_ROW_INCHES = 2.4
#: About this many names of chords fit across the picture. A chord that is narrower than one goes unnamed.
_CHORD_NAMES_ACROSS = 130
_BARK_BANDS = 25


def plot_analysis(analysis: Analysis, path: Path) -> None:
    """Draw a row for beats and one for chords, and two more if there are events, and save the picture at `path`."""
    row_count = 4 if analysis.segmentation else 2
    width = float(np.clip(analysis.duration / _SECONDS_PER_INCH, _MIN_WIDTH_INCHES, _MAX_WIDTH_INCHES))
    with drawing(path, width, _ROW_INCHES * row_count) as figure:
        rows = figure.subplots(row_count, sharex=True)
        _draw_beats(rows[0], analysis)
        _draw_chords(rows[1], analysis)
        if analysis.segmentation:
            _draw_events(rows[2], analysis.segmentation, analysis.duration)
            _draw_tempogram(rows[3], analysis.segmentation, analysis.duration)
        rows[-1].set(xlabel="Seconds", xlim=(0, analysis.duration))
        tempo = f"{analysis.tempo:.0f} bpm" if analysis.tempo else "no beat"
        figure.suptitle(f"{name_of(analysis.path)}: {tempo}, {analysis.key or 'no key'}", fontsize=12)


def _draw_beats(axes: Any, analysis: Analysis) -> None:
    """The onset function, scaled to run from 0 to 1, with the beats marked above it and the onsets below."""
    onset_function = analysis.onset_function
    strength = onset_function.values / (onset_function.values.max() + 1e-12)
    axes.plot(onset_function.times, strength, color="0.3", linewidth=0.6)
    axes.vlines(analysis.beats, ymin=1.03, ymax=1.18, color=ACCENT, linewidth=1, label="beats")
    just_below_zero = np.full(len(analysis.onsets), -0.07)
    axes.plot(analysis.onsets, just_below_zero, "|", color=_BLUE, markersize=5, label="onsets")
    axes.set(ylabel="Onset strength", yticks=[])
    axes.legend(**_LEGEND_ABOVE)


def _draw_chords(axes: Any, analysis: Analysis) -> None:
    """The chromagram, with pitch class ``n`` at height ``n``, and the names of the chords in a strip above it."""
    bottom, top_of_chroma, name_height, top = -0.5, 11.5, 12.4, 13.5
    chroma = _thinned(analysis.chromagram.values)
    chroma = chroma / (chroma.max(axis=1, keepdims=True) + 1e-12)
    axes.imshow(chroma.T, extent=(0, analysis.duration, bottom, top_of_chroma), **_IMAGE_STYLE)
    axes.vlines([chord.start for chord in analysis.chords], bottom, top, color=ACCENT, linewidth=0.6)
    for chord in analysis.chords:
        if chord.end - chord.start > analysis.duration / _CHORD_NAMES_ACROSS:
            name = chord.label.replace(":maj", "").replace(":min", "m")
            axes.text((chord.start + chord.end) / 2, name_height, name, ha="center", va="center", fontsize=8)
    axes.set_yticks(range(12), PITCH_CLASSES, fontsize=7)
    axes.set(ylabel="Chroma and chords", ylim=(bottom, top))


def _draw_events(axes: Any, segmentation: Segmentation, duration: float) -> None:
    """The auditory spectrogram with the loudness over it, and the events' onsets in a strip above."""
    top = _BARK_BANDS + 3
    axes.imshow(_thinned(segmentation.spectrogram).T, extent=(0, duration, 0, _BARK_BANDS), **_IMAGE_STYLE)
    times = HOP * np.arange(len(segmentation.loudness))
    axes.plot(times, _BARK_BANDS * segmentation.loudness, color=_BLUE, linewidth=0.8, label="loudness")
    axes.vlines(segmentation.onsets, _BARK_BANDS, top, color=ACCENT, linewidth=0.7, label="events")
    axes.set(ylabel="Auditory spectrogram (Bark)", ylim=(0, top))
    axes.legend(**_LEGEND_ABOVE)


def _draw_tempogram(axes: Any, segmentation: Segmentation, duration: float) -> None:
    tempogram = _thinned(segmentation.pulse.tempogram)
    times = np.linspace(0, duration, len(tempogram))
    axes.pcolormesh(times, TEMPI, tempogram.T, cmap="Greys", rasterized=True)
    axes.set(ylabel="Tempogram (bpm)")


def _thinned(frames: Array) -> Array:
    """Evenly spaced rows of `frames`, (frames, bins), so that at most `_MAX_IMAGE_COLUMNS` are left."""
    step = 1 + len(frames) // _MAX_IMAGE_COLUMNS
    return frames[::step]
