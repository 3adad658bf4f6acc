"""Questions about a file's structure that FFmpeg does not answer: is it protected, is it cut?"""

import os
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO
from uuid import UUID

#: Sample entries of FairPlay, Common Encryption and Audible.
_PROTECTED_ENTRIES = (b"drms", b"enca", b"aavd")
_ASF_HEADER = UUID("75b22630-668e-11cf-a6d9-00aa0062ce6c").bytes_le
_ASF_ENCRYPTION = (
    UUID("2211b3fb-bd23-11d2-b4b7-00a0c955fc6e").bytes_le,
    UUID("298ae614-2622-4c17-b935-dae07ee9289c").bytes_le,
)
_MOST_BOXES = 64


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The type, content start and end of each whole MP4 box from `start` to `end`."""
    while start + 8 <= end:
        head = _read(file, start, 16)
        size, header = int.from_bytes(head[:4]) or end - start, 8
        if size == 1:
            size, header = int.from_bytes(head[8:]), 16
        if size < header or start + size > end:
            return
        yield head[4:8], start + header, start + size
        start += size


def _find(file: BinaryIO, *path: bytes) -> list[tuple[int, int]]:
    """The content range of every box at `path`."""
    found = [(0, file.seek(0, os.SEEK_END))]
    for name in path:
        inside = (box for span in found for box in islice(_boxes(file, *span), _MOST_BOXES))
        found = [(start, end) for kind, start, end in inside if kind == name][:_MOST_BOXES]
    return found


def is_protected(file: BinaryIO) -> bool:
    """Whether an MP4 or Windows Media file declares its audio encrypted."""
    if _read(file, 0, 16) == _ASF_HEADER:
        header = _read(file, 0, min(int.from_bytes(_read(file, 16, 8), "little"), 1 << 20))
        return any(marker in header for marker in _ASF_ENCRYPTION)
    descriptions = _find(file, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
    return any(_read(file, start + 12, 4) in _PROTECTED_ENTRIES for start, _ in descriptions)


def lacks_mp4_index(file: BinaryIO) -> bool:
    """Whether a file starts as MP4 but has no whole ``moov`` box."""
    return _read(file, 4, 4) == b"ftyp" and not _find(file, b"moov")


def riff_is_cut(file: BinaryIO) -> bool:
    """Whether a WAV file is clearly shorter than its header says. Streamed ones state no real size."""
    head = _read(file, 0, 8)
    stated = int.from_bytes(head[4:], "little")
    return head[:4] == b"RIFF" and file.seek(0, os.SEEK_END) + 1024 < stated < 0x7FFF0000
