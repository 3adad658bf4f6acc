"""A file's title, artist and album, from whichever tags it has and whatever they are encoded in.

FFmpeg reads most tags. tinytag adds the further artists and the ID3v1 fields that FFmpeg drops, and ``ape.py`` the
APEv2 tags. Raw text arrives here as a string in which bytes that are not UTF-8 are surrogates.
"""

import codecs
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import BinaryIO

from tinytag import TinyTag, TinyTagException

from ..code_pages import WESTERN, guess_code_page
from .ape import ape_tags
from .mp4 import read_at
from .signatures import id3v2_tag

LONGEST_TAG = 1000
#: Between several artists.
_SEPARATOR = "; "
#: The tags that give each of the three names, the preferred first.
_NAMES = (("title",), ("artist", "album_artist", "album artist", "author"), ("album",))
#: Demuxers whose files may have ID3 tags, and others in which FFmpeg keeps one artist of several.
_ID3_FORMATS, _MANY_VALUED_FORMATS = ("mp3", "aac", "aiff", "wav"), ("mov", "asf")
_VORBIS_FORMATS = ("flac", "ogg")
#: Demuxers whose files have APEv2 as their own tags, and others whose files may have it beside ID3.
_APE_FORMATS, _ID3_AND_APE_FORMATS = ("ape", "mpc", "mpc8", "tak", "tta", "wv"), ("mp3", "aac")
_ID3V1_BYTES = 128
_HAS_RAW_BYTES = re.compile("[\udc80-\udcff]")


def _id3_text(file: BinaryIO) -> bytes:
    """The file's ID3 tags, in which each value that claims to be Latin-1 stands as it is, after a zero.

    In ID3v2 that zero is the number of the encoding, or the end of the value before.
    """
    newer = id3v2_tag(file)
    older = read_at(file, max(0, file.seek(0, os.SEEK_END) - _ID3V1_BYTES), _ID3V1_BYTES)
    fields = [older[start : start + 30] for start in (3, 33, 63)] if older.startswith(b"TAG") else []
    resynchronised = newer.replace(b"\xff\0", b"\xff")
    return b"\0".join([newer, resynchronised, *fields])


def _legacy_bytes(text: str, id3_text: Callable[[], bytes]) -> bytes | None:
    """The bytes of a tag that may be in a code page: it is not UTF-8, or is ID3 text that claims to be Latin-1."""
    if text.isascii():
        return None
    try:
        if _HAS_RAW_BYTES.search(text):
            return text.encode("utf-8", "surrogateescape")
        data = text.encode("latin-1")
    except UnicodeEncodeError:
        return None
    values = (value.strip()[:LONGEST_TAG] for value in data.split(b"\0") if not value.isascii())
    return data if all(re.search(rb"\0\s*" + re.escape(value), id3_text()) for value in values) else None


def _as_utf8(data: bytes) -> str | None:
    """`data` as UTF-8 text, less a last character that is cut short. None if it is invalid, or plain ASCII."""
    with suppress(UnicodeDecodeError):
        text = codecs.getincrementaldecoder("utf-8")().decode(data)
        return None if text.isascii() else text
    return None


def decoded(file: BinaryIO, raw: Sequence[str], encoding: str | None = None) -> list[str]:
    """Some tags of a `file` as text. Those that are Unicode stay as they are.

    The code page of the others is guessed from all of them, unless an `encoding` is named.
    """
    id3_text = cache(partial(_id3_text, file))
    legacy = [_legacy_bytes(text, id3_text) for text in raw]
    unknown = [data for data in legacy if data and not _as_utf8(data)]
    code_page = encoding or (guess_code_page(b"\n".join(unknown)) if unknown else WESTERN)
    return [
        text if data is None else _as_utf8(data) or codecs.getincrementaldecoder(code_page)("replace").decode(data)
        for text, data in zip(raw, legacy, strict=True)
    ]


def tidy(text: str) -> str | None:
    """A tag's zero-separated values, trimmed, without repeats, joined and cut to length. None if there are none."""
    values = dict.fromkeys(filter(None, (value.strip() for value in text.split("\0"))))
    return _SEPARATOR.join(values)[:LONGEST_TAG] or None


def _tiny_tags(file: BinaryIO, encoding: str | None) -> dict[str, str]:
    """The tags that TinyTag reads, with zeros between values. ID3's supposed Latin-1 is read in the `encoding`."""
    try:
        file.seek(0)
        found = TinyTag.get(file_obj=file, duration=False, encoding=encoding)
    except (TinyTagException, OSError):
        return {}
    artists = [found.artist or "", *found.other.get("artist", ())]
    composers = [found.composer or "", *found.other.get("composer", ())]
    names = {"title": found.title or "", "artist": "\0".join(artists), "album": found.album or ""}
    return names | {"composer": "\0".join(composers)}


def _sources(file: BinaryIO, format: str, ffmpegs: Mapping[str, str], encoding: str | None) -> list[Mapping[str, str]]:
    """Each set of tags that the file has, the most trusted first."""
    if format in _VORBIS_FORMATS:  # FFmpeg has joined their values.
        return [{**ffmpegs, "artist": re.sub(";(?! )", "\0", ffmpegs.get("artist", ""))}]
    if format in _APE_FORMATS:
        return [ape_tags(file), ffmpegs]
    if format not in _ID3_FORMATS + _MANY_VALUED_FORMATS:
        return [ffmpegs]
    has_id3v2 = read_at(file, 0, 3) == b"ID3"
    tiny = _tiny_tags(file, encoding)
    sources = [ffmpegs, tiny]
    if encoding and format in ("mp3", "aac", "aiff"):
        sources = [tiny, ffmpegs]
    elif "\0" in tiny.get("artist", "") and (format != "wav" or "\0" not in ffmpegs.get("artist", "")):
        sources.insert(0, {"artist": tiny["artist"]})
    if format in _ID3_AND_APE_FORMATS:  # APEv2 comes before ID3v1, which is cut short.
        sources.insert(len(sources) - 1 if has_id3v2 else 0, ape_tags(file))
    return sources


def names(file: BinaryIO, format: str, ffmpegs: Mapping[str, str], encoding: str | None) -> list[str | None]:
    """The title, the artist and the album of a `file`, given its `format` and the tags that FFmpeg has read."""
    sources = _sources(file, format, ffmpegs, encoding)

    def first(keys: tuple[str, ...]) -> str:
        return next((source[key] for key in keys for source in sources if tidy(source.get(key, ""))), "")

    return [tidy(text) for text in decoded(file, [first(keys) for keys in _NAMES], encoding)]


def all_values(file: BinaryIO, format: str, ffmpegs: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each key of a file's tags with its raw text, the most trusted first. The arguments are as for `names`."""
    if format in _VORBIS_FORMATS:  # FFmpeg has joined their values.
        return [(key, re.sub(";(?! )", "\0", text)) for key, text in ffmpegs.items()]
    if format in _MANY_VALUED_FORMATS:
        return [("composer", _tiny_tags(file, None).get("composer", "")), *ffmpegs.items()]
    ape = ape_tags(file) if format in _APE_FORMATS + _ID3_AND_APE_FORMATS else {}
    sources = (ffmpegs, ape) if read_at(file, 0, 3) == b"ID3" else (ape, ffmpegs)
    return [item for source in sources for item in source.items()]


def cue_sheet(file: BinaryIO, format: str, ffmpegs: Mapping[str, str], encoding: str | None) -> str:
    """The text of the cue sheet in the tags of a `file`; empty if there is none. The arguments are as for `names`."""
    text = ffmpegs.get("cuesheet", "")
    if not text and format in _ID3_AND_APE_FORMATS:
        text = ape_tags(file).get("cuesheet", "")
    return decoded(file, [text], encoding)[0].strip("\0\ufeff")
