"""Restoring a backup, and losing a part of a catalogue's folder."""

import shutil
import subprocess
import sys

import pytest
from helpers import song, write

from songkin.index import Catalogue, SongkinError
from songkin.index.storage.database import FILE_NAME

pytestmark = pytest.mark.usefixtures("no_workers")


def best_title(catalogue, query):
    """Through the vectors alone."""
    return catalogue.query(query, shortlist=1).matches[0].title


@pytest.fixture
def reused_serial(catalogue, music, tmp_path):
    """A restored database whose serial 5 is another track than in the vector files that were made before."""
    database = catalogue.folder / FILE_NAME
    shutil.copy(database, tmp_path / "backup")
    catalogue.add(write(tmp_path / "forgotten.flac", song(7)), jobs=1)
    old_vectors = shutil.copytree(catalogue.folder / "vectors", tmp_path / "old-vectors")
    shutil.copy(tmp_path / "backup", database)
    catalogue.add(music / "stranger.flac", jobs=1)
    return catalogue, old_vectors, write(tmp_path / "query.wav", song(9, key=2))


def test_vectors_of_another_history_are_not_used(reused_serial):
    catalogue, old_vectors, query = reused_serial
    assert (best_title(catalogue, query), catalogue.check()) == ("stranger", [])

    shutil.copytree(old_vectors, catalogue.folder / "vectors", dirs_exist_ok=True)
    assert best_title(catalogue, query) == "stranger"
    assert ["songkin rebuild" in problem.reason for problem in catalogue.check()] == [True]


def leave_a_log(database):
    """Die after a commit, before it has reached the database's own file."""
    change = "UPDATE user_data SET given_title = 'In the log' WHERE serial = 1"
    script = f"import duckdb, os; c = duckdb.connect({str(database)!r}); c.execute({change!r}); os._exit(0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert database.with_name(f"{FILE_NAME}.wal").exists()


def test_a_databases_own_log_is_replayed(catalogue):
    leave_a_log(catalogue.folder / FILE_NAME)
    assert [track.title for track in catalogue.tracks("song0")] == ["In the log"]


@pytest.mark.parametrize("accident", ["restored", "deleted"])
def test_a_leftover_log_is_set_aside(catalogue, music, tmp_path, cli, accident):
    database = catalogue.folder / FILE_NAME
    shutil.copy(database, tmp_path / "backup")
    for number in (2, 3):
        catalogue.remove(next(catalogue.tracks(f"song{number}")).id)
    leave_a_log(database)
    database.unlink()
    if accident == "restored":
        shutil.copy(tmp_path / "backup", database)

    done = cli("index", music / "originals", "--catalogue", catalogue.folder, "--jobs", 1)
    assert (done.status, "left over from a database that has been replaced" in done.err) == (0, True)
    assert sorted(track.title for track in catalogue.tracks()) == [f"Song {number}" for number in range(4)]
    assert (len(list(catalogue.folder.glob("*.unused"))), catalogue.check()) == (1, [])


@pytest.mark.parametrize("damage", [None, "", '{"shards": 3'])
def test_shards_outlive_their_list(catalogue, music, tmp_path, damage):
    folder = catalogue.split(tmp_path / "sharded", 3).folder
    shard_list = folder / "shards.json"
    written = shard_list.read_bytes()
    shard_list.unlink()
    if damage is not None:
        shard_list.write_text(damage)

    with pytest.raises(SongkinError, match="it has 3 shard"):
        Catalogue(folder).add(music / "originals", shards=2)
    with pytest.raises(SongkinError, match="there is a catalogue here already"):
        catalogue.split(folder, 3)
    assert Catalogue(folder).add(music / "originals", shards=3).unchanged == 4
    assert (set(Catalogue(folder).tracks()), shard_list.read_bytes()) == (set(catalogue.tracks()), written)
