"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

from songkin.index.workers import cores

_LOG = "import logging; logging.basicConfig(level=logging.INFO)\n"


def run(code, **environment):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | environment
    done = subprocess.run([sys.executable, "-c", _LOG + code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_kernel_is_renewed_when_a_table_in_another_file_changes(tmp_path):
    engine = tmp_path / "songkin" / "engine"
    shutil.copytree(ROOT / "engine", engine, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "songkin" / "__init__.py").touch()
    source = "from .jit import kernel\nfrom .table import VALUE\n@kernel\ndef answer():\n    return VALUE\n"
    (engine / "user.py").write_text(source)

    def answer(value):
        (engine / "table.py").write_text(f"VALUE = {value}\n")
        done = run(
            "from songkin.engine.user import answer; print(answer())",
            PYTHONPATH=str(tmp_path),
            XDG_CACHE_HOME=str(tmp_path / "cache"),
        )
        return int(done.stdout), "compiling" in done.stderr

    assert [answer(1), answer(1), answer(22)] == [(1, True), (1, False), (22, True)]
    assert list(engine.rglob("*.nbi")) == []
    assert len(list((tmp_path / "cache").glob("songkin/*/*"))) == (sys.platform == "linux")


def test_kernels_run_where_nothing_can_be_cached():
    done = run("""
import numpy, tempfile
def read_only(**_): raise PermissionError
tempfile.TemporaryFile = read_only
from songkin.engine.match.alignment import best_path
print(best_path(numpy.ones((4, 4)))[0])
""")
    assert (done.stdout, done.stderr.count("set NUMBA_CACHE_DIR")) == ("4\n", 1)


@pytest.mark.skipif(cores() < 2, reason="one core compiles nothing ahead")
def test_compiling_ahead_leaves_nothing_for_a_query_to_compile(indexed, music, tmp_path):
    query = f"Catalogue({str(indexed.folder)!r}).query({str(music / 'stranger.flac')!r})"
    code = f"from songkin.index import Catalogue; {query}"
    notices = run(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr.splitlines()
    assert (len(notices), notices[-1].endswith("compiling: 2 of 2 done")) == (3, True)
    assert not [*tmp_path.rglob("aac*"), *tmp_path.rglob("mp3*")]
