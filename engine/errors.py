"""Errors and notices that a user can act on. Each message is one line: the subject, the cause, the remedy."""

import logging
import os
import sys
from importlib import import_module
from typing import Any, TypeAlias

#: A file's name, as callers may give it.
PathLike: TypeAlias = str | os.PathLike[str]
#: Warnings and notices go here. The command prints them on stderr.
logger = logging.getLogger("songkin")


class SongkinError(Exception):
    """The base of every error that bad input, rather than a bug, causes.

    Example:
        >>> from songkin.index import Catalogue
        >>> Catalogue("catalogue").track("nothing")
        Traceback (most recent call last):
        songkin.engine.errors.SongkinError: nothing: no track has this id; see `songkin list`
    """


class AudioError(SongkinError):
    """A file cannot be read as audio. `path` names it, and `reason` gives the cause and the remedy.

    Example:
        >>> from songkin.engine import extract
        >>> extract("music")
        Traceback (most recent call last):
        songkin.engine.errors.AudioError: music: is a folder; name an audio file
    """

    def __init__(self, path: PathLike, reason: str) -> None:
        super().__init__(os.fspath(path), reason)
        self.path = os.fspath(path)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class FileAccessError(AudioError):
    """A file is missing or out of reach, which says nothing about its content."""


class StreamError(AudioError):
    """A file lacks the audio stream that was asked for, which says nothing about its others."""


class UnusableAudioError(AudioError):
    """A file is readable, but silent or too short to search.

    Example:
        >>> from songkin.engine import UnusableAudioError, extract
        >>> try:
        ...     extract("drums.m4a", duration=2)
        ... except UnusableAudioError as error:
        ...     print(error.reason)
        the excerpt is too short (2.0 s); search needs at least 5 s
    """


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module that comes with an optional extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        # In this very Python, pip adds to the songkin that is installed, whether from a clone or from a wheel.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        remedy = f'run: {python} -m pip install "songkin[{extra}]"'
        raise SongkinError(f"{purpose} needs the {extra} extra ({module}); {remedy}") from None
