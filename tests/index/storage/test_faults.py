"""Crashes, full disks, damage, rivals and other formats lose nothing."""

import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import crashing
import duckdb
import pytest

from songkin.index import Catalogue, SongkinError
from songkin.index.ingest import pool
from songkin.index.storage import database, layout


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_kill_9_at_random_moments(tmp_path):
    assert crashing.survive_kills(tmp_path, kills=3) == 3


def test_a_full_disk(tmp_path):
    assert crashing.survive_full_disks(tmp_path, limits=(8_000, 60_000, 110_000)) == 3


def test_a_file_that_kills_or_hangs_its_worker_fails_alone(music, tmp_path, monkeypatch):
    script = f"""
import os, pathlib, threading
from songkin.index.ingest import analyser
real = analyser.extract
def extract(path, *arguments, **options):
    if "song1" in path:
        os.abort()
    if "song2" in path:
        pathlib.Path({str(tmp_path / "hanging")!r}).touch()
        threading.Event().wait()
    return real(path, *arguments, **options)
analyser.extract = extract
analyser.main()
"""

    class Alarm(threading.Timer):
        """Rings as soon as the worker hangs, however slow or quick this machine is."""

        def run(self):
            while not self.finished.wait(0.01):
                if (tmp_path / "hanging").exists():
                    (tmp_path / "hanging").unlink()
                    self.function()
                    self.finished.set()

    monkeypatch.setattr(pool, "COMMAND", (sys.executable, "-c", script))
    monkeypatch.setattr(threading, "Timer", Alarm)
    report = Catalogue(tmp_path / "catalogue").add(music / "originals", jobs=1)
    crashed, hung = (problem.reason for problem in report.failed)
    assert (report.added, "crashed its worker" in crashed, "took more than" in hung) == (2, True, True)


def test_a_second_writer_is_told_and_a_reader_is_not_held_up(catalogue, music, monkeypatch):
    monkeypatch.setattr(layout, "_WAIT_SECONDS", 0.1)
    with layout.writing(catalogue.folder):
        with pytest.raises(SongkinError, match="another process is writing"):
            catalogue.add(music / "covers")
        assert catalogue.query(music / "covers" / "song0.mp3").matches[0].title == "Song 0"


def test_queries_succeed_while_another_process_indexes(catalogue, music, tmp_path):
    (tmp_path / "more").mkdir()
    for n in range(8):
        (tmp_path / "more" / f"{n}.flac").symlink_to(music / "stranger.flac")

    def ask():
        titles = set()
        while writer.poll() is None:
            titles.add(catalogue.query(music / "covers" / "song0.mp3", shortlist=2).matches[0].title)
        return titles

    command = crashing.command("index", tmp_path / "more", "--catalogue", catalogue.folder)
    with subprocess.Popen(command) as writer, ThreadPoolExecutor(2) as readers:
        answers = [readers.submit(ask) for _ in range(2)]
    assert [answer.result() for answer in answers] == [{"Song 0"}, {"Song 0"}]
    assert (writer.returncode, catalogue.stats().tracks) == (0, 12)


@pytest.mark.parametrize("damage", ["deleted", "cut", "flipped", "manifest", "version"])
def test_vector_files_are_checked_and_rebuilt_without_audio(cli, catalogue, music, damage):
    before, vectors = catalogue.query(music / "covers" / "song3.mp3", shortlist=1), catalogue.folder / "vectors"
    catalogue.close()
    file = next(vectors.glob("*.cover.faiss"))
    data = file.read_bytes()
    if damage == "deleted":
        shutil.rmtree(vectors)
    elif damage == "manifest":
        (vectors / "manifest.json").write_text("[1")
    elif damage == "version":
        (vectors / "manifest.json").write_text(
            json.dumps(json.loads((vectors / "manifest.json").read_text()) | {"version": 1})
        )
    else:
        file.write_bytes(data[:100] if damage == "cut" else b"????" + data[4:])
    checked = cli("check", "--catalogue", catalogue.folder)
    assert (checked.status, "songkin rebuild" in checked.err) == (1, True)
    assert catalogue.query(music / "covers" / "song3.mp3", shortlist=1) == before
    catalogue.rebuild()
    assert (catalogue.check(), next(vectors.glob("*.cover.faiss")).read_bytes()) == ([], data)


def test_a_damaged_database_is_reported(cli, catalogue):
    path = catalogue.folder / database.FILE_NAME
    with duckdb.connect(path) as connection:
        connection.execute("DELETE FROM features WHERE serial = 2; UPDATE features SET chroma = 'abc' WHERE serial = 3")
    assert [problem.reason.split(";")[0] for problem in catalogue.check()] == [
        "its features are missing",
        "its features are damaged (chroma)",
    ]
    path.write_bytes(path.read_bytes()[:5000])
    done = cli("list", "--catalogue", catalogue.folder)
    assert (done.status, len(done.errors), "the database cannot be used" in done.err) == (1, 1, True)


def test_a_newer_format_is_refused_untouched(cli, catalogue, music):
    with duckdb.connect(catalogue.folder / database.FILE_NAME) as connection:
        connection.execute("UPDATE meta SET value = '99' WHERE key = 'format_version'")
    before = contents(catalogue.folder)
    for verb in (["index", music], ["list"], ["remove", music], ["rebuild"], ["check"]):
        done = cli(*verb, "--catalogue", catalogue.folder)
        assert (done.status, "format 99" in done.err, "upgrade songkin" in done.err) == (1, True, True)
    assert contents(catalogue.folder) == before


@pytest.mark.parametrize(
    "work",
    [
        """
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        connection.execute("SELECT sum(hash(range)) FROM range(100_000_000_000)").fetchall()
        """,
        """
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        """,
    ],
    ids=["during a statement", "swallowed"],
)
def test_ctrl_c_in_the_database_is_still_ctrl_c(catalogue, work):
    script = f"""
import contextlib, os, pathlib, signal, sys, threading
from songkin.index.storage import database
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with database.session(pathlib.Path(sys.argv[1])) as connection:{work}
except BaseException as error:
    print(type(error).__name__, signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    command = [sys.executable, "-c", script, catalogue.folder / database.FILE_NAME]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "KeyboardInterrupt True\n"
