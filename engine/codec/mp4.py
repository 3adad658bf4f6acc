"""The little of MP4's box structure that FFmpeg does not tell (ISO/IEC 14496-12).

A box is a size, a four-letter type, and content, which may be more boxes. Offsets are bytes from the start of the file.
"""

from collections.abc import Iterator
from typing import BinaryIO

from .pieces import file_size, read_at

#: Boxes to look at in one parent, and to keep at one level, so that no file can make a search long.
_MOST_BOXES = 64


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


def edit_count(file: BinaryIO, track: int) -> int:
    """The entries in the edit list of the file's `track`, counted from 0. Pauses count too."""
    for track_box in find_boxes(file, b"moov/trak")[track : track + 1]:
        for edit_list in find_boxes(file, b"edts/elst", track_box):
            return int.from_bytes(read_at(file, edit_list.start + 4, 4))
    return 0
