"""What other systems do differently, as far as it can be simulated on this one."""

import builtins
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import faiss
import pytest
from helpers import song, write

from songkin.engine import files
from songkin.index import Catalogue, SongkinError
from songkin.index.storage import database
from songkin.index.storage.paths import folded


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_a_script_may_fork_after_a_query(indexed, music):
    script = """
import multiprocessing, sys
from songkin.index import Catalogue
catalogue = Catalogue(sys.argv[1])
def best(path, opened=None):
    return (opened or catalogue).query(path, shortlist=2).matches[0].title
best(sys.argv[2])
with multiprocessing.get_context("fork").Pool(2) as pool:
    inherited = pool.map_async(best, sys.argv[2:]).get(200)
    pickled = pool.starmap_async(best, [(path, catalogue) for path in sys.argv[2:]]).get(200)
print(*inherited, *pickled, sep=",")
"""
    covers = [music / "covers" / f"song{number}.mp3" for number in (0, 1)]
    done = subprocess.run([sys.executable, "-c", script, indexed.folder, *covers], capture_output=True, text=True)
    assert done.stdout == "Song 0,Song 1,Song 0,Song 1\n", done.stderr


def test_faiss_never_sees_a_path(music, tmp_path, monkeypatch):
    """On Windows it cannot open one that is not ASCII. On macOS, older wheels cannot map a file."""
    for name in ("read_index", "write_index"):
        real = getattr(faiss, name)

        def refusing(*arguments, real=real):
            assert not any(isinstance(argument, str) for argument in arguments)
            return real(*arguments)

        monkeypatch.setattr(faiss, name, refusing)
    monkeypatch.delattr(faiss, "IO_FLAG_MMAP_IFC")
    catalogue = Catalogue(tmp_path / "Bj\u00f6rk \u97f3\u697d")
    catalogue.add(music / "originals", jobs=1)
    result = catalogue.query(music / "covers" / "song1.mp3", shortlist=1)
    assert ([match.title for match in result.matches], catalogue.check()) == (["Song 1"], [])


def test_a_file_in_use_is_replaced_or_deleted_later(catalogue, music, monkeypatch):
    replace, unlink, refusals = os.replace, Path.unlink, []

    def replace_when_closed(source, target):
        if Path(target).name == "manifest.json" and len(refusals) < 3:
            refusals.append(target)
            raise PermissionError(13, "Zugriff verweigert")
        replace(source, target)

    def unlink_unless_mapped(path, **options):
        if path.suffix == ".faiss":
            raise PermissionError(13, "Zugriff verweigert")
        unlink(path, **options)

    with monkeypatch.context() as windows:
        windows.setattr(files, "_PATIENCE_SECONDS", 60)
        windows.setattr(os, "replace", replace_when_closed)
        windows.setattr(Path, "unlink", unlink_unless_mapped)
        catalogue.rebuild()
    assert (len(refusals), len(list(catalogue.folder.glob("vectors/*.faiss"))), catalogue.check()) == (3, 4, [])
    catalogue.add([])
    assert len(list(catalogue.folder.glob("vectors/*.faiss"))) == 2


def test_a_locked_database_is_awaited_in_any_language(catalogue, monkeypatch):
    connect, refusals = database.connect, []

    class German:
        def __init__(self):
            self.real = connect()

        def execute(self, statement, *parameters):
            if statement.startswith("ATTACH") and len(refusals) < 3:
                refusals.append(statement)
                raise duckdb.IOException('IO Error: Cannot open file "c": Der Prozess kann nicht darauf zugreifen.')
            return self.real.execute(statement, *parameters)

        def __getattr__(self, name):
            return getattr(self.real, name)

    monkeypatch.setattr(database, "connect", German)
    monkeypatch.setattr(database, "_idle", [])
    assert (catalogue.stats().tracks, len(refusals)) == (4, 3)


def test_a_database_that_another_program_holds_is_named_as_such(catalogue, monkeypatch):
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", script, catalogue.folder / database.FILE_NAME]
    monkeypatch.setattr(database, "_PATIENCE_SECONDS", 0.2)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(SongkinError, match="another program keeps the database open"):
            catalogue.stats()


@pytest.fixture
def caseless(tmp_path, monkeypatch):
    """A folder in which this process finds a name in any letter case, as on Windows and macOS."""
    top, listdir = tmp_path / "drive", os.listdir
    top.mkdir()

    def on_disk(path):
        if not isinstance(path, str | Path) or not Path(path).is_relative_to(top):
            return path
        found = str(top)
        for part in Path(path).relative_to(top).parts:
            found = os.path.join(found, next((name for name in listdir(found) if folded(name) == folded(part)), part))
        return found

    for module, name in ((os, "stat"), (os, "lstat"), (os, "listdir"), (os, "scandir"), (builtins, "open")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda path, *more, real=real, **named: real(on_disk(path), *more, **named))
    return top


def test_one_file_in_two_spellings_is_one_track(caseless, tmp_path):
    file, catalogue = write(caseless / "Music" / "Caf\u00e9.mp3", song(0)), Catalogue(tmp_path / "catalogue")
    assert catalogue.add([caseless / "music", caseless / "MUSIC" / "cafe\u0301.MP3"], jobs=1).added == 1
    (track,) = catalogue.tracks()
    assert (track.path, catalogue.add(caseless / "Music").unchanged) == (str(file), 1)

    file.parent.rename(caseless / "MUSIC")
    assert catalogue.add(caseless / "music").moved == 1
    assert catalogue.track(track.id).path == str(caseless / "MUSIC" / file.name)
    assert len(catalogue.remove(caseless / "music")) == 1
