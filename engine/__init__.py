"""Audio or arrays in, arrays out. Knows no database and no terminal."""

from typing import TYPE_CHECKING

from .errors import AudioError, SongkinError, UnusableAudioError
from .lazy import lazy_names

if TYPE_CHECKING:
    from .analysis.analyze import Analysis, analyze
    from .analysis.chords import Chord
    from .analysis.genre import GenreModel, GenrePrediction
    from .events.remix import RemixReport, remix_compact, remix_cross, remix_reverse, remix_scramble
    from .events.segmentation import Event
    from .features.extract import Features, extract
    from .features.pattern import Rhythm
    from .match.compare import Comparison, compare
    from .sparse.codec import SparseReport, sparse_decode, sparse_encode

__all__ = [
    "Analysis",
    "AudioError",
    "Chord",
    "Comparison",
    "Event",
    "Features",
    "GenreModel",
    "GenrePrediction",
    "RemixReport",
    "Rhythm",
    "SongkinError",
    "SparseReport",
    "UnusableAudioError",
    "analyze",
    "compare",
    "extract",
    "remix_compact",
    "remix_cross",
    "remix_reverse",
    "remix_scramble",
    "sparse_decode",
    "sparse_encode",
]

_MODULES = [
    ".features.pattern",
    ".features.extract",
    ".match.compare",
    ".sparse.codec",
    ".events.remix",
    ".analysis.analyze",
    ".analysis.genre",
]
__getattr__ = lazy_names(__name__, __all__, _MODULES)
