"""Where compiled kernels are kept.

numba renews a kernel only when the kernel's own file changes. But a kernel also holds the tables and helpers of other
files. So each state of the engine's source gets a folder of its own, and an upgrade starts with an empty one.
It never lies inside the package: pip would leave it there, and it would then hide an editable install.
"""

import hashlib
import os
import shutil
import tempfile
import zlib
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_ENGINE = Path(__file__).resolve().parent


@cache
def engine_digest() -> str:
    """A short name for the engine's present source and tables."""
    digest = hashlib.sha256()
    for path in sorted([*_ENGINE.rglob("*.py"), *_ENGINE.rglob("*.json")]):
        digest.update(path.relative_to(_ENGINE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


def _homes() -> list[Path]:
    """The places that may hold this installation's kernels, the best first."""
    installation = f"kernels-{zlib.crc32(os.fsencode(_ENGINE)):08x}"
    homes = [user_cache_path("songkin", appauthor=False) / installation]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        homes.insert(0, Path(chosen) / f"songkin-{installation}")
    return homes


def _make_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def kernel_folder() -> Path | None:
    """The folder for this source's kernels, or None if nowhere is writable. Those of other sources are deleted."""
    digest = engine_digest()
    for home in _homes():
        if _make_writable(home / digest):
            for stale in set(home.iterdir()) - {home / digest}:
                shutil.rmtree(stale, ignore_errors=True)
            return home / digest
    return None
