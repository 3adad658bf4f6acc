"""Audio or arrays in, arrays out. Knows no database and no terminal."""

from typing import TYPE_CHECKING

from .errors import AudioError, SongkinError, UnusableAudioError
from .lazy import lazy_names

if TYPE_CHECKING:
    from .features.extract import Features, extract
    from .features.pattern import Rhythm
    from .match.compare import Comparison, compare

__all__ = [
    "AudioError",
    "Comparison",
    "Features",
    "Rhythm",
    "SongkinError",
    "UnusableAudioError",
    "compare",
    "extract",
]

__getattr__ = lazy_names(__name__, __all__, [".features.pattern", ".features.extract", ".match.compare"])
