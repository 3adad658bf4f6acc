"""What FFmpeg does not tell of a file's structure: protection, truncation, ID3 chunks and FLAC's cue sheet.

Each function moves the position of the `file` that it is given.
"""

import io
import struct
from typing import BinaryIO, Literal

from .mp4 import find_boxes
from .pieces import file_size, read_at

#: The first bytes of a file of the 8xMDCT codec.
SPARSE_MAGIC = b"8MDCT\0"

#: Sample entries of FairPlay, Common Encryption and Audible.
_PROTECTED_ENTRIES = (b"drms", b"enca", b"aavd")
#: Bytes into an ``stsd`` box's content of its first entry's type: past the version, the count and the entry's size.
_ENTRY_TYPE_OFFSET = 12

#: The identifiers of objects of ASF, the container of Windows Media: its header, and two kinds of content encryption.
#: An object starts with its identifier and an 8-byte size.
_ASF_HEADER = bytes.fromhex("3026b2758e66cf11a6d900aa0062ce6c")
_ASF_ENCRYPTION = (bytes.fromhex("fbb3112223bdd211b4b700a0c955fc6e"), bytes.fromhex("14e68a292226174cb935dae07ee9289c"))
_LONGEST_ASF_HEADER_BYTES = 1 << 20

#: A WAV file may lack this many of its stated bytes and still count as whole, by our choice.
_RIFF_SPARE_BYTES = 1024
#: A stated size from here up is the placeholder of a program that wrote to a stream.
_RIFF_PLACEHOLDER_BYTES = 0x7FFF0000

ID3_HEADER_BYTES = 10
_LARGEST_ID3_BYTES = 1 << 26
#: The byte order of the formats that keep an ID3v2 tag in a chunk: WAV and AIFF.
_CHUNK_ORDERS: dict[bytes, Literal["little", "big"]] = {b"RIFF": "little", b"FORM": "big"}
#: Chunks or metadata blocks to look at, so that no file can make a search long.
_MOST_BLOCKS = 256

# FLAC's CUESHEET block (RFC 9639, section 8.7).
_FLAC_CUESHEET_TYPE = 5
_FLAC_LAST_BLOCK_FLAG = 0x80
_FLAC_NOT_AUDIO_FLAG = 0x80
_FLAC_SHEET = struct.Struct(">395xB")  #: the number of tracks, of which the last is the lead-out
_FLAC_TRACK = struct.Struct(">QB12xB13xB")  #: the sample of its first index point, its number, flags, and its points
_FLAC_POINT = struct.Struct(">QB3x")  #: samples after the track's first point, and its number


def is_protected(file: BinaryIO) -> bool:
    """Whether an MP4 or Windows Media file declares its audio encrypted."""
    if read_at(file, 0, 16) == _ASF_HEADER:
        header_bytes = int.from_bytes(read_at(file, 16, 8), "little")
        header = read_at(file, 0, min(header_bytes, _LONGEST_ASF_HEADER_BYTES))
        return any(identifier in header for identifier in _ASF_ENCRYPTION)
    descriptions = find_boxes(file, b"moov/trak/mdia/minf/stbl/stsd")
    return any(read_at(file, box.start + _ENTRY_TYPE_OFFSET, 4) in _PROTECTED_ENTRIES for box in descriptions)


def lacks_mp4_index(file: BinaryIO) -> bool:
    """Whether a file starts as MP4 but has no whole ``moov`` box."""
    return read_at(file, 4, 4) == b"ftyp" and not find_boxes(file, b"moov")


def riff_is_cut(file: BinaryIO) -> bool:
    """Whether a WAV file is clearly shorter than its header says."""
    header = read_at(file, 0, 8)
    stated_bytes = int.from_bytes(header[4:], "little")
    return header.startswith(b"RIFF") and file_size(file) + _RIFF_SPARE_BYTES < stated_bytes < _RIFF_PLACEHOLDER_BYTES


def id3_bytes(header: bytes) -> int:
    """The length of the ID3v2 tag that starts with these 10 bytes; 0 if they start none."""
    if len(header) < ID3_HEADER_BYTES or not header.startswith(b"ID3"):
        return 0
    size = 0
    for byte in header[6:10]:  # Each holds seven bits of the size.
        size = size << 7 | byte & 0x7F
    has_footer = bool(header[5] & 0x10)
    return size + ID3_HEADER_BYTES * (1 + has_footer)


def id3_chunk(file: BinaryIO) -> bytes:
    """The ID3v2 tag in a chunk of WAV or AIFF, or where the header of DSF points; empty if there is none."""
    header = read_at(file, 0, 28)
    if header.startswith(b"DSD "):
        start = min(int.from_bytes(header[20:], "little"), file_size(file))
        return read_at(file, start, _LARGEST_ID3_BYTES) if start else b""
    if order := _CHUNK_ORDERS.get(header[:4]):
        position = 12
        for _ in range(_MOST_BLOCKS):
            chunk = read_at(file, position, 8)
            size = int.from_bytes(chunk[4:], order)
            if chunk[:4].lower() == b"id3 ":
                return file.read(min(size, _LARGEST_ID3_BYTES))
            position += 8 + size + size % 2
    return b""


def _flac_cue_block(file: BinaryIO) -> bytes:
    """The content of a FLAC file's CUESHEET block; empty if it has none."""
    position = id3_bytes(read_at(file, 0, ID3_HEADER_BYTES)) + len(b"fLaC")
    for _ in range(_MOST_BLOCKS):
        flag_and_type = int.from_bytes(read_at(file, position, 1))
        size = int.from_bytes(file.read(3))
        if flag_and_type & ~_FLAC_LAST_BLOCK_FLAG == _FLAC_CUESHEET_TYPE:
            return file.read(size)
        if flag_and_type & _FLAC_LAST_BLOCK_FLAG:
            break
        position += 4 + size
    return b""


def flac_tracks(file: BinaryIO) -> list[tuple[int, int]]:
    """The number and the sample of INDEX 01 of each audio track in a FLAC file's cue sheet block, if that is whole."""
    block = io.BytesIO(_flac_cue_block(file))

    def read(record: struct.Struct) -> tuple[int, ...]:
        return record.unpack(block.read(record.size))

    tracks = []
    try:
        for _ in range(read(_FLAC_SHEET)[0] - 1):
            start, number, flags, point_count = read(_FLAC_TRACK)
            offsets = {index: offset for offset, index in (read(_FLAC_POINT) for _ in range(point_count))}
            if not flags & _FLAC_NOT_AUDIO_FLAG:
                tracks.append((number, start + offsets.get(1, 0)))
    except struct.error:
        return []
    return tracks
