"""The ways to name a query, and to get its answer."""

import csv
import io
import shutil
import sys

import numpy as np
import pytest
from helpers import write
from typer import BadParameter

from songkin.cli.options import parse_time
from songkin.cli.results import distinct_ends
from songkin.engine.synth import RATE
from songkin.index.ingest.discover import Discovery

pytestmark = pytest.mark.usefixtures("no_workers")


def test_a_folder_a_list_an_id_and_stdin(cli, indexed, music, tmp_path, monkeypatch):
    (tmp_path / "a.m3u").write_text(f"{music / 'covers' / 'song2.mp3'}\ngone.mp3\n")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((music / "covers" / "song3.mp3").read_bytes())))
    own = next(indexed.tracks("song1"))
    done = cli(
        "query", music / "covers", tmp_path / "a.m3u", "-", own.id, "--catalogue", indexed.folder, "--format", "json"
    )
    *answers, by_id = done.json
    assert [answer["matches"][0]["title"] for answer in answers] == [f"Song {n}" for n in (0, 1, 2, 3, 2, 3)]
    assert (answers[-1]["query"], by_id["itself"]["id"], by_id["note"]) == ("-", own.id, "no match")
    assert (done.status, len(done.errors), "gone.mp3: no such file (line 2" in done.err) == (1, 1, True)


def test_times():
    assert [parse_time(text) for text in ("90", "1:30", "0:07.5", "1:02:03", "75:00", 0.0)] == [
        90,
        90,
        7.5,
        3723,
        4500,
        0,
    ]
    for text in ("1:75", "1:99:00", "soon", "-1", "nan", ""):
        with pytest.raises(BadParameter):
            parse_time(text)


def test_a_playlist_of_the_matches_reads_back(cli, catalogue, music, tmp_path):
    odd = shutil.copy(music / "originals" / "song1.mp3", tmp_path / "two\nlines #1.mp3")
    catalogue.add(odd, jobs=1)
    arguments = ["--start", "0:02", "--duration", "0:20", "--catalogue", catalogue.folder, "--format", "m3u"]
    (tmp_path / "a.m3u").write_text(cli("query", music / "covers" / "song1.mp3", *arguments).out)
    paths = set(Discovery([str(tmp_path / "a.m3u")]).paths)
    assert paths == {str(odd), str(music / "originals" / "song1.mp3")}


def test_tables_tell_copies_apart():
    paths = ["/m/cd/rock/a.mp3", "/m/old/rock/a.mp3", "/m/old/rock/b.mp3", "/m/old/rock/b.mp3", "/a.mp3"]
    assert distinct_ends(paths) == ["cd/rock/a.mp3", "old/rock/a.mp3", "b.mp3", "b.mp3", "/a.mp3"]


def test_a_note_is_in_the_result_and_not_on_stderr(cli, indexed, tmp_path):
    noise = write(tmp_path / "noise.wav", 0.1 * np.random.default_rng(0).normal(size=12 * RATE))
    for by, note, count in (("cover", "no match", 4), ("rhythm", "no pulse", 1)):
        done = cli("query", noise, "--by", by, "--catalogue", indexed.folder, "--format", "csv")
        assert ([row["note"] for row in csv.DictReader(io.StringIO(done.out))], done.errors) == ([note] * count, [])


def test_messages(cli, indexed, music, tmp_path):
    assert "Did you mean 'query'?" in cli("qurey").err
    assert cli("list", "nothing", "--catalogue", indexed.folder).out == "No track has these words.\n"
    (tmp_path / "m").mkdir()
    (tmp_path / "m" / "cover.jpg").touch()
    for number in (0, 1):
        shutil.copy(music / "covers" / f"song{number}.mp3", tmp_path / "m" / "a.mp3")
        printed = cli("index", tmp_path / "m", "--jobs", 1).out
    assert printed.split() == ["Tracks:", "0", "added,", "1", "analysed", "again", "Passed", "over:", "1", ".jpg"]


def test_compare_gives_a_file_and_its_id_one_answer(cli, catalogue, music, tmp_path):
    files = [shutil.copy(music / side / "song1.mp3", tmp_path / f"{side}.mp3") for side in ("originals", "covers")]
    catalogue.add(files, jobs=1)
    ids = [next(catalogue.tracks(file.name)).id for file in files]
    expected = cli("compare", *files, "--format", "json").json
    expected["rhythm_similarity"] = pytest.approx(expected["rhythm_similarity"], abs=0.005)
    where = ["--catalogue", catalogue.folder]
    for a, b in ((ids[0], files[1]), (files[0], ids[1]), ids):
        assert cli("compare", a, b, *where, "--format", "json").json == expected | {"query": str(a), "match": str(b)}

    for file in files:
        file.unlink()
    shown = cli("compare", *ids, *where, "--plot", tmp_path / "a.png").out
    assert "B is 3 semitones higher than A" in shown and (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    first, second = map(catalogue.track, ids)
    as_match = catalogue.compare(first, second)
    assert (as_match.id, as_match.score, catalogue.compare(first, ids[1]).score) == (ids[1], *[expected["score"]] * 2)


def test_compare_prefers_a_path_and_explains_a_wrong_name(cli, indexed, music, tmp_path, monkeypatch):
    first, second = (track.id for track in indexed.tracks(limit=2))
    monkeypatch.chdir(tmp_path)
    shutil.copy(indexed.track(first).path, second)
    where = ["--catalogue", indexed.folder]
    assert cli("compare", first, second, *where, "--format", "json").json["verdict"] == "same recording"
    for arguments, message in (
        ([first, "nothing", *where], "nothing: no such file, and no track has this id"),
        ([first, second, *where, "--method", "chang"], "leave out --method"),
        ([music / "stranger.flac", "gone.mp3"], "gone.mp3: no such file"),
    ):
        done = cli("compare", *arguments)
        assert (done.status, len(done.errors), message in done.err) == (1, 1, True), done.err
