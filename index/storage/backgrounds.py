"""The backgrounds of a catalogue's tracks, each of which has cost a search. They are derived data.

Every command takes a track's background from here, so all give a pair one probability. The file has a line of JSON
for the state of the catalogue in which it was begun, and then one for each track. It is begun anew once the catalogue
has changed by `_MOST_CHANGE`. A catalogue that cannot be written to keeps them in memory.
"""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...engine.errors import SongkinError
from ...engine.files import drafting
from ...engine.match.background import Background
from .shards import Shards
from .store import Store

FILE_NAME = "backgrounds.json"
VERSION = 2
#: The share of the tracks that may have come or gone. Otherwise one new track would cost `groups` every search again.
_MOST_CHANGE = 0.01


def _state(shards: Shards, scoring: str) -> dict[str, Any]:
    states = [state for _, state in shards.gather(lambda tables: [(tables.meta, tables.count())])]
    return {
        "version": VERSION,
        "scoring": scoring,
        "revisions": [meta["revision"] for meta, _ in states],
        "stored": sum(int(meta["last_serial"]) for meta, _ in states),
        "tracks": sum(count for _, count in states),
    }


def _still_holds(then: dict[str, Any], now: dict[str, Any], shards: Shards) -> bool:
    come = now["stored"] - then["stored"]
    gone = come - (now["tracks"] - then["tracks"])
    if (then["version"], then["scoring"]) != (VERSION, now["scoring"]) or come + gone > _MOST_CHANGE * now["tracks"]:
        return False
    return then == now or all(shards[n].has_revision(revision) for n, revision in enumerate(then["revisions"]))


class Backgrounds:
    """Those that are kept beside a catalogue's first shard, by the fingerprint of a track. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._path = store.folder / FILE_NAME
        self._lock = threading.Lock()
        self._catalogue: object = None  #: what `_known` has been checked for
        self._known: dict[int, Background] = {}

    def get(self, shards: Shards, scoring: str, fingerprint: int, search: Callable[[], Background]) -> Background:
        """A track's background. Unless one is kept that was worked out as `scoring` names, `search` gives it."""
        with self._lock:
            if (catalogue := (shards.file_state(), scoring)) != self._catalogue:
                self._read(shards, _state(shards, scoring))
                self._catalogue = catalogue
            known = self._known
        if fingerprint not in known:
            known[fingerprint] = search()
            with suppress(OSError), open(self._path, "a") as file:
                file.write(json.dumps([fingerprint, *known[fingerprint]]) + "\n")
        return known[fingerprint]

    def _read(self, shards: Shards, now: dict[str, Any]) -> None:
        with suppress(OSError, ValueError, TypeError, LookupError):  # `int` raises for NaN.
            begun, *lines = (json.loads(line, parse_constant=int) for line in self._path.read_bytes().splitlines())
            if _still_holds(begun, now, shards):
                self._known = {key: Background(float(score), float(melody)) for key, score, melody in reversed(lines)}
                return
        self._known = {}
        with suppress(SongkinError, OSError), drafting(self._path) as draft:
            draft.write_text(json.dumps(now) + "\n")
