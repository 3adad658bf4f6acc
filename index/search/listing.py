"""A catalogue's tracks in memory, so that sorting and searching them takes as long for many as for a few."""

import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

from ..results import Track
from ..storage.store import Store

#: What a list can be sorted by. The last is the order in which the tracks were stored.
SORTS = ("title", "artist", "album", "duration", "tempo", "added")


class _Order:
    """Tracks in one order, with all their plain text in one string."""

    def __init__(self, tracks: list[Track], texts: list[bytes]) -> None:
        self.tracks = tracks
        self._text = b"\0".join(texts)
        self._starts = list(accumulate((len(text) + 1 for text in texts), initial=0))

    def holding(self, words: Sequence[bytes]) -> Iterator[Track]:
        """Those whose text holds all the `words`. Each word in turn skips ahead to the next track that has it."""
        number = 0
        while number < len(self.tracks):
            tried = number
            for word in words:
                place = self._text.find(word, self._starts[number])
                if place < 0:
                    return
                number = bisect_right(self._starts, place) - 1
            if number == tried:
                yield self.tracks[number]
                number += 1


class Listing:
    """It is read on first use, and again after a shard has changed. Threads may share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._state: object = None
        #: Each track, with its plain text, and its plain title, artist and album.
        self._entries: list[tuple[Track, bytes, dict[str, str | None]]] = []
        self._orders: dict[tuple[str, bool], _Order] = {}

    def _read(self, stores: Sequence[Store]) -> None:
        self._entries, self._orders = [], {}
        for store in stores:
            with store.tables() as tables:
                texts = tables.plain_texts()
            for row in store.rows():
                if row.is_listed and row.serial in texts:
                    track, (text, title, artist, album) = row.track(), texts[row.serial]
                    tags = {"title": title or track.title.lower(), "artist": artist, "album": album}
                    self._entries.append((track, text.encode(), tags))

    def _sorted(self, sort: str, descending: bool) -> _Order:
        """A track without the value comes last either way."""
        values: list[Any] = [
            number if sort == "added" else tags.get(sort, getattr(track, sort))
            for number, (track, _, tags) in enumerate(self._entries)
        ]
        known = sorted(
            (n for n, value in enumerate(values) if value is not None), key=values.__getitem__, reverse=descending
        )
        entries = [self._entries[n] for n in (*known, *(n for n, value in enumerate(values) if value is None))]
        return _Order([track for track, _, _ in entries], [text for _, text, _ in entries])

    def page(
        self, stores: Sequence[Store], words: Sequence[str], sort: str, descending: bool, offset: int, limit: int
    ) -> list[Track]:
        """See `Catalogue.browse`."""
        with self._lock:
            if (state := [store.file_state() for store in stores]) != self._state:
                self._read(stores)
                self._state = state
            if (sort, descending) not in self._orders:
                self._orders[sort, descending] = self._sorted(sort, descending)
            order = self._orders[sort, descending]
        if not words:
            return order.tracks[offset : offset + limit]
        with stores[0].tables() as tables:
            plain_words = [word.encode() for word in tables.plain_words(words)]
        return list(islice(order.holding(plain_words), offset, offset + limit))
