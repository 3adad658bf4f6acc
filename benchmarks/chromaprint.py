"""A peer for `scan`: Chromaprint's fingerprints, from its `fpcalc`, matched in the usual way.

Chromaprint gives 32 bits for every eighth of a second, and has no matcher for broadcasts. As in AcoustID, equal
leading bits vote for a track and an offset. A play is then the stretch at that offset in which few bits differ.
"""

import json
import shutil
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from songkin.engine.arrays import Array, maximum_subarray

_STEP_SECONDS = 1365 / 11025
#: An item stands for the 2.6 seconds from its own time, and agrees once about half of them do.
_DELAY_SECONDS = 1.0
_KEY_SHIFT, _LEAST_VOTES = 12, 3
#: Chance gives 16 of the 32 bits wrong. An item adds how many fewer than this it has, and a play needs this total.
_BIT_ERRORS, _LEAST_TOTAL = 9, 170


def fingerprint(path: str | Path) -> Array:
    """uint32, (items,)."""
    if not shutil.which("fpcalc"):
        sys.exit("the peer is Chromaprint's fpcalc; install libchromaprint-tools")
    done = subprocess.run(["fpcalc", "-raw", "-json", "-length", "0", path], capture_output=True, check=False)
    return np.array(json.loads(done.stdout)["fingerprint"], np.uint32)


class Fingerprints:
    """A catalogue of them."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._tracks = {path: fingerprint(path) for path in paths}
        self._places = defaultdict(list)
        for path, items in self._tracks.items():
            for place, key in enumerate((items >> _KEY_SHIFT).tolist()):
                self._places[key].append((path, place))

    def scan(self, recording: Path) -> list[tuple[str, float, float]]:
        """The path, the start and the end of each play. Of those that overlap, the best is kept."""
        items = fingerprint(recording)
        keys = enumerate((items >> _KEY_SHIFT).tolist())
        votes = Counter((path, now - place) for now, key in keys for path, place in self._places.get(key, ()))
        found = []
        for (path, offset), count in votes.items():
            if count >= _LEAST_VOTES:
                first, stop = max(0, offset), min(len(items), offset + len(self._tracks[path]))
                errors = np.bitwise_count(items[first:stop] ^ self._tracks[path][first - offset : stop - offset])
                gains = _BIT_ERRORS - errors.astype(int)
                best = maximum_subarray(gains)
                found.append((gains[best].sum(), path, first + best.start, first + best.stop))

        plays, taken = [], np.zeros(len(items), bool)
        for total, path, first, stop in sorted(found, reverse=True):
            if total >= _LEAST_TOTAL and taken[first:stop].mean() < 0.3:
                taken[first:stop] = True
                plays.append((path, first * _STEP_SECONDS + _DELAY_SECONDS, stop * _STEP_SECONDS + _DELAY_SECONDS))
        return plays
