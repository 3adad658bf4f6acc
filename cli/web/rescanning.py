"""`songkin index` with no argument, in the background. One run goes on at a time, and the last one's report is kept."""

import threading
from typing import Any

from ...index import Catalogue, IndexReport, Progress, SongkinError
from ..output import plain
from ..verbs.index import summary
from .grouping import StoppedError


class Rescanning:
    """Goes over a catalogue's folders and lists again. It cannot be given any other."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._lock = catalogue, threading.Lock()
        self._thread: threading.Thread | None = None
        self._progress = Progress(0, 0)
        self._outcome: IndexReport | str | None = None  #: a report, or why there is none
        self._closing = False

    @property
    def is_running(self) -> bool:
        """Whether a run is under way."""
        return bool(self._thread and self._thread.is_alive())

    def start(self) -> None:
        """Start a run, unless one is under way."""
        with self._lock:
            if not self.is_running:
                self._progress, self._outcome = Progress(0, 0), None
                self._thread = threading.Thread(target=self._run, daemon=True)
                self._thread.start()

    def state(self) -> dict[str, Any]:
        """How far the latest run has come, and its report or its error once it has ended."""
        is_running, now = self.is_running, self._progress
        outcome = None if is_running else self._outcome
        report = outcome if isinstance(outcome, IndexReport) else None
        ended = {"report": plain(report), "summary": report and summary(report), "error": None if report else outcome}
        return {"running": is_running, "done": now.done, "total": now.total, "stage": now.stage, **ended}

    def _advance(self, now: Progress) -> None:
        if self._closing:
            raise StoppedError
        self._progress = now

    def _run(self) -> None:
        self._outcome = "the rescan broke off; run `songkin index` in a terminal to see why"
        try:
            self._outcome = self._catalogue.rescan(progress=self._advance)
        except SongkinError as error:
            self._outcome = str(error)
        except StoppedError:
            pass

    def close(self) -> None:
        """Stop a run, after the file in hand. What it has finished is kept."""
        self._closing = True
        if self._thread:
            self._thread.join()
