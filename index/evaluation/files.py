"""Running one function on every file of a data set."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ...engine.errors import AudioError
from ..parallel import cores
from ..results import OnProgress, Problem, Progress

T = TypeVar("T")


def for_each(
    function: Callable[[str], T], paths: Sequence[str], *, jobs: int | None, progress: OnProgress
) -> tuple[dict[str, T], list[Problem]]:
    """The results by path, and the files that could not be read."""
    results, unreadable = {}, []
    pool = ThreadPoolExecutor(jobs or cores())
    try:
        for done, (path, future) in enumerate([(path, pool.submit(function, path)) for path in paths], 1):
            try:
                results[path] = future.result()
            except AudioError as error:
                unreadable.append(Problem(path, error.reason))
            if progress:
                progress(Progress(done, len(paths)))
    finally:
        pool.shutdown(cancel_futures=True)
    return results, unreadable
