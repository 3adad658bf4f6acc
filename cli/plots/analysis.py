"""The picture of an `Analysis`: onsets and beats, the chromagram with its chords, and the events.

A long track goes on from one *system* of rows to the next, as a score does, so that the picture fits a screen.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.analysis.analyze import Analysis
from ...engine.arrays import Array
from ...engine.events.auditory import BANDS, HOP
from ...engine.events.resonators import TEMPI
from ...engine.events.segmentation import Segmentation
from ...engine.pitch import PITCH_CLASSES
from ..output import clock
from .figure import ACCENT, drawing, name_of

_BLUE = "#1864ab"
_IMAGE_STYLE = {"origin": "lower", "aspect": "auto", "cmap": "Greys"}
_MAX_IMAGE_COLUMNS = 1500

#: The picture is 1,540 pixels wide, and at most 990 high.
_WIDTH_INCHES = 14.0
_MAX_HEIGHT_INCHES = 9.0
_TITLE_INCHES = 0.6
#: The height of each row of a system, where there is room: beats, chords, events and tempogram.
_ROW_INCHES = (1.2, 2.8, 2.0, 1.6)
#: A system gets longer than this only when the picture would have too many rows.
_SYSTEM_SECONDS = 45
_MAX_ROWS = 8
#: About this many letters of chords' names fit across a system. A chord that is narrower than its name goes unnamed.
_LETTERS_ACROSS = 170
#: More marks than this in a system would run together, and are left out.
_MAX_MARKS = 600
#: No two of these are neighbours, so their labels never touch.
_NAMED_PITCHES = ("C", "D", "E", "G", "A", "B")

#: The first and the last second of a system.
Span = tuple[float, float]


def plot_analysis(analysis: Analysis, path: Path) -> None:
    """Draw rows for beats and for chords, and two more if there are events, and save the picture at `path`."""
    heights = _ROW_INCHES if analysis.segmentation else _ROW_INCHES[:2]
    systems = min(math.ceil(analysis.duration / _SYSTEM_SECONDS), _MAX_ROWS // len(heights))
    seconds = analysis.duration / systems
    with drawing(path, _WIDTH_INCHES, min(_TITLE_INCHES + systems * sum(heights), _MAX_HEIGHT_INCHES)) as figure:
        grid = figure.add_gridspec(systems)
        for number in range(systems):
            rows = grid[number].subgridspec(len(heights), 1, height_ratios=heights, hspace=0).subplots(sharex=True)
            span = number * seconds, (number + 1) * seconds
            _draw_beats(rows[0], analysis, span)
            _draw_chords(rows[1], analysis, span)
            if analysis.segmentation:
                _draw_events(rows[2], analysis.segmentation, analysis.duration, span)
                _draw_tempogram(rows[3], analysis.segmentation, analysis.duration, span)
            rows[-1].set(xlim=span)
            if seconds > 10:
                rows[-1].locator_params(axis="x", nbins=12, steps=[1, 1.5, 3, 6, 10], integer=True)
                rows[-1].xaxis.set_major_formatter(lambda time, _: clock(time))
        # One entry in the legend for each label, however many systems have it.
        marks = {
            label: mark for axes in figure.axes for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(marks.values(), marks, loc="outside lower right", ncols=4, frameon=False)
        tempo = f"{analysis.tempo:.0f} bpm" if analysis.tempo else "no beat"
        figure.suptitle(f"{name_of(analysis.path)}: {tempo}, {analysis.key or 'no key'}", fontsize=13)


def _draw_marks(axes: Any, times: Iterable[float], span: Span, bottom: float, top: float, **style: object) -> None:
    """A vertical line at each of `times` that lies in a system; none if they are too many to tell apart."""
    within = [time for time in times if span[0] <= time <= span[1]]
    if 0 < len(within) <= _MAX_MARKS:
        axes.vlines(within, bottom, top, **style)


def _draw_curve(axes: Any, times: Array, values: Array, span: Span, **style: object) -> None:
    """The part of a whole track's curve that lies in a system."""
    within = (times >= span[0]) & (times <= span[1])
    axes.plot(times[within], values[within], **style)


def _frames(frames: Array, duration: float, span: Span) -> Array:
    """The rows of a whole track's `frames` that lie in a system. Neighbours are averaged if they are too many."""
    first, stop = (round(len(frames) * time / duration) for time in span)
    within = frames[first : max(stop, first + 1)]
    step = 1 + len(within) // _MAX_IMAGE_COLUMNS
    return within[: len(within) // step * step].reshape(-1, step, *frames.shape[1:]).mean(axis=1)


def _draw_beats(axes: Any, analysis: Analysis, span: Span) -> None:
    """The onset function, scaled to run from 0 to 1, with the beats marked above it and the onsets below."""
    onsets = analysis.onset_function
    _draw_curve(axes, onsets.times, onsets.values / (onsets.values.max() + 1e-12), span, color="0.3", linewidth=0.6)
    _draw_marks(axes, analysis.beats, span, 1.05, 1.3, color=ACCENT, linewidth=1, label="beats")
    _draw_marks(axes, analysis.onsets, span, -0.25, -0.05, color=_BLUE, linewidth=0.8, label="onsets")
    axes.set(ylabel="Onsets", yticks=[], ylim=(-0.3, 1.35))


def _draw_chords(axes: Any, analysis: Analysis, span: Span) -> None:
    """The chromagram, with pitch class ``n`` at height ``n``, and the names of the chords in a strip above it."""
    bottom = -0.5
    top_of_chroma = 11.5
    name_height = 12.4
    top = 13.5
    chroma = _frames(analysis.chromagram.values, analysis.duration, span)
    chroma = chroma / (chroma.max(axis=1, keepdims=True) + 1e-12)
    axes.imshow(chroma.T**2, extent=(*span, bottom, top_of_chroma), **_IMAGE_STYLE)
    _draw_marks(axes, (chord.start for chord in analysis.chords), span, top_of_chroma, top, color=ACCENT, linewidth=0.6)
    for chord in analysis.chords:
        start = max(chord.start, span[0])
        end = min(chord.end, span[1])
        name = chord.label.replace(":maj", "").replace(":min", "m")
        if end - start > len(name) * (span[1] - span[0]) / _LETTERS_ACROSS:
            axes.text((start + end) / 2, name_height, name, ha="center", va="center", fontsize=8)
    axes.set_yticks([PITCH_CLASSES.index(name) for name in _NAMED_PITCHES], _NAMED_PITCHES, fontsize=7)
    axes.set(ylabel="Chords", ylim=(bottom, top))


def _draw_events(axes: Any, segmentation: Segmentation, duration: float, span: Span) -> None:
    """The auditory spectrogram with the loudness over it, and the events' onsets in a strip above."""
    top = BANDS + 3
    axes.imshow(_frames(segmentation.spectrogram, duration, span).T, extent=(*span, 0, BANDS), **_IMAGE_STYLE)
    times = HOP * np.arange(len(segmentation.loudness))
    _draw_curve(axes, times, BANDS * segmentation.loudness, span, color="#2b8a3e", linewidth=0.8, label="loudness")
    _draw_marks(axes, segmentation.onsets, span, BANDS, top, color="#7048e8", linewidth=0.7, label="events")
    axes.set(ylabel="Bark", ylim=(0, top))


def _draw_tempogram(axes: Any, segmentation: Segmentation, duration: float, span: Span) -> None:
    tempogram = _frames(segmentation.pulse.tempogram, duration, span)
    axes.pcolormesh(np.linspace(*span, len(tempogram)), TEMPI, tempogram.T, cmap="Greys", rasterized=True)
    axes.set(ylabel="Tempo")
