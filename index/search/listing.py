"""Listing, sorting and searching the tracks, about as quickly for many as for a few.

Each order that has been asked for stays in memory, and so does the tracks' text. Only a page's own rows are read whole.
"""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

from ...engine.errors import SongkinError
from ...engine.tempo_range import TempoRange, check_tempo_range
from ..results import Track
from ..storage.paths import as_text
from ..storage.records import TrackKey
from ..storage.shards import Shards
from ..storage.tables import Tables

#: What a list can be sorted by. The last is the order in which the tracks were stored.
SORTS = ("title", "artist", "album", "duration", "tempo", "added")
#: Further words of a search are ignored.
_MOST_SEARCH_WORDS = 20


def _words(search: str | None) -> list[str]:
    return as_text(search or "").replace("\0", " ").split()[:_MOST_SEARCH_WORDS]


class _Text:
    """The plain text of some tracks, joined into one string, which is far quicker to search than one for each."""

    def __init__(self, keys: list[TrackKey], texts: dict[TrackKey, str]) -> None:
        encoded = [texts.get(key, "").encode() for key in keys]  # A track may have gone since its key was read.
        self._keys = keys
        self._text = b"\0".join(encoded)
        self._starts = list(accumulate((len(text) + 1 for text in encoded), initial=0))

    def holding(self, words: Sequence[str]) -> Iterator[TrackKey]:
        """The tracks whose text holds all the `words`. Each word in turn skips to the next track that has it."""
        number = 0
        while number < len(self._keys):
            tried = number
            for word in words:
                place = self._text.find(word.encode(), self._starts[number])
                if place < 0:
                    return
                number = bisect_right(self._starts, place) - 1
            if number == tried:
                yield self._keys[number]
                number += 1


class Listing:
    """The list of the tracks of these `shards`. Threads may share it.

    It reads what it needs on first use, and again after a shard has changed.
    """

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self._lock = threading.Lock()
        self._state: object = None
        #: Both are by what is sorted, and whether it descends.
        self._orders: dict[tuple[str, bool], list[TrackKey]] = {}
        self._texts: dict[tuple[str, bool], _Text] = {}

    def tracks(self, search: str | None, limit: int | None, tempo_range: TempoRange | None) -> Iterator[Track]:
        """`Catalogue.tracks`. It reads the database as it goes, and keeps nothing."""
        check_tempo_range(tempo_range)
        rows = (row for store in self._shards for row in store.rows(_words(search)) if row.is_listed)
        return (row.track(tempo_range) for row in islice(rows, limit))

    def page(self, search: str | None, sort: str, descending: bool, offset: int, limit: int) -> list[Track]:
        """`Catalogue.browse`."""
        if sort not in SORTS or min(offset, limit) < 0:
            raise SongkinError(f"sort must be one of {', '.join(SORTS)}, and offset and limit not negative")
        order = sort, descending
        with self._lock:
            if (state := self._shards.file_state()) != self._state:
                self._state, self._orders, self._texts = state, {}, {}
            if order not in self._orders:
                self._orders[order] = self._sorted(*order)
            found: Iterable[TrackKey] = self._orders[order]
            if words := _words(search):
                if order not in self._texts:
                    self._texts[order] = _Text(self._orders[order], self._column(Tables.plain_texts))
                with self._shards[0].tables() as tables:
                    found = self._texts[order].holding(tables.plain_words(words))
        keys = list(islice(found, offset, offset + limit))
        rows = self._shards.rows_at(keys)
        return [rows[key].track() for key in keys if key in rows]

    def _column(self, select: Callable[[Tables], list[tuple[int, Any]]]) -> dict[TrackKey, Any]:
        """The value that `select` pairs with each serial, for the tracks that users see, in the order stored."""
        values = {}
        for store in self._shards:
            with store.tables() as tables:
                hidden = {row.serial for row in tables.albums() if not row.is_listed}
                pairs = select(tables)
            values.update({(store.number, serial): value for serial, value in pairs if serial not in hidden})
        return values

    def _sorted(self, sort: str, descending: bool) -> list[TrackKey]:
        """All tracks, in one of the `SORTS`. A track without the value comes last either way."""
        values = self._column(lambda tables: tables.sort_values("serial" if sort == "added" else sort))
        known = [key for key, value in values.items() if value is not None]
        known.sort(key=None if sort == "added" else values.__getitem__, reverse=descending)
        return known + [key for key, value in values.items() if value is None]
