"""What the benchmarks share: where the data is, a cache for derived audio, and tables for the docs."""

import math
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from songkin.engine.arrays import Array
from songkin.engine.codec.container import Container
from songkin.engine.codec.decoder import DecodedReader, Decoder
from songkin.engine.codec.encode import write_audio
from songkin.engine.files import drafting
from songkin.index.evaluation.datasets import load
from songkin.index.workers import cores

threadpool_limits(1, "blas")  # As the command does, and for the peers alike.
ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SONGKIN_DATA", ROOT.parent / "shared" / "data"))
#: Audio that a benchmark derives is kept here for the next run.
CACHE = Path(os.environ.get("SONGKIN_BENCH_CACHE", Path(tempfile.gettempdir()) / "songkin-benchmarks"))
SONGKIN = Path(sys.executable).with_name("songkin")
_ENCODERS = {
    ".m4a": ("aac", "ipod"),
    ".mp3": ("libmp3lame", "mp3"),
    ".wav": ("pcm_s16le", "wav"),
    ".flac": ("flac", "flac"),
}


def dataset(name: str) -> Path:
    """A data set's folder."""
    if not (DATA / name).is_dir():
        sys.exit(f"{DATA / name}: not found; point SONGKIN_DATA at the folder that holds {name}")
    return DATA / name


def cover_pairs() -> tuple[list[str], list[str]]:
    """The files of list 1 and of list 2, in matching order."""
    items = sorted(load(dataset("covers40")), key=lambda item: item.label)
    return [item.path for item in items if item.side == 1], [item.path for item in items if item.side == 2]


def music() -> list[Path]:
    """Full-length stereo music: SONGKIN_MUSIC, or Debian's game soundtracks."""
    folder = Path(os.environ.get("SONGKIN_MUSIC", "/usr/share/games"))
    files = sorted(p for p in folder.rglob("*") if p.suffix in (".ogg", ".opus", ".flac") and p.stat().st_size > 1e6)
    if not files:
        sys.exit(f"{folder}: no music; install wesnoth-1.16-music, singularity-music and warzone2100-music")
    return files


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map`, on all cores."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(function, items))


def waveform(path: str | Path, rate: int, seconds: float = math.inf) -> Array:
    """A file's mono samples: all, or little more than the first so many `seconds`."""
    pieces, samples = [], 0
    with closing(Container(path)) as container:
        for piece in DecodedReader(container, rate).waveform():
            pieces.append(piece)
            if (samples := samples + len(piece)) > seconds * rate:
                break
    return np.concatenate(pieces)


def stereo(path: str | Path, rate: int) -> Iterator[Array]:
    """A file's samples, (samples, 2), in pieces."""
    with closing(Container(path)) as container:
        yield from Decoder(container, rate, 2)


def derived(name: str, pieces: Callable[[], Iterable[Array]], rate: int, *, kbps: int = 0, channels: int = 1) -> Path:
    """The cached file `name`, encoded from `pieces()` on first use."""
    path = CACHE / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        codec, container = _ENCODERS[path.suffix]
        options = {"aac_coder": "fast"} if codec == "aac" else None
        with drafting(path) as draft:
            write_audio(
                draft,
                pieces(),
                rate,
                codec=codec,
                container=container,
                channels=channels,
                bit_rate=1000 * kbps,
                options=options,
            )
    return path


def measured(*command: object, cores: int | None = None) -> tuple[str, float, int]:
    """A command's output, its seconds of processor time, and the most megabytes that any of its processes held.

    It may use so many `cores`. A small parent starts it, so as to add no memory of its own.
    """
    code = f"""if True:
        import os, resource, subprocess, sys
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
        subprocess.run(sys.argv[1:], check=True)
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(f"\\n{{used.ru_utime + used.ru_stime}} {{used.ru_maxrss}}", end="")
    """
    printed = subprocess.check_output([sys.executable, "-c", code, *map(str, command)], text=True)
    output, _, usage = printed.rpartition("\n")
    seconds, kilobytes = usage.split()
    return output, float(seconds), int(kilobytes) // 1024


def peak_mb(*command: object) -> int:
    """The most memory that any process of a command holds."""
    return measured(*command)[2]


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model, vectors = re.search(r"model name\s*: (.*)", text), "AVX-512" if "avx512bw" in text else "no AVX-512"
    return f"{model[1] if model else platform.machine()}, {cores()} core{'s' * (cores() > 1)}, {vectors}"


def publish(
    page: str | None, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, timed: bool = False
) -> None:
    """Print a table. With ``--write``, also put it between its markers in a `page` of ``docs/``, if it has one."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    table = "\n".join(lines) + (f"\n\nMeasured on: {_machine()}." if timed else "")
    print(f"\n{name}\n{table}", flush=True)
    if page and "--write" in sys.argv:
        path, start, end = ROOT / "docs" / page, f"<!-- {name} -->\n", f"<!-- /{name} -->"
        before, _, rest = path.read_text().partition(start)
        if end not in rest:
            sys.exit(f"{path}: it lacks the markers of the table {name!r}")
        path.write_text(f"{before}{start}{table}\n{rest[rest.index(end) :]}")
