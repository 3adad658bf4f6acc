"""The little of MP4's box structure that we read ourselves (ISO/IEC 14496-12).

A box is a size, a four-letter type, and content, which may be more boxes. Offsets are bytes from the start of the
file. What the standard calls a sample is one frame of the codec, and a *chunk* is frames that lie together.
"""

import os
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

import numpy as np

from ..arrays import Array

_BOX_HEADER_BYTES = 8
#: A header whose size field is 1 goes on with the true size in 64 bits.
_LARGE_BOX_HEADER_BYTES = 16
#: Boxes to look at in one parent, and to keep at one level, so that no file can make a search long.
_MOST_BOXES = 64
#: Enough for the longest file at the highest sample rate.
_LARGEST_TABLE_BYTES = 1 << 26


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    """Up to `count` bytes from `offset`."""
    file.seek(offset)
    return file.read(count)


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The type, content start and end of each whole MP4 box from `start` to `end`."""
    while start + _BOX_HEADER_BYTES <= end:
        header = read_at(file, start, _LARGE_BOX_HEADER_BYTES)
        size = int.from_bytes(header[:4])
        box_type = header[4:8]
        header_bytes = _BOX_HEADER_BYTES
        if size == 0:  # The box takes all that is left.
            size = end - start
        elif size == 1:
            size = int.from_bytes(header[8:])
            header_bytes = _LARGE_BOX_HEADER_BYTES
        if size < header_bytes or start + size > end:
            return
        yield box_type, start + header_bytes, start + size
        start += size


def find_boxes(file: BinaryIO, *path: bytes, within: tuple[int, int] | None = None) -> list[tuple[int, int]]:
    """The content start and end of every box at a `path` of types, from the file's top or `within` a box."""
    parents = [within or (0, file.seek(0, os.SEEK_END))]
    for wanted_type in path:
        children = []
        for parent in parents:
            for box_type, start, end in islice(_boxes(file, *parent), _MOST_BOXES):
                if box_type == wanted_type:
                    children.append((start, end))
        parents = children[:_MOST_BOXES]
    return parents


def _table(file: BinaryIO, track_box: tuple[int, int], box_type: bytes, dtype: str, header_bytes: int) -> Array:
    """The numbers that follow the header of one of a track's tables: int64, (numbers,). Empty if the box is absent."""
    boxes = find_boxes(file, b"mdia", b"minf", b"stbl", box_type, within=track_box)
    if not boxes:
        return np.zeros(0, np.int64)
    start, end = boxes[0]
    data = read_at(file, start, min(end - start, _LARGEST_TABLE_BYTES))[header_bytes:]
    count = len(data) // np.dtype(dtype).itemsize
    return np.frombuffer(data, dtype, count).astype(np.int64)


def _frames_per_chunk(sample_to_chunk: Array, chunk_count: int, frame_count: int) -> Array | None:
    """The frames in each chunk, (chunks,), from the numbers of ``stsc``; None if they do not fit the counts.

    Each entry is three numbers: a first chunk, counted from 1; the frames in every chunk from there to the next
    entry's; and a description that we do not need.
    """
    if len(sample_to_chunk) == 0 or len(sample_to_chunk) % 3:
        return None
    first_chunks = sample_to_chunk[0::3]
    frames_in_each = sample_to_chunk[1::3]
    chunks_per_entry = np.diff(first_chunks, append=chunk_count + 1)
    if first_chunks[0] != 1 or chunks_per_entry.min() < 0 or chunks_per_entry @ frames_in_each != frame_count:
        return None
    return np.repeat(frames_in_each, chunks_per_entry)


def sample_table(file: BinaryIO, track: int) -> Array | None:
    """Where the frames of the file's `track`, counted from 0, lie. Asking PyAV would take a Python call for each.

    Returns:
        The offset and size of each frame in bytes, (frames, 2); None if the tables are not plain and consistent.
    """
    track_boxes = find_boxes(file, b"moov", b"trak")
    if track >= len(track_boxes):
        return None
    track_box = track_boxes[track]
    sizes = _table(file, track_box, b"stsz", ">u4", header_bytes=12)
    sample_to_chunk = _table(file, track_box, b"stsc", ">u4", header_bytes=8)
    chunk_offsets = np.r_[  # A track has one of these two.
        _table(file, track_box, b"stco", ">u4", header_bytes=8),
        _table(file, track_box, b"co64", ">u8", header_bytes=8),
    ]
    if len(sizes) == 0:
        return None
    frames_per_chunk = _frames_per_chunk(sample_to_chunk, len(chunk_offsets), len(sizes))
    if frames_per_chunk is None:
        return None

    # Lay all frames end to end, and then move each chunk to its own offset.
    packed_offsets = np.r_[0, np.cumsum(sizes)]
    first_frames = np.cumsum(frames_per_chunk) - frames_per_chunk
    chunk_shifts = chunk_offsets - packed_offsets[first_frames]
    offsets = packed_offsets[:-1] + np.repeat(chunk_shifts, frames_per_chunk)
    return np.column_stack([offsets, sizes])


def edit_count(file: BinaryIO, track: int) -> int:
    """The entries in the edit list of the file's `track`, counted from 0. Pauses count too."""
    track_boxes = find_boxes(file, b"moov", b"trak")[track : track + 1]
    lists = [box for within in track_boxes for box in find_boxes(file, b"edts", b"elst", within=within)]
    return int.from_bytes(read_at(file, lists[0][0] + 4, 4)) if lists else 0
