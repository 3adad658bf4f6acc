"""The lyrics in a file's tags. FFmpeg reads most; ID3's timed lyrics and those of ID3v2.2 are read here."""

import re

from .ape import ape_tags
from .container import Container
from .id3 import id3_frames, id3_string
from .signatures import id3v2_tag
from .tags import decoded

#: FFmpeg adds the description and the language to ID3's USLT, as in "lyrics-eng". It writes lyrics as a TXXX, "USLT".
_KEY = re.compile(r"(wm/|(un)?sync(hronis|hroniz)?ed[ _]?)?lyrics([-:_ ].*)?|uslt|©lyr", re.DOTALL)
#: What else a key may say about lyrics.
_NOT_LYRICS = re.compile(r"lyrics[:_ ](by|source|url|site|language|provider|author|writer|rating|copyright)")
_MAY_HAVE_APE = ("mp3", "aac", "ape", "mpc", "mpc8", "tak", "tta", "wv")

#: In SYLT: the unit of time that counts MPEG frames, and the kinds of content that are sung (other, lyrics, text).
_IN_FRAMES, _SUNG = 1, (0, 1, 2)
_MOST_SYLLABLES = 100_000


def _as_lrc(frame: bytes, sample_rate: int) -> str:
    """A SYLT frame as LRC. If its entries are syllables, a line break starts or ends each line."""
    if len(frame) < 7 or frame[5] not in _SUNG:
        return ""
    frame_samples = 1152 if sample_rate >= 32000 else 576
    unit = frame_samples / max(1, sample_rate) if frame[4] == _IN_FRAMES else 0.001
    entries: list[tuple[str, float]] = []
    _, position = id3_string(frame, 6)
    while position + 4 < len(frame) and len(entries) < _MOST_SYLLABLES:
        text, position = id3_string(frame, position)
        entries.append((text.replace("\r", "\n"), unit * int.from_bytes(frame[position : position + 4])))
        position += 4
    has_breaks = any(text.startswith("\n") or text.endswith("\n") for text, _ in entries)
    pieces, starts_line = [], True
    for text, seconds in entries:
        if starts_line or text.startswith("\n"):
            pieces.append(f"\n[{seconds // 60:.0f}:{seconds % 60:06.3f}]")
        pieces.append(text.strip("\n"))
        starts_line = not has_breaks or text.endswith("\n")
    return "".join(pieces)


def lyric_texts(container: Container, encoding: str | None = None) -> list[str]:
    """Each text of lyrics in a file's tags, plain or as LRC. The `encoding` is as in `decoded`."""
    id3 = id3v2_tag(container.file)
    texts = [_as_lrc(frame, container.sample_rate) for frame in id3_frames(id3, (b"SYLT", b"SLT"))]
    texts += [id3_string(frame, id3_string(frame, 4)[1])[0] for frame in id3_frames(id3, (b"ULT",)) if len(frame) > 4]
    for tags in (container.tags, ape_tags(container.file) if container.format in _MAY_HAVE_APE else {}):
        texts += [text for key, text in tags.items() if _KEY.fullmatch(key) and not _NOT_LYRICS.fullmatch(key)]
    return [decoded(container.file, [text], encoding)[0] for text in texts if text]
