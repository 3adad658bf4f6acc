"""Reading parts of files: some bytes at an offset, or several pieces of files joined as if they were one."""

import io
import os
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    """Up to `count` bytes from `offset`."""
    file.seek(offset)
    return file.read(count)


def file_size(file: BinaryIO) -> int:
    """The length of an open file, in bytes."""
    return file.seek(0, os.SEEK_END)


class Piece(NamedTuple):
    """The `size` bytes of the file at `path`, from byte `start` on."""

    path: str
    start: int
    size: int

    def read(self, count: int, offset: int = 0) -> bytes:
        """Up to `count` bytes from an `offset` into the piece."""
        with open(self.path, "rb", buffering=0) as file:
            return read_at(file, self.start + offset, min(count, self.size - offset))


class Joined(io.RawIOBase):
    """Some `pieces` of files, end to end, as one file. It holds none of them open."""

    #: FFmpeg takes this for the file's name.
    name = "audio"

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces
        self._starts = [0, *accumulate(piece.size for piece in pieces)]
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = (0, self._position, self._starts[-1])
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        number = bisect_right(self._starts, self._position) - 1
        if number == len(self._pieces):
            return 0
        data = self._pieces[number].read(len(buffer), self._position - self._starts[number])
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
