"""What every benchmark needs: its command line, a stopwatch, and tables for the terminal and the manual."""

import platform
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from songkin.index.workers import cores
from training.material.data import ROOT

#: The command of the installation that runs this.
SONGKIN = Path(sys.executable).with_name("songkin")

Rows = Iterable[Sequence[object]]


def run(*parts: Callable[[], None], takes_numbers: bool = False) -> None:
    """Run the `parts` of a benchmark that the command line names, or else all. One that `takes_numbers` reads them."""
    names = [part.__name__ for part in parts]
    named = {word for word in sys.argv[1:] if not (takes_numbers and word.isdecimal())} - {"--write", "--reuse"}
    if not named.issubset(names):
        sys.exit(f"the parts are {', '.join(names)}, and the options are --write and --reuse")
    for part in parts:
        if not named or part.__name__ in named:
            part()


def _core_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


class Stopwatch:
    """Times a ``with`` block.

    Attributes:
        seconds: By the clock.
        core_seconds: The processor time of this process, and of the children that have ended within the block.
    """

    def __enter__(self) -> "Stopwatch":
        self.seconds = -time.perf_counter()
        self.core_seconds = -_core_seconds()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter()
        self.core_seconds += _core_seconds()


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    count = "1 core" if cores() == 1 else f"{cores()} cores"
    vectors = "AVX-512" if "avx512bw" in text else "no AVX-512"
    return f"{model[1] if model else platform.machine()}, {count}, {vectors}"


def show(title: str, header: Sequence[str], rows: Rows, *, timed: bool = False) -> str:
    """Print a table in Markdown, and return it. One that is `timed` names the machine."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    if timed:
        lines += ["", f"Measured on: {_machine()}."]
    table = "\n".join(lines)
    print(f"\n{title}\n{table}", flush=True)
    return table


def publish(page: str, header: Sequence[str], rows: Rows, *, name: str = "", timed: bool = False) -> None:
    """`show` a table. With ``--write``, also put it between the markers of its `name` in a `page` of the manual.

    By default the name is that of the page.
    """
    name = name or page
    table = show(name, header, rows, timed=timed)
    if "--write" in sys.argv:
        path = ROOT / "docs" / f"{page}.md"
        before, start, rest = path.read_text().partition(f"<!-- {name} -->\n")
        _, end, after = rest.partition(f"<!-- /{name} -->")
        if not end:
            sys.exit(f"{path}: it lacks the markers of the table {name!r}")
        path.write_text(f"{before}{start}{table}\n{end}{after}")
