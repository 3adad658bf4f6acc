"""Saved HLS streams (RFC 8216): a playlist, and the segments that lie in its folder or under it.

The segments may be MPEG-TS, fragmented MP4 or packed audio, in files of their own or as byte ranges. One that is
remote, missing, encrypted or outside the folder cannot be used. Between usable segments it counts as silence, so that
later times stay true. Before the first and after the last it is left out.

The library m3u8 parses the playlists. FFmpeg never sees one: it gets the segments' bytes as a `pieces.Joined` file, so
no playlist can make it open anything. Its own HLS demuxer is made for playing, and loses audio of a saved stream. It
starts three segments from the end of a playlist that has no ``EXT-X-ENDLIST``, it drops a segment where ``EXT-X-MAP``
changes, and it does not say which files belong to a stream. This module needs neither PyAV nor numba.
"""

import os
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import unquote

from ..errors import AudioError, FileAccessError, PathLike
from .structure import ID3_HEADER_BYTES, Piece, id3_bytes

SUFFIXES = (".m3u8", ".m3u")
#: Tags that only a stream has. An ordinary playlist has ``#EXTINF`` too.
_STREAM_TAG = re.compile(rb"(?m)(?:^|\r)\s*#EXT-X-(?:TARGETDURATION|MEDIA-SEQUENCE|STREAM-INF|MAP|BYTERANGE):")
#: Those tags are sought in this many bytes at the start.
_HEAD_BYTES = 1 << 16
#: The tags that matter here. The parser skips the others, so that a malformed one does not cost the stream.
_USED_TAG = re.compile(r"#EXTINF|#EXT-X-(BYTERANGE|DISCONTINUITY$|KEY|MAP|MEDIA:|STREAM-INF|I-FRAME-STREAM-INF)")
_LARGEST_PLAYLIST_BYTES = 1 << 25
_MOST_VARIANTS = 100
#: No segment is believed to be longer, so that no playlist can ask for endless silence.
_LONGEST_SEGMENT_SECONDS = 600.0
_BYTE_RANGE = re.compile(r"(\d{1,18})(?:@(\d{1,18}))?", re.ASCII)
#: The start of a file URL, with the slash before a Windows drive letter.
FILE_URL = re.compile(r"(?i)^file:(//(localhost)?(?=/|[a-z]:))?(/(?=[a-z]:))?")
_REMOTE = re.compile(r"(?i)[a-z][a-z0-9+.-]+://|data:|[/\\]{2}")
#: The start of a file with a header of its own, which cannot be joined to another: MP4, WAV, FLAC, Ogg or Matroska.
_OWN_HEADER = re.compile(rb"(?s)....ftyp|RIFF|fLaC|OggS|\x1a\x45\xdf\xa3")


class _UnusableError(Exception):
    """A file that a playlist names cannot be used. The message gives the cause and the remedy."""


class Stretch(NamedTuple):
    """Segments that play through as one file, after `pause` seconds whose segments cannot be used."""

    pieces: list[Piece]
    pause: float


@dataclass
class Variant:
    """What has been saved of one media playlist: a variant or a rendition, or the whole of a plain stream."""

    stretches: list[Stretch] = field(default_factory=list)  #: in order of time, from the first usable segment
    seconds: float = 0.0  #: the length of the usable segments, as the playlist states it
    faults: list[str] = field(default_factory=list)  #: why each of the other segments cannot be used
    segments: int = 0  #: how many the playlist lists


def is_stream(path: PathLike) -> bool:
    """Whether a file is the playlist of an HLS stream, and not a list of separate recordings."""
    if not os.fspath(path).lower().endswith(SUFFIXES) or not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return bool(_STREAM_TAG.search(file.read(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")))
    except OSError:
        return False


def _parse(playlist: str) -> dict[str, Any]:
    """The content of the file at the path `playlist`, as `m3u8.parse` gives it."""
    import m3u8  # It loads urllib's client, which is slow.

    if os.path.getsize(playlist) > _LARGEST_PLAYLIST_BYTES:
        raise ValueError("a playlist is larger than the limit of 32 MiB")
    with open(playlist, encoding="utf-8-sig", errors="surrogateescape") as file:
        return m3u8.parse(file.read(), custom_tags_parser=lambda line, *_: not _USED_TAG.match(line))


def _byte_range(entry: dict[str, Any], default_start: int) -> range | None:
    """The bytes that a segment or an ``EXT-X-MAP`` takes from its file. None stands for the whole file."""
    if "byterange" not in entry:
        return None
    numbers = _BYTE_RANGE.fullmatch(entry["byterange"].strip())
    if not numbers:
        raise ValueError("a byte range should be size@offset")
    start = int(numbers[2] or default_start)
    return range(start, start + int(numbers[1]))


class SavedStream:
    """What has been saved of the stream whose playlist is at `path`.

    Attributes:
        files: The segments and further playlists that belong to it, subtitles and every variant included.
        variants: What may hold its sound, in the order in which to try them. That is the default audio rendition, the
            other audio renditions, and then the variants, those of which most has been saved first.

    Raises:
        AudioError: A playlist cannot be read, or is not valid.
    """

    def __init__(self, path: PathLike) -> None:
        playlist = os.path.realpath(path)
        self._folder = os.path.join(os.path.dirname(playlist), "")
        self.files: set[str] = set()
        try:
            self.variants = self._variants_of_master(playlist) or [self._variant(playlist)]
        except OSError as error:
            reason = f"the stream cannot be read ({error.strerror}); check the permissions of its files"
            raise FileAccessError(path, reason) from None
        except (ValueError, KeyError, OverflowError) as error:
            raise AudioError(path, f"not a valid HLS stream: {error}; download it again") from None
        self.files.discard(playlist)

    def _variants_of_master(self, master: str) -> list[Variant]:
        """The `variants` of a master playlist; none if it is a media playlist."""
        content = _parse(master)
        audio = [rendition for rendition in content["media"] if rendition.get("type") == "AUDIO"]
        silent = [entry for entry in content["media"] + content["iframe_playlists"] if entry not in audio]
        self._read_each(silent, master)  # Only their `files` matter.
        audio.sort(key=lambda rendition: rendition.get("default") != "YES")
        renditions = self._read_each(audio, master)
        variants = sorted(self._read_each(content["playlists"], master), key=lambda variant: -round(variant.seconds))
        # A rendition that names no playlist is the sound within the variants.
        return renditions + variants if audio and "uri" in audio[0] else variants + renditions

    def _read_each(self, entries: list[dict[str, Any]], master: str) -> list[Variant]:
        """The media playlists that some `entries` of a `master` playlist name."""
        variants = []
        for entry in entries[:_MOST_VARIANTS]:
            try:
                if "uri" in entry:
                    variants.append(self._variant(self._locate(entry["uri"], master)))
            except _UnusableError as fault:
                variants.append(Variant(faults=[str(fault)]))
        return variants

    def _variant(self, playlist: str) -> Variant:
        """Gather the segments of a media `playlist` into stretches."""
        segments = [segment for segment in _parse(playlist)["segments"] if "uri" in segment]
        variant = Variant(segments=len(segments))
        pause = 0.0
        byte_range = None
        previous_header = None  # It is None while the next segment has no usable one to follow.
        for segment in segments:
            seconds = min(max(0.0, segment.get("duration", 0.0)), _LONGEST_SEGMENT_SECONDS)
            byte_range = _byte_range(segment, byte_range.stop if byte_range else 0)
            init = segment.get("init_section")
            try:
                header = [self._piece(init, _byte_range(init, 0), playlist)] if init else []
                piece = self._piece(segment, byte_range, playlist)
            except _UnusableError as fault:
                variant.faults.append(str(fault))
                pause += seconds if variant.stretches else 0.0
                previous_header = None
                continue
            if header != previous_header or segment["discontinuity"] or _OWN_HEADER.match(piece.read(8)):
                variant.stretches.append(Stretch([*header], pause))
            variant.stretches[-1].pieces.append(piece)
            variant.seconds += seconds
            pause = 0.0
            previous_header = header
        return variant

    def _piece(self, entry: dict[str, Any], byte_range: range | None, playlist: str) -> Piece:
        """The bytes of a segment or of an ``EXT-X-MAP``. Raises `_UnusableError`."""
        path = self._locate(entry["uri"], playlist)
        shown = repr(entry["uri"][:200])
        if entry.get("key", {}).get("method", "NONE") != "NONE":
            raise _UnusableError(f"{shown} is encrypted; use an unencrypted copy")
        whole = range(os.path.getsize(path))
        used = whole if byte_range is None else byte_range
        if not used or used.stop > whole.stop:
            raise _UnusableError(f"{shown} is empty or cut short; download the stream again")
        piece = Piece(path, used.start, len(used))
        # Packed audio starts with an ID3 tag that holds its timestamp, and that a decoder would take for damage.
        while 0 < (tag_bytes := id3_bytes(piece.read(ID3_HEADER_BYTES))) <= piece.size:
            piece = Piece(path, piece.start + tag_bytes, piece.size - tag_bytes)
        return piece

    def _locate(self, uri: str, playlist: str) -> str:
        """The real path of the file that a `playlist` names, which is added to `files`. Raises `_UnusableError`."""
        local = FILE_URL.sub("", uri)
        shown = repr(uri[:200])
        if _REMOTE.match(local):
            raise _UnusableError(f"{shown} is remote, and is never fetched; save the stream with its segments")
        # Downloaders keep a name as it stands in the playlist, or else they decode it and drop its query.
        decoded = unquote(re.split("[?#]", local)[0], errors="surrogateescape").replace("\\", "/")
        for name in (local, decoded):
            named = os.path.join(os.path.dirname(playlist), name.replace("\0", " "))
            real = os.path.realpath(named)
            if not real.startswith(self._folder):
                raise _UnusableError(f"{shown} is outside the playlist's folder; put the stream's files beside it")
            if os.path.isfile(real):
                self.files |= {os.path.normpath(named), real}
                if not os.access(real, os.R_OK):
                    raise _UnusableError(f"{shown} cannot be opened; check its permissions")
                return real
        raise _UnusableError(f"{shown} is missing; download the stream again")
