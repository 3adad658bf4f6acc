"""A long job beside the server, which reports its progress and stops when the server does."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ...index import Progress, SongkinError

Result = TypeVar("Result")


class StoppedError(Exception):
    """The server is shutting down."""


class Job(Generic[Result]):
    """Runs `work` in a thread, once at a time.

    Args:
        work: It takes a function to report its `progress` to.
        verb: The command that does the same in a terminal.

    Attributes:
        progress: How far the latest run has come.
        result, error: How it has ended. Both are None until then.
    """

    def __init__(self, work: Callable[..., Result], verb: str) -> None:
        self._work, self._verb, self._lock = work, verb, threading.Lock()
        self._thread: threading.Thread | None = None
        self._closing = False
        self.progress = Progress(0, 0)
        self.result: Result | None = None
        self.error: SongkinError | None = None

    @property
    def is_running(self) -> bool:
        """Whether a run is under way."""
        with self._lock:
            return bool(self._thread and self._thread.is_alive())

    def start(self, total: int = 0) -> None:
        """Start a run of about `total` steps, unless one is under way."""
        with self._lock:
            if not (self._thread and self._thread.is_alive()):
                self.progress, self.result, self.error = Progress(0, total), None, None
                self._thread = threading.Thread(target=self._run, daemon=True)
                self._thread.start()

    def _advance(self, now: Progress) -> None:
        if self._closing:
            raise StoppedError
        self.progress = now

    def _run(self) -> None:
        try:
            self.result = self._work(progress=self._advance)
        except SongkinError as error:
            self.error = error
        except StoppedError:
            pass
        except Exception:
            self.error = SongkinError(f"the work broke off; run `songkin {self._verb}` in a terminal to see why")
            raise

    def close(self) -> None:
        """Stop a run at its next report of progress, and wait for that."""
        self._closing = True
        if self._thread:
            self._thread.join()
