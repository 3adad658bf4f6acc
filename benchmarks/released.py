"""Release 4c78b1c, installed beside this code, on the same Python and the same libraries."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from common import CACHE, ROOT

RELEASE = "4c78b1c"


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
