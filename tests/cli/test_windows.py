"""The command on Windows, as far as it can be simulated."""

import os
import subprocess
import sys

from helpers import song, write

from songkin.cli.main import expand_wildcards
from songkin.index import Catalogue


def test_wildcards_name_files_but_exclude_keeps_its_pattern(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a live.mp3", "b.mp3", "c [e].wav", "c e.wav"):
        (tmp_path / name).touch()
    typed = ["index", "*.mp3", "--exclude", "*live*", "--exclude=*.wav", "c [e].wav", "*.flac"]
    assert expand_wildcards(typed) == ["index", "a live.mp3", "b.mp3", *typed[2:]]


def test_redirected_output_is_utf_8_whatever_the_code_page(tmp_path):
    title = "D\u00e9j\u00e0 vu \u97f3\u697d"
    Catalogue(tmp_path / "catalogue").add(write(tmp_path / "a.flac", song(0), tags={"title": title}), jobs=1)
    command = [sys.executable, "-m", "songkin.cli", "list", "--format", "csv", "--catalogue", tmp_path / "catalogue"]
    printed = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True).stdout
    assert f",{title},".encode() in printed
