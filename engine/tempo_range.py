"""The range in which a user wants tempi to be given. This module needs no numpy.

Whether a piece is at 87 or at 174 beats a minute depends on who counts, so a tempo is halved or doubled to fit.
"""

import math
from typing import TypeAlias

from .errors import SongkinError

#: The slowest and the fastest, in beats a minute.
TempoRange: TypeAlias = tuple[float, float]
_SLOWEST_BPM = 20
_FASTEST_BPM = 500


def check_tempo_range(tempo_range: TempoRange | None) -> None:
    """Raise `SongkinError` unless `tempo_range` is None or a range of likely tempi."""
    if tempo_range is not None and not _SLOWEST_BPM <= tempo_range[0] < tempo_range[1] <= _FASTEST_BPM:
        raise SongkinError(f"a tempo range must rise, and lie from {_SLOWEST_BPM} to {_FASTEST_BPM} beats a minute")


def tempo_in_range(tempo: float | None, tempo_range: TempoRange | None) -> float | None:
    """The tempo, halved or doubled as few times as bring it into the range. If none does, the nearest to the range."""
    if tempo is None or tempo_range is None:
        return tempo
    slowest, fastest = tempo_range

    def octaves_outside(option: float) -> float:
        return max(0.0, math.log2(slowest / option), math.log2(option / fastest))

    return round(min((tempo * 2**octaves for octaves in (0, 1, -1, 2, -2)), key=octaves_outside), 1)
