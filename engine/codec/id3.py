"""The frames of an ID3v2 tag, for those that FFmpeg drops or cuts short."""

import re
from collections.abc import Iterator

from .signatures import ID3_HEADER_BYTES

# ID3v2's flags: of the tag, and of a frame in versions 3 and 4.
_UNSYNCHRONISED, _EXTENDED = 0x80, 0x40
_FRAME_UNSYNCHRONISED, _HAS_LENGTH = 0x02, 0x01
_UNREADABLE = {2: 0, 3: 0xE0, 4: 0x4C}  #: compressed, encrypted or grouped
_ENCODINGS = ("ascii", "utf-16", "utf-16-be", "utf-8")
_MOST_FRAMES = 10_000


def _size(data: bytes, bits: int) -> int:
    return sum(byte << bits * place for place, byte in enumerate(reversed(data)))


def id3_frames(tag: bytes, names: tuple[bytes, ...]) -> Iterator[bytes]:
    """The content of each frame of an ID3v2 `tag` that has one of these `names`."""
    if not any(name in tag for name in names) or tag[3] not in _UNREADABLE:
        return
    version, flags, body = tag[3], tag[5], tag[ID3_HEADER_BYTES:]
    if flags & _UNSYNCHRONISED and version < 4:
        body = body.replace(b"\xff\0", b"\xff")
    width, header_bytes = (3, 6) if version == 2 else (4, 10)
    bits = 7 if version == 4 else 8
    position = _size(body[:4], bits) + (4 if version == 3 else 0) if flags & _EXTENDED else 0
    for _ in range(_MOST_FRAMES):
        header = body[position : position + header_bytes]
        if len(header) < header_bytes or not header[0]:
            return
        start = position + header_bytes
        position = start + _size(header[width : 2 * width], bits)
        if header[:width] in names and not header[-1] & _UNREADABLE[version]:
            content = body[start:position]
            if version == 4 and (header[-1] & _FRAME_UNSYNCHRONISED or flags & _UNSYNCHRONISED):
                content = content.replace(b"\xff\0", b"\xff")
            yield content[4:] if version == 4 and header[-1] & _HAS_LENGTH else content


def id3_string(frame: bytes, start: int) -> tuple[str, int]:
    """The text from `start` in the frame's own encoding, and the position after its terminator.

    What claims to be Latin-1 keeps its bytes as surrogates, because it may be in any code page.
    """
    encoding = _ENCODINGS[frame[0] % len(_ENCODINGS)]
    is_wide = "16" in encoding
    found = re.compile(rb"((?:..)*?)(?:\0\0|.?\Z)" if is_wide else rb"([^\0]*)\0?", re.DOTALL).match(frame, start)
    assert found
    return found[1].decode(encoding, "replace" if is_wide else "surrogateescape"), found.end()
