"""What a shard knows of its tracks' words without unpacking them, and the user's choice of a model to transcribe with.

The table ``word_sources`` has a row for each track that has the stored feature, and changes in the same transaction.
Its `source` is as from `Lyrics.in_use`, and its `mark` is null in a track with no usable words.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Array
from . import schema
from .database import Connection, insert
from .lyrics import LRC, TAGS, TRANSCRIPT, UNSUNG, WAITING, StoredLyrics

_TABLE = "word_sources"
#: The keys of ``meta``.
_COUNT, _MODEL, _TRANSCRIBES = "tracks_with_words", "lyrics_model", "transcribes"


class WordSettings(NamedTuple):
    """What a query needs to know before it looks for words."""

    tracks: int  #: that are searched and have usable words
    model: str | None  #: the one that was last chosen to transcribe with
    transcribes: bool  #: whether `index` uses it

    @classmethod
    def of(cls, meta: Mapping[str, str]) -> "WordSettings":
        """The settings in a shard's table ``meta``."""
        return cls(int(meta.get(_COUNT, 0)), meta.get(_MODEL), meta.get(_TRANSCRIBES) == "1")


def _source_row(serial: int, stored: StoredLyrics) -> tuple[Any, ...]:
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

    def _select(self, columns: str, rest: str) -> Connection:
        return self._connection.execute(f"SELECT {columns} FROM tracks LEFT JOIN {_TABLE} USING (serial) {rest}")

    def _set(self, key: str, value: str) -> None:
        schema.set_meta(self._connection, key, value)
        self._meta[key] = value

    @property
    def settings(self) -> WordSettings:
        """The shard's settings."""
        return WordSettings.of(self._meta)

    def choose(self, model: str | None, *, transcribes: bool) -> None:
        """Remember whether `index` transcribes, and the `model`, if one is given."""
        self._set(_TRANSCRIBES, str(int(transcribes)))
        if model:
            self._set(_MODEL, model)

    def counts(self) -> dict[str, int]:
        """The number of searched tracks with each `source`."""
        found = self._select(f"coalesce(source, '{WAITING}'), count(*)", "WHERE division IS NULL GROUP BY ALL")
        return dict.fromkeys((TAGS, LRC, TRANSCRIPT, UNSUNG, WAITING), 0) | dict(found.fetchall())

    def marks(self) -> tuple[Array, Array]:
        """The marks of the searched tracks with words, in order, and their serials. Both are (tracks,).

        A *mark* is 63 bits that stand for a serial together with its text.
        """
        if not self.settings.tracks:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        columns = self._select("mark, serial", "WHERE division IS NULL AND mark IS NOT NULL").fetchnumpy()
        order = columns["mark"].argsort()
        return columns["mark"][order], columns["serial"][order]

    def state(self) -> int:
        """A number that changes with the words of any track."""
        if not self.settings.tracks:
            return 0
        return int(self._connection.execute(f"SELECT bit_xor(mark) FROM {_TABLE}").fetchall()[0][0])

    def marks_among(self, serials: Sequence[int]) -> dict[int, int]:
        """The mark, by serial, of each of some tracks that has words."""
        among = f"WHERE mark IS NOT NULL AND serial IN ({','.join(map(str, serials)) or 'NULL'})"
        return dict(self._select("serial, mark", among).fetchall())

    def lrc_stamps(self) -> dict[str, str]:
        """The `Lyrics.lrc_stamp` of each file that has one, by its path."""
        found = self._select("path, lrc", "JOIN files USING (file) WHERE lrc IS NOT NULL").fetchall()
        return {os.fsdecode(path): lrc for path, lrc in found}

    def waiting(self) -> list[tuple[int, str, float]]:
        """The serial, the path and the seconds of each searched track with neither usable words nor a transcript."""
        waits = f"WHERE division IS NULL AND coalesce(source, '{WAITING}') = '{WAITING}' ORDER BY serial"
        found = self._select("serial, path, duration", f"JOIN files USING (file) {waits}").fetchall()
        return [(serial, os.fsdecode(path), seconds) for serial, path, seconds in found]

    def measures(self) -> dict[str, Array]:
        """The `serial`, `duration`, `tempo` and `pulse` of all tracks, and `is_heard`: whether it has a transcript."""
        columns = "serial, duration, coalesce(tempo, 0) AS tempo, pulse, coalesce(is_heard, false) AS is_heard"
        return dict(self._select(columns, "").fetchnumpy())

    def update(self, gone: Sequence[int], lyrics: Mapping[int, StoredLyrics]) -> None:
        """Drop the rows of the serials that have `gone`, and add some for new `lyrics`, once ``tracks`` has changed."""
        if gone or lyrics:
            self._connection.execute(f"DELETE FROM {_TABLE} WHERE serial IN (SELECT unnest(?::BIGINT[]))", [gone])
            insert(self._connection, _TABLE, [_source_row(serial, own) for serial, own in lyrics.items()])
            self._set(_COUNT, str(self._select("count(mark)", "WHERE division IS NULL").fetchall()[0][0]))
