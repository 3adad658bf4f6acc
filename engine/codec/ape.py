"""APEv2 tags at the end of a file, which FFmpeg does not read in MP3. No library under a licence like ours does."""

import os
import struct
from typing import BinaryIO

from .mp4 import read_at

#: The magic, the version, the bytes of the items and the footer, the number of items, flags, and 8 spare bytes.
_FOOTER = struct.Struct("<8sIIII8x")
#: The bytes of an item's value, and its flags.
_ITEM = struct.Struct("<II")
_NOT_TEXT = 0b110
#: The footer is sought in this many last bytes, because an ID3v1 tag and a Lyrics3 block may follow it.
_TAIL_BYTES = 1 << 13
_LARGEST_TAG_BYTES, _MOST_ITEMS = 1 << 24, 1000


def ape_tags(file: BinaryIO) -> dict[str, str]:
    """The text items by their lower-case keys, with surrogates for bytes that are not UTF-8. Zeros part values."""
    tail_start = max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES)
    tail = read_at(file, tail_start, _TAIL_BYTES)
    place = tail.rfind(b"APETAGEX")
    if place < 0 or place + _FOOTER.size > len(tail):
        return {}
    _, _, size, count, _ = _FOOTER.unpack_from(tail, place)
    item_bytes = size - _FOOTER.size
    if not 0 <= item_bytes <= min(_LARGEST_TAG_BYTES, tail_start + place):
        return {}

    items, tags, position = read_at(file, tail_start + place - item_bytes, item_bytes), {}, 0
    for _ in range(min(count, _MOST_ITEMS)):
        key_end = items.find(b"\0", position + _ITEM.size)
        if key_end < 0:
            break
        length, flags = _ITEM.unpack_from(items, position)
        key = items[position + _ITEM.size : key_end].decode("latin-1").lower()
        position = key_end + 1 + length
        if not flags & _NOT_TEXT:
            tags[key] = items[key_end + 1 : position].decode("utf-8", "surrogateescape")
    return tags
