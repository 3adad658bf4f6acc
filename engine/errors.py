"""Errors that a user can act on. Each message is one line: the subject, the cause, the remedy."""

import os
from importlib import import_module
from typing import Any


class SongkinError(Exception):
    """Base of every error that bad input, rather than a bug, causes."""


class AudioError(SongkinError):
    """A file cannot be read as audio."""

    def __init__(self, path: str | os.PathLike[str], reason: str) -> None:
        super().__init__(os.fspath(path), reason)
        self.path = os.fspath(path)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class FileAccessError(AudioError):
    """A file is missing or out of reach, which says nothing about its content."""


class UnusableAudioError(AudioError):
    """A file is readable, but silent or too short to search."""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module that comes with an optional extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        remedy = f'in songkin\'s source folder, run: pip install ".[{extra}]"'
        raise SongkinError(f"{purpose} needs the {extra} extra ({module}); {remedy}") from None
