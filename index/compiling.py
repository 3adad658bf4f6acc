"""Compiling the kernels that a job needs before it starts, a part on each core.

This only saves time. A kernel that is not ready is compiled where it is first used.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

from ..engine import __name__ as engine_name
from ..engine.kernel_cache import kernel_folder
from .parallel import after_fork, cores, same_modules

FEATURES, MATCHING = "features", "matching"
#: The parts of ``engine/warm_up.py``, the slowest first.
_PARTS = ("aac", "mp3", MATCHING, FEATURES)
_READERS = {".m4a": "aac", ".m4b": "aac", ".mp4": "aac", ".aac": "aac", ".mp3": "mp3"}
_PATIENCE_SECONDS = 300

_log = logging.getLogger("songkin")
_one_at_a_time = threading.Lock()


@after_fork
def _start_afresh() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


def parts_to_read(paths: Iterable[str | os.PathLike[str]]) -> set[str]:
    """The parts that analysing these files is likely to need."""
    return {_READERS.get(os.path.splitext(path)[1].lower(), FEATURES) for path in paths} | {FEATURES}


def _compile(part: str) -> None:
    command = [sys.executable, "-P", "-m", f"{engine_name}.warm_up", part]
    with suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run(
            command,
            env=os.environ | same_modules() | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_SECONDS,
            check=False,
        )


def compile_ahead(parts: set[str]) -> None:
    """Return once `parts` have been compiled, unless there is nothing to do side by side."""
    folder = kernel_folder()
    if folder is None or cores() < 2:
        return
    with _one_at_a_time:
        missing = [part for part in _PARTS if part in parts and not (folder / f"{part}.tried").exists()]
        if len(missing) < 2:
            return
        _log.info(f"compiling {len(missing)} parts for this CPU; the code is kept for later runs")
        pool = ThreadPoolExecutor(cores())
        try:
            running = {pool.submit(_compile, part): part for part in missing}
            for done, finished in enumerate(as_completed(running), 1):
                _log.info(f"compiling: {done} of {len(missing)} done")
                with suppress(OSError):
                    (folder / f"{running[finished]}.tried").touch()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
