"""Scans of uploaded recordings, one at a time in the background. The latest results are kept in memory."""

import secrets
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from starlette.exceptions import HTTPException

from ...index import Catalogue, Progress, ScanResult
from .background import StoppedError
from .guards import BUSY, RETRY

MOST_UNFINISHED, MOST_KEPT = 3, 50


@dataclass
class Scan:
    """The progress and the result of one background scan."""

    progress: Progress = field(default_factory=lambda: Progress(0, 0))
    result: Future[ScanResult] = field(init=False)


class Scans:
    """The queued, running and latest finished scans, each under an id that cannot be guessed."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._scans: dict[str, Scan] = {}
        self._lock = threading.Lock()
        self._thread = ThreadPoolExecutor(1)
        self._closing = False

    def start(self, name: str, copy: AbstractContextManager[Path]) -> str:
        """Queue the scan of a recording, whose `copy` is kept until it ends. Return its id."""
        with self._lock, ExitStack() as stack:
            if sum(not scan.result.done() for scan in self._scans.values()) >= MOST_UNFINISHED:
                raise HTTPException(503, BUSY, RETRY)
            path, scan, id = stack.enter_context(copy), Scan(), secrets.token_urlsafe(12)
            scan.result = self._thread.submit(self._run, scan, name, path, stack.pop_all())
            self._scans = dict([*self._scans.items(), (id, scan)][-MOST_KEPT:])
        return id

    def _run(self, scan: Scan, name: str, path: Path, copy: ExitStack) -> ScanResult:
        def advance(progress: Progress) -> None:
            if self._closing:
                raise StoppedError
            scan.progress = progress

        with copy:
            advance(scan.progress)
            return replace(self._catalogue.scan(path, progress=advance), query=name)

    def get(self, id: str) -> Scan:
        """A scan, or 404."""
        if scan := self._scans.get(id):
            return scan
        raise HTTPException(404, "this scan is no longer kept; send the recording again")

    def close(self) -> None:
        """Stop them all, and delete their copies."""
        self._closing = True
        self._thread.shutdown()
