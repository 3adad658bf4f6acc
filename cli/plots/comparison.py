"""Two chromagrams, and their similarity matrix with the path."""

from pathlib import Path

import numpy as np

from ...engine.match.compare import Comparison
from ...engine.pitch import PITCH_CLASSES
from ..results import key_and_tempo
from .figure import ACCENT, drawing, name_of


def plot_comparison(result: Comparison, path: Path) -> None:
    """Draw two tracks' similarity matrix and path, with A's chroma along the top and B's up the side."""
    a, b = result.features
    with drawing(path, 9, 9) as figure:
        axes = figure.subplot_mosaic(".a\nbm", width_ratios=(1, 4), height_ratios=(1, 4))
        # The harmony, in at most 1,000 segments.
        first, second = (one.chroma.segments(max(0.5, one.duration / 1000)).values[:, 0] for one in (a, b))
        style = {"origin": "lower", "aspect": "auto", "cmap": "Greys", "vmin": 0}
        axes["a"].imshow(first.T, extent=(0, a.duration, -0.5, 11.5), **style)
        axes["a"].set_yticks(range(12), PITCH_CLASSES, fontsize=7)
        axes["a"].set_title(f"A: {name_of(a.path)}", fontsize=9)
        axes["b"].imshow(second, extent=(-0.5, 11.5, 0, b.duration), **style)
        axes["b"].set_xticks(range(12), PITCH_CLASSES, fontsize=7, rotation=90)
        axes["b"].set_ylabel(f"B: {name_of(b.path)} (seconds)")
        axes["m"].imshow(result.matrix.T, extent=(0, a.duration, 0, b.duration), **style)
        axes["m"].plot(*np.array(result.alignment).T, color=ACCENT, linewidth=2, alpha=0.8, label="matching passage")
        axes["m"].set_xlabel("A (seconds)")
        axes["m"].legend(loc="upper left")
        differences = key_and_tempo(result.transposition, result.tempo_ratio)
        facts = f"score {result.score:.1f}; " + (f"B is {differences} than A" if differences else "same key and tempo")
        figure.suptitle(f"{result.verdict.capitalize()}: {facts}", fontsize=12)
