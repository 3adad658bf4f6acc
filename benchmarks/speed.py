"""Our speed beside the peers', on one core: ``python benchmarks/speed.py [--write]``. Linux only.

Rivals take turns, and each figure is a median. Nothing else should be running.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import av
import librosa
import numpy as np
from common import CACHE, ROOT, SONGKIN, cover_pairs, derived, in_threads, music, peak_mb, publish, stereo
from covers import qmax

from songkin.engine import extract
from songkin.engine.features import chroma
from songkin.engine.features.segments import pack, step_seconds
from songkin.engine.match.alignment import smith_waterman
from songkin.engine.match.matchers import first_pass
from songkin.engine.source import bitstream_reader, open_container
from songkin.index import Catalogue

_FORMATS = {"AAC 128": ("m4a", 128), "AAC 256": ("m4a", 256), "MP3 128": ("mp3", 128), "MP3 320": ("mp3", 320)}
_TRACKS, _LONGEST_SECONDS, _COPIES, _RATE = 6, 360, 15, 44100


@contextmanager
def one_core() -> Iterator[None]:
    """For this thread and all that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def medians(*jobs: Callable[[], object], rounds: int = 3) -> list[float]:
    """Seconds for each job."""

    def seconds(job: Callable[[], object]) -> float:
        started = time.perf_counter()
        job()
        return time.perf_counter() - started

    return [
        statistics.median(times) for times in zip(*([seconds(job) for job in jobs] for _ in range(rounds)), strict=True)
    ]


def run(*command: object) -> None:
    """Run a process to its end."""
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)


def index(*arguments: object) -> None:
    """The whole command, start-up included, into a new catalogue."""
    with tempfile.TemporaryDirectory() as folder:
        run(SONGKIN, "index", *arguments, "--catalogue", folder)


def index_mb(path: Path) -> int:
    """The peak memory of `index`."""
    with tempfile.TemporaryDirectory() as folder:
        return peak_mb(SONGKIN, "index", path, "--catalogue", folder)


def corpus(suffix: str, kbps: int) -> list[Path]:
    """A few full-length tracks. Their folder holds `_COPIES` hard links to each, which are all analysed."""
    sources = [path for path in music() if 3e6 < path.stat().st_size < 7e6]
    sources = sources[:: max(1, len(sources) // _TRACKS)][:_TRACKS]
    sources = [path for path in sources if librosa.get_duration(path=path) < _LONGEST_SECONDS]
    files = in_threads(
        lambda path: derived(
            f"speed/{suffix}-{kbps}/{path.stem}.{suffix}", partial(stereo, path, _RATE), _RATE, kbps=kbps, channels=2
        ),
        sources,
    )
    for file, n in ((file, n) for file in files for n in range(1, _COPIES)):
        if not (link := file.with_stem(f"{file.stem}-{n}")).exists():
            link.hardlink_to(file)
    return files


def decode(path: Path) -> None:
    """PyAV decodes, and nothing else."""
    with av.open(str(path)) as container:
        for _ in container.decode(audio=0):
            pass


def decode_and_chroma(path: Path) -> None:
    """PyAV decodes to librosa's usual 22.05 kHz mono, and librosa takes the chroma."""
    resampler = av.AudioResampler("flt", "mono", 22050, frame_size=1 << 16)
    with av.open(str(path)) as container:
        pieces = [piece.to_ndarray()[0] for frame in container.decode(audio=0) for piece in resampler.resample(frame)]
    librosa.feature.chroma_stft(y=np.concatenate(pieces), sr=22050)


def parse(path: Path) -> None:
    """Only the coefficients that chroma needs."""
    with closing(open_container(path)) as container:
        for _ in bitstream_reader(container).spectra(chroma.MAX_HZ):
            pass


def indexing() -> None:
    """Per track, for each format."""
    rows, shares = [], []
    for name, (suffix, kbps) in _FORMATS.items():
        files, steps = corpus(suffix, kbps), (decode, decode_and_chroma, parse, partial(extract, rhythm=False), extract)
        for step in steps:
            step(files[0])
        with one_core():
            jobs = [
                partial(index, files[0].parent, "--jobs", 1),
                *(lambda s=s, files=files: list(map(s, files)) for s in steps),
            ]
            ours, bare, peer, parsing, covers, both = (1000 * seconds / len(files) for seconds in medians(*jobs))
        ours /= _COPIES
        rows.append(
            [
                name,
                f"{ours:.0f} ms",
                f"{bare:.0f} ms",
                f"**{bare / ours:.2f}x**",
                f"{peer:.0f} ms",
                f"**{peer / ours:.1f}x**",
            ]
        )
        stages = (parsing, covers - parsing, both - covers, ours - both)
        added = (both - covers) / (ours - both + covers)
        shares.append([name, *(f"{stage / ours:.0%}" for stage in stages), f"{added:.0%}", f"{index_mb(files[0])} MB"])
    header = ["Format", "All of `index`", "PyAV decode alone", "Ratio", "Decode and `chroma_stft`", "Ratio"]
    publish("speed.md", "indexing", header, rows, timed=True)
    header = ["Format", "Bitstream", "Chroma", "Rhythm", "Start-up, hashing, storing", "Rhythm adds", "Peak memory"]
    publish("speed.md", "stages", header, shares)


def others() -> None:
    """Rescoring, parallel indexing and start-up."""
    files = [path for side in cover_pairs() for path in side]
    long = (found for found in (extract(path, rhythm=False).chroma for path in files) if found.seconds > 240)
    a, b = (next(long).between(0, 500 * step_seconds(18)) for _ in range(2))
    screen, stored = first_pass(a, "default"), (18, pack(b.segments(step_seconds(18))))
    theirs = [np.ascontiguousarray(track.pooled(step_seconds(18), 1)[:, 0]) for track in (a, b)]
    binary = np.random.default_rng(0).random((500, 500)) > 0.9
    cells, folder, rows = np.where(binary, 1, -1).astype(np.int16), corpus("mp3", 320)[0].parent, []

    def add(name: str, peer: str, ours: float, other: float, *, slower: bool = False) -> None:
        times = (f"{1000 * seconds:,.{3 if seconds < 0.01 else 0}f} ms" for seconds in (ours, other))
        ratio = (
            f"{ours / other:.1f}x as long" if slower else f"{other / ours:,.{2 if other < 9 * ours else 0}f}x as fast"
        )
        rows.append([name, next(times), peer, next(times), f"**{ratio}**"])

    def hundred(job: Callable[[], object]) -> Callable[[], object]:
        return lambda: [job() for _ in range(100)]

    with tempfile.TemporaryDirectory() as catalogue:
        Catalogue(catalogue).add(files)
        with one_core():
            ours, peer = medians(lambda: screen([stored] * 100), lambda: qmax(*theirs), rounds=9)
            add("First pass, 500 x 500 segments", "Essentia, similarity and alignment", ours / 100, peer)
            rqa = partial(librosa.sequence.rqa, binary.astype(float), backtrack=False)
            ours, peer = medians(hundred(lambda: smith_waterman(cells, gap=1)), rqa, rounds=9)
            add("The alignment kernel", "`librosa.sequence.rqa`", ours / 100, peer)
            typer = partial(run, sys.executable, "-c", "import typer")
            add(
                "`songkin --help`",
                "`import typer`",
                *medians(partial(run, SONGKIN, "--help"), typer, rounds=9),
                slower=True,
            )
            query = partial(run, SONGKIN, "query", files[0], "--catalogue", catalogue)
            imports = partial(run, sys.executable, "-c", "import numba, faiss, duckdb, av")
            add(
                "A whole `query`, 80 tracks",
                "`import numba, faiss, duckdb, av`",
                *medians(query, imports, rounds=5),
                slower=True,
            )
    both = (folder, corpus("m4a", 256)[0].parent)
    add("`index --jobs 2`, 120 tracks", "`--jobs 1`", *medians(*(partial(index, *both, "--jobs", n) for n in (2, 1))))
    publish("speed.md", "others", ["Ours", "Time", "Against", "Time", "Ratio"], rows, timed=True)


def long_files() -> None:
    """Time and memory as one MP3 file grows."""
    sources, rows = corpus("mp3", 128), []
    block = b"".join(path.read_bytes()[2000:] for path in sources)
    for minutes in (45, 90, 180):
        size, path = minutes * 60 * 16000, CACHE / "speed" / "long.mp3"
        path.write_bytes((block * (size // len(block) + 1))[:size])
        rows.append([f"{minutes} min", f"{medians(partial(index, path), rounds=1)[0]:.1f} s", f"{index_mb(path)} MB"])
    publish("speed.md", "long", ["Length", "`index`", "Peak memory"], rows)


if __name__ == "__main__":
    for layer in ("engine", "index", "cli"):  # As pip does on installing, and as it has done for the peers.
        compileall.compile_dir(ROOT / layer, quiet=1)
    parts = (indexing, others, long_files)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
