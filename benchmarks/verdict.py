"""How far `scan` and the verdict `same recording` can be trusted: ``python benchmarks/verdict.py [--write]``."""

import tempfile

import numpy as np
from common import cover_pairs, derived, in_threads, publish, waveform

from songkin.engine import compare
from songkin.engine.arrays import Array
from songkin.engine.match.reasons import SAME_RECORDING
from songkin.engine.synth import RATE
from songkin.index import Catalogue

_SCAN_RATE, _JOINED = 16000, 10
#: How far a match may reach beyond its track's place in the joined file.
_SLACK_SECONDS = 15


def scan() -> None:
    """List 2 is indexed, and list 1 is joined, ten tracks to a file."""
    (queries, references), rows = cover_pairs(), []
    with tempfile.TemporaryDirectory() as folder:
        Catalogue(folder).add(references)
        for first in range(0, len(queries), _JOINED):
            parts = in_threads(lambda path: waveform(path, _SCAN_RATE), queries[first : first + _JOINED])
            edges = np.cumsum([0, *map(len, parts)]) / _SCAN_RATE
            right, wrong = set(), 0
            for match in Catalogue(folder).scan(derived(f"joined/{first}.wav", parts.copy, _SCAN_RATE)).matches:
                n = references.index(match.path) - first
                is_joined = 0 <= n < _JOINED
                if (
                    is_joined
                    and edges[n] - _SLACK_SECONDS < match.query_start < match.query_end < edges[n + 1] + _SLACK_SECONDS
                ):
                    right.add(n)
                else:
                    wrong += 1
            rows.append([f"{first + 1} to {first + _JOINED}", f"{edges[-1] / 60:.0f} min", len(right), wrong])
    publish(
        "recordings.md", "scan", ["Tracks joined", "Length", "Found in the right place", "Invented or misplaced"], rows
    )


def recordings() -> None:
    """Whether a remaster (cut, filtered, compressed and re-encoded) is told as the same recording."""

    def one(n: int, path: str) -> str:
        def remaster() -> list[Array]:
            return [np.tanh(4 * np.convolve(waveform(path, RATE)[777 * n :], [1, -0.7]))]

        return compare(derived(f"remasters/{n}.mp3", remaster, RATE, kbps=48), path).verdict

    found = in_threads(lambda item: one(*item), list(enumerate(cover_pairs()[1]))[::2])
    publish(
        "recordings.md",
        "recordings",
        ["Remasters", "Called the same recording"],
        [[len(found), found.count(SAME_RECORDING)]],
    )


if __name__ == "__main__":
    scan()
    recordings()
