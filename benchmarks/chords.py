"""Chords on real recordings, without labels: ``python benchmarks/chords.py [--write]``.

Two versions of a song mostly share their chords. This measures how often ours agree at the moments that the cover
search aligns, after its transposition. Chords are numbered as the states of `songkin.engine.analysis.chords`.
"""

from functools import partial

import numpy as np
from common import cover_pairs, in_threads, publish

from songkin.engine import Comparison, compare
from songkin.engine.analysis.analyze import find_chords
from songkin.engine.analysis.chords import LABELS, NO_CHORD
from songkin.engine.arrays import Array
from songkin.engine.methods import ANALYSIS_METHODS


def _states_at(path: str, method: str, times: Array) -> Array:
    """The state of the chord that is playing at each of `times`, (times,), in seconds."""
    chords = find_chords(path, method)
    starts = [chord.start for chord in chords]
    states = np.array([LABELS.index(chord.label) for chord in chords])
    playing = np.searchsorted(starts, times, side="right") - 1
    return states[playing]


def _transposed(states: Array, semitones: int) -> Array:
    """Raise the root of each triad in `states`, (times,). Major stays major, and minor stays minor."""
    modes, roots = np.divmod(states, 12)
    triads = 12 * modes + (roots + semitones) % 12
    return np.where(states == NO_CHORD, NO_CHORD, triads)


def agreement(pair: Comparison, method: str) -> tuple[float, float]:
    """The share of aligned moments with the same chord, and Cohen's kappa, which takes off what chance would give."""
    query_times, match_times = np.array(pair.alignment).T
    query_states = _transposed(_states_at(pair.query, method, query_times), pair.transposition)
    match_states = _states_at(pair.match, method, match_times)
    observed = float(np.mean(query_states == match_states))

    query_counts = np.bincount(query_states, minlength=len(LABELS))
    match_counts = np.bincount(match_states, minlength=len(LABELS))
    by_chance = query_counts @ match_counts / len(query_states) ** 2
    kappa = (observed - by_chance) / max(1 - by_chance, 1e-9)
    return observed, kappa


def main() -> None:
    """Publish each method's means over the pairs of covers40 that are called a match."""
    comparisons = in_threads(lambda paths: compare(*paths), zip(*cover_pairs(), strict=True))
    matches = [pair for pair in comparisons if pair.is_match]
    rows = []
    for method in ANALYSIS_METHODS:
        per_pair = in_threads(partial(agreement, method=method), matches)
        same_chord, kappa = np.mean(per_pair, axis=0)
        rows.append([f"`{method}`", len(matches), f"{same_chord:.0%}", f"{kappa:.2f}"])
    publish("analysis.md", "agreement", ["Method", "Pairs", "Same chord", "Cohen's kappa"], rows)


if __name__ == "__main__":
    main()
