"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys

from helpers import ROOT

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
        done = run("from songkin.engine.user import answer; print(answer())", PYTHONPATH=str(tmp_path))
        return int(done.stdout), "compiling" in done.stderr

    assert [answer(1), answer(1), answer(22)] == [(1, True), (1, False), (22, True)]
    assert len(list((engine / "__pycache__" / "kernels").iterdir())) == 1


def test_kernels_run_where_nothing_can_be_cached():
    done = run("""
import numpy, tempfile
def read_only(**_): raise PermissionError
tempfile.TemporaryFile = read_only
from songkin.engine.match.alignment import smith_waterman
print(smith_waterman(numpy.ones((4, 4))))
""")
    assert (done.stdout, done.stderr.count("set NUMBA_CACHE_DIR")) == ("4\n", 1)
