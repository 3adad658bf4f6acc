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
import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice, pairwise
from mmap import mmap
from typing import TypeVar

from ..codec.structure import SPARSE_MAGIC
from ..errors import AudioError
from ..limits import LONGEST_HOURS
from .bases import FRAME

T = TypeVar("T")

VERSION = 1
#: The bytes a second that make one kilobit a second.
BYTES_PER_KILOBIT = 125

#: Magic, version, sample rate, number of samples, and the length of the tags. The tags and a checksum follow.
_HEADER = struct.Struct("<6sHIQH")
_PACKET_MARKER = b"8MDF"
FRAMES_PER_PACKET = 16
#: Marker, the packet's number, and the length of each of its frames. The frames and a checksum follow.
_PACKET_HEADER = struct.Struct(f"<4sI{FRAMES_PER_PACKET}H")
_CHECKSUM = struct.Struct("<I")

#: A header that states a lower sample rate, in hertz, is taken to be damaged.
_MIN_SAMPLE_RATE = 4000
#: A budget assumes at least this length, so that a very short file, or a wrong estimate, cannot starve the frames.
_MIN_BUDGETED_SAMPLES = 4 * FRAME


def frame_count(samples: int) -> int:
    """Return the number of frames in a file of this many `samples`."""
    return math.ceil(samples / FRAME) + 1


def frame_budget(kbps: float, rate: int, samples: int) -> int:
    """Return the bytes that each frame may have for a file of `samples`, its header aside, to stay within `kbps`."""
    samples = max(samples, _MIN_BUDGETED_SAMPLES)
    frames = frame_count(samples)
    packet_count = math.ceil(frames / FRAMES_PER_PACKET)
    total_bytes = kbps * BYTES_PER_KILOBIT * samples / rate
    overhead_bytes = packet_count * (_PACKET_HEADER.size + _CHECKSUM.size)
    return max(1, int((total_bytes - overhead_bytes) / frames))


def _with_checksum(data: bytes) -> bytes:
    return data + _CHECKSUM.pack(zlib.crc32(data))


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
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
    for number, batch in enumerate(batches(frames, FRAMES_PER_PACKET)):
        lengths = [len(frame) for frame in batch]
        lengths += [0] * (FRAMES_PER_PACKET - len(batch))
        fields = _PACKET_HEADER.pack(_PACKET_MARKER, number, *lengths)
        yield _with_checksum(fields + b"".join(batch))


def _is_intact(data: mmap, start: int, end: int) -> bool:
    """Return whether the bytes from `start` to `end` are all there, and end in their own checksum."""
    return end <= len(data) and data[start:end] == _with_checksum(data[start : end - _CHECKSUM.size])


def read_header(data: mmap, path: str) -> tuple[int, int, dict[str, str], int]:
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


def read_frames(data: mmap, offset: int, count: int) -> Iterator[bytes | None]:
    """Yield up to `count` coded frames from the packets at `offset`, until the last intact one. A lost one is None."""
    next_frame = 0
    while next_frame < count:
        offset = data.find(_PACKET_MARKER, offset)
        if offset < 0 or offset + _PACKET_HEADER.size > len(data):
            return
        _, number, *lengths = _PACKET_HEADER.unpack_from(data, offset)
        first_frame = number * FRAMES_PER_PACKET
        edges = list(accumulate(lengths[: count - first_frame], initial=offset + _PACKET_HEADER.size))
        end = edges[0] + sum(lengths)
        if next_frame <= first_frame < count and _is_intact(data, offset, end + _CHECKSUM.size):
            yield from [None] * (first_frame - next_frame)
            yield from (data[start:stop] for start, stop in pairwise(edges))
            next_frame = first_frame + FRAMES_PER_PACKET
            offset = end
        else:
            offset += 1
