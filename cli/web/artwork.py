"""A track's cover picture: from its tags, or else from a file beside it."""

import os
from collections.abc import Iterator
from contextlib import suppress

from tinytag import TinyTag, TinyTagException

from ...engine.codec.container import open_regular_file
from ...engine.errors import AudioError

LARGEST_BYTES = 10_000_000
#: How the pictures that are sent begin. SVG is not among them, because it can hold a script.
_SIGNATURES = {b"\xff\xd8\xff": "image/jpeg", b"\x89PNG\r\n": "image/png", b"GIF8": "image/gif", b"RIFF": "image/webp"}
_NAMES_BESIDE = [f"{stem}.{end}" for stem in ("cover", "folder", "front") for end in ("jpg", "jpeg", "png")]


def _pictures(path: str) -> Iterator[bytes]:
    with suppress(TinyTagException, AudioError, OSError), open_regular_file(path) as file:
        if picture := TinyTag.get(file_obj=file, duration=False, image=True).images.any:
            yield picture.data
    for name in [*_NAMES_BESIDE, *map(str.capitalize, _NAMES_BESIDE)]:
        with suppress(AudioError, OSError), open_regular_file(os.path.join(os.path.dirname(path), name)) as file:
            yield file.read(LARGEST_BYTES + 1)


def artwork(path: str) -> tuple[bytes, str] | None:
    """The picture for an audio file, and its media type, which is told from its bytes."""
    for data in _pictures(path):
        for signature, media_type in _SIGNATURES.items():
            if data.startswith(signature) and len(data) <= LARGEST_BYTES:
                return data, media_type
    return None
