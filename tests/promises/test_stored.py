"""What users stored with a released songkin opens whole.

The files in ``tests/stored`` were written by the release that introduced each format. Never make them anew.
"""

import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pytest
from helpers import ROOT, ffmpeg_mix, song, write

from songkin.engine import GenreModel, sparse_decode
from songkin.engine.synth import RATE, Style, hum
from songkin.index import Catalogue, SongkinError
from songkin.index.storage.store import Store

pytestmark = pytest.mark.usefixtures("no_workers")
STORED = ROOT / "tests" / "stored"
CATALOGUES = sorted(path.name for path in STORED.glob("catalogue-*"))


def unpacked(name, folder):
    for packed in (STORED / name).rglob("*.gz"):
        target = folder / packed.relative_to(STORED / name).with_suffix("")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(gzip.decompress(packed.read_bytes()))
    return Catalogue(folder)


def contents(folder):
    """Without the locks and the cache of backgrounds, which are written wherever the disk allows it."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in files if path.name != "backgrounds.json"}


def assert_whole(catalogue, name, music):
    """Every track is there with all its fields, and is found through the vectors. Its audio is not there."""
    for expected in json.loads((STORED / name / "tracks.json").read_text()):
        assert vars(catalogue.track(expected["id"])).items() >= expected.items()
    assert set(catalogue.browse(limit=200)) == set(catalogue.tracks())
    best = catalogue.query(music / "covers" / "song1.mp3", shortlist=1).matches[0]
    assert (best.title, best.is_match, best.transposition) == ("Song 1", True, -3)
    hummed = write(music.parent / "hum1.wav", hum(1, Style(key=2, form="B"), 10))
    tune = catalogue.query(hummed, by="melody", top=1, shortlist=1).matches[0]
    assert (tune.title, tune.is_match, tune.transposition) == ("Song 1", True, -2)
    groove = catalogue.query(write(music.parent / "song2.wav", song(2)), by="rhythm").matches[0]
    assert (groove.title, groove.score > 0.999) == ("Song 2", True)


def test_the_format_that_is_written_today_has_a_stored_catalogue(indexed):
    assert f"catalogue-{indexed.stats().format_version}" in CATALOGUES


@pytest.mark.parametrize("name", CATALOGUES)
def test_a_stored_catalogue_answers_and_takes_new_tracks(name, tmp_path, music):
    catalogue = unpacked(name, tmp_path)
    stats = catalogue.stats()
    assert_whole(catalogue, name, music)
    assert catalogue.check() == []

    assert catalogue.add(music / "stranger.flac", jobs=1).added == 1
    assert_whole(catalogue, name, music)
    now = catalogue.stats()
    assert (now.tracks, now.skipped, now.failed) == (stats.tracks + 1, stats.skipped, stats.failed)
    assert catalogue.check() == []


@pytest.mark.parametrize("name", ["catalogue-1", "catalogue-5-sharded"])
def test_one_on_a_read_only_disk_answers_untouched(name, tmp_path, music, monkeypatch):
    catalogue, before, access = unpacked(name, tmp_path), contents(tmp_path), os.access
    monkeypatch.setattr(os, "access", lambda path, mode: access(path, mode) and not Path(path).is_relative_to(tmp_path))
    assert_whole(catalogue, name, music)
    with pytest.raises(SongkinError, match="permission denied"):
        catalogue.decide(*catalogue.tracks(limit=2), "rejected")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "are_current"), [("catalogue-3-compressed", False), ("catalogue-5-sharded", False), ("catalogue-7", True)]
)
def test_opening_keeps_only_the_vector_files_of_the_present_version(name, are_current, tmp_path):
    catalogue, vectors = unpacked(name, tmp_path), set(tmp_path.rglob("*.faiss"))
    assert catalogue.stats().vector_index == "exact"
    assert set(tmp_path.rglob("*.faiss")) & vectors == (vectors if are_current else set())


def test_migrating_replaces_vectors_that_describe_other_tracks(tmp_path, music):
    """Format 1 could get into this state when its database was restored."""
    catalogue = unpacked("catalogue-1", tmp_path)
    with duckdb.connect(tmp_path / "catalogue.duckdb") as connection:
        connection.execute("UPDATE tracks SET serial = 3 - serial WHERE serial < 3")
        connection.execute(
            "CREATE TEMP TABLE swapped AS SELECT * REPLACE (3 - serial AS serial) FROM features WHERE serial < 3"
        )
        connection.execute("DELETE FROM features WHERE serial < 3; INSERT INTO features FROM swapped")
    catalogue.add([])
    assert catalogue.check() == []
    assert_whole(catalogue, "catalogue-1", music)


#: Migrates, and is killed just before its n-th statement that writes.
_KILLED_MIGRATION = """
import os, signal, sys, duckdb
from songkin.index import Catalogue
left, connect = int(sys.argv[2]), duckdb.connect
class Doomed:
    def __init__(self, *arguments, **options):
        self.real = connect(*arguments, **options)
    def __getattr__(self, name):
        return getattr(self.real, name)
    def execute(self, statement, *parameters):
        global left
        left -= statement.split()[0] in ("CREATE", "DROP", "INSERT", "UPDATE", "DELETE")
        if left < 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return self.real.execute(statement, *parameters)
duckdb.connect = Doomed
Catalogue(sys.argv[1]).add([])
"""


@pytest.mark.parametrize("statements", [2, 12, 18])
def test_a_migration_survives_a_kill(tmp_path, music, statements):
    catalogue = unpacked("catalogue-1-sharded", tmp_path)
    done = subprocess.run([sys.executable, "-c", _KILLED_MIGRATION, tmp_path, str(statements)])
    assert done.returncode == -signal.SIGKILL
    assert_whole(catalogue, "catalogue-1-sharded", music)
    catalogue.add([])
    assert_whole(catalogue, "catalogue-1-sharded", music)
    assert catalogue.check() == []


def test_text_from_a_table_of_format_1_outlives_a_move_and_a_retag(tmp_path):
    catalogue = unpacked("catalogue-1-sharded", tmp_path / "catalogue")
    moved = write(tmp_path / "moved.m4a", song(0), tags={"title": "Retagged", "artist": "Original", "album": "New"})
    assert catalogue.add(moved, jobs=1).moved == 1
    track = catalogue.track("ISRC-0")
    assert (track.path, track.title, track.album) == (str(moved), "My Own Title", "New")


def test_a_file_that_format_1_rejected_is_tried_once_more(tmp_path, music):
    catalogue, file = unpacked("catalogue-1", tmp_path / "catalogue"), tmp_path / "good.flac"
    status = Path(shutil.copy(music / "stranger.flac", file)).stat()
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        rejection = [bytes(file), status.st_size, status.st_mtime_ns]
        connection.execute("INSERT INTO problems VALUES (?, ?, ?, 'failed', 'an old fault')", rejection)
    failures = catalogue.stats().failed
    report = catalogue.add(file, jobs=1)
    assert (report.added, report.failed, catalogue.stats().failed) == (1, (), failures - 1)


def test_an_export_has_the_released_columns_and_values(tmp_path):
    unpacked("catalogue-1-sharded", tmp_path / "catalogue").export(tmp_path / "now.parquet")
    released = duckdb.read_parquet(str(STORED / "export-1.parquet"))
    now = duckdb.read_parquet(str(tmp_path / "now.parquet")).select(*released.columns)
    assert (now.types, now.fetchall()) == (released.types, released.fetchall())


def test_a_sparse_file_decodes(tmp_path):
    sparse_decode(STORED / "song-1.8mdct", tmp_path / "song.flac")
    original = song(0, groove=None)[: 6 * RATE]
    decoded = ffmpeg_mix(tmp_path / "song.flac")
    assert np.corrcoef(original, decoded)[0, 1] > 0.98


def test_a_genre_model_votes_as_it_did():
    model = GenreModel.load(STORED / "genre-1.npz")
    assert [model.vote(np.full((1, 60), level)) for level in (0, 1)] == [{"low": 1}, {"high": 1}]


def test_a_stored_decision_opens(tmp_path):
    catalogue = unpacked("catalogue-3", tmp_path)
    (made,) = catalogue.decisions(catalogue.track("ISRC-0"))
    assert (made.decision, made.second_title, made.note) == ("rejected", "Song 1", "Another tune.")


def test_stored_words_are_found_through_their_stored_index(tmp_path):
    catalogue = unpacked("catalogue-4", tmp_path)
    lines = ["a broken bicycle is sleeping", "seven letters folded", "paint the mountains orange"]
    found = [result.matches[0] for result in catalogue.query_each(lines, by="words", top=1, shortlist=1)]
    assert [(match.title, match.words_from, match.match_start) for match in found] == [
        ("Song 1", "tags", None),
        ("Song 2", "lrc", 14),
        ("Cover 0", "transcript", 20),
    ]
    assert (catalogue.stats().words["unsung"], catalogue.stats().lyrics_model) == (1, "openai/whisper-base")


def test_stored_decisions_and_links_give_the_same_families(tmp_path):
    catalogue = unpacked("catalogue-3-linked", tmp_path)
    assert [(one.decision, one.first_title, one.second_title, one.note) for one in catalogue.decisions()] == [
        ("confirmed", "My Own Title", "Cover 0", "Licence 2041"),
        ("rejected", "Cover 3", "Song 3", None),
        ("confirmed", "outside.mp3", "Song 2", None),
    ]
    families = [sorted(track.title for copies in group.recordings for track in copies) for group in catalogue.groups()]
    assert ["Cover 0", "My Own Title"] in families and ["Song 3", "Song 3"] in families
    assert [catalogue.query(catalogue.track("ISRC-0")).matches[0].decision] == ["confirmed"]


def test_a_released_catalogue_does_not_take_silence_or_hiss_for_likeness(tmp_path):
    catalogue = unpacked("catalogue-3-linked", tmp_path)
    matches = [match for track in catalogue.tracks("hidden") for match in catalogue.query(track).matches]
    assert {match.is_match for match in matches} == {False}
    assert (len(catalogue.groups()), catalogue.stats().outdated) == (2, 13)


def test_stored_fields_histories_and_sources_open(tmp_path):
    catalogue = unpacked("catalogue-5", tmp_path)
    assert catalogue.track("ISRC-0").fields == {"composer": "First Writer", "share": "050", "year": "1999"}
    steps = [[(step.decision, step.by) for step in (*one.history, one)] for one in catalogue.decisions(undone=True)]
    assert steps == [
        [("rejected", "Intake"), ("confirmed", "Legal")],
        [("confirmed", None), ("undone", "Legal")],
        [("confirmed", None)],
    ]
    assert catalogue.decisions()[-1].first_title == "outside.mp3 at 0:12"
    assert catalogue.stats().sources == ("/music", "/music/table.csv")
    (pair,) = catalogue.pending().pairs
    assert ({pair.first_title, pair.second_title}, pair.conflicts) == ({"Cover 3", "Song 3"}, ("composer",))


def test_decisions_songs_and_missing_files_of_format_5_keep_their_meaning(tmp_path):
    catalogue = unpacked("catalogue-5-sharded", tmp_path)
    assert [(one.decision, len(one.history)) for one in catalogue.decisions(undone=True)] == [
        ("confirmed", 1),
        ("undone", 2),
    ]
    assert [track.id for track in catalogue.tracks() if track.file_status == "missing"] == ["TAKE-1"]
    assert catalogue.query("seven letters folded in a drawer", by="words").matches[0].title == "Song 2"
    (made,) = catalogue.decisions()
    assert catalogue.decide(made.first, made.second, None).by == "Intake"


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_table_of_format_5_stays_bound_through_the_first_rescan(tmp_path, music, is_edited):
    """Two of its files are renamed, another song takes the name of one, and a field had been dropped."""
    folder, catalogue = tmp_path / "music", unpacked("catalogue-5-sharded", tmp_path / "catalogue")
    for database in catalogue.folder.rglob("catalogue.duckdb"):
        with duckdb.connect(database) as connection:
            for table in {"tracks", "sources"} & {name for (name,) in connection.execute("SHOW TABLES").fetchall()}:
                connection.execute(f"UPDATE {table} SET path = ? || path", [bytes(tmp_path)])
    folder.mkdir()
    shutil.copy(music / "originals" / "song0.m4a", folder / "song3.wav")
    shutil.copy(music / "originals" / "song3.wav", folder / "song0.m4a")
    composer = "New" if is_edited else ""
    rows = f"song0.m4a,ISRC-0,My Own Title,GBAAA0000001,120,\nsong3.wav,,,GBAAA0000002,80,{composer}\n"
    (folder / "table.csv").write_text(f"path,id,title,isrc,fee,composer\n{rows}")
    os.utime(folder / "table.csv", (2e9, 2e9) if is_edited else (1, 1))
    (folder / "song3.wav").rename(folder / "elsewhere.m4a")
    for _ in range(2):
        catalogue.rescan()
        assert "isrc" not in {name for track in catalogue.tracks("song3.wav") for name in track.fields}
        shutil.copy(music / "stranger.flac", folder / "song3.wav")
        assert catalogue.track("ISRC-0").fields == {"isrc": "GBAAA0000001", "fee": "120"}
        (other,) = catalogue.tracks("GBAAA0000002")
        news = {"composer": "New", "fee": "80"} if is_edited else {}
        assert (other.path, other.fields) == (str(folder / "song0.m4a"), {"isrc": "GBAAA0000002"} | news)


def test_former_tracks_bound_rows_and_restored_decisions_of_format_6_open(tmp_path):
    catalogue = unpacked("catalogue-6", tmp_path)
    restored = catalogue.decisions(next(catalogue.tracks("cover3.mp3")))[0]
    assert (restored.decision, restored.by, restored.history[-1].decision) == ("confirmed", "Intake", "taken back")
    with Store(tmp_path).tables() as tables:
        assert [one.row.given.title for one in tables.former_tracks()] == [None, "My Own Side"]
        assert {row.place: id for id, row in tables.table_rows()}["song0.m4a"] == "ISRC-0"


def test_a_migrated_track_has_an_estimate_until_index_hears_its_audio(tmp_path, music):
    catalogue = unpacked("catalogue-6", tmp_path / "catalogue")
    cover, tracks = music / "covers" / "song0.mp3", catalogue.stats().tracks
    assert catalogue.stats().outdated == tracks

    def learned():
        (payload,) = (one for row, one in Store(catalogue.folder).tracks() if row.id == "ISRC-0")
        return payload.features["learned"]

    estimate, before = learned(), catalogue.compare(cover, catalogue.track("ISRC-0"))
    assert catalogue.add(write(tmp_path / "song0.m4a", song(0)), jobs=1).moved == 1
    after = catalogue.compare(cover, catalogue.track("ISRC-0"))
    assert (estimate.version, learned().version, catalogue.stats().outdated) == (0, 1, tracks - 1)
    assert (before.is_match, after.is_match, estimate.data != learned().data) == (True, True, True)
