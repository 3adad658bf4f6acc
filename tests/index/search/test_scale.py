"""The compressed index, shards, and a real Dask cluster on loopback."""

import shutil
import socket
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from crashing import state
from helpers import cover, song, write
from singing import HARBOUR

from songkin.engine import extract
from songkin.engine.features.segments import Chromagram
from songkin.engine.synth import Style, hum
from songkin.index import Catalogue, SongkinError, cluster
from songkin.index.search import SEARCH_NAMES
from songkin.index.search.covers import CoverSearch
from songkin.index.search.query import Query
from songkin.index.search.shortlist import SearchSettings
from songkin.index.storage.features import ALIGNED, RHYTHM, Payload
from songkin.index.storage.records import Analysed, Tags
from songkin.index.storage.shards import Shards
from songkin.index.storage.store import Store
from songkin.index.storage.tables import Tables
from songkin.index.storage.transaction import Transaction
from songkin.index.storage.vectors import build as vectors


@cache
def other_songs():
    """The features of songs that no test searches for, by the same generator as those that they do."""
    with TemporaryDirectory() as folder:
        return [extract(write(Path(folder, "a.wav"), song(number))) for number in range(20, 32)]


def filler(random):
    """Half a minute from two of those, in any key and tempo: as like a cover as music gets without being one."""
    first, second = (other_songs()[n] for n in random.choice(12, 2, replace=False))
    speed, key = random.uniform(0.85, 1.15), random.integers(12)

    def joined(first, second):
        halves = [one.segments(one.hop * speed).values for one in (first, second)]
        count = round(12.5 / first.hop)
        return Chromagram(np.roll(np.concatenate([halves[0][:count], halves[1][-count:]]), key, axis=2), first.hop)

    chroma = replace(joined(first.chroma, second.chroma), learned=joined(first.chroma.learned, second.chroma.learned))
    rhythm = replace(first.rhythm, pattern=first.rhythm.pattern * random.uniform(0.7, 1.3, first.rhythm.pattern.shape))
    return Payload.of(replace(first, chroma=chroma, rhythm=rhythm), (*ALIGNED, RHYTHM))


def add_fillers(catalogue, first, count):
    store, random = Store(catalogue.folder), np.random.default_rng(first)
    model = replace(next(store.rows()), tags=Tags(), duration=25)
    numbers = range(first, first + count)
    rows = [replace(model, id=f"filler{n}", path=f"/fillers/{n}.mp3", content=random.bytes(16)) for n in numbers]
    store.apply(Transaction(insert=[Analysed(row, filler(random)) for row in rows]))
    catalogue.add([])


def test_the_index_becomes_compressed_and_grows_without_being_rewritten(catalogue, music, monkeypatch):
    monkeypatch.setattr(vectors, "EXACT_TRACKS", 200)
    add_fillers(catalogue, 0, 100)
    assert catalogue.stats().vector_index == "exact"
    add_fillers(catalogue, 100, 400)
    assert catalogue.stats().vector_index == "compressed"
    files = {path: path.stat().st_mtime_ns for path in (catalogue.folder / "vectors").glob("*.faiss")}
    catalogue.add(music / "covers" / "song1.mp3")
    add_fillers(catalogue, 500, 10)
    assert all(path.stat().st_mtime_ns == written for path, written in files.items())
    assert len(list((catalogue.folder / "vectors").glob("*.faiss"))) == len(files) + 2

    read, payloads = [], Tables.payloads
    with monkeypatch.context() as patch:
        patch.setattr(Tables, "payloads", lambda *given: read.extend(given[1]) or payloads(*given))
        assert catalogue.query(music / "covers" / "song0.mp3", shortlist=10).matches[0].title == "Song 0"
    assert len(read) <= 11
    assert catalogue.query(music / "originals" / "song1.mp3", shortlist=10).matches[0].title == "song1"
    nearest = catalogue.query(music / "stranger.flac", by="rhythm", top=1, exhaustive=True)
    assert catalogue.query(music / "stranger.flac", by="rhythm", top=1, shortlist=10) == nearest
    add_fillers(catalogue, 510, 200)  # Now the parts merge.
    assert len(list((catalogue.folder / "vectors").glob("*.faiss"))) == len(files)
    assert catalogue.query(music / "covers" / "song0.mp3", shortlist=10).matches[0].title == "Song 0"
    assert len(catalogue.remove("/fillers")) == 710
    assert (catalogue.stats().vector_index, catalogue.check()) == ("exact", [])


@pytest.mark.parametrize("method", ["default", "chang"])
def test_a_catalogue_of_copies_can_be_compressed(music, tmp_path, monkeypatch, method):
    monkeypatch.setattr(vectors, "EXACT_TRACKS", 20)
    catalogue = Catalogue(tmp_path / "copies")
    catalogue.add(music / "originals" / "song0.m4a", method=method)
    row, payload = next(Store(catalogue.folder).tracks())
    copies = [Analysed(replace(row, id=f"copy{n}", path=f"/copies/{n}.mp3"), payload) for n in range(70)]
    Store(catalogue.folder).apply(Transaction(insert=copies))
    catalogue.add([])
    assert (catalogue.stats().vector_index, catalogue.check()) == ("compressed", [])
    assert len(catalogue.query(music / "covers" / "song0.mp3", shortlist=5).matches) == 5


def test_the_coarse_pass_thins_a_long_shortlist_and_keeps_the_cover(catalogue, music):
    add_fillers(catalogue, 0, 200)
    settings = SearchSettings(into_first_pass=10, most_widening=1, into_second_pass=1)
    search = CoverSearch(Shards(catalogue.folder), settings=settings)
    query = Query.from_file(music / "covers" / "song2.mp3", "default")
    thinned, whole = (one.rank(query).answers[0] for one in (search, replace(search, exhaustive=True)))
    assert (len(thinned.scores), len(whole.scores)) == (10, 204)
    assert thinned.candidates[0] == whole.candidates[0] and whole.candidates[0].row.tags.title == "Song 2"


@pytest.mark.parametrize("tempo", [65, 260])
def test_a_version_at_half_or_double_speed_is_found_through_every_stage(catalogue, tmp_path, monkeypatch, tempo):
    monkeypatch.setattr(vectors, "EXACT_TRACKS", 200)
    add_fillers(catalogue, 0, 400)
    settings = SearchSettings(into_first_pass=10, past_coarse_pass=0, into_second_pass=3)
    search = CoverSearch(Shards(catalogue.folder), shortlist=30, settings=settings)
    query = Query.from_file(write(tmp_path / "a.wav", cover(1, tempo=tempo)), "default")
    best, *_ = search.judged(query, search.rank(query))
    assert (best.row.tags.title, best.is_match) == ("Song 1", True)
    assert best.passage.tempo_ratio == pytest.approx(130 / tempo, rel=0.05)


def test_the_default_shortlist_grows_with_the_shard():
    assert [SearchSettings().shortlist_for(n) for n in (0, 10_000, 1_000_000)] == [1000, 1000, 2400]


def test_a_worker_that_dies_while_it_is_counted_is_an_error(monkeypatch):
    class Emptied:
        def __init__(self, *_, **__):
            self.wait_for_workers, self.nthreads = lambda *_, **__: None, dict

    monkeypatch.setattr("distributed.Client", Emptied)
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 0.2)
    with pytest.raises(SongkinError, match="no workers"):
        cluster.Cluster("a mock").size()


def test_shards_hold_and_answer_the_same(catalogue, music, tmp_path):
    add_fillers(catalogue, 0, 200)
    split, query = catalogue.split(tmp_path / "split", 3), music / "covers" / "song2.mp3"
    assert (set(split.tracks()), split.stats().shards, split.check()) == (set(catalogue.tracks()), 3, [])
    for by in ("cover", "rhythm"):
        assert split.query(query, by=by, exhaustive=True) == catalogue.query(query, by=by, exhaustive=True)
    report = split.add(music)
    assert (report.added, report.unchanged, len(split.remove(music / "covers"))) == (5, 4, 4)
    shutil.rmtree(tmp_path / "split" / "shard-0001")
    with pytest.raises(SongkinError, match="shard-0001"):
        split.query(query)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def dask_cluster(tmp_path):
    address, dask = free_address(), [sys.executable, "-m", "dask"]
    private = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *private]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    processes = [
        subprocess.Popen(line, **quiet) for line in ([*dask, "scheduler", "--host", address, *private], worker, worker)
    ]
    try:
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_equals_one_machine_even_when_a_worker_dies(dask_cluster, cli, music, tmp_path, monkeypatch):
    address, workers = dask_cluster
    library = shutil.copytree(music, tmp_path / "library")
    (library / "stranger.lrc").write_text("\n".join(HARBOUR))
    local, query = Catalogue(tmp_path / "local"), library / "covers" / "song0.mp3"
    local.add(library)
    monkeypatch.setattr(vectors, "update", lambda *_, **__: pytest.fail("the client builds vectors"))
    with Catalogue(tmp_path / "remote", scheduler=address) as remote:
        report = remote.add(library, shards=3, progress=lambda now: now.done == 2 and workers[0].kill())
        assert (report.added, workers[0].wait(5), remote.check()) == (9, -9, [])
        shards = sorted(remote.folder.glob("shard-*"))
        assert {path: item for folder in shards for path, item in state(folder).items()} == state(local.folder)

        before = set(remote.folder.rglob("*.faiss"))
        assert cli("rebuild", "--catalogue", remote.folder, "--scheduler", address).status == 0
        assert before and before.isdisjoint(remote.folder.rglob("*.faiss")) and remote.check() == []
        assert remote.groups() == local.groups() != []
        hummed = write(tmp_path / "hum.wav", hum(0, Style(form="B"), 8))
        sources = {"cover": query, "rhythm": query, "melody": hummed, "words": HARBOUR[1]}
        for by in SEARCH_NAMES:
            answer = remote.query(sources[by], by=by, exhaustive=True)
            assert (answer, answer.note) == (local.query(sources[by], by=by, exhaustive=True), None)
        assert remote.query(query, shortlist=1).matches[0].title == "Song 0"
        assert remote.scan(library / "stranger.flac").matches[0].verdict == "same recording"
        shards[2].rename(tmp_path / "away")
        with pytest.raises(SongkinError, match="shard-0002: this shard could not be searched"):
            remote.query(query)
        monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
        workers[1].kill()
        with pytest.raises(SongkinError, match="no workers"):
            remote.query(query)


def test_an_absent_scheduler_is_one_line(cli, indexed, music, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    done = cli("query", music / "stranger.flac", "--catalogue", indexed.folder, "--scheduler", free_address())
    assert (done.status, len(done.errors), "no Dask scheduler answers" in done.err) == (1, 1, True)


def test_the_second_pass_goes_to_what_can_change_the_answer():
    settings, unlikely = SearchSettings(), [2.0] * 100
    assert settings.second_pass_for(unlikely, 200) == 40
    assert settings.second_pass_for([9.0, *unlikely], 200) == 21
    assert settings.second_pass_for([9.0] * 30 + unlikely, 200) == 50  # A large family leaves room for its background.
    assert settings.second_pass_for([9.0, *unlikely], 10) == 64


def test_many_queries_at_once_give_the_answers_of_one_at_a_time(indexed, music):
    files = [*sorted((music / "covers").iterdir()), music / "stranger.flac"]
    *answers, problem = indexed.query_each([*files, music / "absent.mp3"])
    assert (answers, problem.path) == ([indexed.query(file) for file in files], str(music / "absent.mp3"))
