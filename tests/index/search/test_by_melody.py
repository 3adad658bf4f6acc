"""`query --by melody`, and `evaluate melody`."""

import csv
import io
import shutil

import duckdb
import mido
import numpy as np
import pytest
from helpers import DATA, needs, write

from songkin.engine import synth
from songkin.engine.synth import RATE, Style, hum
from songkin.index import Catalogue, evaluate_melody

#: The second at which section B of the originals starts.
B = 32 * 60 / 130


@pytest.fixture(scope="module")
def hummed(tmp_path_factory):
    return write(tmp_path_factory.mktemp("hums") / "hum.m4a", hum(2, Style(key=-2, tempo=118, form="B"), 10))


@pytest.mark.parametrize(
    ("number", "key", "tempo", "seconds", "voice"),
    [
        (0, 4, 130, 6, {}),
        (1, -3.4, 66, 20, {}),
        (2, 0, 255, 7, {}),
        (3, 2, 140, 12, {"octaves": 2}),
        (1, -5, 120, 12, {"octaves": -1, "sinking": 1.5}),
    ],
    ids=["short", "half speed", "double speed", "whistled", "sinking"],
)
def test_a_hum_finds_its_song_passage_key_and_tempo(indexed, tmp_path, number, key, tempo, seconds, voice):
    voice = {"sinking": 0} | voice
    path = write(tmp_path / "hum.wav", hum(number, Style(key=key, tempo=tempo, form="B", noise=0.1), seconds, **voice))
    result = indexed.query(path, by="melody")
    best, *others = result.matches
    assert (best.title, best.is_match, result.note, any(one.is_match for one in others)) == (
        f"Song {number}",
        True,
        None,
        False,
    )
    assert (best.match_start, best.match_end) == pytest.approx((B, B + seconds * tempo / 130), abs=0.7)
    assert best.tempo_ratio == pytest.approx(130 / tempo, rel=0.05)
    assert best.transposition == round(-key + voice["sinking"] * seconds / 20 + 5) % 12 - 5
    assert np.nanmedian(np.abs(np.diff(np.array(best.pitches, float)))) < 0.5


def test_a_tune_that_is_not_there_gets_no_match(indexed, tmp_path):
    for number in range(10, 16):
        result = indexed.query(write(tmp_path / "hum.wav", hum(number, Style(), 5 + 4 * (number - 10))), by="melody")
        assert [match.is_match for match in result.matches] == [False] * 4
        assert result.note == ("possible match" if result.matches[0].probability >= 0.2 else "no match")


def test_a_midi_file_is_a_query(indexed, tmp_path):
    messages = []
    for note in synth._compose_section(3, "B")[1]:
        on = mido.Message("note_on", note=65 + synth._semitones(note.degree))
        messages += [on, on.copy(velocity=0, time=round(480 * note.length))]
    mido.MidiFile(tracks=[mido.MidiTrack(messages)]).save(tmp_path / "tune.mid")
    best = indexed.query(tmp_path / "tune.mid", by="melody").matches[0]
    assert (best.title, best.is_match, best.transposition, round(best.match_start)) == ("Song 3", True, -5, round(B))
    assert [result.matches[0] for result in indexed.query_each(tmp_path, by="melody")] == [best]


def test_the_command(cli, indexed, hummed, music, tmp_path):
    def query(path, *more):
        return cli("query", path, "--catalogue", indexed.folder, *more)

    assert "1  Song 2  Original" in query(hummed, "--by", "melody").out
    rows = list(csv.DictReader(io.StringIO(query(hummed, "--by", "melody", "--format", "csv").out)))
    assert [(row["verdict"], row["transposition"]) for row in rows[:1]] == [("match", "2")]
    assert query(hummed, "--by", "melody", "--format", "m3u").out.count("#EXTINF") == 1
    assert ("try --by melody" in query(hummed).err, query(music / "covers" / "song0.mp3").errors) == (True, [])

    noise = write(tmp_path / "noise.wav", np.random.default_rng(0).uniform(-0.5, 0.5, 6 * RATE))
    assert "No tune was heard" in query(noise, "--by", "melody").out
    assert query(noise, "--by", "melody", "--format", "json").json[0]["note"] == "no tune"
    silent = query(write(tmp_path / "silent.wav", np.zeros(6 * RATE)), "--by", "melody")
    assert (silent.status, "silent" in silent.err) == (1, True)


def test_shards_and_the_coarse_pass_give_the_same_answer(indexed, hummed, tmp_path):
    expected = indexed.query(hummed, by="melody")
    assert indexed.split(tmp_path / "split", 3).query(hummed, by="melody") == expected
    narrowed = indexed.query(hummed, by="melody", top=1, shortlist=1).matches[0]
    assert (narrowed.id, narrowed.score) == (expected.matches[0].id, expected.matches[0].score)


def test_a_voice_memo_in_the_catalogue_is_left_out_of_its_own_answer(catalogue, hummed):
    catalogue.add(hummed, jobs=1)
    by_file = catalogue.query(hummed, by="melody")
    assert (by_file.itself.title, by_file.matches[0].title) == ("hum", "Song 2")
    assert catalogue.query(by_file.itself, by="melody") == by_file


@pytest.mark.parametrize("change", ["DELETE FROM {}", "UPDATE {} SET data = 'damaged'::BLOB"])
def test_a_track_without_a_melody_answers_from_its_chroma(catalogue, hummed, change):
    tracked = catalogue.query(hummed, by="melody").matches[0]
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        connection.execute(f"{change.format('feature_melody')}; DELETE FROM feature_sketch")
    assert len(Catalogue(catalogue.folder).check()) == (4 if "damaged" in change else 0)
    best = catalogue.query(hummed, by="melody", top=1, shortlist=1).matches[0]
    assert (best.title, best.is_match, best.transposition, best.score < tracked.score) == ("Song 2", True, 2, True)
    assert catalogue.add([], refresh=True, jobs=1).failed == ()
    assert catalogue.query(hummed, by="melody").matches[0] == tracked


def test_evaluate_melody(cli, music, hummed, tmp_path):
    for name in ("songs/Two", "queries/two", "queries/zero", "queries/absent"):
        (tmp_path / name).mkdir(parents=True)
    shutil.copy(music / "originals" / "song2.flac", tmp_path / "songs" / "Two")
    shutil.copy(music / "originals" / "song0.m4a", tmp_path / "songs" / "zero.m4a")
    shutil.copy(hummed, tmp_path / "queries" / "two")
    shutil.copy(hummed, tmp_path / "queries" / "zero" / "wrong tune.m4a")
    (tmp_path / "queries" / "zero" / "broken.mid").write_bytes(b"MThd\0")
    write(tmp_path / "queries" / "absent" / "a.wav", hum(11, Style(), 8))
    scores = cli("evaluate", "melody", tmp_path, "--format", "json", "--jobs", 1).json
    counts = [
        scores[name] for name in ("queries", "top1", "top10", "called", "false_matches", "absent", "absent_matched")
    ]
    assert (counts, scores["mrr"], len(scores["unreadable"])) == ([3, 1, 2, 1, 1, 1, 0], 0.5, 1)
    assert "it needs the folders queries and songs" in cli("evaluate", "melody", music).err


@needs("hums")
def test_real_hums(tmp_path):
    (tmp_path / "queries").mkdir()
    (tmp_path / "songs").symlink_to(DATA / "hums" / "songs")
    for tune in (DATA / "hums" / "songs").iterdir():
        (tmp_path / "queries" / tune.name).symlink_to(DATA / "hums" / "queries" / tune.name)
    scores = evaluate_melody(tmp_path)
    assert (scores.queries, scores.top1 >= 47, scores.false_matches) == (51, True, 0)
