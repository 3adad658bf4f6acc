"""Questions about a file's structure that FFmpeg does not answer: is it protected, is it truncated?

Each function moves the position of the `file` that it is given.
"""

import os
from typing import BinaryIO
from uuid import UUID

from .mp4 import find_boxes, read_at

#: The first bytes of a file of the 8xMDCT codec.
SPARSE_MAGIC = b"8MDCT\0"

#: Sample entries of FairPlay, Common Encryption and Audible.
_PROTECTED_ENTRIES = (b"drms", b"enca", b"aavd")
#: Bytes into an ``stsd`` box's content of its first entry's type: past the version, the count and the entry's size.
_ENTRY_TYPE_OFFSET = 12

# An object of ASF, the container of Windows Media, starts with a 16-byte identifier and an 8-byte size.
_ASF_HEADER = UUID("75b22630-668e-11cf-a6d9-00aa0062ce6c").bytes_le
_ASF_ENCRYPTION = (
    UUID("2211b3fb-bd23-11d2-b4b7-00a0c955fc6e").bytes_le,
    UUID("298ae614-2622-4c17-b935-dae07ee9289c").bytes_le,
)
_LONGEST_ASF_HEADER_BYTES = 1 << 20

#: A WAV file may lack this many of its stated bytes and still count as whole, by our choice.
_RIFF_SPARE_BYTES = 1024
#: A stated size from here up is the placeholder of a program that wrote to a stream.
_RIFF_PLACEHOLDER_BYTES = 0x7FFF0000


def is_protected(file: BinaryIO) -> bool:
    """Whether an MP4 or Windows Media file declares its audio encrypted."""
    if read_at(file, 0, 16) == _ASF_HEADER:
        header_bytes = int.from_bytes(read_at(file, 16, 8), "little")
        header = read_at(file, 0, min(header_bytes, _LONGEST_ASF_HEADER_BYTES))
        return any(identifier in header for identifier in _ASF_ENCRYPTION)
    descriptions = find_boxes(file, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
    entry_types = (read_at(file, start + _ENTRY_TYPE_OFFSET, 4) for start, _ in descriptions)
    return any(entry_type in _PROTECTED_ENTRIES for entry_type in entry_types)


def lacks_mp4_index(file: BinaryIO) -> bool:
    """Whether a file starts as MP4 but has no whole ``moov`` box."""
    return read_at(file, 4, 4) == b"ftyp" and not find_boxes(file, b"moov")


def riff_is_cut(file: BinaryIO) -> bool:
    """Whether a WAV file is clearly shorter than its header says."""
    header = read_at(file, 0, 8)
    if header[:4] != b"RIFF":
        return False
    stated_bytes = int.from_bytes(header[4:], "little")
    file_bytes = file.seek(0, os.SEEK_END)
    return file_bytes + _RIFF_SPARE_BYTES < stated_bytes < _RIFF_PLACEHOLDER_BYTES
