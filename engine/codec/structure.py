"""What FFmpeg does not tell of a file's structure, and the reading of parts of files that this takes.

That is its protection and truncation, MP4's edit lists and sizes of frames, ID3 chunks, FLAC's cue sheet block and the
links of a chained Ogg file. Each function moves the position of the `file` that it is given.

An MP4 *box* (ISO/IEC 14496-12) is a size, a four-letter type, and content, which may be more boxes. A chained Ogg file
(RFC 3533, section 4) is whole streams one after another, its *links*, as in recordings of internet radio. FFmpeg stops
at the first link whose sample rate, channels or codec differ, so each is opened as a file of its own.
"""

import io
import os
import re
import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np

from ..arrays import Array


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


#: Boxes to look at in one parent, and to keep at one level, so that no file can make a search long.
_MOST_BOXES = 64
#: Enough for the longest file at the highest sample rate.
_LARGEST_TABLE_BYTES = 1 << 26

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

#: The start of an Ogg stream's first page: the capture pattern, the version, that flag, and a granule position of 0.
_OGG_FIRST_PAGE = b"OggS\0\2" + bytes(8)
#: A page's header ends with the number of its segments. The size of each follows, in one byte.
_OGG_HEADER_BYTES = 27
_SEARCHED_BYTES = 1 << 20


def _child_boxes(file: BinaryIO, parent: range, box_type: bytes) -> Iterator[range]:
    """The offsets of the content of each whole box of a type that lies within those of its `parent`."""
    start = parent.start
    for _ in range(_MOST_BOXES):
        header = read_at(file, start, 16)
        size = int.from_bytes(header[:4]) or parent.stop - start  # With a size of 0, a box takes all that is left.
        header_bytes = 8
        if size == 1:  # The true size follows the type, in 64 bits.
            size = int.from_bytes(header[8:])
            header_bytes = 16
        if not header_bytes <= size <= parent.stop - start:
            return
        if header[4:8] == box_type:
            yield range(start + header_bytes, start + size)
        start += size


def _find_boxes(file: BinaryIO, path: bytes, within: range | None = None) -> list[range]:
    """The offsets of the content of each box at a `path` of types, such as ``moov/trak``.

    The path counts from the top of the file, or from `within` a box.
    """
    boxes = [range(file_size(file)) if within is None else within]
    for box_type in path.split(b"/"):
        boxes = [child for parent in boxes for child in _child_boxes(file, parent, box_type)][:_MOST_BOXES]
    return boxes


def _track_table(file: BinaryIO, track: int, path: bytes) -> Array:
    """The box at a `path` in a `track`, counted from 0, as 32-bit numbers: (numbers,). Empty if it is absent."""
    for track_box in _find_boxes(file, b"moov/trak")[track : track + 1]:
        for box in _find_boxes(file, path, track_box):
            data = read_at(file, box.start, min(len(box), _LARGEST_TABLE_BYTES))
            return np.frombuffer(data, ">u4", len(data) // 4).astype(np.int64)
    return np.zeros(0, np.int64)


def frame_sizes(file: BinaryIO, track: int) -> Array:
    """The bytes of each frame of a `track`, (frames,). Empty if they are all alike, or lie in fragments."""
    return _track_table(file, track, b"mdia/minf/stbl/stsz")[3:]  # After the version, a common size and the count.


def has_several_edits(file: BinaryIO, track: int) -> bool:
    """Whether the edit list of a `track` has more than one entry. Pauses count too."""
    version_and_count = _track_table(file, track, b"edts/elst")[:2]
    return any(version_and_count[1:] > 1)


def is_protected(file: BinaryIO) -> bool:
    """Whether an MP4 or Windows Media file declares its audio encrypted."""
    if read_at(file, 0, 16) == _ASF_HEADER:
        header_bytes = int.from_bytes(read_at(file, 16, 8), "little")
        header = read_at(file, 0, min(header_bytes, _LONGEST_ASF_HEADER_BYTES))
        return any(identifier in header for identifier in _ASF_ENCRYPTION)
    descriptions = _find_boxes(file, b"moov/trak/mdia/minf/stbl/stsd")
    return any(read_at(file, box.start + _ENTRY_TYPE_OFFSET, 4) in _PROTECTED_ENTRIES for box in descriptions)


def lacks_mp4_index(file: BinaryIO) -> bool:
    """Whether a file starts as MP4 but has no whole ``moov`` box."""
    return read_at(file, 4, 4) == b"ftyp" and not _find_boxes(file, b"moov")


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


def _ogg_page_bytes(file: BinaryIO, start: int) -> int:
    """The length of the page that begins at byte `start`."""
    segments = int.from_bytes(read_at(file, start + _OGG_HEADER_BYTES - 1, 1))
    return _OGG_HEADER_BYTES + segments + sum(file.read(segments))


def ogg_links(file: BinaryIO, path: str) -> list[Piece]:
    """The links of the open `file` at `path`. First pages that follow each other are sound and picture of one link."""
    starts = []
    previous_page_end = -1
    for offset in range(0, file_size(file), _SEARCHED_BYTES):
        for found in re.finditer(_OGG_FIRST_PAGE, read_at(file, offset, _SEARCHED_BYTES + len(_OGG_FIRST_PAGE) - 1)):
            start = offset + found.start()
            if start != previous_page_end:
                starts.append(start)
            previous_page_end = start + _ogg_page_bytes(file, start)
    return [Piece(path, start, end - start) for start, end in pairwise([*starts, file_size(file)])]
