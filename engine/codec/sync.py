"""Finding the frames of a raw ADTS or MP3 stream, among tags and junk."""

import os
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..arrays import Array
from ..jit import kernel
from .bits import PADDING, padded, peek, top

ADTS, LAYER3 = 0, 1
_READ_BYTES = 1 << 20
#: Frames in a run: few enough for their coefficients to stay in cache.
RUN_FRAMES = 1024
#: Three of the longest frames, which is as far as `_scan` looks ahead.
_LOOKAHEAD = 3 * 8192
#: Layer III, by MPEG-1 or not, then by bitrate index.
_KBPS = np.array(
    [
        [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0],
        [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0],
    ]
)
#: By the header's version field, then its sampling frequency field.
LAYER3_RATES = np.array([[11025, 12000, 8000, 0], [0, 0, 0, 0], [22050, 24000, 16000, 0], [44100, 48000, 32000, 0]])
#: The bits of a header's first four bytes that stay the same through a stream.
_FIXED_BITS = (0xFFF6FC00, 0xFFFE0C00)


@kernel
def _frame_bytes(data: Array, offset: int, kind: int) -> int:
    """Length of the frame whose header is at `offset`, or 0 if there is none."""
    word = peek(data, 8 * offset)
    header = top(word, 32)
    if kind == ADTS:
        length = word >> 21 & 0x1FFF
        return length if header & 0xFFF60000 == 0xFFF00000 and length > 9 else 0
    version = header >> 19 & 3
    rate, kbps = LAYER3_RATES[version, header >> 10 & 3], _KBPS[int(version == 3), header >> 12 & 15]
    if header & 0xFFE60000 != 0xFFE20000 or rate == 0 or kbps == 0:
        return 0
    return (144000 if version == 3 else 72000) * kbps // rate + (header >> 9 & 1)


@kernel
def _id3_bytes(data: Array, offset: int) -> int:
    """Length of the ID3v2 tag at `offset`, or 0 if there is none."""
    size = top(peek(data, 8 * (offset + 6)), 32)
    if top(peek(data, 8 * offset), 24) != 0x494433 or data[offset + 3] > 4 or size & 0x80808080:
        return 0
    return 10 + (size >> 24 << 21 | (size >> 16 & 127) << 14 | (size >> 8 & 127) << 7 | size & 127)


@kernel
def _confirmed(data: Array, offset: int, kind: int, fixed: int) -> bool:
    """Whether three frames of one stream follow each other from `offset`, or fewer up to the end."""
    for _ in range(3):
        length = _frame_bytes(data, offset, kind)
        if length == 0 or top(peek(data, 8 * offset), 32) & _FIXED_BITS[kind] != fixed:
            return False
        offset += length
        if offset == len(data) - PADDING:
            break
    return True


@kernel
def _scan(data: Array, at: int, stop: int, kind: int, state: Array, bounds: Array) -> tuple[int, int]:
    """Put into `bounds` the frames that start from `at` to `stop`. Return their count and where to go on.

    `state` holds the stream's fixed header bits, whether a frame ended at `at`, how often
    frames resumed after junk, how many frames were of another format, and whether the last was cut.
    """
    count = 0
    while at < stop and count < len(bounds):
        length = _frame_bytes(data, at, kind)
        fixed = top(peek(data, 8 * at), 32) & _FIXED_BITS[kind]
        if length and ((state[1] == 1 and fixed == state[0]) or _confirmed(data, at, kind, fixed)):
            if at + length > len(data) - PADDING:
                state[4] = 1
                return count, stop
            if state[0] in (0, fixed):
                state[2] += state[0] != 0 and state[1] == 0
                state[0], state[1] = fixed, 1
                bounds[count, 0], bounds[count, 1] = at, at + length
                count += 1
            else:
                state[3] += 1
            at += length
        elif _id3_bytes(data, at):
            at += _id3_bytes(data, at)
        else:
            at += 1
            state[1] = 0
    return count, at


class FrameFinder:
    """Iterates over runs of frames, as a padded buffer and (frames, 2) byte ranges in it."""

    def __init__(self, file: BinaryIO, kind: int) -> None:
        self._file, self._kind = file, kind
        self._state = np.zeros(5, np.int64)

    @property
    def gaps(self) -> int:
        """How often frames resumed after bytes that were none."""
        return int(self._state[2])

    @property
    def foreign(self) -> int:
        """Frames left out because their sample rate or version differs from the first frame's."""
        return int(self._state[3])

    @property
    def cut(self) -> bool:
        """Whether the file ends inside a frame."""
        return bool(self._state[4])

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        self._state[:] = 0
        size, offset = self._file.seek(0, os.SEEK_END), 0
        while offset < size:
            self._file.seek(offset)
            data = padded(self._file.read(_READ_BYTES + _LOOKAHEAD))
            stop, at = min(len(data) - PADDING, _READ_BYTES), 0
            while at < stop:
                bounds = np.empty((RUN_FRAMES, 2), np.int64)
                count, at = _scan(data, at, stop, self._kind, self._state, bounds)
                if count:
                    yield data, bounds[:count]
            offset += max(at, 1) if stop else size
