"""Questions about a file's structure that FFmpeg does not answer: is it protected, is it cut?"""

import os
from typing import BinaryIO
from uuid import UUID

from .mp4 import find_boxes, read_at

#: Sample entries of FairPlay, Common Encryption and Audible.
_PROTECTED_ENTRIES = (b"drms", b"enca", b"aavd")
SPARSE_MAGIC = b"8MDCT\0"
_ASF_HEADER = UUID("75b22630-668e-11cf-a6d9-00aa0062ce6c").bytes_le
_ASF_ENCRYPTION = (
    UUID("2211b3fb-bd23-11d2-b4b7-00a0c955fc6e").bytes_le,
    UUID("298ae614-2622-4c17-b935-dae07ee9289c").bytes_le,
)


def is_protected(file: BinaryIO) -> bool:
    """Whether an MP4 or Windows Media file declares its audio encrypted."""
    if read_at(file, 0, 16) == _ASF_HEADER:
        header = read_at(file, 0, min(int.from_bytes(read_at(file, 16, 8), "little"), 1 << 20))
        return any(marker in header for marker in _ASF_ENCRYPTION)
    descriptions = find_boxes(file, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
    return any(read_at(file, start + 12, 4) in _PROTECTED_ENTRIES for start, _ in descriptions)


def lacks_mp4_index(file: BinaryIO) -> bool:
    """Whether a file starts as MP4 but has no whole ``moov`` box."""
    return read_at(file, 4, 4) == b"ftyp" and not find_boxes(file, b"moov")


def riff_is_cut(file: BinaryIO) -> bool:
    """Whether a WAV file is clearly shorter than its header says. Streamed ones state no real size."""
    head = read_at(file, 0, 8)
    stated = int.from_bytes(head[4:], "little")
    return head[:4] == b"RIFF" and file.seek(0, os.SEEK_END) + 1024 < stated < 0x7FFF0000
