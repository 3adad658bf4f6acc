"""Analysing files in separate processes, so that one that crashes or hangs a decoder fails alone.

They are plain subprocesses, not `multiprocessing` ones, so a script needs no ``__main__`` guard.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import LifoQueue
from typing import Any, TypeVar

from ...engine.errors import SongkinError
from ..storage.records import Analysed, Rejected

T = TypeVar("T")
_log = logging.getLogger("songkin")
COMMAND = (sys.executable, "-P", "-m", f"{__package__}.analyser")
#: A file may take this long, which covers compiling on a slow machine, and a second more for each 100 kB.
PATIENCE_SECONDS = 300.0
_BYTES_A_SECOND = 100_000
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
#: Stops glibc from handing each run's buffers back to the system and faulting them in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(8 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}


class Worker:
    """One process, started on first use and again after it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._stopped = False

    def _start(self) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.DEVNULL,
        }
        try:  # In a session of its own, so that Ctrl-C reaches only the parent.
            environment = _KEEP_MEMORY | dict(os.environ) | _ONE_THREAD | paths
            self._process = subprocess.Popen(COMMAND, env=environment, start_new_session=True, **pipes)
            pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            raise SongkinError(f"a worker could not start; run `{' '.join(COMMAND)}` to see why") from None

    def analyse(self, path: str, method: str) -> Analysed | Rejected:
        """The outcome for one file."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._start()
        if self._stopped:
            self._process.kill()
        limit = PATIENCE_SECONDS
        with suppress(OSError):
            limit += os.path.getsize(path) / _BYTES_A_SECOND
        timer = threading.Timer(limit, self._process.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump((path, method), self._process.stdin)
            self._process.stdin.flush()
            while isinstance(reply := pickle.load(self._process.stdout), str):
                _log.info(reply)
            return reply
        except (OSError, EOFError, pickle.UnpicklingError):
            timer.join(0.1)
            what = f"took more than {limit:.0f} s" if timer.finished.is_set() else "crashed its worker"
            self.close()
            return Rejected("failed", f"reading it {what}; check that it plays, then pass --retry")
        finally:
            timer.cancel()

    def stop(self) -> None:
        """From another thread: end the work in hand."""
        self._stopped = True
        if process := self._process:
            process.kill()

    def close(self) -> None:
        """End the process."""
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass


def in_order(submit: Callable[[T], Any], items: Iterable[T], ahead: int) -> Iterator[Any]:
    """The future of each item, in order, with no more than `ahead` submitted beyond it."""
    pending: deque[Any] = deque()
    for item in items:
        pending.append(submit(item))
        if len(pending) > ahead:
            yield pending.popleft()
    while pending:
        yield pending.popleft()


class Pool:
    """Up to `jobs` workers on this machine."""

    def __init__(self, jobs: int) -> None:
        self._workers = [Worker() for _ in range(jobs)]
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(jobs)

    def _analyse(self, path: str, method: str) -> Analysed | Rejected:
        worker = self._idle.get()
        try:
            return worker.analyse(path, method)
        finally:
            self._idle.put(worker)

    def analyse(self, paths: Iterable[str], method: str) -> Iterator[Analysed | Rejected]:
        """The outcome for each path, in order."""
        ahead = 64 * len(self._workers)
        for future in in_order(lambda path: self._threads.submit(self._analyse, path, method), paths, ahead):
            yield future.result()

    def close(self) -> None:
        """End all workers, at once."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()
