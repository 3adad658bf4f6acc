"""The ``.8mdct`` file: a header, and then packets of 16 coded frames each.

Numbers are unsigned and little-endian; u16, for example, is one of 16 bits. Each checksum is the CRC-32 of the header
or the packet that it ends.

- The header: ``8MDCT`` and a zero byte; u16 version; u32 sample rate; u64 samples; u16 length of the tags; the tags as
  a JSON object; u32 checksum.
- A packet: ``8MDF``; u32 packet number, from 0; 16 u16 frame lengths; the frames; u32 checksum.

A file has ``ceil(samples / 8192) + 1`` frames. A decoder takes a packet with a wrong checksum for silence, and finds
the next one by its marker, ``8MDF``. A truncated file decodes up to its last whole packet.
"""

import json
import math
import mmap
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import accumulate, islice, pairwise
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..codec.container import Container, open_regular_file
from ..codec.encode import audio_frames
from ..codec.structure import SPARSE_MAGIC
from ..errors import AudioError, PathLike
from ..limits import LONGEST_HOURS
from .bases import CODED_ORDER, FRAME, LEAD_IN, synthesise_all
from .bitplanes import decode_frame

T = TypeVar("T")

VERSION = 1
#: The bytes a second that make one kilobit a second.
BYTES_PER_KILOBIT = 125

#: Magic, version, sample rate, number of samples, and the length of the tags. The tags and a checksum follow.
_HEADER = struct.Struct("<6sHIQH")
_PACKET_MARKER = b"8MDF"
_FRAMES_PER_PACKET = 16
#: Marker, the packet's number, and the length of each of its frames. The frames and a checksum follow.
_PACKET_HEADER = struct.Struct(f"<4sI{_FRAMES_PER_PACKET}H")
_CHECKSUM = struct.Struct("<I")

#: A header that states a lower sample rate, in hertz, is taken to be damaged.
_MIN_SAMPLE_RATE = 4000
#: A budget assumes at least this length, so that a very short file, or a wrong estimate, cannot starve the frames.
_MIN_BUDGETED_SAMPLES = 4 * FRAME


def _frame_count(samples: int) -> int:
    """Return the number of frames in a file of this many `samples`."""
    return math.ceil(samples / FRAME) + 1


def frame_budget(kbps: float, rate: int, samples: int) -> int:
    """Return the bytes that each frame may have for a file of `samples`, its header aside, to stay within `kbps`."""
    samples = max(samples, _MIN_BUDGETED_SAMPLES)
    frames = _frame_count(samples)
    packet_count = math.ceil(frames / _FRAMES_PER_PACKET)
    total_bytes = kbps * BYTES_PER_KILOBIT * samples / rate
    overhead_bytes = packet_count * (_PACKET_HEADER.size + _CHECKSUM.size)
    return max(1, int((total_bytes - overhead_bytes) / frames))


def _with_checksum(data: bytes) -> bytes:
    return data + _CHECKSUM.pack(zlib.crc32(data))


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """Yield lists of `size` items. The last may be shorter."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def header(rate: int, samples: int, tags: dict[str, str]) -> bytes:
    """Return the start of a file. Its length depends only on `tags`, so it can be overwritten once all is known."""
    tag_bytes = json.dumps(tags).encode()
    fields = _HEADER.pack(SPARSE_MAGIC, VERSION, rate, samples, len(tag_bytes))
    return _with_checksum(fields + tag_bytes)


def packets(frames: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the packets that follow the header and hold the coded `frames`."""
    for number, batch in enumerate(_batches(frames, _FRAMES_PER_PACKET)):
        lengths = [len(frame) for frame in batch]
        lengths += [0] * (_FRAMES_PER_PACKET - len(batch))
        fields = _PACKET_HEADER.pack(_PACKET_MARKER, number, *lengths)
        yield _with_checksum(fields + b"".join(batch))


def _is_intact(data: mmap.mmap, start: int, end: int) -> bool:
    """Return whether the bytes from `start` to `end` are all there, and end in their own checksum."""
    return end <= len(data) and data[start:end] == _with_checksum(data[start : end - _CHECKSUM.size])


def _read_header(data: mmap.mmap, path: str) -> tuple[int, int, dict[str, str], int]:
    """Return the sample rate, the number of samples, the tags, and the offset of the first packet.

    Raises:
        AudioError: The header is damaged, or of a newer version.
    """
    try:
        _, version, rate, samples, tags_length = _HEADER.unpack_from(data)
        if version > VERSION:
            raise AudioError(path, f"it has format {version}, newer than this release reads; upgrade songkin")
        tags_end = _HEADER.size + tags_length
        end = tags_end + _CHECKSUM.size
        if not _is_intact(data, 0, end) or rate < _MIN_SAMPLE_RATE or samples / rate > LONGEST_HOURS * 3600 + 1:
            raise ValueError("wrong checksum, or impossible sample rate or length")
        tags = json.loads(data[_HEADER.size : tags_end])
        return rate, samples, {name: str(value) for name, value in tags.items()}, end
    except (struct.error, ValueError, AttributeError, RecursionError):  # The last two come from malformed tags.
        raise AudioError(path, "its header is cut or damaged; copy or encode it again") from None


def _read_frames(data: mmap.mmap, offset: int, count: int) -> Iterator[bytes | None]:
    """Yield up to `count` coded frames from the packets at `offset`, until the last intact one. A lost one is None."""
    next_frame = 0
    while next_frame < count:
        offset = data.find(_PACKET_MARKER, offset)
        if offset < 0 or offset + _PACKET_HEADER.size > len(data):
            return
        _, number, *lengths = _PACKET_HEADER.unpack_from(data, offset)
        first_frame = number * _FRAMES_PER_PACKET
        edges = list(accumulate(lengths[: count - first_frame], initial=offset + _PACKET_HEADER.size))
        end = edges[0] + sum(lengths)
        if next_frame <= first_frame < count and _is_intact(data, offset, end + _CHECKSUM.size):
            yield from [None] * (first_frame - next_frame)
            yield from (data[start:stop] for start, stop in pairwise(edges))
            next_frame = first_frame + _FRAMES_PER_PACKET
            offset = end
        else:
            offset += 1


class SparseContainer(Container):
    """A `Container` whose audio is synthesised from atoms, where any other's is decoded by FFmpeg.

    Damaged packets decode as silence, and a truncated file decodes as far as it is whole.

    Attributes:
        samples: The number of samples that the header states.
        frame_count: The number of frames that those take.

    Raises:
        AudioError: The file cannot be opened, or its header is damaged or of a newer version.
    """

    format = codec = "8mdct"
    timeline_seconds = origin = 0.0
    bit_rate = None
    damaged = 0
    _is_truncated = False

    def __init__(self, path: PathLike) -> None:
        # The base class's constructor is not called, because it would hand the file to FFmpeg.
        self.path = os.fspath(path)
        with ExitStack() as stack:
            self.file = stack.enter_context(open_regular_file(path))
            self._data = stack.enter_context(mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ))
            self.sample_rate, self.samples, self.tags, self._first_packet = _read_header(self._data, self.path)
            self._stack = stack.pop_all()
        self.frame_count = _frame_count(self.samples)

    @property
    def likely_seconds(self) -> float:
        """The length that the header states."""
        return self.samples / self.sample_rate

    def lead(self, first_timestamp: float) -> float:
        """No seconds, because the audio starts at once."""
        return 0.0

    def chapters(self) -> list[tuple[float, str]]:
        """An empty list, because the format has no chapters."""
        return []

    def ends_early(self, seconds: float) -> bool:
        """Return whether packets were missing at the end. The file knows that without counting `seconds`."""
        return self._is_truncated

    @property
    def damage(self) -> str | None:
        """What was wrong with the file, if anything, once it has been read."""
        if self._is_truncated:
            return "the file is truncated, or damaged at its end; only what is whole was decoded"
        return f"{self.damaged} damaged frames were decoded as silence" if self.damaged else None

    def coded_frames(self) -> Iterator[bytes]:
        """Yield each coded frame. A damaged one is empty. Raises `AudioError` if no packet is intact."""
        self.damaged = frames_read = 0
        for frame in _read_frames(self._data, self._first_packet, self.frame_count):
            frames_read += 1
            self.damaged += frame is None
            yield frame or b""
        if not frames_read:
            raise AudioError(self.path, "it is cut or damaged, with no whole packet left; copy or encode it again")
        self._is_truncated = frames_read < self.frame_count

    def atoms(self, kbps: float | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield the places and the amplitudes, each (atoms,), of each frame; with `kbps`, of only as much as fits."""
        budget = frame_budget(kbps, self.sample_rate, self.samples) if kbps else None
        return (decode_frame(frame[:budget], len(CODED_ORDER)) for frame in self.coded_frames())

    def waveform(self, kbps: float | None = None) -> Iterator[Array]:
        """Yield the signal that the `atoms` add up to, in float32 pieces, each (samples,). Some may be empty."""
        overlap = 2 * LEAD_IN
        tail = np.zeros(overlap, np.float32)
        piece_start = -overlap  # The first frame's margin and its lead-in come before sample 0.
        for batch in _batches(self.atoms(kbps), _FRAMES_PER_PACKET):
            coefficients = np.zeros((len(batch), len(CODED_ORDER)), np.float32)
            for row, (places, amplitudes) in enumerate(batch):
                coefficients[row, CODED_ORDER[places]] = amplitudes
            synthesised = synthesise_all(coefficients.reshape(len(batch), -1, FRAME))
            synthesised[:overlap] += tail
            piece, tail = np.split(synthesised, [-overlap])
            yield piece[max(0, -piece_start) : max(0, self.samples - piece_start)]
            piece_start += len(piece)

    def frames(self) -> Iterator[Any]:
        """Yield the `waveform` as PyAV's audio frames."""
        return audio_frames(self.waveform(), self.sample_rate)
