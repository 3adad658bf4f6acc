"""Chained Ogg files (RFC 3533, section 4): whole streams one after another, as in recordings of internet radio.

Each such stream is a *link*. FFmpeg stops at the first link whose sample rate, channels or codec differ, so each link
is opened as a file of its own.
"""

import re
from itertools import pairwise
from typing import BinaryIO

from .pieces import Piece, file_size, read_at

#: The start of a stream's first page: the capture pattern, the version, that flag, and a granule position of 0.
_FIRST_PAGE = b"OggS\0\2" + bytes(8)
#: A page's header ends with the number of its segments. The size of each follows, in one byte.
_HEADER_BYTES = 27
_SEARCHED_BYTES = 1 << 20


def _page_bytes(file: BinaryIO, start: int) -> int:
    """The length of the page that begins at byte `start`."""
    segments = int.from_bytes(read_at(file, start + _HEADER_BYTES - 1, 1))
    return _HEADER_BYTES + segments + sum(file.read(segments))


def links(file: BinaryIO, path: str) -> list[Piece]:
    """The links of the open `file` at `path`. First pages that follow each other are sound and picture of one link."""
    starts = []
    previous_page_end = -1
    for offset in range(0, file_size(file), _SEARCHED_BYTES):
        for found in re.finditer(_FIRST_PAGE, read_at(file, offset, _SEARCHED_BYTES + len(_FIRST_PAGE) - 1)):
            start = offset + found.start()
            if start != previous_page_end:
                starts.append(start)
            previous_page_end = start + _page_bytes(file, start)
    return [Piece(path, start, end - start) for start, end in pairwise([*starts, file_size(file)])]
