"""Finding the frames of a raw ADTS or MP3 stream, among tags and junk.

An `offset` is a count of bytes into the padded buffer `data`. A `kind` is `ADTS` or `LAYER3`.
"""

from collections.abc import Iterator
from typing import BinaryIO, TypeAlias

import numpy as np

from ..arrays import Array
from ..jit import inner, kernel
from .bits import PADDING, peek, read_padded, top
from .mp3_header import layer3_frame_bytes
from .spectra import NotSupportedError
from .structure import ID3_HEADER_BYTES, file_size

#: A run of frames: a padded uint8 buffer, and the start and end in it of each frame, (frames, 2) bytes.
Run: TypeAlias = tuple[Array, Array]

ADTS = 0
LAYER3 = 1
#: Frames in a run: few enough for their coefficients to stay in cache.
RUN_FRAMES = 1024
#: Bytes that are read at a time.
_READ_BYTES = 1 << 20
#: The same while only the first frame is sought.
_FIRST_BYTES = 1 << 14
#: Frames that must follow each other before bytes that look like a header are believed.
_CONFIRMING_FRAMES = 3
#: That many of the longest frames, which is as far as `_scan` looks ahead.
_LOOKAHEAD_BYTES = _CONFIRMING_FRAMES * 8192
#: By `kind`, the bits of a header's first four bytes that stay the same through a stream: the syncword, the layer and
#: the sample rate, with the profile for ADTS and the version for Layer III.
_FIXED_BITS_MASK = (0xFFF6FC00, 0xFFFE0C00)

ADTS_HEADER_BYTES = 7
ADTS_CRC_BYTES = 2
#: The syncword and the layer in the first four bytes of an ADTS header, and what they must be.
_ADTS_SYNC_MASK = 0xFFF60000
_ADTS_SYNC = 0xFFF00000

_ID3_MAGIC = int.from_bytes(b"ID3")
_ID3_NEWEST_VERSION = 4

#: What `_scan` remembers from one call to the next.
_SCAN_STATE = np.dtype(
    [
        ("fixed_bits", "i8"),  # Those of the stream's first frame, or 0 before it.
        ("in_sync", "?"),  # Whether no junk has come since the stream's last frame.
        ("gaps", "i8"),  # How often frames resumed after junk.
        ("has_foreign_frames", "?"),  # Whether some had another sample rate or version than the first.
        ("ends_inside_frame", "?"),  # Whether the file ends before its last frame does.
    ],
    align=True,
)


@inner
def _frame_bytes(data: Array, offset: int, kind: int) -> int:
    """Length of the frame whose header is at `offset`, header included, or 0 if there is none."""
    word = peek(data, 8 * offset)
    header_bits = top(word, 32)
    if kind == LAYER3:
        return layer3_frame_bytes(header_bits)
    aac_frame_length = top(word << 30, 13)
    if (header_bits & _ADTS_SYNC_MASK) != _ADTS_SYNC or aac_frame_length <= ADTS_HEADER_BYTES + ADTS_CRC_BYTES:
        return 0
    return aac_frame_length


@inner
def _fixed_bits(data: Array, offset: int, kind: int) -> int:
    """The bits of the header at `offset` that all frames of its stream share."""
    return top(peek(data, 8 * offset), 32) & _FIXED_BITS_MASK[kind]


@inner
def _id3_bytes(data: Array, offset: int) -> int:
    """Length of the ID3v2 tag at `offset`, or 0 if there is none."""
    if top(peek(data, 8 * offset), 24) != _ID3_MAGIC or data[offset + 3] > _ID3_NEWEST_VERSION:
        return 0
    # The size is "synchsafe": four bytes, each with a zero and then seven bits of the number.
    size_bytes = top(peek(data, 8 * (offset + 6)), 32)
    if size_bytes & 0x80808080:
        return 0
    size = 0
    for shift in (24, 16, 8, 0):
        size = size << 7 | (size_bytes >> shift & 0x7F)
    return ID3_HEADER_BYTES + size


@inner
def _is_confirmed(data: Array, offset: int, kind: int, fixed_bits: int) -> bool:
    """Whether enough frames with these `fixed_bits` follow each other from `offset`, or fewer up to the end."""
    for _ in range(_CONFIRMING_FRAMES):
        length = _frame_bytes(data, offset, kind)
        if length == 0 or _fixed_bits(data, offset, kind) != fixed_bits:
            return False
        offset += length
        if offset == len(data) - PADDING:
            break
    return True


@kernel
def _scan(data: Array, offset: int, stop: int, kind: int, states: Array, byte_ranges: Array) -> tuple[int, int]:
    """Find the frames that start from `offset` up to `stop`, or as many as `byte_ranges`, (room, 2), can take.

    `states` holds one `_SCAN_STATE` record, which is updated.

    Returns:
        How many frames were put into `byte_ranges`, and the offset from which to go on.
    """
    state = states[0]
    count = 0
    while offset < stop and count < len(byte_ranges):
        length = _frame_bytes(data, offset, kind)
        fixed_bits = _fixed_bits(data, offset, kind)
        is_expected = state.in_sync and fixed_bits == state.fixed_bits
        if length and (is_expected or _is_confirmed(data, offset, kind, fixed_bits)):
            if offset + length > len(data) - PADDING:
                state.ends_inside_frame = True
                return count, stop
            is_first = state.fixed_bits == 0
            if is_first or fixed_bits == state.fixed_bits:
                if not is_first and not state.in_sync:
                    state.gaps += 1
                state.fixed_bits = fixed_bits
                state.in_sync = True
                byte_ranges[count, 0] = offset
                byte_ranges[count, 1] = offset + length
                count += 1
            else:
                state.has_foreign_frames = True
            offset += length
        elif _id3_bytes(data, offset):
            offset += _id3_bytes(data, offset)
        else:
            offset += 1
            state.in_sync = False
    return count, offset


class FrameFinder:
    """Iterates over the frames of `file`, headers included, as `Run`s.

    Each iteration starts again from the top of the file. `state`, a `_SCAN_STATE` record, describes what it has passed.
    """

    def __init__(self, file: BinaryIO, kind: int) -> None:
        self._file = file
        self._kind = kind
        self._states = np.zeros(1, _SCAN_STATE)
        self.state = self._states[0]

    def final_gaps(self) -> int:
        """After an iteration: how often frames resumed after junk.

        Raises:
            NotSupportedError: The stream changed its sample rate or its version midway.
        """
        if self.state["has_foreign_frames"]:
            raise NotSupportedError
        return int(self.state["gaps"])

    def first_frame(self) -> bytes:
        """The first frame, header included. Raises `NotSupportedError` if the file has none."""
        for data, byte_ranges in self._runs(_FIRST_BYTES):
            start, end = byte_ranges[0]
            return data[start:end].tobytes()
        raise NotSupportedError

    def __iter__(self) -> Iterator[Run]:
        return self._runs(_READ_BYTES)

    def _runs(self, read_bytes: int) -> Iterator[Run]:
        self._states[:] = 0
        file_bytes = file_size(self._file)
        file_offset = 0
        while file_offset < file_bytes:
            data = read_padded(self._file, [(file_offset, read_bytes + _LOOKAHEAD_BYTES)])
            stop = min(len(data) - PADDING, read_bytes)
            if stop == 0:  # The file has shrunk since it was measured.
                return
            offset = 0
            while offset < stop:
                byte_ranges = np.empty((RUN_FRAMES, 2), np.int64)
                count, offset = _scan(data, offset, stop, self._kind, self._states, byte_ranges)
                if count:
                    yield data, byte_ranges[:count]
            file_offset += offset
