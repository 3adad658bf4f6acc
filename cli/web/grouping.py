"""The catalogue's version groups, worked out in the background and kept until it changes."""

import threading
from typing import Any

from ...index import Catalogue, Progress, SongkinError, Stats
from ..families import plain_groups


class _StoppedError(Exception):
    """The server is shutting down."""


class Grouping:
    """At most one run at a time."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._lock = catalogue, threading.Lock()
        self._thread: threading.Thread | None = None
        self._made_for: Stats | None = None
        self._state: dict[str, Any] = {}
        self._error: SongkinError | None = None
        self._closing = False

    def state(self) -> dict[str, Any]:
        """``done`` and ``total``, and ``groups`` once they are ready. Starts a run if one is due."""
        stats = self._catalogue.stats()
        with self._lock:
            if not (self._thread and self._thread.is_alive()):
                if error := self._error:
                    self._error = None
                    raise error
                if stats != self._made_for:
                    self._state = {"done": 0, "total": stats.tracks, "groups": None}
                    self._thread = threading.Thread(target=self._run, args=(stats,), daemon=True)
                    self._thread.start()
            return self._state

    def _progress(self, now: Progress) -> None:
        if self._closing:
            raise _StoppedError
        self._state = {"done": now.done, "total": now.total, "groups": None}

    def _run(self, stats: Stats) -> None:
        try:
            groups = plain_groups(self._catalogue.groups(progress=self._progress))
            self._state, self._made_for = {"done": stats.tracks, "total": stats.tracks, "groups": groups}, stats
        except SongkinError as error:
            self._error = error
        except _StoppedError:
            pass

    def close(self) -> None:
        """Stop a run, after the track in hand."""
        self._closing = True
        if self._thread:
            self._thread.join()
