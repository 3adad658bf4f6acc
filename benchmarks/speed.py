"""Our speed beside the peers', on one core: ``python benchmarks/speed.py [--write] [PART ...]``. Linux only.

The parts are ``indexing``, ``parallel``, ``long_files`` and ``others``. ``against_release`` runs only if it is named;
see ``released.py``. Rivals take turns, and each figure is a median. Nothing else should be running.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache, partial
from pathlib import Path

import av
import librosa
import numpy as np
from common import SONGKIN, cover_pairs, derived, in_threads, music, peak_mb, publish, stereo
from covers import qmax
from released import RELEASE, Songkin, current, released

from songkin.engine import extract
from songkin.engine.features import chroma
from songkin.engine.features.segments import step_seconds
from songkin.engine.methods.default import METHOD
from songkin.engine.source import bitstream_reader, open_container

#: Each format's suffix, and the bitrates in kbps that its files take in turn.
_FORMATS = {"AAC": ("m4a", (128, 256)), "MP3": ("mp3", (128, 320))}
_RATE = 44100
#: The shortest and the longest music that counts as a full-length song, in seconds.
_SONG_SECONDS = (150, 480)
#: So many files of each format show where the time goes, and meet librosa.
_SAMPLE = 4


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


def index(*arguments: object, songkin: Callable[[], Songkin] = current) -> None:
    """The whole command, start-up included, into a new catalogue."""
    with tempfile.TemporaryDirectory() as folder:
        songkin().command("index", *arguments, "--catalogue", folder)


def index_mb(path: Path) -> int:
    """The peak memory of `index`."""
    with tempfile.TemporaryDirectory() as folder:
        return peak_mb(SONGKIN, "index", path, "--catalogue", folder)


@cache
def corpus(name: str) -> list[Path]:
    """Every full-length piece of the music in one format, in a folder of their own."""
    suffix, bitrates = _FORMATS[name]
    songs = [path for path in music() if _SONG_SECONDS[0] <= librosa.get_duration(path=path) <= _SONG_SECONDS[1]]

    def encoded(number: int) -> Path:
        samples = partial(stereo, songs[number], _RATE)
        return derived(f"songs/{suffix}/{number}.{suffix}", samples, _RATE, kbps=bitrates[number % 2], channels=2)

    return in_threads(encoded, range(len(songs)))


def _ffmpeg_version() -> str:
    if not shutil.which("ffmpeg"):
        sys.exit("ffmpeg: not found; install FFmpeg's program")
    return subprocess.check_output(["ffmpeg", "-version"], text=True).split()[2].partition("-")[0]


def ffmpeg(files: list[Path]) -> None:
    """The program decodes one file after another on one thread, to no output. It starts once, as `index` does."""
    with tempfile.TemporaryDirectory() as folder:
        for number, path in enumerate(files):  # Under plain names, which the list need not quote.
            Path(folder, f"{number}{path.suffix}").symlink_to(path.resolve())
        listing = Path(folder, "list.txt")
        listing.write_text("".join(f"file {number}{path.suffix}\n" for number, path in enumerate(files)))
        options = ["-nostdin", "-v", "error", "-xerror", "-filter_threads", 1, "-threads", 1]
        run("ffmpeg", *options, "-f", "concat", "-i", listing, "-f", "null", "-")


def decode(path: Path) -> None:
    """A Python loop takes PyAV's frames, and does nothing with them."""
    with av.open(str(path)) as container:
        for _ in container.decode(audio=0):
            pass


def decode_and_chroma(path: Path) -> None:
    """PyAV decodes to librosa's usual 22.05 kHz mono, and librosa takes the chroma with our window and hop."""
    resampler = av.AudioResampler("flt", "mono", 22050, frame_size=1 << 16)
    with av.open(str(path)) as container:
        pieces = [piece.to_ndarray()[0] for frame in container.decode(audio=0) for piece in resampler.resample(frame)]
    librosa.feature.chroma_stft(y=np.concatenate(pieces), sr=22050, n_fft=4096, hop_length=2048)


def parse(path: Path) -> None:
    """Only the coefficients that chroma needs."""
    with closing(open_container(path)) as container:
        for _ in bitstream_reader(container).spectra(chroma.MAX_HZ):
            pass


def _milliseconds_each(files: list[Path], *steps: Callable[[Path], object]) -> list[float]:
    """For a track, in each of some `steps`."""

    def on_all(step: Callable[[Path], object]) -> Callable[[], object]:
        step(files[0])
        return lambda: [step(file) for file in files]

    return [1000 * seconds / len(files) for seconds in medians(*map(on_all, steps))]


def indexing() -> None:
    """Per track, for each format."""
    times, shares, version = [], [], _ffmpeg_version()
    for name in _FORMATS:
        files = corpus(name)
        commands = partial(index, files[0].parent, "--jobs", 1), partial(ffmpeg, files)
        index(files[0])  # Compiling is no part of it.
        with one_core():
            wholes = medians(*commands, partial(lambda paths: list(map(decode, paths)), files))
            steps = (
                decode,
                decode_and_chroma,
                parse,
                partial(extract, rhythm=False, melody=True),
                partial(extract, melody=True),
            )
            sampled = np.array(_milliseconds_each(files[:_SAMPLE], *steps))
        ours, program, bare = (1000 * seconds / len(files) for seconds in wholes)
        _, peer, parsing, covers, both = sampled * bare / sampled[0]  # As for a track of the mean length.
        against = [f"{other:.0f} ms, **{other / ours:.2f}x**" for other in (program, bare, peer)]
        times.append([name, len(files), f"{ours:.0f} ms", *against])
        stages = [f"{stage / ours:.0%}" for stage in (parsing, covers - parsing, both - covers, ours - both)]
        shares.append([name, *stages, f"{index_mb(files[0])} MB"])
    header = ["Format", "Files", "All of `index`", f"`ffmpeg` {version}"]
    header += ["A loop over PyAV's frames", "PyAV and `chroma_stft`"]
    publish("speed.md", "indexing", header, times, timed=True)
    header = ["Format", "Bitstream", "Chroma and melody", "Rhythm", "Start-up, hashing, storing", "Peak memory"]
    publish("speed.md", "stages", header, shares)


def against_release() -> None:
    """All of `index` for a track, beside a release."""
    rows, rivals = [], (current, released)
    for name in _FORMATS:
        files = corpus(name)
        for songkin in rivals:  # Compiling is no part of it.
            index(files[0], songkin=songkin)
        with one_core():
            jobs = (partial(index, files[0].parent, "--jobs", 1, songkin=songkin) for songkin in rivals)
            wholes = medians(*jobs, rounds=5)
        ours, theirs = (1000 * seconds / len(files) for seconds in wholes)
        rows.append([name, len(files), f"{ours:.0f} ms", f"{theirs:.0f} ms", f"**{theirs / ours:.2f}x**"])
    publish(None, "indexing", ["Format", "Files", "All of `index`", RELEASE, "As fast"], rows, timed=True)


def parallel() -> None:
    """What a second core gains."""
    files = corpus("AAC")
    index(files[0])  # Compiling is no part of it.
    two_jobs, one_job = medians(*(partial(index, files[0].parent, "--jobs", jobs) for jobs in (2, 1)), rounds=1)
    row = ["AAC", f"**{one_job / two_jobs:.1f}x as fast**"]
    publish("speed.md", "parallel", ["Format", "`index --jobs 2`, against `--jobs 1`"], [row], timed=True)


def _contest(
    name: str, ours: Callable[[], object], peer_name: str, peer: Callable[[], object], rounds: int
) -> list[str]:
    """A row of the table."""
    ours(), peer()  # Compiling is no part of it.
    our_seconds, peer_seconds = medians(ours, peer, rounds=rounds)
    our_time, peer_time = (f"{1000 * s:,.{2 if s < 0.1 else 0}f} ms" for s in (our_seconds, peer_seconds))
    if our_seconds > peer_seconds:
        return [name, our_time, peer_name, peer_time, f"**{our_seconds / peer_seconds:.1f}x as long**"]
    return [name, our_time, peer_name, peer_time, f"**{peer_seconds / our_seconds:,.1f}x as fast**"]


def _matching(files: list[str]) -> list[str]:
    """Two real tracks of 500 segments each, from chroma to score."""
    step = step_seconds(18)
    chromas = (extract(path, rhythm=False).chroma for path in files)
    long_enough = (chroma for chroma in chromas if chroma.seconds > 500 * step)
    query, other = (next(long_enough).between(0, 500 * step) for _ in range(2))
    candidate = other.segments(step)
    theirs = [np.ascontiguousarray(track.pooled(step, 1)[:, 0]) for track in (query, other)]
    return _contest(
        "One pair, from chroma to score: the second pass",
        lambda: METHOD.matcher(query).align(candidate),
        "Essentia's Qmax",
        lambda: qmax(*theirs),
        rounds=9,
    )


def others() -> None:
    """Matching and start-up."""
    files = [path for side in cover_pairs() for path in side]
    help, importing = partial(run, SONGKIN, "--help"), partial(run, sys.executable, "-c", "import typer")
    with one_core():
        rows = [_matching(files), _contest("`songkin --help`", help, "`import typer`", importing, 9)]
    publish("speed.md", "others", ["Ours", "Time", "Against", "Time", "Ratio"], rows, timed=True)


def long_files() -> None:
    """Time and memory as one MP3 file grows."""
    sources, rows = corpus("MP3")[:8:2], []
    bytes_a_second = 128_000 // 8  # Every other file has this bitrate.
    block = b"".join(path.read_bytes()[2000:] for path in sources)
    index(sources[0])  # Compiling is no part of it.
    with tempfile.TemporaryDirectory() as folder, one_core():
        path = Path(folder, "long.mp3")
        for minutes in (45, 90, 180):
            size = minutes * 60 * bytes_a_second
            path.write_bytes((block * (size // len(block) + 1))[:size])
            (seconds,) = medians(partial(index, path))
            rows.append([f"{minutes} min", f"{seconds:.1f} s", f"{index_mb(path)} MB"])
    publish("speed.md", "long", ["Length", "`index`", "Peak memory"], rows, timed=True)


if __name__ == "__main__":
    current()
    parts = (indexing, parallel, long_files, others)
    for part in [part for part in (*parts, against_release) if part.__name__ in sys.argv] or parts:
        part()
