"""The catalogue: index audio, search it, and measure the search."""

from typing import TYPE_CHECKING

from ..engine.errors import AudioError, SongkinError, UnusableAudioError
from ..engine.lazy import lazy_names

if TYPE_CHECKING:
    from .catalogue import Catalogue
    from .evaluation.covers import CoverScores, QueryRank, evaluate_covers
    from .evaluation.rhythm import RhythmScores, evaluate_rhythm
    from .results import (
        CoverMatch,
        CoverResult,
        Group,
        IndexReport,
        Problem,
        Progress,
        RhythmMatch,
        RhythmResult,
        Stats,
        Track,
    )

__all__ = [
    "AudioError",
    "Catalogue",
    "CoverMatch",
    "CoverResult",
    "CoverScores",
    "Group",
    "IndexReport",
    "Problem",
    "Progress",
    "QueryRank",
    "RhythmMatch",
    "RhythmResult",
    "RhythmScores",
    "SongkinError",
    "Stats",
    "Track",
    "UnusableAudioError",
    "evaluate_covers",
    "evaluate_rhythm",
]

__getattr__ = lazy_names(__name__, __all__, [".results", ".catalogue", ".evaluation.covers", ".evaluation.rhythm"])
