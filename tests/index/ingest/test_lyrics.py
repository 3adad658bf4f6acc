"""Written lyrics and transcripts follow a library that changes. A fake stands in for Whisper, and counts its calls."""

import os
import re
import shutil
import sys
from functools import partial
from pathlib import Path

import crashing
import duckdb
import mutagen
import numpy as np
import pytest
import singing
from helpers import retag, song, write
from singing import DESERT, HARBOUR, ORCHARD

from songkin.engine.lyrics.transcriber import Window
from songkin.engine.lyrics.words import Line
from songkin.engine.synth import RATE
from songkin.index import AudioError, Catalogue, SongkinError
from songkin.index.ingest import analyser, pool, transcription_task
from songkin.index.storage.shards import Shards

SHEET = 'FILE "album.flac" WAVE\nTRACK 1 AUDIO\nTITLE One\nINDEX 01 0:0:0\nTRACK 2 AUDIO\nTITLE Two\nINDEX 01 0:{}:0\n'


def short(number):
    return song(number)[: 12 * RATE]


def lrc(lines, first=1, every=2):
    return "".join(f"[00:{first + every * number:02d}.00]{line}\n" for number, line in enumerate(lines))


def set_lyrics(path, text):
    file = mutagen.File(path)
    file["lyrics"] = [text] if text else []
    file.save()


def stored(catalogue):
    """By title: what each searched track's words are from, and its first line."""
    tracks = [(row, payload.words()) for store in Shards(catalogue.folder) for row, payload in store.tracks()]
    return {
        row.track().title: words and (words.source, *words.lines[0][:2]) for row, words in tracks if not row.division
    }


def finds(catalogue, line):
    return [match.title for match in catalogue.query(line, by="words").matches]


@pytest.fixture
def library(tmp_path, no_workers):
    for number, name in enumerate("abc"):
        write(tmp_path / "music" / f"{name}.flac", short(number))
    return tmp_path / "music"


@pytest.fixture
def new(tmp_path):
    return Catalogue(tmp_path / "new")


@pytest.fixture
def heard(monkeypatch):
    """The name of each file that has been transcribed. Nobody sings in ``c``, and ``bad`` cannot be read."""
    names = []

    class Fake:
        def __init__(self, model):
            if model == "no/model":
                raise SongkinError(f"{model}: cannot be fetched; connect to the network once")

        def windows(self, excerpt):
            if (name := Path(excerpt.path).stem) == "bad":
                raise AudioError(excerpt.path, "it cannot be decoded")
            names.append(name)
            lines = () if name == "c" else DESERT[2:] if excerpt.start else DESERT[:2]
            yield Window(tuple(Line(text, 3.0 + n, 4.0 + n) for n, text in enumerate(lines)), "en", 0.9)

    monkeypatch.setattr(transcription_task, "_transcriber", Fake)
    return names


def test_an_lrc_file_comes_changes_and_goes_with_no_analysis(library, new, no_workers):
    set_lyrics(library / "a.flac", "\n".join(HARBOUR))
    set_lyrics(library / "c.flac", "Instrumental")
    new.add(library)
    before = {"a": ("tags", HARBOUR[0], None), "b": None, "c": None}
    assert stored(new) == before
    no_workers.clear()

    (library / "A.LRC").write_text(lrc(ORCHARD))
    (library / "b.flac.lrc").write_text(lrc(DESERT))
    report = new.add(library)
    assert (report.lrc_files, report.unchanged, report.passed_over) == (2, 3, {})
    assert stored(new) == {"a": ("lrc", ORCHARD[0], 1), "b": ("lrc", DESERT[0], 1), "c": None}
    assert new.stats().words == {"tags": 0, "lrc": 2, "transcript": 0, "unsung": 0, "waiting": 1}
    state = Shards(new.folder).file_state()
    assert (new.add(library).lrc_files, Shards(new.folder).file_state()) == (0, state)

    (library / "A.LRC").write_text(lrc(ORCHARD[1:], first=7))
    (library / "b.flac.lrc").write_bytes(b"x" * 2_000_000)
    (warning,) = new.add([library / "A.LRC", library / "b.flac.lrc"]).warnings
    assert (Path(warning.path).name, "limit of 1 MiB" in warning.reason) == ("b.flac.lrc", True)
    assert stored(new) == {"a": ("lrc", ORCHARD[1], 7), "b": ("lrc", DESERT[0], 1), "c": None}
    assert (finds(new, ORCHARD[0]), finds(new, ORCHARD[1])) == ([], ["a"])

    (library / "A.LRC").unlink()
    (library / "b.flac.lrc").unlink()
    new.add(library / "a.flac")
    assert stored(new)["b"]
    new.add(library)
    assert (stored(new), no_workers, new.check(), new.stats().outdated) == (before, [], [], 0)


def test_tracks_of_an_earlier_release_gain_their_lyrics_with_no_analysis(library, new, no_workers, monkeypatch):
    set_lyrics(library / "a.flac", lrc(HARBOUR))
    with monkeypatch.context() as earlier:
        earlier.setattr(analyser, "tagged_words", lambda *_: None)
        new.add(library)
    with duckdb.connect(new.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE tracks SET tags_version = 3")
    no_workers.clear()
    new.add(library)
    assert (stored(new)["a"], {task.method for task in no_workers}) == (("tags", HARBOUR[0], 1), {None})


def test_export_and_check_know_the_words(library, new, tmp_path):
    (library / "a.lrc").write_text(lrc(HARBOUR[:1]))
    new.add(library)
    new.export(tmp_path / "all.parquet")
    words = {"source": "lrc", "language": None, "lines": [{"text": HARBOUR[0], "start": 1, "end": 11}]}
    assert duckdb.read_parquet(str(tmp_path / "all.parquet")).select("words").fetchall() == [(words,), (None,), (None,)]
    with duckdb.connect(new.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE feature_words SET data = 'abc'")
    assert (["damaged (words)" in problem.reason for problem in new.check()], finds(new, HARBOUR[0])) == ([True], [])


def test_the_songs_of_an_album_have_their_own_lines_and_transcripts(tmp_path, new, heard, no_workers):
    album = write(tmp_path / "music" / "album.flac", np.r_[short(0), short(1)])
    sheet, beside = album.with_suffix(".cue"), album.with_suffix(".lrc")
    sheet.write_text(SHEET.format(12))
    new.add(album, lyrics_model="a/model")
    transcripts = {"One": ("a/model", DESERT[0], 3), "Two": ("a/model", DESERT[2], 3)}
    assert stored(new) == transcripts

    beside.write_text(lrc(HARBOUR[:2], first=11, every=9))
    new.add(album)
    assert stored(new) == {"One": ("lrc", HARBOUR[0], 11), "Two": ("lrc", HARBOUR[1], 8)}
    assert finds(new, HARBOUR[0]) == ["One"]
    retag(album, artist="Somebody")
    new.add(album)
    assert stored(new)["Two"] == ("lrc", HARBOUR[1], 8)
    beside.unlink()
    sheet.write_text(SHEET.format(10))
    new.add(album)
    assert stored(new) == transcripts | {"Two": ("a/model", DESERT[2], 5)}
    sheet.unlink()
    new.add(album)
    assert (new.query(DESERT[2], by="words").matches[0].match_start, heard, new.check()) == (15, ["album"] * 2, [])


def test_a_transcript_is_made_once_for_a_recording_whatever_happens_to_its_files(library, new, heard, tmp_path):
    (library / "b.lrc").write_text(lrc(ORCHARD))
    shutil.copy(library / "c.flac", library / "c2.flac")
    write(library / "a2.mp3", short(0), kbps=128)
    assert (new.add(library).transcribed, heard) == (0, [])
    assert (new.add([], lyrics_model="a/model").transcribed, sorted(heard)) == (4, ["a", "c"])
    assert new.stats().words == {"tags": 0, "lrc": 1, "transcript": 2, "unsung": 2, "waiting": 0}
    new.remove(library / "a2.mp3")
    (library / "a2.mp3").unlink()
    transcript = ("a/model", DESERT[0], 3)

    moved = (library / "a.flac").rename(library / "moved.flac")
    new.add(library)
    set_lyrics(moved, "\n".join(HARBOUR))
    new.add(library)
    assert stored(new)["moved"] == ("tags", HARBOUR[0], None)
    set_lyrics(moved, None)
    new.add(library)
    with duckdb.connect(new.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE feature_rhythm SET version = 1")
    assert new.add([], refresh=True).replaced == 4
    assert stored(new)["moved"] == transcript

    write(library / "converted.m4a", short(0), kbps=128)
    moved.unlink()
    assert new.add(library, prune=True).pruned == 1
    split = new.split(tmp_path / "split", 2)
    split.add(library)
    assert (stored(split)["converted"], finds(split, DESERT[1]), len(heard)) == (transcript, ["converted"], 2)

    write(library / "converted.m4a", short(0)[2 * RATE :])
    (library / "b.lrc").unlink()
    assert (split.add(library).transcribed, sorted(heard[2:]), split.check()) == (2, ["b", "converted"], [])


def test_the_choice_is_remembered_until_it_is_turned_off(library, new, heard, cli):
    def index(*arguments):
        done = cli("index", *arguments, "--catalogue", new.folder)
        return done, (new.stats().lyrics_model, new.stats().transcribes)

    done, settings = index(library / "a.flac", "--lyrics-model", "no/model")
    assert (done.status, done.errors) == (1, ["failed: no/model: cannot be fetched; connect to the network once"])
    assert ("1 added" in done.out, settings) == (True, (None, False))
    done, settings = index("--lyrics", "--verbose")
    assert ("1 transcribed" in done.out, settings) == (True, ("openai/whisper-base", True))
    assert done.errors[-1] == f"transcribed: {library / 'a.flac'}"
    index(library / "b.flac")
    assert index(library, "--no-lyrics")[1] == ("openai/whisper-base", False)
    index(library)
    assert heard == ["a", "b"]
    assert "1 tracks; run `songkin index --lyrics`" in cli("stats", "--catalogue", new.folder).out
    assert index(library, "--no-lyrics", "--lyrics-model", "a/model")[0].status == 2


def test_it_can_be_stopped_answers_meanwhile_and_passes_a_bad_file(library, new, heard):
    shutil.copy(library / "b.flac", library / "bad.flac")
    (library / "b.flac").rename(library / "good.flac")

    def stop(progress):
        if progress.stage and progress.stored:
            assert (progress.total, finds(Catalogue(new.folder), DESERT[0])) == (4, ["a"])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        new.add(library, lyrics=True, jobs=1, progress=stop)
    report = new.add(library)
    assert [problem.reason for problem in report.failed] == ["not transcribed: it cannot be decoded"]
    assert (heard.count("a"), heard.count("good"), finds(new, DESERT[0]).count("good")) == (1, 1, 1)
    assert (new.add(library).failed, new.stats().words["waiting"]) == ((), 0)  # By now its copy has a transcript.


def test_a_long_run_says_how_much_is_left(library, new, heard, monkeypatch, caplog):
    monkeypatch.setattr("songkin.index.ingest.transcription._NOTICE_SECONDS", 0)
    with caplog.at_level("INFO", "songkin"):
        new.add(library, lyrics=True, jobs=1)
    notices = [message for message in caplog.messages if message.startswith("transcribing")]
    assert notices[0].startswith("transcribing 3 tracks (1 min of audio) with openai/whisper-base;")
    assert re.fullmatch(r"transcribing: [12] of 3 tracks done, about 1 min left", notices[1])


def test_a_worker_that_lacks_the_model_ends_the_stage(library, new, heard, monkeypatch):
    transcribers = [transcription_task._transcriber] * 2  # The model loads for the trial and for one track.
    lacking = partial(transcribers[0], "no/model")
    monkeypatch.setattr(
        transcription_task, "_transcriber", lambda model: transcribers.pop()(model) if transcribers else lacking()
    )
    report = new.add(library, lyrics=True, jobs=1)
    assert (report.transcribed, [problem.path for problem in report.failed]) == (1, ["openai/whisper-base"])
    assert new.stats().words["waiting"] == 2


def test_a_dying_worker_fails_one_track_and_no_worker_loads_faiss(catalogue, monkeypatch):
    script = """
import os, sys, types
from songkin.index.ingest import analyser, transcription_task
def windows(excerpt):
    if "song1" in excerpt.path or "faiss" in sys.modules:
        os._exit(1)
    return []
transcription_task._transcriber = lambda model: types.SimpleNamespace(windows=windows)
analyser.main()
"""
    monkeypatch.setattr(pool, "COMMAND", (sys.executable, "-c", script))
    report = catalogue.add([], lyrics=True, jobs=1)
    (failed,) = report.failed
    assert (report.transcribed, os.path.basename(failed.path)) == (3, "song1.mp3") and "crashed" in failed.reason


@pytest.mark.skipif(os.name == "nt", reason="it needs SIGKILL")
def test_transcripts_survive_kills(tmp_path, no_workers):
    assert crashing.survive_kills_while_transcribing(tmp_path, kills=2) == 2


def test_a_cluster_transcribes_and_searches(library, tmp_path, heard):
    from distributed import LocalCluster

    private = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **private) as cluster,
        Catalogue(tmp_path / "remote", scheduler=cluster.scheduler_address) as remote,
    ):
        assert remote.add(library, shards=2, lyrics=True).transcribed == 3
        assert sorted(match.title for match in remote.query(DESERT[0], by="words", shortlist=1).matches) == ["a", "b"]


def test_without_the_extra_the_ordinary_pass_is_kept(library, new, monkeypatch):
    monkeypatch.setitem(sys.modules, "ctranslate2", None)
    report = new.add(library, lyrics=True)
    assert (report.added, ["songkin[lyrics]" in problem.reason for problem in report.failed]) == (3, [True])


def test_whisper_hears_a_line_and_it_is_found_at_its_moment(tmp_path, new):
    model, path = singing.tiny_model(), write(tmp_path / "sung.flac", singing.sung(HARBOUR, song(0)[: 25 * RATE]))
    assert new.add(path, lyrics_model=model, jobs=1).transcribed == 1
    (match,) = new.query(HARBOUR[3], by="words").matches
    moment = singing.FIRST_LINE_SECONDS + 3 * singing.LINE_SECONDS
    assert match.words_from == "transcript" and moment - 8 < match.match_start < moment + 2
