"""The ``.8mdct`` file: a header, then packets of frames, each with a checksum. ``docs/sparse.md`` specifies it."""

import json
import mmap
import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise, repeat
from typing import BinaryIO

import numpy as np

from ..arrays import Array
from ..codec.sniff import SPARSE_MAGIC
from ..errors import AudioError
from ..methods import LONGEST_HOURS
from .bases import FRAME, LEAD_IN, SIZES, interleaving, synthesise_all
from .bitplanes import decode_frame

VERSION = 1
#: Magic, version, sample rate, samples, and the length of the tags.
_HEADER = struct.Struct("<6sHIQH")
#: Marker, the packet's number, and the length of each of its frames.
_MARKER, _PACKET_FRAMES = b"8MDF", 16
_PACKET = struct.Struct(f"<4sI{_PACKET_FRAMES}H")
_CHECKSUM = struct.Struct("<I")
_TOTAL = len(SIZES) * FRAME


def _frame_count(samples: int) -> int:
    return -(-(samples + 2 * LEAD_IN) // FRAME)


def frame_budget(kbps: float, rate: int, samples: int) -> int:
    """The bytes that a frame may have for a file of `samples`, its header aside, to stay within `kbps`."""
    samples = max(samples, 4 * FRAME)  # A very short file, or a wrong estimate, must not starve the frames.
    frames = _frame_count(samples)
    overhead = -(-frames // _PACKET_FRAMES) * (_PACKET.size + _CHECKSUM.size)
    return max(1, int((kbps * 125 * samples / rate - overhead) / frames))


def _sealed(data: bytes) -> bytes:
    return data + _CHECKSUM.pack(zlib.crc32(data))


def header(rate: int, samples: int, tags: dict[str, str]) -> bytes:
    """The start of a file."""
    text = json.dumps(tags).encode()
    return _sealed(_HEADER.pack(SPARSE_MAGIC, VERSION, rate, samples, len(text)) + text)


def packets(frames: Iterable[bytes]) -> Iterator[bytes]:
    """The rest of it."""
    frames, number = iter(frames), 0
    while some := list(islice(frames, _PACKET_FRAMES)):
        lengths = [*map(len, some), *[0] * (_PACKET_FRAMES - len(some))]
        yield _sealed(_PACKET.pack(_MARKER, number, *lengths) + b"".join(some))
        number += 1


def waveform(atoms: Iterable[tuple[Array, Array]], samples: int, sizes: tuple[int, ...] = SIZES) -> Iterator[Array]:
    """The first `samples` of the signal that some frames' atoms add up to, in pieces."""
    atoms, tail, position = iter(atoms), np.zeros(2 * LEAD_IN, np.float32), -2 * LEAD_IN
    while some := list(islice(atoms, _PACKET_FRAMES)):
        coefficients = np.zeros((len(some), len(sizes) * FRAME), np.float32)
        for row, (places, values) in zip(coefficients, some, strict=True):
            row[interleaving(sizes)[places]] = values
        out = synthesise_all(coefficients.reshape(len(some), len(sizes), FRAME), sizes)
        out[: len(tail)] += tail
        out, tail = out[: -len(tail)], out[-len(tail) :]
        yield out[max(0, -position) : max(0, samples - position)]
        position += len(out)


class SparseFile:
    """An open file. Damaged packets decode as silence, and a cut file as far as it is whole."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        self._data, self._path = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), path
        self.damaged, self.truncated = 0, False
        try:
            _, version, self.rate, self.samples, length = _HEADER.unpack_from(self._data)
            if version > VERSION:
                raise AudioError(path, f"it has format {version}, newer than this release reads; upgrade songkin")
            self._first = _HEADER.size + length + _CHECKSUM.size
            if not (self._whole(0, self._first) and self.rate >= 4000 and self.seconds <= LONGEST_HOURS * 3600 + 1):
                raise ValueError
            self.tags = {
                key: str(value) for key, value in json.loads(self._data[_HEADER.size : _HEADER.size + length]).items()
            }
        except (struct.error, ValueError, AttributeError, RecursionError):
            raise AudioError(path, "its header is cut or damaged; copy or encode it again") from None

    @property
    def seconds(self) -> float:
        """The length that it states."""
        return float(self.samples / self.rate)

    @property
    def warning(self) -> str | None:
        """What was wrong with it, once it has been read."""
        if self.truncated:
            return "the file is truncated, or damaged at its end; only what is whole was decoded"
        return f"{self.damaged} damaged frames were decoded as silence" if self.damaged else None

    def _whole(self, start: int, end: int) -> bool:
        return end <= len(self._data) and self._data[start:end] == _sealed(self._data[start : end - _CHECKSUM.size])

    def frames(self) -> Iterator[bytes]:
        """Each frame's code. A damaged one is empty."""
        count, done, at = _frame_count(self.samples), 0, self._first
        self.damaged = 0
        while done < count and 0 <= (at := self._data.find(_MARKER, at)) <= len(self._data) - _PACKET.size:
            _, number, *lengths = _PACKET.unpack_from(self._data, at)
            edges = np.cumsum([at + _PACKET.size, *lengths]).tolist()
            first = number * _PACKET_FRAMES
            if not (done <= first < count and self._whole(at, edges[-1] + _CHECKSUM.size)):
                at += 1
                continue
            self.damaged += first - done
            yield from repeat(b"", first - done)
            yield from (self._data[start:end] for start, end in islice(pairwise(edges), count - first))
            done, at = first + _PACKET_FRAMES, edges[-1]
        if not done:
            raise AudioError(self._path, "it is cut or damaged, with no whole packet left; copy or encode it again")
        self.truncated = done < count

    def atoms(self, kbps: float | None = None) -> Iterator[tuple[Array, Array]]:
        """Each frame's places in the coded order and values, with the frame cut to `kbps`."""
        budget = None if kbps is None else frame_budget(kbps, self.rate, self.samples)
        return (decode_frame(frame[:budget], _TOTAL) for frame in self.frames())

    def waveform(self, kbps: float | None = None) -> Iterator[Array]:
        """The samples, in pieces."""
        return waveform(self.atoms(kbps), self.samples)

    def close(self) -> None:
        """Unmap the file."""
        self._data.close()
