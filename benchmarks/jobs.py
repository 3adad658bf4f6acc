"""Whole jobs, on every core: ``python benchmarks/jobs.py [--write] [whole] [growing] [against_release]``.

The last part runs only if it is named; see ``released.py``. Nothing else should be running.
"""

import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from common import CACHE, cover_pairs, publish
from pairs import mixed_library
from released import RELEASE, Songkin, current, released
from simulated import grow, unrelated

from songkin.engine.arrays import Array
from songkin.index import Catalogue, Progress
from songkin.index.storage import backgrounds, scored_pairs

#: So many tracks of the larger catalogue are examined. Each is looked up among all, so they cost what the others do.
_EXAMINED = 240


def _timed(job: Callable[[], object]) -> Array:
    """Seconds, and processor seconds with those of all child processes."""

    def clocks() -> Array:
        used = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return np.array([time.perf_counter(), sum(one.ru_utime + one.ru_stime for one in used)])

    before = clocks()
    job()
    return clocks() - before


def _library() -> list[str]:
    return [recording.path for recording in mixed_library()]


def _forget_searches(folder: Path) -> None:
    for name in (scored_pairs.FILE_NAME, backgrounds.FILE_NAME):
        (folder / name).unlink(missing_ok=True)


def _indexed(songkin: Songkin, files: list[str]) -> Path:
    """A cached catalogue that this songkin has made, without stored links or backgrounds."""
    folder = CACHE / f"real-{len(files)}-{songkin.name}"
    if not folder.exists():
        songkin.command("index", *files, "--catalogue", folder)
    _forget_searches(folder)
    return folder


def _warm_query(songkin: Songkin) -> Array:
    answers = songkin.ask(_indexed(songkin, _library()), _library()[::11])
    return np.mean([answer[:2] for answer in answers], axis=0)


def _query_command(songkin: Songkin, count: int) -> Array:
    queries, references = cover_pairs()
    folder = _indexed(songkin, queries + references)
    return _timed(lambda: songkin.command("query", *queries[:count], "--catalogue", folder, "--format", "json"))


def _groups(songkin: Songkin) -> Array:
    folder = _indexed(songkin, _library())
    return _timed(lambda: songkin.command("groups", "--catalogue", folder))


def _first_demo(songkin: Songkin) -> Array:
    with tempfile.TemporaryDirectory() as no_kernels:
        return _timed(lambda: songkin.command("demo", NUMBA_CACHE_DIR=no_kernels))


#: Each job, and the number of rounds whose median is taken.
_JOBS: dict[str, tuple[Callable[[Songkin], Array], int]] = {
    "A warm query among 722 tracks": (_warm_query, 3),
    "`query`, one file among 80 tracks": (lambda songkin: _query_command(songkin, 1), 11),
    "`query`, 40 files among 80 tracks": (lambda songkin: _query_command(songkin, 40), 3),
    "`groups`, 722 tracks": (_groups, 3),
    "The first `demo`, with compiling": (_first_demo, 5),
}


def _medians(name: str, *rivals: Songkin) -> Array:
    """A job's seconds and processor seconds, (rivals, 2). The rivals take turns."""
    job, rounds = _JOBS[name]
    medians = np.median([[job(songkin) for songkin in rivals] for _ in range(rounds)], axis=0)
    print(name, medians.round(2).tolist(), flush=True)
    return medians


def whole() -> None:
    """What each job takes."""
    rows = [[name, *(f"{seconds:.2f}" for seconds in _medians(name, current())[0])] for name in _JOBS]
    publish("speed.md", "jobs", ["Job", "Seconds", "Core-seconds"], rows, timed=True)


def against_release() -> None:
    """The same jobs, beside a release."""
    rows = []
    for name in _JOBS:
        ours, theirs = _medians(name, current(), released())
        cells = [(f"{a:.2f}", f"{b:.2f}", f"**{a / b:.2f}**") for a, b in zip(ours, theirs, strict=True)]
        rows.append([name, *cells[0], *cells[1]])
    header = ["Job", "Seconds", RELEASE, "Ratio", "Core-seconds", RELEASE, "Ratio"]
    publish(None, "jobs", header, rows, timed=True)


def _of_unrelated(size: int) -> Catalogue:
    """A cached catalogue of simulated tracks that match nothing, without stored links or backgrounds."""
    catalogue = Catalogue(CACHE / f"only-unrelated-{size}")
    if not catalogue.exists:
        catalogue.add(cover_pairs()[0][0])  # `grow` needs one real track as its model.
    grow(catalogue, size, unrelated)
    catalogue.add([])
    _forget_searches(catalogue.folder)
    return catalogue


def _work_a_track(catalogue: Catalogue) -> float:
    """Processor seconds, over the first `_EXAMINED` tracks."""
    marks: list[tuple[float, int]] = []

    def stop_in_time(progress: Progress) -> None:
        marks.append((time.process_time(), progress.done))
        if progress.done >= _EXAMINED:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        catalogue.groups(progress=stop_in_time)
    seconds, tracks = np.subtract(marks[-1], marks[0])
    return float(seconds / tracks)


def growing() -> None:
    """How the cost of `groups` grows with a catalogue of one kind of track, and what a later run costs."""
    small, large = _of_unrelated(1000), _of_unrelated(10_000)
    for catalogue in (small, large):  # Loading the kernels is no part of it.
        catalogue.query(next(catalogue.tracks()))
    with tempfile.TemporaryDirectory() as folder:
        copy = Catalogue(shutil.copytree(small.folder, Path(folder, "copy")))
        _, full = _timed(copy.groups)
        grow(copy, 1010, unrelated)
        copy.add([])
        _, later = _timed(copy.groups)
    each = full / 1000, _work_a_track(large)
    row = [f"{each[0]:.3f}", f"{each[1]:.3f}", f"**{each[1] / each[0]:.2f}**", f"**{later / full:.1%}**"]
    header = ["Core-seconds a track, among 1,000", "Among 10,000", "Ratio", "A run after adding 1% to the 1,000"]
    publish("speed.md", "growing", header, [row], timed=True)


if __name__ == "__main__":
    named = [part for part in (whole, growing, against_release) if part.__name__ in sys.argv]
    for part in named or (whole, growing):
        part()
