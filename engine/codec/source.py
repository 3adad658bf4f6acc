"""Choosing the quickest reader for a file."""

import os
from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

from ..errors import FileAccessError
from .aac import AdtsReader, PackagedAacReader
from .container import Container
from .decoded import DecodedReader
from .mp3 import Mp3Reader
from .spectra import NotSupportedError, Reader

T = TypeVar("T")
#: With more of its frames dropped than this, a file may use a tool that we lack, so FFmpeg gets a try.
_MOST_DAMAGE = 0.25


def bitstream_reader(container: Container) -> Reader:
    """The reader of the file's own coefficients. Raises `NotSupportedError` if there is none."""
    if container.codec == "aac":
        return AdtsReader(container.file) if container.format == "aac" else PackagedAacReader(container)
    if container.codec == "mp3" and container.format == "mp3":
        return Mp3Reader(container.file)
    raise NotSupportedError


def read_audio(path: str | os.PathLike[str], use: Callable[[Container, Reader], T]) -> T:
    """Return ``use(container, reader)``, with a bitstream reader if one can read the file, else the decoder.

    `use` is called anew if the first reader gives up midway.
    """
    try:
        with closing(Container(path)) as container:
            try:
                reader = bitstream_reader(container)
                result = use(container, reader)
                if reader.frames and reader.damaged <= _MOST_DAMAGE * reader.frames:
                    return result
            except NotSupportedError:
                pass
        with closing(Container(path)) as container:
            return use(container, DecodedReader(container))
    except OSError as error:
        raise FileAccessError(path, f"reading failed ({error.strerror}); check the drive") from None
