"""The tags that identify a recording and its work: ISRC, ISWC, composer, year and MusicBrainz ids."""

import re
from collections.abc import Iterator

from .container import Container
from .id3 import id3_frames, id3_string
from .signatures import id3v2_tag
from .tags import all_values, decoded, tidy

#: The keys that hold each field, in lower case and without punctuation, the preferred first.
_KEYS = {
    "composer": ("composer", "wmcomposer", "tcom", "tcm"),
    "isrc": ("isrc", "tsrc", "trc", "wmisrc"),
    "iswc": ("iswc",),
    "year": ("date", "year", "wmyear", "tdrc", "tyer", "tye", "datereleased"),
}
#: A MusicBrainz id is named as in Vorbis comments, where ``musicbrainz_trackid`` is that of the recording.
_MUSICBRAINZ_KEY = re.compile(r"musicbrainz([a-z]+id)")
#: ID3 keeps the recording's id in a frame of its own, under this owner.
_RECORDING_OWNER = b"http://musicbrainz.org\0"
_TEXT_FRAMES = (b"TCOM", b"TCM", b"TSRC", b"TRC")


def _id3_values(tag: bytes) -> Iterator[tuple[str, str]]:
    """What FFmpeg drops of ID3v2: the recording's id, and a frame's further values. Zeros part the values."""

    def strings(frame: bytes) -> Iterator[str]:
        position = 1
        while position < len(frame):
            text, position = id3_string(frame, position)
            yield text

    for frame in id3_frames(tag, (b"UFID", b"UFI")):
        if frame.startswith(_RECORDING_OWNER):
            yield "musicbrainz_trackid", frame.removeprefix(_RECORDING_OWNER).decode("ascii", "replace")
    for name in _TEXT_FRAMES:
        for frame in id3_frames(tag, (name,)):
            yield "composer" if name.startswith(b"TC") else "isrc", "\0".join(strings(frame))
    for frame in id3_frames(tag, (b"TXXX", b"TXX")):
        description, *values = list(strings(frame)) or [""]
        yield description, "\0".join(values)


def tagged_fields(container: Container, encoding: str | None = None) -> dict[str, str]:
    """Those of the fields that a file's tags hold, by name. The `encoding` is as in `decoded`."""
    found: dict[str, str] = {}
    others = all_values(container.file, container.format, container.tags)
    for key, text in (*_id3_values(id3v2_tag(container.file)), *others):
        if tidy(text):
            found.setdefault(re.sub(r"[\W_]", "", key.lower()), text)
    raw = {name: next((found[key] for key in keys if key in found), "") for name, keys in _KEYS.items()}
    raw |= {f"musicbrainz_{match[1]}": found[match[0]] for match in map(_MUSICBRAINZ_KEY.fullmatch, found) if match}
    raw["year"] = "".join(re.findall(r"(?<![0-9])[12][0-9]{3}", raw["year"])[:1])
    texts = map(tidy, decoded(container.file, list(raw.values()), encoding))
    return {name: text for name, text in zip(raw, texts, strict=True) if text}
