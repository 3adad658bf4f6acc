"""A researcher adds a method by writing one file."""

import re
import subprocess
import sys

from helpers import ROOT


def test_the_method_in_the_guide_indexes_and_queries(music, tmp_path, monkeypatch):
    (source,) = re.findall(r"```python\n(# harmony\.py.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)
    (tmp_path / "harmony.py").write_text(source)
    monkeypatch.setenv("SONGKIN_METHODS", str(tmp_path))

    def songkin(*arguments):
        done = subprocess.run([sys.executable, "-m", "songkin.cli", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert "4 added" in songkin("index", music / "originals", "--method", "harmony", "--jobs", "1")
    best = songkin("query", music / "covers" / "song1.mp3", "--shortlist", "2", "--format", "csv").splitlines()[1]
    assert (",Song 1," in best, ",not judged,-3," in best) == (True, True)

    monkeypatch.delenv("SONGKIN_METHODS")
    done = subprocess.run([sys.executable, "-m", "songkin.cli", "query", music / "stranger.flac"], capture_output=True)
    assert (done.returncode, b"there is no method 'harmony'" in done.stderr) == (1, True)
