"""This process's cores and threads, and starting afresh in a forked child, which inherits none of the threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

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


def after_fork(reset: Callable[[], None]) -> Callable[[], None]:
    """A decorator: call `reset` in every child that is forked from now on. Windows never forks."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)
    return reset


def is_forked() -> bool:
    """Whether this process was forked from one that had already loaded songkin."""
    return os.getpid() != _FIRST_PROCESS


after_fork(threads.cache_clear)
