"""Opening a file with PyAV: safely, and with a true reason when it cannot be done.

FFmpeg gets an open file and never its name, and it is allowed no protocol. So it cannot open anything but that file.

Times are those that a player shows. Audio that starts late is preceded by silence, and the pauses and cuts of an MP4
edit list are followed. A chained Ogg file is one recording, and so is a saved HLS stream.
"""

import io
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from typing import Any, BinaryIO

import av

from ..errors import AudioError, FileAccessError, PathLike, StreamError
from . import hls, tags
from .encode import audio_frames, silence
from .structure import Joined, Piece, has_several_edits, is_protected, lacks_mp4_index, ogg_links, riff_is_cut

#: Demuxers that read only the file they are given. Playlists, scripts and images are left out.
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mlp,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nistsphere,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
#: Demuxers whose duration is stated by the file, not guessed from its size.
_STATED_DURATION = {"aiff", "ape", "asf", "caf", "flac", "matroska", "mov", "tta", "wv"}
_MOST_ERRORS_IN_A_ROW = 100
#: Demuxers whose timeline starts at 0, however late the first packet is.
_TIMED_FROM_ZERO = ("matroska", "mov")
#: A first timestamp from this on is a broadcaster's clock, and no silence before the audio.
_LONGEST_LEAD_SECONDS = 3600.0
#: A shorter pause in the timestamps is a codec's delay, or rounding.
SHORTEST_GAP_SECONDS = 0.1
#: An MP3 that states a greater length is measured, because its header can say anything.
_DOUBTED_MP3_SECONDS = 3600.0
#: The share of that measured length that is taken to be sure.
_SURE_SHARE = 0.95
#: A tag's bytes that are not UTF-8 are to arrive as surrogates. PyAV 19 always does that, and has no such argument.
KEEP_TAG_BYTES: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
NOT_AUDIO = "not an audio file, or damaged beyond reading; check that it plays"


def open_regular_file(path: PathLike) -> BinaryIO:
    """Open a regular file that is not empty, or raise an `AudioError` that says why not."""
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


def _open_demuxer(own_handle: Any) -> Any:
    """Open FFmpeg's demuxer. It needs a handle of its own, because it assumes that nobody else moves the position."""
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none"}
    return av.open(own_handle, "r", container_options=options, **KEEP_TAG_BYTES)


def _main_audio(demuxer: Any) -> Any:
    return demuxer.streams.best("audio") or next(iter(demuxer.streams.audio), None)


def _ffmpeg_tags(demuxer: Any, stream: Any) -> dict[str, str]:
    """The tags of a file and of its audio `stream`, by their lower-case keys. The file's come first."""

    def tags_of(part: Any) -> dict[str, str]:
        return {key.lower(): text for key, text in part.metadata.items()}

    stream_tags = tags_of(stream)
    videos = [video for video in demuxer.streams.video if not video.disposition & av.stream.Disposition.attached_pic]
    is_ogg = demuxer.format.name == "ogg"  # Ogg has no other tags than those of its streams.
    is_ogg_song = is_ogg and not videos and len(demuxer.streams.audio) == 1
    # FFmpeg gives a stream's name, such as "Stereo" or "English", as its "title". A tag of Matroska is in capitals.
    is_tagged = "artist" in stream_tags or "album" in stream_tags or (not is_ogg and "TITLE" in stream.metadata)
    if not (is_ogg_song or is_tagged):
        stream_tags.pop("title", None)
    return stream_tags | tags_of(videos[0] if is_ogg and videos else demuxer)


def _packets(demuxer: Any, stream: Any) -> Iterator[Any]:
    """The packets of a `stream`. One that cannot be read is skipped, unless too many fail in a row."""
    errors = 0
    while errors < _MOST_ERRORS_IN_A_ROW:
        try:
            for packet in demuxer.demux(stream):
                if packet.size:
                    errors = 0
                    yield packet
            return
        except (av.FFmpegError, IndexError):  # PyAV raises the latter for a stream that starts midway.
            errors += 1


class Container:
    """An open file and one of its audio streams: number `stream`, counted from 1, or else the main one.

    Attributes:
        file: The open file, for readers of its bytes. FFmpeg has a handle of its own.
        stream: PyAV's audio stream.
        format: FFmpeg's name for the demuxer, such as "mov" for all of the MP4 family.
        codec: FFmpeg's name for the codec.
        bit_rate: Bits a second of the audio, if the file states them.
        tags: The tags that FFmpeg has read; `raw_tags` has them all.
        streams: How many audio streams the file has.
        stream_number: The number of this one.
        origin: The timestamp, in seconds, that a player shows as 0:00.
        timeline_seconds: The file's length, if its timestamps can be trusted to show pauses in the audio; else 0.
        warning: What is known to be wrong with the recording before it is read.
        damaged: How many packets `frames` could not decode.
    """

    format = ""
    streams = 1
    stream_number = 1
    warning: str | None = None
    damaged = 0

    def __init__(self, path: PathLike, stream: int | None = None) -> None:
        self.path = os.fspath(path)
        with ExitStack() as stack:
            self.file = stack.enter_context(self._open())
            if is_protected(self.file):
                raise AudioError(path, "the audio is DRM-protected; use an unprotected copy")
            own_handle = stack.enter_context(self._open())
            try:
                self._av = stack.enter_context(_open_demuxer(own_handle))
            except (av.FFmpegError, OSError, ValueError):
                truncated = "the file is truncated: its MP4 index is missing or cut; copy or download it again"
                raise AudioError(path, truncated if lacks_mp4_index(self.file) else NOT_AUDIO) from None
            self.stream = self._choose(stream)
            if self.stream.codec_context is None:
                raise AudioError(path, "the audio is in a codec that FFmpeg cannot decode; convert it to FLAC")
            self.format = self.format or self._av.format.name.split(",")[0]
            self.codec: str = self.stream.codec_context.codec.canonical_name
            self.sample_rate: int = self.stream.codec_context.sample_rate
            self.tags = _ffmpeg_tags(self._av, self.stream)
            self.bit_rate: int | None = self.stream.codec_context.bit_rate or None

            start = (self._av.start_time or 0) / av.time_base
            self._ffmpeg_seconds: float = (self._av.duration or 0) / av.time_base  # It may be a guess from the bitrate.
            is_timed_from_zero = self.format in _TIMED_FROM_ZERO
            self.origin: float = 0.0 if is_timed_from_zero and start < _LONGEST_LEAD_SECONDS else start
            self.timeline_seconds = self._ffmpeg_seconds if is_timed_from_zero else 0.0
            self._stack = stack.pop_all()

    def _open(self) -> BinaryIO:
        return open_regular_file(self.path)

    def _choose(self, number: int | None) -> Any:
        """The audio stream with this `number`, or else the main one."""
        audio = self._av.streams.audio
        if not audio:
            raise AudioError(self.path, "the file has no audio track; name a file with sound")
        if number is not None and not 1 <= number <= len(audio):
            raise StreamError(self.path, f"it has no audio stream {number}; choose from 1 to {len(audio)}")
        chosen = audio[number - 1] if number else _main_audio(self._av)
        self.streams = len(audio)
        self.stream_number = 1 + audio.index(chosen)
        return chosen

    def __enter__(self) -> "Container":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the demuxer and the file."""
        self._stack.close()

    def lead(self, first_timestamp: float) -> float:
        """The seconds of silence that a player gives before audio that starts at `first_timestamp`, in seconds."""
        lead = first_timestamp - self.origin
        is_timed = self.format in _TIMED_FROM_ZERO or len(self._av.streams) > 1
        return lead if is_timed and SHORTEST_GAP_SECONDS < lead < _LONGEST_LEAD_SECONDS else 0.0

    @property
    def is_edited(self) -> bool:
        """Whether an MP4 edit list has cuts or pauses, so that the packets alone would mislead."""
        return self.format == "mov" and has_several_edits(self.file, self.stream.index)

    @property
    def stated_seconds(self) -> float:
        """The length that the file itself claims, or 0 where it would be a guess."""
        if self.format not in _STATED_DURATION:
            return 0.0
        if self.stream.duration:
            return float(self.stream.duration * self.stream.time_base)
        return self._ffmpeg_seconds - self.origin if len(self._av.streams) == 1 else 0.0

    @property
    def likely_seconds(self) -> float:
        """The least length that the file is likely to have. One guessed from a bitrate can be ten times too long."""
        seconds = self._ffmpeg_seconds
        if self.format == "mp3" and seconds > _DOUBTED_MP3_SECONDS:
            from .mp3 import sampled_seconds  # The reader builds its tables when it is imported.

            return min(seconds, _SURE_SHARE * sampled_seconds(self.file))
        return self.stated_seconds or (seconds / 10 if self.format in ("aac", "mp3") else seconds)

    @cached_property
    def raw_tags(self) -> dict[str, list[str]]:
        """The values of each of the file's tags, not yet decoded; see `tags.raw_tags`."""
        return tags.raw_tags(self.file, self.format, self.tags)

    def tag(self, key: str) -> str | None:
        """The text of one tag, such as "genre"."""
        return tags.joined([self.raw_tags.get(key, [])])[0]

    def title_artist_album(self, encoding: str | None = None) -> list[str | None]:
        """The tags that name a track. Those that are not Unicode are in the `encoding`, or that is guessed."""
        found = self.raw_tags
        artists = found.get("artist") or found.get("albumartist") or found.get("author", [])
        return tags.joined([found.get("title", []), artists, found.get("album", [])], encoding)

    def chapters(self) -> list[tuple[float, str]]:
        """The second at which each chapter starts, and its title."""
        timed = [chapter for chapter in self._av.chapters() if chapter["time_base"]]
        titles = tags.joined([[chapter["metadata"].get("title", "")] for chapter in timed])
        starts = (float(chapter["start"] * chapter["time_base"]) for chapter in timed)
        return [(start, title or "") for start, title in zip(starts, titles, strict=True)]

    def packets(self) -> Iterator[Any]:
        """The stream's packets."""
        return _packets(self._av, self.stream)

    def frames(self) -> Iterator[Any]:
        """The decoded frames."""
        links = ogg_links(self.file, self.path) if self.format == "ogg" else []
        if len(links) < 2:
            return self._decoded(self._av, self.stream)
        return (frame for link in links for frame in self._decoded_part([link]))

    def _decoded_part(self, pieces: list[Piece]) -> Iterator[Any]:
        """The frames of a part of the recording whose `pieces` make a file in themselves."""
        try:
            with _open_demuxer(io.BufferedReader(Joined(pieces))) as demuxer:
                audio = demuxer.streams.audio
                is_alike = len(audio) == self.streams
                stream = audio[self.stream_number - 1] if is_alike else _main_audio(demuxer)
                if stream and stream.codec_context:
                    yield from self._decoded(demuxer, stream)
        except av.FFmpegError:
            self.damaged += 1

    def _decoded(self, demuxer: Any, stream: Any) -> Iterator[Any]:
        decoder = stream.codec_context
        decoder.thread_count = 1
        for packet in chain(_packets(demuxer, stream), [None]):  # None flushes the decoder.
            try:
                yield from decoder.decode(packet)
            except av.FFmpegError:
                self.damaged += 1

    def ends_early(self, seconds: float) -> bool:
        """Whether a file that gave `seconds` of audio promised more."""
        return riff_is_cut(self.file) or seconds < 0.98 * self.stated_seconds - 0.5


class StreamContainer(Container):
    """One `variant` of the saved HLS stream whose playlist is at `path`. `file` holds its first `hls.Stretch`."""

    #: What holds for a file of the segments' own format, such as its stated length, does not hold here.
    format = "hls"

    def __init__(self, path: PathLike, variant: hls.Variant, stream: int | None) -> None:
        self._stretches = variant.stretches
        self._seconds = variant.seconds
        fault = variant.faults[0] if variant.faults else "it lists no segments; download it again"
        if not variant.stretches:
            # The segments may turn up while the playlist stays as it is, so this says nothing lasting about it.
            raise FileAccessError(path, f"the stream cannot be used: {fault}")
        if variant.faults:
            self.warning = f"{len(variant.faults)} of the stream's {variant.segments} segments cannot be used: {fault}"
        super().__init__(path, stream)
        if not self.bit_rate and variant.seconds >= 1:
            size = sum(piece.size for stretch in variant.stretches for piece in stretch.pieces)
            self.bit_rate = round(8 * size / variant.seconds)

    def _open(self) -> BinaryIO:
        return io.BufferedReader(Joined(self._stretches[0].pieces))

    @property
    def is_edited(self) -> bool:
        """Whether the stream has breaks, so that `packets` gives only its start."""
        return len(self._stretches) > 1

    @property
    def likely_seconds(self) -> float:
        """The length that the playlist states."""
        return self._seconds

    def frames(self) -> Iterator[Any]:
        """The decoded frames, with silence in place of lost segments so that later times stay true."""
        channels = self.stream.codec_context.layout.nb_channels or 1
        yield from self._decoded(self._av, self.stream)
        for pieces, pause in self._stretches[1:]:
            yield from audio_frames(silence(pause, self.sample_rate, channels), self.sample_rate)
            yield from self._decoded_part(pieces)
