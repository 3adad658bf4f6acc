"""A cache of the tracks' backgrounds: how well each scores against unrelated music. It is a derived file.

Each background costs a search. Every command takes it from here, so all commands give a pair the same probability.
A catalogue that cannot be written to keeps them in memory.
"""

import threading
from collections.abc import Callable
from contextlib import suppress

from ...engine.errors import SongkinError
from ...engine.match.verdict import Background
from .derived import UNUSABLE, DerivedFile
from .shards import Shards
from .store import Store

FILE_NAME = "backgrounds.json"
VERSION = 3
#: The cache stays valid until this share of the tracks has been added or removed. Otherwise one new track would cost
#: `groups` every search again.
_MOST_CHANGE = 0.01


class Backgrounds:
    """The cache beside a catalogue's first shard. Get it by ``store.cached(Backgrounds)``. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._file = DerivedFile(store.folder / FILE_NAME, VERSION)
        self._lock = threading.Lock()
        #: The state of the databases' files, and the scoring, for which `_known` was loaded.
        self._loaded_for: object = None
        self._known: dict[int, Background] = {}  #: by the fingerprint of a track's chroma

    def get(self, shards: Shards, scoring: str, fingerprint: int, search: Callable[[], Background]) -> Background:
        """The background of the track with this `fingerprint`. If it is not in the cache, `search` gives it.

        `scoring` is a name for the code and the settings that backgrounds depend on.
        """
        with self._lock:
            wanted_for = shards.file_state(), scoring
            if wanted_for != self._loaded_for:
                self._known = self._load(shards, scoring)
                self._loaded_for = wanted_for
            known = self._known
        if fingerprint not in known:
            known[fingerprint] = search()
            with suppress(OSError):
                self._file.append((fingerprint, known[fingerprint]))
        return known[fingerprint]

    def _load(self, shards: Shards, scoring: str) -> dict[int, Background]:
        """The backgrounds in the file, if they are still valid. If not, an empty file takes its place."""
        by_shard = shards.each(lambda tables: (tables.revision, tables.last_serial, tables.count()))
        revisions, last_serials, counts = zip(*by_shard, strict=True)
        ever_added, tracks = sum(last_serials), sum(counts)
        ever_removed = ever_added - tracks
        changes = ever_added + ever_removed
        with suppress(*UNUSABLE):
            then, records = self._file.read()
            is_recent = then["scoring"] == scoring and changes - then["changes"] <= _MOST_CHANGE * tracks
            if is_recent and all(shards.each(lambda tables: tables.has_revision(then["revisions"][tables.shard]))):
                # Of two processes that have both stored a background, the first counts.
                return {fingerprint: Background(*values) for fingerprint, values in reversed(records)}
        with suppress(SongkinError):
            self._file.write(scoring=scoring, revisions=revisions, changes=changes)
        return {}
