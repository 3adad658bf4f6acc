"""Where the data sets are, and the cache of what is made from them.

Generated audio stays in the cache for good. What the engine has computed, such as a catalogue or alignments, is made
anew in each run, because the engine may have changed. With ``--reuse`` it is taken from the last run instead.
"""

import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import islice
from multiprocessing import get_context, parent_process
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from songkin.index import Catalogue
from songkin.index.evaluation.datasets import audio_files, load
from songkin.index.storage.records import Analysed
from songkin.index.storage.store import Store
from songkin.index.storage.transaction import Transaction
from songkin.index.workers import cores

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("SONGKIN_DATA", ROOT.parent / "shared" / "data"))
CACHE = Path(os.environ.get("SONGKIN_BENCH_CACHE", Path(tempfile.gettempdir(), "songkin-benchmarks")))
REUSE = "--reuse" in sys.argv
#: A smaller file among the games' music is a jingle or a sound effect.
_LEAST_MUSIC_BYTES = 1e6
_TRACKS_PER_COMMIT = 8192

CACHE.mkdir(parents=True, exist_ok=True)
threadpool_limits(1, "blas")  # As the command does. It holds for the peers too.


def dataset(name: str) -> Path:
    """A data set's folder."""
    if not (DATA / name).is_dir():
        sys.exit(f"{DATA / name}: not found; point SONGKIN_DATA at the folder that holds {name}")
    return DATA / name


def files_of(*names: str) -> list[str]:
    """The audio files of some data sets."""
    return [path for name in names for path in audio_files(dataset(name))]


def covers_list(number: int) -> list[str]:
    """The files of list 1 or of list 2 of `covers40`. Both are in the order of their works."""
    items = sorted(load(dataset("covers40")), key=lambda item: item.label)
    return [item.path for item in items if item.side == number]


def soundtracks() -> list[Path]:
    """Full-length stereo music that is in no data set: that in SONGKIN_MUSIC, or else that of Debian's games."""
    folder = Path(os.environ.get("SONGKIN_MUSIC", "/usr/share/games"))
    audio = [path for path in folder.rglob("*") if path.suffix in (".ogg", ".opus", ".flac")]
    music = sorted(path for path in audio if path.stat().st_size > _LEAST_MUSIC_BYTES)
    if not music:
        sys.exit(f"{folder}: no music; install wesnoth-1.16-music, singularity-music and warzone2100-music")
    return music


def reusable(name: str, make: Callable[[], T]) -> T:
    """What `make` returns. With ``--reuse``, or in a worker, it is what that last returned."""
    path = CACHE / f"{name}.pickle"
    if not ((REUSE or parent_process()) and path.exists()):
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def indexed(name: str, paths: Iterable[str | Path]) -> Catalogue:
    """A new catalogue of some files or folders, in the cache. With ``--reuse``, it is that of the last run."""
    if not REUSE:
        shutil.rmtree(CACHE / name, ignore_errors=True)
    catalogue = Catalogue(CACHE / name)
    catalogue.add(paths)
    return catalogue


def catalogue_with(folder: Path, tracks: Iterable[Analysed]) -> Catalogue:
    """The catalogue in a `folder`, after storing `tracks` in it. They get vectors at the next `add` or `rebuild`."""
    catalogue = Catalogue(folder)
    if not catalogue.exists:
        catalogue.add([])
    remaining = iter(tracks)
    while batch := list(islice(remaining, _TRACKS_PER_COMMIT)):
        Store(folder).apply(Transaction(insert=batch))
    return catalogue


def in_threads(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """`map` on all cores, for work that is mostly in kernels or in other programs."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(function, items))


def in_processes(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """`map` on all cores, for work that is mostly in Python."""
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        return list(pool.map(function, *arguments))
