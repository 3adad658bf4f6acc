"""Sorting and searching the list of tracks, about as quickly for many as for a few.

Each order that has been asked for stays in memory, and so does the tracks' text. Only a page's own rows are read whole.
"""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

from ..results import Track
from ..storage.shards import Shards, TrackKey
from ..storage.tables import Tables

#: What a list can be sorted by. The last is the order in which the tracks were stored.
SORTS = ("title", "artist", "album", "duration", "tempo", "added")


class _Text:
    """The plain text of some tracks, in one string."""

    def __init__(self, keys: list[TrackKey], texts: dict[TrackKey, str]) -> None:
        encoded = [texts.get(key, "").encode() for key in keys]  # A track may have gone since its key was read.
        self._keys = keys
        self._text = b"\0".join(encoded)
        self._starts = list(accumulate((len(text) + 1 for text in encoded), initial=0))

    def holding(self, words: Sequence[bytes]) -> Iterator[TrackKey]:
        """The tracks whose text holds all the `words`. Each word in turn skips to the next track that has it."""
        number = 0
        while number < len(self._keys):
            tried = number
            for word in words:
                place = self._text.find(word, self._starts[number])
                if place < 0:
                    return
                number = bisect_right(self._starts, place) - 1
            if number == tried:
                yield self._keys[number]
                number += 1


def _column(shards: Shards, select: Callable[[Tables], list[tuple[int, Any]]]) -> dict[TrackKey, Any]:
    """The value that `select` pairs with each serial, for the tracks that users see, in the order stored."""
    values = {}
    for shard, store in enumerate(shards):
        with store.tables() as tables:
            hidden = {row.serial for row in tables.albums() if not row.is_listed}
            pairs = select(tables)
        values.update({(shard, serial): value for serial, value in pairs if serial not in hidden})
    return values


def _sorted(shards: Shards, sort: str, descending: bool) -> list[TrackKey]:
    """All tracks, in one of the `SORTS`. A track without the value comes last either way."""
    if sort == "added":
        return sorted(_column(shards, lambda tables: tables.sort_values("serial")), reverse=descending)
    values = _column(shards, lambda tables: tables.sort_values(sort))
    known = [key for key, value in values.items() if value is not None]
    known.sort(key=values.__getitem__, reverse=descending)
    return known + [key for key, value in values.items() if value is None]


def _tracks(shards: Shards, keys: Sequence[TrackKey]) -> list[Track]:
    """The tracks with these `keys`, in their order and without those that have gone."""
    rows = shards.rows_at(keys)
    return [rows[key].track() for key in keys if key in rows]


class Listing:
    """The sorted and searchable list of a catalogue's tracks.

    It reads what it needs on first use, and again after a shard has changed. Threads may share it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._state: object = None
        #: Both are by what is sorted, and whether it descends.
        self._orders: dict[tuple[str, bool], list[TrackKey]] = {}
        self._texts: dict[tuple[str, bool], _Text] = {}

    def page(
        self, shards: Shards, words: Sequence[str], sort: str, descending: bool, offset: int, limit: int
    ) -> list[Track]:
        """The tracks from `offset` on, in one of the `SORTS`, whose text holds all the `words`."""
        order = sort, descending
        with self._lock:
            if (state := shards.file_state()) != self._state:
                self._state, self._orders, self._texts = state, {}, {}
            if order not in self._orders:
                self._orders[order] = _sorted(shards, sort, descending)
            if words and order not in self._texts:
                self._texts[order] = _Text(self._orders[order], _column(shards, Tables.plain_texts))
            keys, text = self._orders[order], self._texts[order] if words else None
        if text is None:
            return _tracks(shards, keys[offset : offset + limit])
        with shards[0].tables() as tables:
            plain_words = [word.encode() for word in tables.plain_words(words)]
        return _tracks(shards, list(islice(text.holding(plain_words), offset, offset + limit)))
