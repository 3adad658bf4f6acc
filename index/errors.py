"""The engine's errors, which `songkin.index` offers too. `lazy_loader` finds names only within a package."""

from ..engine.errors import AudioError, SongkinError, UnusableAudioError

__all__ = ["AudioError", "SongkinError", "UnusableAudioError"]
