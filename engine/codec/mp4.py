"""The little of MP4's box structure that FFmpeg does not tell (ISO/IEC 14496-12).

A box is a size, a four-letter type, and content, which may be more boxes. Offsets are bytes from the start of the file.
"""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..arrays import Array
from .pieces import file_size, read_at

#: Boxes to look at in one parent, and to keep at one level, so that no file can make a search long.
_MOST_BOXES = 64
#: Enough for the longest file at the highest sample rate.
_LARGEST_TABLE_BYTES = 1 << 26


def _children(file: BinaryIO, parent: range, box_type: bytes) -> Iterator[range]:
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


def find_boxes(file: BinaryIO, path: bytes, within: range | None = None) -> list[range]:
    """The offsets of the content of each box at a `path` of types, such as ``moov/trak``.

    The path counts from the top of the file, or from `within` a box.
    """
    boxes = [range(file_size(file)) if within is None else within]
    for box_type in path.split(b"/"):
        boxes = [child for parent in boxes for child in _children(file, parent, box_type)][:_MOST_BOXES]
    return boxes


def _track_table(file: BinaryIO, track: int, path: bytes) -> Array:
    """The box at a `path` in a `track`, counted from 0, as 32-bit numbers: (numbers,). Empty if it is absent."""
    for track_box in find_boxes(file, b"moov/trak")[track : track + 1]:
        for box in find_boxes(file, path, track_box):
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
