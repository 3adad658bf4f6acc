"""What the server keeps between requests: its threads, its background jobs with their results, and its caches."""

import asyncio
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import BinaryIO, Generic, TypeVar

from fastapi import HTTPException

from ...index import Catalogue, Group, IndexReport, Progress, ScanResult, SongkinError, Track
from ...index.storage.shards import Shards
from ..sources import temporary_copy
from .guards import BUSY
from .media import Playback

MAX_UNFINISHED_SCANS = 3
MAX_KEPT_SCANS = 50
_SEARCH_THREADS = 2
T = TypeVar("T")


class Job(Generic[T]):
    """One run of some long `work`, which takes a callback named ``progress``. It stops there once `closing` is set."""

    def __init__(self, work: Callable[..., T], threads: ThreadPoolExecutor, closing: threading.Event) -> None:
        self.progress = Progress(0, 0)
        self._closing = closing
        self.future = threads.submit(work, progress=self._advance)

    def _advance(self, progress: Progress) -> None:
        if self._closing.is_set():
            raise CancelledError
        self.progress = progress


class Service:
    """One catalogue, and the work that goes on beside the requests: searches, scans, grouping and rescanning."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.playback = Playback()
        #: The state of the catalogue's files when the latest page of the library was read, and that page.
        self.last_page: tuple[object, list[Track]] = None, []
        self.rescan: Job[IndexReport] | None = None
        #: The latest scans, each under an id that cannot be guessed.
        self._scans: dict[str, Job[ScanResult]] = {}
        self._grouping: Job[list[Group]] | None = None
        self._grouped_state: object = None
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._scan_thread = ThreadPoolExecutor(1)
        self._job_threads = ThreadPoolExecutor(2)  # One for grouping, and one for rescanning.
        self._search_threads = ThreadPoolExecutor(_SEARCH_THREADS)
        self._search_threads.submit(self._warm_up)

    @cached_property
    def shards(self) -> Shards:
        """The catalogue's shards. Raises `SongkinError` while there is no catalogue."""
        return Shards(self.catalogue.folder)

    def _warm_up(self) -> None:
        """Read the list of tracks, and load the kernels and the vector files, before the first visitor needs them.

        An error here is not reported. The first request that meets it again does that.
        """
        first = self.catalogue.browse(limit=1)
        self.catalogue.browse("any word", limit=1)  # Only a search reads the tracks' text.
        for track in first:
            self.catalogue.query(track.path, duration=30, shortlist=1)

    async def in_turn(self, work: Callable[[], T]) -> T:
        """Do some heavy `work` once one of the search threads is free."""
        return await asyncio.wrap_future(self._search_threads.submit(work))

    def track(self, id: str) -> Track:
        """The track with this id, or 404."""
        try:
            return self.catalogue.track(id)
        except SongkinError as error:
            raise HTTPException(404, str(error)) from None

    def start_scan(self, recording: BinaryIO, name: str) -> str:
        """Queue the scan of an upload, and return its id. A copy of the upload is kept until the scan ends."""
        copy = ExitStack()

        def scan(progress: Callable[[Progress], None]) -> ScanResult:
            with copy:
                progress(Progress(0, 0))  # The server may have begun to stop while this waited its turn.
                return replace(self.catalogue.scan(path, progress=progress), query=name)

        with self._lock:
            if sum(not job.future.done() for job in self._scans.values()) >= MAX_UNFINISHED_SCANS:
                raise HTTPException(*BUSY)
            path = copy.enter_context(temporary_copy(recording, name))
            id = secrets.token_urlsafe(12)
            self._scans[id] = Job(scan, self._scan_thread, self._closing)
            if len(self._scans) > MAX_KEPT_SCANS:
                del self._scans[next(iter(self._scans))]
        return id

    def scan(self, id: str) -> Job[ScanResult]:
        """The scan with this id, or 404."""
        if job := self._scans.get(id):
            return job
        raise HTTPException(404, "this scan is no longer kept; send the recording again")

    def start_rescan(self) -> None:
        """Start to rescan the catalogue's own folders and lists, unless that is under way."""
        with self._lock:
            if not self.rescan or self.rescan.future.done():
                self.rescan = Job(self.catalogue.rescan, self._job_threads, self._closing)

    def groups(self) -> tuple[Progress, list[Group] | None]:
        """How far grouping has come, and the groups once they are ready. A changed catalogue starts it anew."""
        # The decisions count too: two quick ones can leave a file with the same size and, on some drives, time.
        state = self.shards.file_state(), self.catalogue.decisions()
        with self._lock:
            job = self._grouping
            if not job or (job.future.done() and state != self._grouped_state):
                self._grouped_state = state
                job = self._grouping = Job(self.catalogue.groups, self._job_threads, self._closing)
            if state != self._grouped_state or not job.future.done():
                return job.progress, None
            if job.future.exception():
                self._grouping = None  # This request gets the error, and the next tries again.
            return job.progress, job.future.result()

    def close(self) -> None:
        """Stop each job at its next report of progress, wait for that, and delete all temporary files."""
        self._closing.set()
        self._search_threads.shutdown(cancel_futures=True)
        self._scan_thread.shutdown()
        self._job_threads.shutdown()
        self.playback.close()
