"""Audio that a browser can play: the file itself, or a FLAC copy."""

import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from starlette.exceptions import HTTPException

from ...engine.arrays import Array
from ...engine.codec.decoder import Decoder
from ...engine.codec.encode import write_audio
from ...engine.files import drafting
from ...engine.source import open_container
from ...index import Track
from .guards import BUSY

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


def _song_of_album(pieces: Iterable[Array], track: Track) -> Iterator[Array]:
    """The part of a file's audio that is one `track`. The pieces are (samples, channels)."""
    start = round(track.start * _SAMPLE_RATE)
    stop = round((track.start + track.duration) * _SAMPLE_RATE)
    for piece in pieces:
        if start < len(piece):
            yield piece[max(0, start) : stop]
        start -= len(piece)
        stop -= len(piece)
        if stop <= 0:
            return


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
                self._write(_song_of_album(pieces, track) if track.part_of else pieces, copy)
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
