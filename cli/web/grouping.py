"""The catalogue's version groups, worked out in the background and kept until it changes."""

import threading
from functools import cached_property

from ...index import Catalogue, Group, Progress, SongkinError
from ...index.storage.shards import Shards


class StoppedError(Exception):
    """The server is shutting down."""


class Watch:
    """Tells whether anything has been written to a catalogue, without reading its databases."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._folder = catalogue.folder

    @cached_property
    def shards(self) -> Shards:
        """The catalogue's. Raises `SongkinError` if there is no catalogue."""
        return Shards(self._folder)

    def state(self) -> object:
        """A value that changes with every write. Raises `SongkinError` if there is no catalogue."""
        return self.shards.file_state()


class Grouping:
    """Finds the catalogue's groups in a background thread, one run at a time."""

    def __init__(self, catalogue: Catalogue, watch: Watch) -> None:
        self._catalogue, self._watch, self._lock = catalogue, watch, threading.Lock()
        self._thread: threading.Thread | None = None
        self._made_for: object = None
        self._state: tuple[Progress, list[Group] | None] = Progress(0, 0), None
        self._error: SongkinError | None = None
        self._closing = False

    def state(self) -> tuple[Progress, list[Group] | None]:
        """How far the run has come, and the groups once they are ready. Starts a run if one is due."""
        # Two quick decisions can leave a file with one size and, on some drives, one time.
        contents = self._watch.state(), self._catalogue.decisions()
        with self._lock:
            if self._thread and self._thread.is_alive():
                return self._state[0], None
            if error := self._error:
                self._error = None
                raise error
            if contents != self._made_for:
                self._state = due = Progress(0, self._catalogue.stats().tracks), None
                self._thread = threading.Thread(target=self._run, args=(contents,), daemon=True)
                self._thread.start()
                return due
            return self._state

    def _progress(self, now: Progress) -> None:
        if self._closing:
            raise StoppedError
        self._state = now, None

    def _run(self, contents: object) -> None:
        try:
            groups = self._catalogue.groups(progress=self._progress)
            self._state, self._made_for = (self._state[0], groups), contents
        except SongkinError as error:
            self._error = error
        except StoppedError:
            pass

    def close(self) -> None:
        """Stop a run, after the tracks in hand."""
        self._closing = True
        if self._thread:
            self._thread.join()
