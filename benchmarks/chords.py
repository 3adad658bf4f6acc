"""Chords on real recordings, without labels: ``python benchmarks/chords.py [--write]``.

Two versions of a song mostly share their chords. This measures how often ours agree at the moments that
the cover search aligns, after its key shift.
"""

import numpy as np
from common import cover_pairs, in_threads, publish

from songkin.engine import Comparison, compare
from songkin.engine.analysis.analyze import find_chords
from songkin.engine.analysis.chords import LABELS
from songkin.engine.arrays import Array
from songkin.engine.methods import ANALYSIS_METHODS


def _states(path: str, method: str, times: Array) -> Array:
    chords = find_chords(path, method)
    playing = np.searchsorted([chord.start for chord in chords], times, "right") - 1
    return np.array([LABELS.index(chord.label) for chord in chords])[playing]


def agreement(pair: Comparison, method: str) -> tuple[float, float]:
    """The share of moments with the same chord, and Cohen's kappa, which takes off what chance would give."""
    ours, theirs = map(_states, (pair.query, pair.match), (method, method), np.array(pair.alignment).T)
    ours = np.where(ours < 24, ours // 12 * 12 + (ours + pair.transposition) % 12, ours)
    chance = np.bincount(ours, minlength=25) @ np.bincount(theirs, minlength=25) / len(ours) ** 2
    share = float(np.mean(ours == theirs))
    return share, (share - chance) / max(1 - chance, 1e-9)


def main() -> None:
    """Means over the pairs of covers40 that are called a match."""
    pairs = [
        pair for pair in in_threads(lambda paths: compare(*paths), zip(*cover_pairs(), strict=True)) if pair.is_match
    ]
    rows = []
    for method in ANALYSIS_METHODS:
        share, kappa = np.mean(in_threads(lambda pair, method=method: agreement(pair, method), pairs), axis=0)
        rows.append([f"`{method}`", len(pairs), f"{share:.0%}", f"{kappa:.2f}"])
    publish("analysis.md", "agreement", ["Method", "Pairs", "Same chord", "Cohen's kappa"], rows)


if __name__ == "__main__":
    main()
