"""A peer for `scan`: Chromaprint's fingerprints, from its program ``fpcalc``, matched in the usual way.

Chromaprint gives an *item* of 32 bits for every eighth of a second, and has no matcher for broadcasts. As in AcoustID,
equal leading bits vote for a track and an offset. A play is then the stretch at that offset in which few bits differ.
"""

import json
import subprocess
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from songkin.engine.arrays import Array, maximum_subarray

from ..material.mixes import Play

_STEP_SECONDS = 1365 / 11025
#: An item stands for the 2.6 seconds from its own time, and agrees once about half of them do.
_DELAY_SECONDS = 1.0
#: So many of an item's last bits are dropped to make the key that it is looked up by.
_DROPPED_BITS = 12
_LEAST_VOTES = 3
#: Chance gives 16 wrong bits. An item's gain is how many fewer than this it has.
_NEUTRAL_BIT_ERRORS = 9
#: A play needs this sum of gains.
_LEAST_GAIN = 170
#: A play is dropped if better ones cover this share of it.
_MOST_OVERLAP = 0.3


def _fingerprint(path: str | Path) -> Array:
    """uint32, (items,). ``fpcalc`` may report an error at the end of a file that it has read, so that is ignored."""
    done = subprocess.run(["fpcalc", "-raw", "-json", "-length", "0", path], capture_output=True, check=False)
    return np.array(json.loads(done.stdout)["fingerprint"], np.uint32)


class Fingerprints:
    """Those of a catalogue's tracks."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._tracks = {path: _fingerprint(path) for path in paths}
        self._places_by_key = defaultdict(list)
        for path, items in self._tracks.items():
            for place, key in enumerate((items >> _DROPPED_BITS).tolist()):
                self._places_by_key[key].append((path, place))

    def scan(self, recording: Path) -> list[Play]:
        """The plays that are found in a `recording`."""
        items = _fingerprint(recording)
        votes: Counter[tuple[str, int]] = Counter()
        for now, key in enumerate((items >> _DROPPED_BITS).tolist()):
            votes.update((path, now - place) for path, place in self._places_by_key[key])
        stretches = []
        for (path, offset), count in votes.items():
            if count >= _LEAST_VOTES:
                first = max(0, offset)
                stop = min(len(items), offset + len(self._tracks[path]))
                errors = np.bitwise_count(items[first:stop] ^ self._tracks[path][first - offset : stop - offset])
                gains = _NEUTRAL_BIT_ERRORS - errors.astype(int)
                best = maximum_subarray(gains)
                stretches.append((gains[best].sum(), path, first + best.start, first + best.stop))

        plays = []
        is_taken = np.zeros(len(items), bool)
        for gain, path, first, stop in sorted(stretches, reverse=True):
            if gain >= _LEAST_GAIN and is_taken[first:stop].mean() < _MOST_OVERLAP:
                is_taken[first:stop] = True
                plays.append(Play(path, first * _STEP_SECONDS + _DELAY_SECONDS, stop * _STEP_SECONDS + _DELAY_SECONDS))
        return plays
