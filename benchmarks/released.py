"""A release, installed beside this code, on the same Python and the same libraries.

SONGKIN_RELEASE names its commit. Comparisons with it are printed, and never written to the docs.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from common import CACHE, ROOT

from songkin.index.storage.database import FILE_NAME, quoted, session

RELEASE = os.environ.get("SONGKIN_RELEASE") or "d26b60a"
_ASKING = Path(__file__).with_name("asking.py")
_COPIED_TOGETHER = 50_000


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
def _commit() -> str:
    """The release's hash, because a name such as HEAD may stand for another commit in the next run."""
    command = ["git", "-C", ROOT, "rev-parse", "--quiet", "--verify", "--short", f"{RELEASE}^{{commit}}"]
    found = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if found.returncode:
        sys.exit(f"{RELEASE}: this clone has no such commit; fetch its history, or set SONGKIN_RELEASE")
    return found.stdout.strip()


def _folder() -> Path:
    """It holds the release's ``source``, its ``installed`` package, and its catalogues."""
    return CACHE / f"release-{_commit()}"


@cache
def released() -> Songkin:
    """The release, taken from the repository's history on first use."""
    source, target = _folder() / "source", _folder() / "installed"
    if not target.exists():
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", _commit()])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", target, source], check=True)
    songkin = Songkin(_commit(), {"PYTHONPATH": str(target)})
    assert Path(songkin.python("-c", "import songkin.index as i; print(i.__file__)")).is_relative_to(target)
    return songkin


def _copy_as_format_3(ours: Path, theirs: Path) -> None:
    """Fill the empty database of format 3 in the folder `theirs` with the tracks in the folder `ours`."""
    with session(theirs / FILE_NAME, write=True) as connection:
        connection.execute(f"ATTACH {quoted(ours / FILE_NAME)} AS ours (READ_ONLY)")
        columns = "COLUMNS(lambda name: NOT ends_with(name, 'fields')), 2 AS rhythm_version"
        connection.execute(f"INSERT INTO tracks BY NAME SELECT {columns} FROM ours.tracks")
        ((last,),) = connection.execute("SELECT max(serial) FROM tracks").fetchall()
        connection.execute("UPDATE meta SET value = ? WHERE key = 'last_serial'", [str(last)])
    for first in range(0, last + 1, _COPIED_TOGETHER):
        with session(theirs / FILE_NAME, write=True) as connection:
            connection.execute(f"ATTACH {quoted(ours / FILE_NAME)} AS ours (READ_ONLY)")
            chroma, rhythm, bar = (
                f"(FROM ours.{table} WHERE serial >= {first} AND serial < {first + _COPIED_TOGETHER})"
                for table in ("features", "feature_rhythm", "feature_bar")
            )
            connection.execute(f"""
                INSERT INTO features SELECT serial, segment_size, chroma, rhythm.data || bar.data
                FROM {chroma} JOIN {rhythm} rhythm USING (serial) JOIN {bar} bar USING (serial) ORDER BY serial
            """)


def twin(ours: Path) -> Path:
    """The folder of a cached catalogue with the very tracks of `ours`, and vectors that the release has built.

    The release must be one that writes format 3.
    """
    folder = _folder() / ours.name
    if not (folder / "whole").exists():
        shutil.rmtree(folder, ignore_errors=True)
        released().python("-c", "import sys, songkin.index as i; i.Catalogue(sys.argv[1]).add([])", folder)
        _copy_as_format_3(ours, folder)
        released().command("rebuild", "--catalogue", folder)
        (folder / "whole").touch()
    return folder
