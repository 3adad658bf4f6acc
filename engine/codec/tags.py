"""All the text tags of a file, whatever their kind and their encoding.

Three readers add up. FFmpeg knows every container, and undoes ID3's unsynchronisation and compression, but it keeps one
value of a tag. tinytag gives the further values, ID3's ``SYLT`` and ``UFID``, and an ID3v1 tag behind an ID3v2 tag.
In an MP3, ID3v2 comes before APEv2, and that before ID3v1.

APEv2 is read here. tinytag does not read it, and mutagen is under the GPL. FFmpeg ignores it in an MP3, and elsewhere
it keeps only the first value of an item.

A tag in Unicode is taken as it is. The others are in some code page: ID3 text that claims to be Latin-1, and any text
that is not valid UTF-8. Until `decoded` has them, such a text is *raw*: its bytes that are not ASCII are surrogates.
"""

import codecs
import io
import re
import struct
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import BinaryIO

from tinytag import TinyTag, TinyTagException

from ..text_files import encoding_of
from .structure import file_size, id3_chunk, read_at

# An APEv2 tag lies at the end of its file: the items, and then a footer.
#: Past the magic and the version: the bytes of the items and the footer, and the number of items.
_APE_FOOTER = struct.Struct("<12xII12x")
#: The bytes of an item's value, and its flags. Its key follows, and then a zero and the value.
_APE_ITEM = struct.Struct("<II")
_APE_NOT_TEXT_FLAGS = 0b110
#: The footer is sought in this many last bytes, because an ID3v1 tag and a Lyrics3 block may follow it.
_APE_TAIL_BYTES = 1 << 13
_LARGEST_APE_BYTES = 1 << 24
_MOST_APE_ITEMS = 1000

LONGEST_TAG = 1000
#: An International Standard Recording Code, with or without the hyphens that it is printed with.
ISRC = re.compile(r"[A-Z0-9]{2}-?[A-Z0-9]{3}-?\d\d-?\d{5}")
#: tinytag reads these demuxers' files whole, and any that starts with ID3v2. Of others it gets only an ID3 chunk.
_TINYTAG_FORMATS = ("mov", "asf")
#: In these, FFmpeg joins the values of a tag with semicolons.
_VORBIS_FORMATS = ("flac", "ogg")
_MANY_VALUED_KEY = re.compile(r"artist|composer|isrc|iswc|musicbrainz.*")
#: The keys of lyrics. FFmpeg adds the description and the language to ID3's USLT, as in "lyrics-eng".
_LYRICS_KEY = re.compile(
    r"(?s)uslt|©lyr|((un)?sync(hroni[sz])?ed[ _]?)?lyrics"
    r"(?![:_ ](by|source|url|site|language|provider|author|writer|rating|copyright)$)([-:_ ].*)?"
)
#: Other names for a key: those of ID3's frames, and FFmpeg's.
_SYNONYMS = {"tsrc": "isrc", "trc": "isrc", "tcm": "composer", "date": "year"}
_RAW_BYTE = re.compile("[\udc80-\udcff]")


def ape_tags(file: BinaryIO) -> dict[str, str]:
    """The raw text items of a file's APEv2 tag, by their keys. Zeros part an item's values."""
    tail_start = max(0, file_size(file) - _APE_TAIL_BYTES)
    tail = read_at(file, tail_start, _APE_TAIL_BYTES)
    footer = tail.rfind(b"APETAGEX")
    if not 0 <= footer <= len(tail) - _APE_FOOTER.size:
        return {}
    tag_bytes, count = _APE_FOOTER.unpack_from(tail, footer)
    items_end = tail_start + footer
    item_bytes = tag_bytes - _APE_FOOTER.size
    if not 0 <= item_bytes <= min(_LARGEST_APE_BYTES, items_end):
        return {}

    items = read_at(file, items_end - item_bytes, item_bytes)
    tags = {}
    position = 0
    for _ in range(min(count, _MOST_APE_ITEMS)):
        key_end = items.find(b"\0", position + _APE_ITEM.size)
        if key_end < 0:
            break
        length, flags = _APE_ITEM.unpack_from(items, position)
        key = items[position + _APE_ITEM.size : key_end].decode("latin-1")
        position = key_end + 1 + length
        if not flags & _APE_NOT_TEXT_FLAGS:
            tags[key] = items[key_end + 1 : position].decode("utf-8", "surrogateescape")
    return tags


def _plain_key(key: str) -> str:
    """One name for a tag in every kind of file: in lower case, and without spaces and punctuation."""
    key = key.lower().removeprefix("wm/")
    if _LYRICS_KEY.fullmatch(key):
        return "lyrics"
    key = re.sub(r"[\W_]", "", key)
    return _SYNONYMS.get(key, key)


def _by_plain_key(tags: Mapping[str, object]) -> dict[str, list[str]]:
    """The values of some `tags`, each a list of texts or a text in which zeros part them. Blank ones are left out."""
    values: dict[str, list[str]] = {}
    for key, found in tags.items():
        text = "\0".join(found) if isinstance(found, list) else str(found)
        for value in filter(str.strip, text.split("\0")):
            values.setdefault(_plain_key(key), []).append(value.lstrip("\ufeff"))
    return values


def _tinytag(file: BinaryIO, encoding: str) -> dict[str, list[str]]:
    """What tinytag reads, with ID3 text that claims to be Latin-1 taken to be in the `encoding`."""
    try:
        file.seek(0)
        return _by_plain_key(TinyTag.get(file_obj=file, duration=False, encoding=encoding).as_dict())
    except (TinyTagException, OSError):
        return {}


def raw_tags(file: BinaryIO, format: str, ffmpeg_tags: Mapping[str, str]) -> dict[str, list[str]]:
    """The raw values of each tag, by its `_plain_key`.

    Args:
        file: The open file.
        format: FFmpeg's name for its demuxer.
        ffmpeg_tags: What that demuxer has read.
    """
    ffmpeg = _by_plain_key(ffmpeg_tags)
    if format in _VORBIS_FORMATS:
        for key in filter(_MANY_VALUED_KEY.fullmatch, ffmpeg):
            ffmpeg[key] = re.split(";(?! )", ffmpeg[key][0])
        return ffmpeg
    if format == "wav" and not ISRC.fullmatch(ffmpeg_tags.get("isrc", "")):
        ffmpeg.pop("isrc", None)  # RIFF's chunk of that name is meant for the source of the recording.

    has_id3v2 = read_at(file, 0, 3) == b"ID3"
    source = file if has_id3v2 or format in _TINYTAG_FORMATS else io.BytesIO(id3_chunk(file))
    tiny = _tinytag(source, "latin-1")
    ape = _by_plain_key(ape_tags(file))
    # FFmpeg reads ID3v1 in a file that has no ID3v2, and tinytag in one that has. The last reader here comes first.
    tags = tiny | ape | ffmpeg if has_id3v2 else tiny | ffmpeg | ape
    # tinytag misreads some tags, so its further values count only where it also has the value of the other readers.
    for key, values in tiny.items():
        if tags[key] == [";".join(values)]:  # The FFmpeg of PyAV 19 joins the values of an MP4 tag.
            tags[key] = values
        elif tags[key][0] in values:
            tags[key] = values + tags[key]

    # A text claims to be Latin-1 if tinytag reads it differently when it is told another encoding for such texts.
    claimed = set(chain(*tiny.values())).difference(*_tinytag(source, "ascii").values(), *ape.values())
    as_raw = {text: text.encode("latin-1", "replace").decode("ascii", "surrogateescape") for text in claimed}
    return {key: [as_raw.get(text, text) for text in values] for key, values in tags.items()}


def decoded(texts: Sequence[str], encoding: str | None = None) -> list[str]:
    """Some `texts` of one file, with the raw ones decoded: in the `encoding`, or else the likeliest for them all."""
    raw = {text: text.encode("utf-8", "surrogateescape") for text in texts if _RAW_BYTE.search(text)}
    if not raw:
        return list(texts)
    # The plain texts are evidence too. Beside them, a Western title with one accent is seldom taken for another script.
    evidence = [*(text.encode() for text in texts if text.isascii()), *raw.values()]
    encoding = encoding_of(b"\n".join(evidence).replace(b"\0", b"\n"), encoding)
    decoder = codecs.getincrementaldecoder(encoding)  # It drops a last character that the tag's length has cut short.
    return [decoder("replace").decode(raw[text]) if text in raw else text for text in texts]


def joined(tags: Sequence[list[str]], encoding: str | None = None) -> list[str | None]:
    """Each of some `tags` of one file as one text, or None if it is empty. The `encoding` is as for `decoded`.

    A tag's values are trimmed and joined by ``; ``, without repeats, and the result is cut to `LONGEST_TAG` characters.
    """
    texts = []
    for text in decoded(["\0".join(values) for values in tags], encoding):
        values = dict.fromkeys(value.strip() for value in text.split("\0"))
        texts.append("; ".join(filter(None, values))[:LONGEST_TAG] or None)
    return texts
