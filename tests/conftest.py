import json
import os
import shutil
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from helpers import cover, song, write

from songkin.cli.main import run
from songkin.index import Catalogue


@pytest.fixture(autouse=True)
def never_the_users_catalogue(tmp_path, monkeypatch):
    monkeypatch.setenv("SONGKIN_CATALOGUE", str(tmp_path / "default-catalogue"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))


@pytest.fixture(scope="session")
def music(tmp_path_factory):
    """Four originals in four formats, a cover of each, and a song that is neither."""
    folder = tmp_path_factory.mktemp("music")
    for number, suffix in enumerate((".m4a", ".mp3", ".flac", ".wav")):
        tags = {"title": f"Song {number}", "artist": "Original"}
        write(folder / "originals" / f"song{number}{suffix}", song(number), tags=tags)
        write(folder / "covers" / f"song{number}.mp3", cover(number))
    write(folder / "stranger.flac", song(9))
    return folder


@pytest.fixture(scope="session")
def indexed(music, tmp_path_factory):
    """A catalogue of the originals, for tests that only read."""
    catalogue = Catalogue(tmp_path_factory.mktemp("indexed"))
    assert catalogue.add(music / "originals").added == 4
    return catalogue


@pytest.fixture
def catalogue(indexed, tmp_path):
    """A copy of it to change."""
    return Catalogue(shutil.copytree(indexed.folder, tmp_path / "catalogue"))


@pytest.fixture
def no_workers(monkeypatch):
    """Tasks are performed in this process, which saves starting any. It gives the list of them."""
    from songkin.index.ingest import analyser, pool

    tasks = []
    monkeypatch.setattr(pool.Worker, "perform", lambda _, task: tasks.append(task) or analyser.perform(task))
    return tasks


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def errors(self):
        return [line for line in self.err.splitlines() if "compiling" not in line]


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call
