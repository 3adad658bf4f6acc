"""Release 4c78b1c, installed beside this code, on the same Python and the same libraries."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import duckdb
from common import CACHE, ROOT

from songkin.index.storage.database import FILE_NAME, quoted

RELEASE = "4c78b1c"
_PATTERN_BYTES = 12 * 60
_ASKING = Path(__file__).with_name("asking.py")


class Answer(NamedTuple):
    """To one query."""

    seconds: float
    processor_seconds: float
    lines: list[tuple[str, bool | None]]  #: the path and `is_match` of each result


class Songkin(NamedTuple):
    """One of the two installations."""

    name: str
    environment: dict[str, str]

    def python(self, *arguments: object, **variables: str) -> str:
        """Run its Python to the end, with some more environment `variables`, and return the output."""
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | self.environment | variables
        return subprocess.check_output([sys.executable, *map(str, arguments)], env=environment, text=True)

    def command(self, *arguments: object, **variables: str) -> str:
        """Run its ``songkin``."""
        return self.python("-c", "from songkin.cli.main import main; main()", *arguments, **variables)

    def ask(self, catalogue: Path, files: Sequence[str], by: str = "cover") -> list[Answer]:
        """Query with each file in turn, in a warm process."""
        return [Answer(*answer) for answer in json.loads(self.python(_ASKING, catalogue, by, *files))]


@cache
def current() -> Songkin:
    """This code."""
    for layer in ("engine", "index", "cli"):  # As pip does on installing.
        compileall.compile_dir(ROOT / layer, quiet=1)
    return Songkin("now", {})


@cache
def released() -> Songkin:
    """The release, taken from the repository's history on first use."""
    target = CACHE / f"release-{RELEASE}"
    if not target.exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            subprocess.run(
                [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", target, source], check=True
            )
    songkin = Songkin(RELEASE, {"PYTHONPATH": str(target)})
    assert Path(songkin.python("-c", "import songkin.index as i; print(i.__file__)")).is_relative_to(target)
    return songkin


def as_released(folder: Path) -> Path:
    """A cached catalogue in the release's own format, with the tracks and the features of the one in `folder`."""
    copy = folder.with_name(f"{folder.name}-{RELEASE}")
    if not (copy / "vectors" / "manifest.json").exists():
        shutil.rmtree(copy, ignore_errors=True)
        released().python("-c", "import sys, songkin.index as i; i.Catalogue(sys.argv[1]).add([])", copy)
        with duckdb.connect(copy / FILE_NAME) as connection:
            connection.execute(f"""
                SET enable_progress_bar = false;
                ATTACH {quoted(folder / FILE_NAME)} AS new (READ_ONLY);
                INSERT INTO tracks BY NAME SELECT serial, id, path, title, artist, album, duration, tempo, pulse,
                    codec, reader, size, modified, 0 AS device, content FROM new.tracks ORDER BY serial;
                INSERT INTO features SELECT serial, segment_size, chroma, rhythm[:{_PATTERN_BYTES}] FROM new.features;
                UPDATE meta SET value = (SELECT max(serial) FROM tracks) WHERE key = 'last_serial'
            """)
        (copy / "vectors" / "manifest.json").unlink(missing_ok=True)
        released().command("rebuild", "--catalogue", copy)
    return copy
