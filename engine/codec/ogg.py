"""Chained Ogg files (RFC 3533, section 4): whole streams one after another, as recordings of internet radio are.

FFmpeg stops at the first *link* whose rate, channels or codec differ. So each link is opened as a file of its own.
"""

import io
import os
from itertools import pairwise
from typing import Any, BinaryIO

from .mp4 import read_at

#: The start of a stream's first page: the capture pattern, the version, that flag, and a granule position of 0.
_FIRST_PAGE = b"OggS\0\2" + bytes(8)
#: A page's header ends with the number of its segments. Their sizes follow.
_HEADER_BYTES = 27
_CHUNK_BYTES = 1 << 20


def _page_end(file: BinaryIO, start: int) -> int:
    header = read_at(file, start, _HEADER_BYTES + 255).ljust(_HEADER_BYTES, b"\0")
    segments = header[_HEADER_BYTES - 1]
    return start + _HEADER_BYTES + segments + sum(header[_HEADER_BYTES : _HEADER_BYTES + segments])


def links(file: BinaryIO) -> list[tuple[int, int]]:
    """The first byte and the end of each link. The first pages of a link's sound and picture follow each other."""
    size = file.seek(0, os.SEEK_END)
    starts, previous_end = [], -1
    for offset in range(0, size, _CHUNK_BYTES):
        chunk, place = read_at(file, offset, _CHUNK_BYTES + len(_FIRST_PAGE) - 1), -1
        while (place := chunk.find(_FIRST_PAGE, place + 1)) >= 0:
            if offset + place != previous_end:
                starts.append(offset + place)
            previous_end = _page_end(file, offset + place)
    return list(pairwise([*starts, size]))


class Link(io.RawIOBase):
    """The bytes of a `file` from `start` to `end`, as a file."""

    name = "audio.ogg"

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._start, self._size = file, start, end - start
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = read_at(self._file, self._start + self._position, max(0, min(len(buffer), self._size - self._position)))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
