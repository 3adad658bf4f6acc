"""APEv2 tags, which lie at the end of a file.

tinytag does not read them, and mutagen is under the GPL. FFmpeg ignores them in an MP3, and elsewhere it keeps only the
first value of an item.
"""

import struct
from typing import BinaryIO

from .pieces import file_size, read_at

#: Past the magic and the version: the bytes of the items and the footer, and the number of items.
_FOOTER = struct.Struct("<12xII12x")
#: The bytes of an item's value, and its flags. Its key follows, and then a zero and the value.
_ITEM = struct.Struct("<II")
_NOT_TEXT_FLAGS = 0b110
#: The footer is sought in this many last bytes, because an ID3v1 tag and a Lyrics3 block may follow it.
_TAIL_BYTES = 1 << 13
_LARGEST_TAG_BYTES = 1 << 24
_MOST_ITEMS = 1000


def ape_tags(file: BinaryIO) -> dict[str, str]:
    """The text items by their keys. Zeros part an item's values, and bytes that are not UTF-8 are surrogates."""
    tail_start = max(0, file_size(file) - _TAIL_BYTES)
    tail = read_at(file, tail_start, _TAIL_BYTES)
    footer = tail.rfind(b"APETAGEX")
    if not 0 <= footer <= len(tail) - _FOOTER.size:
        return {}
    tag_bytes, count = _FOOTER.unpack_from(tail, footer)
    items_end = tail_start + footer
    item_bytes = tag_bytes - _FOOTER.size
    if not 0 <= item_bytes <= min(_LARGEST_TAG_BYTES, items_end):
        return {}

    items = read_at(file, items_end - item_bytes, item_bytes)
    tags = {}
    position = 0
    for _ in range(min(count, _MOST_ITEMS)):
        key_end = items.find(b"\0", position + _ITEM.size)
        if key_end < 0:
            break
        length, flags = _ITEM.unpack_from(items, position)
        key = items[position + _ITEM.size : key_end].decode("latin-1")
        position = key_end + 1 + length
        if not flags & _NOT_TEXT_FLAGS:
            tags[key] = items[key_end + 1 : position].decode("utf-8", "surrogateescape")
    return tags
