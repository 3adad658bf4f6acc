"""Analysing files in separate processes, so that one that crashes or hangs a decoder fails alone.

They are plain subprocesses, not `multiprocessing` ones, so a script needs no ``__main__`` guard. Each runs
``analyser.py``, which takes a `Task`, a `Hearing` or a `Listening`, and gives its `Outcome`. They never load FAISS,
whose OpenMP must not meet that of CTranslate2.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from queue import LifoQueue
from typing import Any, NamedTuple, TypeAlias

from ...engine.errors import SongkinError
from ...engine.lyrics.words import Words
from ..storage.records import Analysed, Description, Rejected, Row
from ..workers import as_finished, compile_ahead, in_order, parts_to_read, same_modules


class Task(NamedTuple):
    """A file to read."""

    path: str
    method: str | None  #: how to analyse it; None to read only its `Description`
    starts: tuple[float, ...] = ()  #: the seconds at which its songs start, if those are to be analysed instead
    stream: int | None = None  #: as in `Row`
    encoding: str | None = None


class Hearing(NamedTuple):
    """A track to transcribe. With no `row`, the `model` is only fetched and loaded."""

    model: str
    row: Row | None = None


class Listening(NamedTuple):
    """The words of the first so many `windows` of a stretch of a query's file.

    A worker remembers where it has stopped, so to ask it for one more window costs only that one.
    """

    model: str
    path: str
    start: float
    duration: float
    stream: int | None
    windows: int


class Heard(NamedTuple):
    """What a `Listening` gives."""

    words: Words | None  #: None if the stretch has fewer windows


#: The kind of `Rejected` for a `Hearing` or a `Listening` whose model cannot be used, whatever the track.
NO_MODEL = "no model"


class Parts(NamedTuple):
    """The songs of one file."""

    content: bytes  #: the file's `content_hash`
    songs: list[Analysed | Rejected]


Outcome: TypeAlias = Analysed | Description | Parts | Words | Heard | Rejected
#: Runs tasks, here or on a cluster, and gives their outcomes in order.
TaskRunner: TypeAlias = Callable[[Iterable[Task]], Iterator[Outcome]]
#: Transcribes, here or on a cluster, and gives tasks with their outcomes as soon as any have finished.
Hearer: TypeAlias = Callable[[Iterable[Hearing]], Iterator[list[tuple[Hearing, Outcome]]]]


COMMAND = (sys.executable, "-P", "-m", f"{__package__}")
#: A file may take this long, which covers compiling on a slow machine, and a second more for each 100 kB.
PATIENCE_SECONDS = 300.0
_BYTES_A_SECOND = 100_000
#: A transcript may take this long, which covers fetching a large model, and so many times the track's length more.
_MODEL_SECONDS, _TIMES_THE_LENGTH = 3600.0, 20
#: Tasks that each worker may run ahead of a slow one, whose outcome must be taken first.
_TASKS_AHEAD = 64
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
#: Stops glibc from handing each run's buffers back to the system and faulting them in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(8 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}

_log = logging.getLogger("songkin")


def _patience(task: Task | Hearing | Listening) -> float:
    """The seconds after which a task is taken to hang."""
    if isinstance(task, Listening):
        return _MODEL_SECONDS
    if isinstance(task, Hearing):
        return _MODEL_SECONDS + (_TIMES_THE_LENGTH * task.row.duration if task.row else 0)
    with suppress(OSError):
        return PATIENCE_SECONDS + os.path.getsize(task.path) / _BYTES_A_SECOND
    return PATIENCE_SECONDS


class Worker:
    """One process, started on first use and again after it dies."""

    def __init__(self) -> None:
        self._process: Any = None
        self._stopped = False

    def _start(self) -> None:
        try:
            self._process = subprocess.Popen(
                COMMAND,
                env=_KEEP_MEMORY | dict(os.environ) | _ONE_THREAD | same_modules(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                # Ctrl-C must reach only the parent, or it would pass for a file that crashes its worker.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            raise SongkinError(f"a worker could not start; run `{' '.join(COMMAND)}` to see why") from None

    def _exchange(self, task: Task | Hearing | Listening) -> Outcome:
        """Send a task, and pass on the worker's notices until its outcome arrives."""
        pickle.dump(task, self._process.stdin)
        self._process.stdin.flush()
        while isinstance(reply := pickle.load(self._process.stdout), str):
            _log.info(reply)
        return reply

    def perform(self, task: Task | Hearing | Listening) -> Outcome:
        """The outcome of one task. A crash or a hang is an outcome too."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._start()
        if self._stopped:
            self._process.kill()
        limit = _patience(task)
        timer = threading.Timer(limit, self._process.kill)
        timer.daemon = True
        timer.start()
        try:
            return self._exchange(task)
        except (OSError, EOFError, pickle.UnpicklingError):
            timer.join(0.1)
            what = f"took more than {limit:.0f} s" if timer.finished.is_set() else "crashed its worker"
            self.close()
            if not isinstance(task, Task):
                return Rejected("failed", f"it {what}; if memory is short, use fewer --jobs", lasting=False)
            return Rejected("failed", f"reading it {what}; check that it plays, then pass --retry")
        finally:
            timer.cancel()

    def stop(self) -> None:
        """Kill the process, from another thread, to end the task in hand."""
        self._stopped = True
        if process := self._process:
            process.kill()

    def close(self) -> None:
        """End the process."""
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:  # Leaving the block closes its pipes and waits for it.
                pass


class Pool:
    """Up to `jobs` workers on this machine."""

    def __init__(self, jobs: int) -> None:
        self._workers = [Worker() for _ in range(jobs)]
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(jobs)
        self._has_analysed = False

    def _perform(self, task: Task | Hearing) -> Outcome:
        worker = self._idle.get()
        try:
            return worker.perform(task)
        finally:
            self._idle.put(worker)

    def run(self, tasks: Iterable[Task]) -> Iterator[Outcome]:
        """The outcome of each task, in order."""
        self._has_analysed = True
        ahead = _TASKS_AHEAD * len(self._workers)
        tasks = iter(tasks)
        first = list(islice(tasks, ahead))
        if len(self._workers) > 1 and (analysed := [task.path for task in first if task.method]):
            compile_ahead(parts_to_read(analysed))  # Else every worker would compile the same kernels.
        for future in in_order(lambda task: self._threads.submit(self._perform, task), chain(first, tasks), ahead):
            yield future.result()

    def hear(self, tasks: Iterable[Hearing]) -> Iterator[list[tuple[Hearing, Outcome]]]:
        """A `Hearer`. The workers start afresh, without the memory that the analysis has taken."""
        for worker in self._workers if self._has_analysed else ():
            worker.close()
        self._has_analysed = False
        ahead, pause = 2 * len(self._workers), partial(time.sleep, 0.02)
        for finished in as_finished(lambda task: self._threads.submit(self._perform, task), tasks, ahead, pause):
            yield [(task, future.result()) for task, future in finished]

    def close(self) -> None:
        """End all workers, at once."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()
