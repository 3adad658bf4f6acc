"""The long jobs that run beside the server: scans of uploads, grouping, and rescanning the library."""

import secrets
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import BinaryIO, Generic, TypeVar

from fastapi import HTTPException

from ...index import Catalogue, Group, IndexReport, Progress, ScanResult
from ..sources import temporary_copy
from .guards import BUSY

MAX_UNFINISHED_SCANS = 3
MAX_KEPT_SCANS = 50
Result = TypeVar("Result")


class Job(Generic[Result]):
    """One run of some `work`, which takes a callback named ``progress``. It stops there once `closing` is set."""

    def __init__(self, work: Callable[..., Result], threads: ThreadPoolExecutor, closing: threading.Event) -> None:
        self.progress = Progress(0, 0)
        self._closing = closing
        self.future: Future[Result] = threads.submit(work, progress=self._advance)

    def _advance(self, progress: Progress) -> None:
        if self._closing.is_set():
            raise CancelledError
        self.progress = progress


class Background:
    """Starts the jobs of one catalogue, and keeps their results until the server stops."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._scan_thread = ThreadPoolExecutor(1)
        self._other_threads = ThreadPoolExecutor(2)  # One for grouping, and one for rescanning.
        #: The latest scans, each under an id that cannot be guessed.
        self.scans: dict[str, Job[ScanResult]] = {}
        self.rescan: Job[IndexReport] | None = None
        self._grouping: Job[list[Group]] | None = None
        self._grouped_state: object = None

    def start_scan(self, recording: BinaryIO, name: str) -> str:
        """Queue the scan of an upload, and return its id. A copy of the upload is kept until the scan ends."""
        with self._lock:
            if sum(not scan.future.done() for scan in self.scans.values()) >= MAX_UNFINISHED_SCANS:
                raise HTTPException(*BUSY)
            copy = ExitStack()
            path = copy.enter_context(temporary_copy(recording, name))

            def scan(progress: Callable[[Progress], None]) -> ScanResult:
                with copy:
                    progress(Progress(0, 0))  # The server may have begun to stop while this waited its turn.
                    return replace(self._catalogue.scan(path, progress=progress), query=name)

            id = secrets.token_urlsafe(12)
            self.scans[id] = Job(scan, self._scan_thread, self._closing)
            if len(self.scans) > MAX_KEPT_SCANS:
                del self.scans[next(iter(self.scans))]
        return id

    def start_rescan(self) -> None:
        """Start to rescan the catalogue's own folders and lists, unless that is under way."""
        with self._lock:
            if not self.rescan or self.rescan.future.done():
                self.rescan = Job(self._catalogue.rescan, self._other_threads, self._closing)

    def groups(self, state: object) -> tuple[Progress, list[Group] | None]:
        """How far grouping has come, and the groups once they are ready. It starts anew for a changed `state`."""
        with self._lock:
            job = self._grouping
            if not job or (job.future.done() and state != self._grouped_state):
                self._grouped_state = state
                job = self._grouping = Job(self._catalogue.groups, self._other_threads, self._closing)
            if state != self._grouped_state or not job.future.done():
                return job.progress, None
            if job.future.exception():
                self._grouping = None  # This request gets the error, and the next tries again.
            return job.progress, job.future.result()

    def close(self) -> None:
        """Stop each job at its next report of progress, and wait for that."""
        self._closing.set()
        self._scan_thread.shutdown()
        self._other_threads.shutdown()
