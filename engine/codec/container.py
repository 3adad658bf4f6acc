"""Opening a file with PyAV: safely, and with a true reason when it cannot be done."""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import Any, BinaryIO

import av

from ..errors import AudioError, FileAccessError
from .sniff import is_protected, lacks_mp4_index, riff_is_cut

#: Demuxers that read only the file they are given. Playlists, scripts and images are left out.
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mlp,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nistsphere,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
#: Demuxers whose duration is stated by the file, not guessed from its size.
_STATED_DURATION = {"aiff", "ape", "asf", "caf", "flac", "matroska", "mov", "tta", "wv"}
_MOST_ERRORS_IN_A_ROW = 100
_LONGEST_TAG = 1000
#: A tag's bytes that are not UTF-8 are to arrive as surrogates. PyAV 19 always does that, and has no such argument.
KEEP_TAG_BYTES: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
NOT_AUDIO = "not an audio file, or damaged beyond reading; check that it plays"


def open_regular_file(path: str | os.PathLike[str]) -> BinaryIO:
    """The file, or an error that says why not."""
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise AudioError(path, "is a folder; name an audio file")
        if not stat.S_ISREG(status.st_mode):
            raise AudioError(path, "is a pipe or a device; save the audio to a file first")
        if status.st_size == 0:
            raise AudioError(path, "the file is empty (0 bytes); copy or download it again")
        raw = io.FileIO(path)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise FileAccessError(path, "no such file; check the path") from None
    except OSError as error:
        raise FileAccessError(path, f"cannot be opened ({error.strerror}); check its permissions") from None
    suffix = os.path.splitext(path)[1]
    # FFmpeg sees only this name, as a hint of the format, so no name can pass for a URL.
    raw.name = "audio" + (suffix if suffix[1:].isalnum() and suffix.isascii() else "")
    return io.BufferedReader(raw)


def _tag_text(tag: str) -> str:
    """A tag as text. One that is not UTF-8 is read as Windows-1252, which older taggers wrote for Latin-1."""
    data = tag.encode("utf-8", "surrogateescape")
    try:
        # A field of fixed length can end in the middle of a character.
        text = codecs.getincrementaldecoder("utf-8")().decode(data)
        if text == tag or not text.isascii():
            return text
    except UnicodeDecodeError:
        pass
    return data.decode("cp1252", "replace")


class Container:
    """An open file and its main audio stream."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        with ExitStack() as stack:
            self.file = stack.enter_context(open_regular_file(path))
            if is_protected(self.file):
                raise AudioError(path, "the audio is DRM-protected; use an unprotected copy")
            self._av: Any = stack.enter_context(self._demuxer(stack.enter_context(open_regular_file(path))))
            self.stream: Any = self._av.streams.best("audio") or next(iter(self._av.streams.audio), None)
            if self.stream is None:
                raise AudioError(path, "the file has no audio track; name a file with sound")
            if self.stream.codec_context is None:
                raise AudioError(path, "the audio is in a codec that FFmpeg cannot decode; convert it to FLAC")
            self.format: str = self._av.format.name.split(",")[0]
            self.codec: str = self.stream.codec_context.codec.canonical_name
            self.sample_rate: int = self.stream.codec_context.sample_rate
            self.tags = {key.lower(): text for part in (self.stream, self._av) for key, text in part.metadata.items()}
            self.damaged = 0  #: packets that `frames` could not decode
            self._stack = stack.pop_all()

    def _demuxer(self, own_handle: BinaryIO) -> Any:
        """FFmpeg gets its own handle, because it assumes that nobody else moves the position."""
        options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
        try:
            return av.open(own_handle, "r", container_options=options, **KEEP_TAG_BYTES)
        except (av.FFmpegError, OSError, ValueError):
            if lacks_mp4_index(self.file):
                reason = "the file is truncated: its MP4 index is missing or cut; copy or download it again"
            else:
                reason = NOT_AUDIO
            raise AudioError(self.path, reason) from None

    def close(self) -> None:
        """Close the demuxer and the file."""
        self._stack.close()

    @property
    def is_mp4(self) -> bool:
        """Whether the file is of the MP4 and QuickTime family."""
        return self.format == "mov"

    @property
    def stated_seconds(self) -> float:
        """The length that the file itself claims, or 0 where it would be a guess."""
        if self.format not in _STATED_DURATION:
            return 0.0
        if self.stream.duration:
            return float(self.stream.duration * self.stream.time_base)
        return (self._av.duration or 0) / av.time_base if len(self._av.streams) == 1 else 0.0

    @property
    def likely_seconds(self) -> float:
        """The least length that the file is likely to have. One guessed from a bitrate can be ten times too long."""
        duration = (self._av.duration or 0) / av.time_base
        return self.stated_seconds or (duration / 10 if self.format in ("aac", "mp3") else duration)

    def tag(self, *names: str) -> str | None:
        """The first of the tags `names` that the file has."""
        values = (_tag_text(self.tags.get(name, "")).replace("\0", " ").strip() for name in names)
        return next((value[:_LONGEST_TAG] for value in values if value), None)

    def title_artist_album(self) -> tuple[str | None, str | None, str | None]:
        """The tags that name a track."""
        return self.tag("title"), self.tag("artist", "album_artist", "author"), self.tag("album")

    def embedded_cue_sheet(self) -> str:
        """The text of the cue sheet in the file's tags; empty if there is none."""
        return _tag_text(self.tags.get("cuesheet", ""))

    def chapters(self) -> list[tuple[float, str]]:
        """The second at which each chapter starts, and its title."""
        return [
            (float(chapter["start"] * chapter["time_base"]), _tag_text(chapter["metadata"].get("title", "")).strip())
            for chapter in self._av.chapters()
            if chapter["time_base"]
        ]

    @property
    def bit_rate(self) -> int | None:
        """Bits a second of the audio, if the file states them."""
        return self.stream.codec_context.bit_rate or None

    def packets(self) -> Iterator[Any]:
        """The stream's packets. One that cannot be read does not end the file."""
        errors = 0
        while errors < _MOST_ERRORS_IN_A_ROW:
            try:
                for packet in self._av.demux(self.stream):
                    if packet.size:
                        errors = 0
                        yield packet
                return
            except (av.FFmpegError, IndexError):  # PyAV raises the latter for a stream that starts midway.
                errors += 1

    def frames(self) -> Iterator[Any]:
        """The decoded frames."""
        decoder = self.stream.codec_context
        decoder.thread_count = 1
        for packet in chain(self.packets(), [None]):
            try:
                yield from decoder.decode(packet)
            except av.FFmpegError:
                self.damaged += 1

    def ends_early(self, seconds: float) -> bool:
        """Whether a file that gave `seconds` of audio promised more."""
        return riff_is_cut(self.file) or seconds < 0.98 * self.stated_seconds - 0.5
