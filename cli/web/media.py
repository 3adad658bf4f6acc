"""A track in forms that a browser can use: its picture, from its tags or from a file beside it, and its audio.

The audio is the file itself, or else a FLAC copy.
"""

import math
import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from starlette.exceptions import HTTPException
from tinytag import TinyTag, TinyTagException

from ...engine.arrays import Array, samples_between
from ...engine.codec.container import open_regular_file
from ...engine.codec.decoder import Decoder
from ...engine.codec.encode import write_audio
from ...engine.errors import AudioError
from ...engine.files import drafting
from ...engine.source import open_container
from ...index import Track
from .guards import BUSY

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


#: The media type of each container and codec that current browsers all play.
_PLAYABLE = {
    ("mp3", "mp3"): "audio/mpeg",
    ("mov", "aac"): "audio/mp4",
    ("flac", "flac"): "audio/flac",
    ("ogg", "vorbis"): "audio/ogg",
    ("ogg", "opus"): "audio/ogg",
    ("wav", "pcm_s16le"): "audio/wav",
    ("wav", "pcm_s24le"): "audio/wav",
}
_SAMPLE_RATE = 44100
_MAX_KEPT_BYTES = 1 << 30
#: So many conversions may wait or run at once. One of them runs.
_MAX_CONVERSIONS = 6


class Playback:
    """Converts one file at a time, and keeps the latest copies until it is closed."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="songkin-playback-", ignore_cleanup_errors=True)
        self._places = threading.Semaphore(_MAX_CONVERSIONS)
        self._converting = threading.Lock()

    def playable(self, track: Track, *, convert: bool) -> tuple[str | Path, str]:
        """The file to send for a track, and its media type. With `convert` it is always a FLAC copy."""
        # Opening it proves that it is still audio. Nothing else that may now lie at this path is ever sent.
        with open_container(track.path, track.stream) as container:
            media_type = _PLAYABLE.get((container.format, container.codec))
            if media_type and not (convert or track.part_of or track.stream):
                return track.path, media_type
            status = os.stat(track.path)
            copy = Path(self._folder.name, f"{hash((track, status.st_size, status.st_mtime_ns))}.flac")
            if not copy.exists():
                pieces = Decoder(container, _SAMPLE_RATE, 2)
                stop = (track.start + track.duration) * _SAMPLE_RATE if track.part_of else math.inf
                self._write(samples_between(pieces, round(track.start * _SAMPLE_RATE), stop), copy)
        return copy, "audio/flac"

    def _write(self, pieces: Iterable[Array], copy: Path) -> None:
        """Wait for our turn, delete the oldest copies if they take too much room, and write a new one."""
        if not self._places.acquire(blocking=False):
            raise HTTPException(*BUSY)
        try:
            with self._converting:
                if copy.exists():  # Another request has made it meanwhile.
                    return
                kept_bytes = 0
                for old in sorted(copy.parent.glob("*.flac"), key=os.path.getmtime, reverse=True):
                    kept_bytes += old.stat().st_size
                    if kept_bytes > _MAX_KEPT_BYTES:
                        old.unlink()
                with drafting(copy) as draft:
                    write_audio(draft, pieces, _SAMPLE_RATE, codec="flac", container="flac", channels=2)
        finally:
            self._places.release()

    def close(self) -> None:
        """Delete the copies."""
        self._folder.cleanup()
