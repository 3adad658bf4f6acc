"""The catalogue's version groups, worked out in the background and kept until it changes."""

import threading
from functools import cached_property

from ...index import Catalogue, Group, Progress
from ...index.storage.shards import Shards
from .background import Job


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
        self._job = Job(catalogue.groups, "groups")
        self._started_for: object = None

    def state(self) -> tuple[Progress, list[Group] | None]:
        """How far the run has come, and the groups once they are ready. Starts a run if one is due."""
        # Two quick decisions can leave a file with one size and, on some drives, one time.
        contents, job = (self._watch.state(), self._catalogue.decisions()), self._job
        with self._lock:
            if job.is_running:
                return job.progress, None
            if error := job.error:
                job.error = None  # The next request tries again.
                raise error
            if job.result is not None and contents == self._started_for:
                return job.progress, job.result
            due = Progress(0, self._catalogue.stats().tracks)
            self._started_for = contents
            job.start(due.total)
            return due, None

    def close(self) -> None:
        """Stop a run, after the tracks in hand."""
        self._job.close()
