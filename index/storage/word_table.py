"""What a shard knows of its tracks' words without unpacking them, and the user's choice of a model to transcribe with.

The table ``word_sources`` has a row for each track that has the stored feature of words, and changes in the same
transaction. Its columns are:

- ``source``, as from `Lyrics.in_use`;
- ``mark``, a hash of 63 bits of the serial together with the text in use, or null if there is none;
- ``is_heard``, whether the track has a transcript;
- ``lrc``, its `Lyrics.lrc_stamp`.

A *searched* track is any but an album that has been divided into songs.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from . import schema
from .database import Connection, insert
from .lyrics import SOURCES, StoredLyrics

# Keys of the table ``meta``.
_COUNT = "tracks_with_words"
_MODEL = "lyrics_model"
_TRANSCRIBES = "transcribes"


class WordSettings(NamedTuple):
    """What a query needs to know before it looks for words."""

    tracks: int  #: the number of searched tracks with usable words
    model: str | None  #: the one that was last chosen to transcribe with
    transcribes: bool  #: whether `index` transcribes without being asked again


def _source_row(serial: int, stored: StoredLyrics) -> tuple[Any, ...]:
    """A track's row of ``word_sources``."""
    lyrics, source, words = stored
    mark = None
    if words:
        text = ascii((serial, [line.text for line in words.lines]))
        mark = int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1
    return serial, source, mark, lyrics.transcript is not None, lyrics.lrc_stamp


class WordTable:
    """The table ``word_sources``, for the length of one session."""

    def __init__(self, connection: Connection, meta: dict[str, str]) -> None:
        self._connection = connection
        self._meta = meta

    def _select(self, columns: str, rest: str) -> list[Any]:
        query = f"SELECT {columns} FROM tracks LEFT JOIN word_sources USING (serial) {rest}"
        return self._connection.execute(query).fetchall()

    def _set(self, key: str, value: str) -> None:
        schema.set_meta(self._connection, key, value)
        self._meta[key] = value

    @property
    def settings(self) -> WordSettings:
        """The shard's settings."""
        return WordSettings(int(self._meta.get(_COUNT, 0)), self._meta.get(_MODEL), self._meta.get(_TRANSCRIBES) == "1")

    def choose(self, model: str | None, *, transcribes: bool) -> None:
        """Remember whether `index` transcribes, and the `model`, if one is given."""
        self._set(_TRANSCRIBES, str(int(transcribes)))
        if model:
            self._set(_MODEL, model)

    def counts(self) -> dict[str, int]:
        """The number of searched tracks with each of the `SOURCES`."""
        found = self._select("coalesce(source, 'waiting'), count(*)", "WHERE division IS NULL GROUP BY ALL")
        return dict.fromkeys(SOURCES, 0) | dict(found)

    def serials_by_mark(self) -> dict[int, int]:
        """The serial of each searched track that has words, in order, by its mark."""
        return dict(self._select("mark, serial", "WHERE division IS NULL AND mark IS NOT NULL ORDER BY serial"))

    def state(self) -> int:
        """A number that changes with the words of any track."""
        return self._select("bit_xor(mark)", "")[0][0] if self.settings.tracks else 0

    def lrc_stamps(self) -> dict[str, str]:
        """The `Lyrics.lrc_stamp` of each file that has one, by its path."""
        found = self._select("path, lrc", "JOIN files USING (file) WHERE lrc IS NOT NULL")
        return {os.fsdecode(path): stamp for path, stamp in found}

    def waiting(self) -> list[tuple[int, str]]:
        """The serial and the path of each searched track with neither usable words nor a transcript."""
        waits = "WHERE division IS NULL AND coalesce(source, 'waiting') = 'waiting' ORDER BY serial"
        found = self._select("serial, path", f"JOIN files USING (file) {waits}")
        return [(serial, os.fsdecode(path)) for serial, path in found]

    def update(self, gone: Sequence[int], lyrics: Mapping[int, StoredLyrics]) -> None:
        """Drop the rows of the serials that have `gone`, and add some for new `lyrics`, once ``tracks`` has changed."""
        if gone or lyrics:
            self._connection.execute("DELETE FROM word_sources WHERE serial IN (SELECT unnest(?::BIGINT[]))", [gone])
            insert(self._connection, "word_sources", [_source_row(serial, own) for serial, own in lyrics.items()])
            self._set(_COUNT, str(self._select("count(mark)", "WHERE division IS NULL")[0][0]))
