"""Spreading work over this machine's cores: threads for the kernels, and processes that compile the kernels ahead.

A forked child has none of its parent's threads. So whatever holds threads or locks registers with `after_fork`, and
starts afresh there.
"""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import chain, islice
from typing import TypeVar

from ..engine import __name__ as engine_name
from ..engine.errors import PathLike, logger
from ..engine.kernel_cache import kernel_folder

T = TypeVar("T")
R = TypeVar("R")

#: More threads than this would only queue for the Python between the kernels.
_MOST_THREADS = 4
#: `in_threads` keeps this many items waiting, so that the threads have work while the database is read.
_ITEMS_AHEAD = 8
_FIRST_PROCESS = os.getpid()


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def threads() -> ThreadPoolExecutor:
    """The threads that run the matching kernels."""
    return ThreadPoolExecutor(min(_MOST_THREADS, cores()), thread_name_prefix="songkin")


def same_modules() -> dict[str, str]:
    """The environment variable with which another Python process imports the same modules as this one."""
    return {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def batched(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    """The `items` in consecutive slices of this `size`. The last may be shorter."""
    return (items[first : first + size] for first in range(0, len(items), size))


def in_order(submit: Callable[[T], R], tasks: Iterable[T], ahead: int) -> Iterator[R]:
    """The future of each task, in order, with no more than `ahead` submitted beyond it."""
    pending: deque[R] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) > ahead:
            yield pending.popleft()
    yield from pending


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map` in the matching threads. Only a few of the `items` are read ahead, which bounds memory."""
    for future in in_order(lambda item: threads().submit(function, item), items, _ITEMS_AHEAD):
        yield future.result()


def in_order_ahead(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map`, with the next few items under way in threads of their own. So `function` may itself use `threads`."""
    items, count = iter(items), min(_MOST_THREADS, cores())
    first = list(islice(items, 2))
    if len(first) < 2:  # Ctrl-C can stop only the caller's own thread at once.
        yield from map(function, first)
        return
    pool = ThreadPoolExecutor(count)
    try:
        for future in in_order(lambda item: pool.submit(function, item), chain(first, items), count):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def after_fork(reset: Callable[[], None]) -> Callable[[], None]:
    """A decorator: call `reset` in every child that is forked from now on. Windows never forks."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)
    return reset


def is_forked() -> bool:
    """Whether this process was forked from one that had already loaded songkin."""
    return os.getpid() != _FIRST_PROCESS


after_fork(threads.cache_clear)


# Compiling ahead. It only saves time: a kernel that is not ready is compiled where it is first used.

#: The parts of the engine that ``engine/warm_up.py`` can compile, besides the readers.
FEATURES = "features"
MATCHING = "matching"
#: All parts, the slowest first.
_PARTS = ("aac", "mp3", MATCHING, FEATURES)
#: The part that reads the files with each extension.
_READERS = {".m4a": "aac", ".m4b": "aac", ".mp4": "aac", ".aac": "aac", ".mp3": "mp3"}
_COMPILING_TIMEOUT_SECONDS = 300


def parts_to_read(paths: Iterable[PathLike]) -> set[str]:
    """The parts that analysing these files is likely to need."""
    return {_READERS.get(os.path.splitext(path)[1].lower(), FEATURES) for path in paths} | {FEATURES}


def _compile(part: str) -> str:
    command = [sys.executable, "-P", "-m", f"{engine_name}.warm_up", part]
    with suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(
            command,
            env=os.environ | same_modules() | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_COMPILING_TIMEOUT_SECONDS,
            check=False,
        )
    return part


def compile_ahead(parts: set[str]) -> None:
    """Compile those `parts` that have never been tried, each in its own process. It does nothing for just one."""
    from filelock import FileLock  # Workers import this module too, and start sooner without it.

    folder = kernel_folder()
    if folder is None or cores() < 2:
        return
    with suppress(OSError), FileLock(folder / "compiling.lock"):  # The disk may be full.
        missing = [part for part in _PARTS if part in parts and not (folder / f"{part}.tried").exists()]
        if len(missing) < 2:
            return
        logger.info(f"compiling {len(missing)} parts for this CPU; the code is kept for later runs")
        with ThreadPoolExecutor(cores()) as pool:
            for done, part in enumerate(pool.map(_compile, missing), 1):
                logger.info(f"compiling: {done} of {len(missing)} done")
                (folder / f"{part}.tried").touch()
