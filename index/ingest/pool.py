"""Reading files in separate processes, so that one that crashes or hangs a decoder fails alone.

Each process runs ``analyser.py``. They are plain subprocesses, so a user's script needs no ``__main__`` guard. The
process that stores never loads numba, and the workers never load FAISS, whose OpenMP must not meet that of CTranslate2.

loky cannot take the place of this. It cannot start from a daemonic process, which every Dask worker with a nanny is,
and its workers stay alive when their parent is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain, islice
from queue import LifoQueue
from typing import Any, NamedTuple, Protocol, TypeVar

from ...engine.errors import SongkinError, logger
from ...engine.lyrics.words import Words
from ..storage.records import NO_TAGS, Analysed, Contents, Rejected, Tags
from ..workers import compile_ahead, cores, in_order, parts_to_read, same_modules

COMMAND = (sys.executable, "-P", "-m", f"{__package__}")
#: A file may take this long, which covers compiling on a slow machine,
PATIENCE_SECONDS = 300.0
#: and a second more for this many of its bytes.
_BYTES_A_SECOND = 100_000
#: The tasks that each worker may run ahead of a slow one, whose outcome must be taken first.
_TASKS_AHEAD = 64
#: How often to look whether a slow task has finished.
_POLL_SECONDS = 0.05
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
#: Stops glibc from handing each file's buffers back to the system and faulting them in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(8 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}
#: What talking to a process raises once it has died.
_DIED = (OSError, EOFError, pickle.UnpicklingError)


class Work(Protocol):
    """Whatever a worker can do: a `Task`, or an object whose ``perform()`` gives its outcome."""

    @property
    def timeout_seconds(self) -> float:
        """After this long, it is taken to hang."""


WorkT = TypeVar("WorkT", bound=Work)


class Task(NamedTuple):
    """A file to read. The outcome is `Analysed`, a `Description` or `Parts`, or else `Rejected`."""

    path: str
    method: str | None  #: how to analyse it; None to read only its `Description`
    starts: tuple[float, ...] = ()  #: the seconds at which its songs start, if those are to be analysed as `Parts`
    stream: int | None = None  #: this and the next are as in `Row`
    encoding: str | None = None

    @property
    def timeout_seconds(self) -> float:
        """After this long, it is taken to hang."""
        with suppress(OSError):
            return PATIENCE_SECONDS + os.path.getsize(self.path) / _BYTES_A_SECOND
        return PATIENCE_SECONDS


class Description(NamedTuple):
    """What a file says of itself, which is read without decoding it. All but the `lyrics` are as in `Row`."""

    tags: Tags = NO_TAGS
    bitrate: int | None = None
    contents: Contents | None = None
    encoding: str | None = None
    lyrics: Words | None = None  #: those in its tags


class Parts(NamedTuple):
    """The songs of one file."""

    content: bytes  #: the hash of the file's bytes
    songs: list[Analysed | Rejected]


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
            pickle.load(self._process.stdout)  # It says that it has started.
        except _DIED:
            self.close()
            raise SongkinError(f"a worker could not start; run `{' '.join(COMMAND)}` to see why") from None

    def perform(self, task: Work) -> Any:
        """The outcome of one task. A crash or a hang gives `Rejected`."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._start()
        if self._stopped:
            self._process.kill()
        limit = task.timeout_seconds
        timer = threading.Timer(limit, self._process.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(task, self._process.stdin)
            self._process.stdin.flush()
            while isinstance(reply := pickle.load(self._process.stdout), str):  # Text is a notice for the user.
                logger.info(reply)
            return reply
        except _DIED:
            timer.join(0.1)
            what = f"took more than {limit:.0f} s" if timer.finished.is_set() else "crashed its worker"
            self.close()
            if isinstance(task, Task):
                return Rejected("failed", f"reading it {what}; check that it plays, then pass --retry")
            return Rejected("failed", f"it {what}; if memory is short, use fewer --jobs", lasting=False)
        except KeyboardInterrupt:  # The process is still at the task, and nobody will take its outcome.
            self.close()
            raise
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
            with suppress(OSError), process:  # Leaving the block closes its pipes and waits for it.
                process.kill()


class Workers(ABC):
    """Several workers: a `Pool` on this machine, or a `Cluster`."""

    @abstractmethod
    def size(self) -> int:
        """How many tasks can run at a time. Raises `SongkinError` if there is no worker left."""

    @abstractmethod
    def submit(self, task: Work) -> Any:
        """Start a task, and give its future."""

    def result(self, future: Any, what: str) -> Any:
        """Wait for a task's outcome. `what` starts the message if the workers themselves fail."""
        return future.result()

    def run(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """The outcome of each task, in order."""
        for future in in_order(self.submit, tasks, _TASKS_AHEAD * self.size()):
            yield self.result(future, "indexing stopped")

    def as_finished(self, tasks: Iterable[WorkT]) -> Iterator[list[tuple[WorkT, Any]]]:
        """Each item has the tasks that have finished since the last item, with their outcomes. It is for slow tasks."""
        tasks = iter(tasks)
        running: dict[Any, WorkT] = {}  #: by future
        while True:
            for task in islice(tasks, max(0, 2 * self.size() - len(running))):
                running[self.submit(task)] = task
            if not running:
                return
            if done := [future for future in running if future.done()]:
                yield [(running.pop(future), self.result(future, "transcribing stopped")) for future in done]
            else:
                time.sleep(_POLL_SECONDS)


class Pool(Workers):
    """Up to `jobs` workers on this machine, by default one for each core. Each starts only when it is needed."""

    def __init__(self, jobs: int | None) -> None:
        self._workers = [Worker() for _ in range(jobs or cores())]
        self._idle: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(self.size())

    def size(self) -> int:
        return len(self._workers)

    def submit(self, task: Work) -> Any:
        return self._threads.submit(self._perform, task)

    @contextmanager
    def borrowed(self) -> Iterator[Worker]:
        """An idle worker, for the length of the block. This waits until there is one."""
        worker = self._idle.get()
        try:
            yield worker
        finally:
            self._idle.put(worker)

    def _perform(self, task: Work) -> Any:
        with self.borrowed() as worker:
            return worker.perform(task)

    def run(self, tasks: Iterable[Task]) -> Iterator[Any]:
        tasks = iter(tasks)
        first = list(islice(tasks, _TASKS_AHEAD * self.size()))
        if self.size() > 1 and (analysed := [task.path for task in first if task.method]):
            compile_ahead(parts_to_read(analysed))  # Otherwise every worker would compile the same kernels.
        return super().run(chain(first, tasks))

    def close(self) -> None:
        """End all workers, at once."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()
