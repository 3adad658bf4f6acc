"""Kill the command, or fill its disk, and see that nothing is lost: ``python tests/crashing.py KILLS``."""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from helpers import song, write

from songkin.index import Catalogue
from songkin.index.storage.store import Store
from songkin.index.storage.word_index import WordIndex

#: The real command with small batches and a small exact index, so that writing takes up most of its time.
_SCRIPT = """
from songkin.index.ingest import run as ingest
from songkin.index.storage.vectors import build as vectors
from songkin.cli.main import main
from songkin.engine.features import shingles
ingest.BATCH_FILES, vectors.EXACT_TRACKS, shingles._SHORTEST_STORED_STRIDE = 2, 12, 1
print(flush=True)
main()
"""
#: The real command, whose workers hear a text that depends on the file's name, and note that name.
_TRANSCRIBING = """
import sys, time
from songkin.cli.main import main
from songkin.engine.lyrics.words import Line, Words
from songkin.index.ingest import pool
def hear(_, task):
    if task.row:
        with open("heard.txt", "a") as log:
            print(task.row.path, file=log)
        time.sleep(0.1)
        return Words((Line(f"The ferry called {task.row.id} leaves the northern pier at seven", 1, 4),), task.model)
pool.Worker.perform = hear
main()
"""


def command(*arguments):
    return [sys.executable, "-c", _SCRIPT, *map(str, arguments)]


def state(folder):
    return {row.path: (row.track(), payload) for row, payload in Store(folder).tracks()}


def decided(folder):
    return [
        (one.first, one.second, [(step.decision, step.by) for step in (*one.history, one)])
        for one in Catalogue(folder).decisions()
    ]


def _index(music):
    return ["index", music, music / "mine.csv", "--verbose"]


def _library(folder):
    for n in range(20):
        write(folder / "music" / "ab"[n % 2] / f"{n}.mp3", song(n % 4)[1000 * n :])
    rows = (f"{'ab'[n % 2]}/{n}.mp3,GBAAA24{n:05d}\n" for n in range(20))
    (folder / "music" / "mine.csv").write_text("path,ISRC\n" + "".join(rows))
    subprocess.run(command(*_index(folder / "music"), "--catalogue", folder / "calm"), check=True, capture_output=True)
    for other, decision in (("b/1.mp3", "rejected"), ("a/4.mp3", "confirmed")):
        Catalogue(folder / "calm").decide(
            folder / "music" / "a" / "0.mp3", folder / "music" / other, decision, by="Rights"
        )
    return folder / "music", state(folder / "calm")


def _verify(folder, music, expected, promised):
    catalogue = Catalogue(folder)
    if promised or catalogue.exists:
        found = state(folder)
        assert promised <= set(found) and found.items() <= expected.items()
        assert all("rebuild" in problem.reason for problem in catalogue.check())
    subprocess.run(command(*_index(music), "--catalogue", folder), check=True, capture_output=True)
    assert all("isrc" in track.fields for track, _ in expected.values())
    assert state(folder) == expected and Catalogue(folder).check() == []


def _reported(stderr, lead="stored: "):
    return {
        line.removeprefix(lead).strip()
        for line in stderr.splitlines(True)
        if line.startswith(lead) and line.endswith("\n")
    }


def survive_kills(folder, kills):
    """Kill a first `index`, `remove`, `rebuild`, `review` and a later `index` in turn, so many times."""
    random, (music, expected), work = np.random.default_rng(0), _library(folder), folder / "work"
    index, overrule = _index(music), ["review", "confirm", music / "a" / "0.mp3", music / "b" / "1.mp3"]
    verbs, spans, landed = [index, ["remove", music / "a"], ["rebuild"], overrule, index], {}, 0
    before = decided(folder / "calm")
    overruled = [before[1], (*before[0][:2], [("rejected", "Rights"), ("confirmed", None)])]
    while landed < kills:
        turn = landed % len(verbs)
        verb = verbs[turn]
        shutil.rmtree(work, ignore_errors=True)
        if turn:
            shutil.copytree(folder / "calm", work)
        if turn and verb is index:
            Catalogue(work).remove(music / "a")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command(*verb, "--catalogue", work), **pipes) as process:
            process.stdout.readline()
            started = time.monotonic()
            if turn in spans:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(random.uniform(0, spans[turn]))
                process.kill()
            stderr = process.communicate()[1]
        if process.returncode == 0:  # An undisturbed run shows how long this verb takes now.
            spans[turn] = time.monotonic() - started
        else:
            assert process.returncode == -9, stderr
            landed += 1
            kept = {path for path in expected if verb[0] in ("rebuild", "review") or "/music/b/" in path}
            if verb[0] == "remove":
                assert set(state(work)) in (kept, set(expected))
            _verify(work, music, expected, _reported(stderr) if verb[0] == "index" else kept)
            assert decided(work) in ([before, overruled] if verb is overrule else [before if turn else []])
    return landed


def survive_kills_while_transcribing(folder, kills):
    """Kill `index --lyrics` so many times. No transcript that it has reported is lost, or made again."""
    random, work, log = np.random.default_rng(0), folder / "transcribed", folder / "heard.txt"
    paths = {str(write(folder / "sung" / f"{n}.flac", song(n % 4)[: 130_000 + 9000 * n])) for n in range(8)}
    Catalogue(folder / "unheard").add(paths, jobs=1)
    index = [sys.executable, "-c", _TRANSCRIBING, "index", "--lyrics", "--verbose", "--jobs", "1", "--catalogue", work]
    promised, landed = paths, 0
    while landed < kills or promised != paths:
        if promised == paths:
            shutil.rmtree(work, ignore_errors=True)
            shutil.copytree(folder / "unheard", work)
            promised = set()
        log.write_text("")
        with subprocess.Popen(
            index, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            stderr = process.stderr.readline()  # It says that it starts.
            if landed < kills:
                stderr += process.stderr.readline()
                time.sleep(random.uniform(0, 0.15))
                process.kill()
            stderr += process.stderr.read()
        assert process.returncode in (0, -9), stderr
        landed += process.returncode == -9
        assert promised.isdisjoint(log.read_text().splitlines())
        found = {row.path: words for row, payload in Store(work).tracks() if (words := payload.words())}
        assert promised | _reported(stderr, "transcribed: ") <= set(found)
        promised, store = set(found), Store(work)
        for path, words in found.items():
            assert [row.path for row in store.rows_of(WordIndex(store).alike(words, 1))] == [path]
        assert all("rebuild" in problem.reason for problem in Catalogue(work).check())
    return landed


def survive_full_disks(folder, limits):
    """Index with no file allowed to grow past each limit. Return how many runs failed for it."""
    (music, expected), failures = _library(folder), 0
    for limit in limits:
        done = subprocess.run(
            command(*_index(music), "--catalogue", folder / str(limit)),
            preexec_fn=lambda limit=limit: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == 0 or "space" in done.stderr.splitlines()[-1], done.stderr
        failures += done.returncode
        _verify(folder / str(limit), music, expected, _reported(done.stderr))
    return failures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        folder, kills = Path(temporary).resolve(), int(sys.argv[1])
        print(f"nothing was lost in {survive_kills(folder, kills)} kills")
        print(f"nor in {survive_kills_while_transcribing(folder, kills // 4)} while transcribing")
