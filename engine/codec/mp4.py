"""The little of MP4's box structure that we read ourselves (ISO/IEC 14496-12)."""

import os
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

import numpy as np

from ..arrays import Array

_MOST_BOXES = 64
#: Enough for the longest file at the highest sample rate.
_LARGEST_TABLE_BYTES = 1 << 26


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    """Up to `count` bytes from `offset`."""
    file.seek(offset)
    return file.read(count)


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The type, content start and end of each whole MP4 box from `start` to `end`."""
    while start + 8 <= end:
        head = read_at(file, start, 16)
        size, header = int.from_bytes(head[:4]) or end - start, 8
        if size == 1:
            size, header = int.from_bytes(head[8:]), 16
        if size < header or start + size > end:
            return
        yield head[4:8], start + header, start + size
        start += size


def find_boxes(file: BinaryIO, *path: bytes, within: tuple[int, int] | None = None) -> list[tuple[int, int]]:
    """The content range of every box at `path`."""
    found = [within or (0, file.seek(0, os.SEEK_END))]
    for name in path:
        inside = (box for span in found for box in islice(_boxes(file, *span), _MOST_BOXES))
        found = [(start, end) for kind, start, end in inside if kind == name][:_MOST_BOXES]
    return found


def sample_table(file: BinaryIO, track: int) -> Array | None:
    """The offset and size of each frame of a track, (frames, 2); None if its tables are not plain and consistent.

    Asking PyAV would take a Python call for every frame.
    """
    tracks = find_boxes(file, b"moov", b"trak")

    def table(name: bytes, dtype: str, header: int) -> Array:
        for start, end in find_boxes(file, b"mdia", b"minf", b"stbl", name, within=tracks[track]):
            data = read_at(file, start, min(end - start, _LARGEST_TABLE_BYTES))[header:]
            return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize).astype(np.int64)
        return np.zeros(0, np.int64)

    if track >= len(tracks):
        return None
    sizes, runs = table(b"stsz", ">u4", 12), table(b"stsc", ">u4", 8)
    chunks = np.r_[table(b"stco", ">u4", 8), table(b"co64", ">u8", 8)]
    if not len(sizes) or not len(runs) or len(runs) % 3:
        return None
    run_lengths = np.diff(runs[::3], append=len(chunks) + 1)
    if runs[0] != 1 or run_lengths.min() < 0 or run_lengths @ runs[1::3] != len(sizes):
        return None
    per_chunk = np.repeat(runs[1::3], run_lengths)
    before = np.r_[0, np.cumsum(sizes)]
    offsets = np.repeat(chunks - before[np.cumsum(per_chunk) - per_chunk], per_chunk) + before[:-1]
    return np.column_stack([offsets, sizes])
