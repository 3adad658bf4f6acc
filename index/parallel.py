"""This process's cores and threads, and starting afresh in a forked child, which inherits none of the threads."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
FutureT = TypeVar("FutureT")

#: More threads than this would only queue for the Python between the kernels.
_MOST_THREADS = 4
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


def in_order(submit: Callable[[T], FutureT], tasks: Iterable[T], ahead: int) -> Iterator[FutureT]:
    """The future of each task, in order, with no more than `ahead` submitted beyond it."""
    pending: deque[FutureT] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) > ahead:
            yield pending.popleft()
    yield from pending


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
