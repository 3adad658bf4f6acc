"""Lyrics that someone has typed, in tags or beside the audio: plain text, or LRC, which has a time before each line.

LRC has no standard. This reads what editors and players agree on::

    [ar:Someone]                 a remark, which is dropped, as is a heading such as [Chorus]
    [offset:+500]                every line comes 500 milliseconds sooner
    [00:12.50][01:40.00]A line   that is sung twice
    [00:17.00]<00:17.00>Word <00:17.40>stamps   are dropped
    [00:21.00]                   the line before ends here
"""

import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import SongkinError, logger
from ..text_files import read_text
from .wording import best_words, usable
from .words import FROM_LRC, FROM_TAGS, Line, Words

if TYPE_CHECKING:
    from ..codec.container import Container

_LARGEST_LRC_MIB = 1
#: Of any text, with its repeated lines written out, no more characters than this are kept.
MOST_CHARACTERS = 1 << 20
#: A line lasts until the next stamp, but no longer than this, because a solo may follow it.
_LONGEST_LINE_SECONDS = 10.0

#: Hours, minutes, seconds and their decimals. In ``01:02:03`` the last are hundredths, as editors write them.
_TIME = r" ?(?:(\d{1,2}):(?=\d\d?:\d\d[.,]))?(\d{1,4}):(\d\d?)(?:[.,:](\d{1,6}))? ?"
_LINE_STAMP = re.compile(rf"\s*\[{_TIME}\]")
_WORD_STAMP = re.compile(rf"[<\[]{_TIME}[>\]]")
_OFFSET = re.compile(r"\[ ?offset ?: ?([+-]?\d{1,7}) ?\]", re.IGNORECASE)
_REMARK = re.compile(r"\[[^\[\]]*\]|\[[A-Za-z#]+ ?:.*\]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def _seconds(stamp: re.Match[str]) -> float:
    hours, minutes, seconds, decimals = stamp.groups("0")
    return 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{decimals}")


def _stamped_lines(text: str) -> Iterator[tuple[list[float], str]]:
    """The seconds of the stamps before each line, and its words, which may be none."""
    for line in text.splitlines():
        starts = []
        position = 0
        while stamp := _LINE_STAMP.match(line, position):
            starts.append(_seconds(stamp))
            position = stamp.end()
        words = " ".join(_WORD_STAMP.sub("", line[position:]).split())
        yield starts, "" if _REMARK.fullmatch(words) else words


def _timed_lines(stamped: list[tuple[list[float], str]], offset: float) -> Iterator[Line]:
    """The lines of LRC in order of time, `offset` seconds sooner than they are stamped.

    A line without a stamp goes with the line above. Those above the first stamp are a title, and are left out.
    """
    entries: list[tuple[float, str]] = []
    current_starts: list[float] = []
    room = MOST_CHARACTERS
    for starts, words in stamped:
        current_starts = starts or current_starts
        if starts or words:
            kept = current_starts[: room // (len(words) + 1)]  # Many stamps must not multiply a long line.
            entries += [(round(start - offset, 3), words) for start in kept]
            room -= len(kept) * (len(words) + 1)
    times = sorted({start for start, _ in entries})
    for start, words in sorted(entries, key=lambda entry: entry[0]):
        following = bisect_right(times, start)
        end = min([round(start + _LONGEST_LINE_SECONDS, 3), *times[following : following + 1]])
        if words:
            yield Line(words, max(0.0, start), max(0.0, end))


def parse_lyrics(text: str, source: str) -> Words | None:
    """The lines of a plain or an LRC `text`, as words from this `source`. None if it has none."""
    text = text[:MOST_CHARACTERS].encode(errors="replace").decode()
    text = _INVISIBLE.sub("", text).replace("\0", "\n")
    stamped = list(_stamped_lines(text))
    offset = _OFFSET.search(text)
    timed = tuple(_timed_lines(stamped, int(offset[1]) / 1000 if offset else 0.0))
    plain = tuple(Line(words) for _, words in stamped if words)
    # Some files give every line the same stamp, and some give one only to a credit.
    is_timed = len({line.start for line in timed}) >= min(2, len(plain)) and 2 * len(timed) >= len(plain)
    return Words(timed if is_timed else plain, source) if plain else None


def tagged_words(container: "Container", encoding: str | None = None) -> Words | None:
    """The best usable lyrics in a file's tags. Those that are not Unicode are in the `encoding`, or a guess."""
    from ..codec.tags import decoded  # The process that stores tracks opens no audio.

    texts = (parse_lyrics(text, FROM_TAGS) for text in decoded(container.raw_tags.get("lyrics", []), encoding))
    with_lines = [words for words in texts if words and usable(words).lines]
    return min(with_lines, key=lambda words: not words.has_times, default=None)


def read_lrc(path: str, encoding: str | None = None) -> Words | None:
    """The lyrics in an ``.lrc`` file, if it has any. One that is not Unicode is in the `encoding`, or a guess.

    Raises:
        SongkinError: It is too large, cannot be read, or is not text.
    """
    return parse_lyrics(read_text(Path(path), encoding, _LARGEST_LRC_MIB), FROM_LRC)


def written_words(path: str, stream: int | None = None) -> Words | None:
    """The `best_words` of an audio file's ``.lrc`` file and its tags. An unusable ``.lrc`` file gets a warning."""
    from ..source import open_container

    names = (stem + ending for stem in (path, os.path.splitext(path)[0]) for ending in (".lrc", ".LRC", ".Lrc"))
    texts = []
    try:
        if name := next(filter(os.path.isfile, names), None):
            texts.append(read_lrc(name))
    except SongkinError as error:
        logger.warning(str(error))
    with open_container(path, stream) as container:
        return best_words([*texts, tagged_words(container)])
