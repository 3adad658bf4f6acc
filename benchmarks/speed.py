"""The time of indexing beside the peers', on one core, and that of whole jobs, on every core. It needs Linux.

Each figure is a median of several rounds, and rivals take turns. Nothing else should be running.
"""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import numpy as np
from librosa import get_duration

from songkin.engine.arrays import Array
from songkin.index import Catalogue
from songkin.index.storage.records import Analysed, stamp_of
from songkin.index.storage.store import Store
from training.material.audio import run_program
from training.material.data import CACHE, catalogue_with, covers_list, files_of, in_threads, indexed, soundtracks
from training.material.library import MIXED, recordings

from .peers import librosa
from .report import SONGKIN, Stopwatch, publish, run

#: Each format's suffix, and the bitrates in kbps that its files take in turn.
_FORMATS = {"AAC": ("m4a", (128, 256)), "MP3": ("mp3", (128, 320))}
#: Music of this length counts as a full-length song.
_SHORTEST_SONG_SECONDS = 150
_LONGEST_SONG_SECONDS = 480
_ROUNDS = 3
#: One in this many tracks of the mixed library is a warm query.
_QUERY_STEP = 11
_UNCHANGED_FILES = 100_000
_FILES_PER_ALBUM = 12


@contextmanager
def _on_one_core() -> Iterator[None]:
    """It holds for this thread, and for all that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def _songs(suffix: str, bitrates: Sequence[int]) -> list[Path]:
    """Encode every full-length soundtrack in one format, as 44.1 kHz stereo, into a folder of their own."""
    sources = [
        path for path in soundtracks() if _SHORTEST_SONG_SECONDS <= get_duration(path=path) <= _LONGEST_SONG_SECONDS
    ]
    folder = CACHE / f"songs-{suffix}"
    folder.mkdir(exist_ok=True)

    def encoded(number: int) -> Path:
        path = folder / f"{number}.{suffix}"
        if not path.exists():
            draft = CACHE / path.name
            options = ["-vn", "-ar", 44100, "-ac", 2, "-b:a", f"{bitrates[number % 2]}k", "-aac_coder", "fast"]
            run_program("ffmpeg", "-v", "error", "-y", "-i", sources[number], *options, draft)
            draft.rename(path)
        return path

    return in_threads(encoded, range(len(sources)))


def _index(files: Sequence[Path]) -> None:
    """The whole command, with its start-up, into a new catalogue."""
    with TemporaryDirectory() as folder:
        run_program(SONGKIN, "index", *files, "--jobs", 1, "--catalogue", folder)


def _decode_with_ffmpeg(files: Sequence[Path]) -> None:
    """The program decodes one file after another on one thread, to no output. It starts once, as `index` does."""
    listing = files[0].with_name("files.txt")
    listing.write_text("".join(f"file {path.name}\n" for path in files))
    options = ["-v", "error", "-xerror", "-filter_threads", 1, "-threads", 1]
    run_program("ffmpeg", *options, "-f", "concat", "-i", listing, "-f", "null", "-")


def _decode_with_pyav(files: Sequence[Path]) -> None:
    """A Python loop takes PyAV's frames, and does nothing with them."""
    for path in files:
        with av.open(str(path)) as container:
            for _ in container.decode(audio=0):
                pass


def _librosa_chroma(files: Sequence[Path]) -> None:
    for path in files:
        librosa.decoded_chroma(path)


def _timed(job: Callable[..., object], *arguments: object) -> tuple[float, float]:
    """The seconds and the core-seconds of one call."""
    with Stopwatch() as watch:
        job(*arguments)
    return watch.seconds, watch.core_seconds


def indexing() -> None:
    """The time for a track in each format."""
    rivals = (_index, _decode_with_ffmpeg, _decode_with_pyav, _librosa_chroma)
    rows = []
    for name, encoding in _FORMATS.items():
        files = _songs(*encoding)
        for rival in rivals:  # Compiling is no part of it.
            rival(files[:1])
        with _on_one_core():
            seconds = [[_timed(rival, files)[0] for rival in rivals] for _ in range(_ROUNDS)]
        ours, *peers = 1000 * np.median(seconds, axis=0) / len(files)
        rows.append([name, len(files), f"{ours:.0f} ms", *(f"{peer:.0f} ms, **{peer / ours:.2f}x**" for peer in peers)])
    version = run_program("ffmpeg", "-version").decode().split()[2].partition("-")[0]
    peer_names = [f"`ffmpeg` {version}", "A loop over PyAV's frames", "PyAV and `chroma_stft`"]
    publish("speed", ["Format", "Files", "All of `index`", *peer_names], rows, name="indexing", timed=True)


@contextmanager
def _copy_of(catalogue: Catalogue) -> Iterator[Path]:
    """A folder for one round, so that the next does not find the backgrounds and the links that this one keeps."""
    with TemporaryDirectory() as folder:
        yield shutil.copytree(catalogue.folder, Path(folder, "catalogue"))


def _warm_query(catalogue: Catalogue) -> Array:
    """The mean time of one, in a process that has searched already."""
    queries = recordings().paths_in(MIXED)[::_QUERY_STEP]
    with _copy_of(catalogue) as folder, Catalogue(folder) as copy:
        copy.query(queries[0])
        return np.mean([_timed(copy.query, path) for path in queries], axis=0)


def _command(catalogue: Catalogue, *arguments: object) -> tuple[float, float]:
    with _copy_of(catalogue) as folder:
        return _timed(run_program, SONGKIN, *arguments, "--catalogue", folder)


def _first_demo() -> tuple[float, float]:
    with TemporaryDirectory() as no_kernels:
        return _timed(run_program, "env", f"NUMBA_CACHE_DIR={no_kernels}", SONGKIN, "demo")


def _empty_files(folder: Path, model: Analysed) -> Iterator[Analysed]:
    """Fill a `folder`, and give each file a copy of one track. Unchanged files are never opened, so they are empty."""
    for number in range(_UNCHANGED_FILES):
        album = number // _FILES_PER_ALBUM
        path = folder / f"Artist {album // 5}" / f"Album {album}" / f"{number} A Song.mp3"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        yield Analysed(replace(model.row, id=str(number), path=str(path), stamp=stamp_of(str(path))), model.payload)


def _unchanged_library() -> tuple[Catalogue, Path]:
    """A catalogue that is up to date, and its folder of files."""
    folder = CACHE.resolve() / "empty-files"
    catalogue = indexed("unchanged", files_of("ballroom57")[:1])
    if catalogue.stats().tracks == 1:
        (track,) = Store(catalogue.folder).tracks()
        catalogue_with(catalogue.folder, _empty_files(folder, Analysed(*track)))
    assert catalogue.add(folder).unchanged == _UNCHANGED_FILES
    return catalogue, folder


def jobs() -> None:
    """What each whole job takes. These catalogues are only ever copied, and so keep nothing from a search."""
    mixed = indexed("unsearched-mixed", recordings().paths_in(MIXED))
    covers = indexed("unsearched-covers40", files_of("covers40"))
    among_covers = f"among {covers.stats().tracks} tracks"
    queries = covers_list(1)
    large, folder = _unchanged_library()
    timings: dict[str, Callable[[], Sequence[float] | Array]] = {
        f"A warm query among {mixed.stats().tracks} tracks": partial(_warm_query, mixed),
        f"`query`, one file {among_covers}": partial(_command, covers, "query", queries[0]),
        f"`query`, {len(queries)} files {among_covers}": partial(_command, covers, "query", *queries),
        f"`groups`, {mixed.stats().tracks} tracks": partial(_command, mixed, "groups"),
        f"`index`, {_UNCHANGED_FILES:,} unchanged files": partial(_command, large, "index", folder),
        "The first `demo`, with compiling": _first_demo,
    }
    rows = []
    for name, timing in timings.items():
        medians = np.median([timing() for _ in range(_ROUNDS)], axis=0)
        rows.append([name, *(f"{seconds:.2f}" for seconds in medians)])
    publish("speed", ["Job", "Seconds", "Core-seconds"], rows, name="jobs", timed=True)


if __name__ == "__main__":
    run(indexing, jobs)
