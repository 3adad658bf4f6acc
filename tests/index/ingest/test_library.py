"""A library that changes."""

import os
import shutil
from dataclasses import FrozenInstanceError

import duckdb
import numpy as np
import pytest
from helpers import song, write

from songkin.engine import extract
from songkin.index import Catalogue, SongkinError
from songkin.index.ingest import run as update
from songkin.index.ingest.discover import Discovery
from songkin.index.ingest.pool import Pool

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture
def library(music, tmp_path):
    folder = shutil.copytree(music / "originals", tmp_path / "library")
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(folder, jobs=1)
    return folder, catalogue


@pytest.fixture
def no_analysis(monkeypatch):
    return lambda: monkeypatch.setattr(Pool, "run", lambda *_: pytest.fail("a file was analysed"))


def ids(catalogue):
    return {track.title: track.id for track in catalogue.tracks()}


def test_stats_and_list(indexed, cli):
    stats = indexed.stats()
    assert (stats.tracks, stats.readers, stats.vector_index) == (4, {"aac": 1, "mp3": 1, "decoded": 2}, "exact")
    listed = cli("list", "--catalogue", indexed.folder, "--format", "json").json
    assert [(t["title"], t["artist"], round(t["duration"])) for t in listed] == [
        (f"Song {n}", "Original", 30) for n in range(4)
    ]
    assert [track.title for track in indexed.tracks("ORIGINAL .flac")] == ["Song 2"]
    assert list(indexed.tracks("%")) == list(indexed.tracks("' OR 1=1 --")) == []
    with pytest.raises(FrozenInstanceError):
        stats.tracks = 5


def test_unchanged_touched_and_moved_files_are_not_analysed(library, no_analysis):
    folder, catalogue = library
    before = ids(catalogue)
    no_analysis()
    os.utime(folder / "song0.m4a", (1, 1))
    (folder / "sub").mkdir()
    os.rename(folder / "song1.mp3", folder / "sub" / "Renamed.MP3")
    report = catalogue.add(folder, prune=True)
    assert (report.added, report.unchanged, report.moved, report.pruned) == (0, 3, 1, 0)
    assert catalogue.add(folder.rename(folder.with_name("elsewhere"))).moved == 4
    assert ids(catalogue) == before
    assert all(os.path.exists(track.path) for track in catalogue.tracks())


def test_another_song_at_a_tracks_path_replaces_it_under_a_new_id(library, music):
    folder, catalogue = library
    before = ids(catalogue)
    shutil.copy(music / "stranger.flac", folder / "song2.flac")
    report = catalogue.add(folder)
    assert (report.added, report.replaced, len(ids(catalogue))) == (1, 1, len(before))
    assert ids(catalogue)["song2"] not in before.values()
    assert catalogue.query(music / "covers" / "song2.mp3", shortlist=2).note == "no match"
    (folder / "song1.mp3").write_text("ruined")
    assert len(catalogue.add(folder).failed) == 1
    assert catalogue.query(music / "covers" / "song1.mp3").matches[0].id == before["Song 1"]


def test_problems_are_remembered_until_the_file_changes_or_on_request(catalogue, tmp_path, monkeypatch):
    (bad := tmp_path / "bad.mp3").write_text("no music")
    silent, seen, analyse = write(tmp_path / "silent.wav", np.zeros(200_000)), [], Pool.run
    monkeypatch.setattr(Pool, "run", lambda self, tasks: analyse(self, (seen.append(task) or task for task in tasks)))
    first = catalogue.add([bad, silent])
    assert (catalogue.add([bad, silent]), len(seen), len(first.failed), len(first.skipped)) == (first, 2, 1, 1)
    assert (catalogue.add([bad, silent], retry=True), len(seen)) == (first, 4)
    monkeypatch.setattr(update, "release", lambda: "a later release")
    assert (catalogue.add([bad, silent]), catalogue.add([bad, silent]), len(seen)) == (first, first, 6)
    write(bad, song(5))
    assert (catalogue.add([bad, silent]).added, len(seen)) == (1, 7)
    assert (catalogue.stats().failed, catalogue.stats().skipped) == (0, 1)


def test_prune_drops_the_missing_but_not_an_unmounted_drive(library, music):
    folder, catalogue = library
    catalogue.add(music / "stranger.flac")
    (folder / "song3.wav").unlink()
    assert (catalogue.add(folder).pruned, catalogue.add(folder, prune=True).pruned) == (0, 1)
    shutil.rmtree(folder)
    assert "no such file or folder" in catalogue.add(folder, prune=True).failed[0].reason
    folder.mkdir()
    assert "mount the drive" in catalogue.add(folder, prune=True).failed[0].reason
    assert catalogue.stats().tracks == 4


def test_ctrl_c_keeps_what_is_finished(music, tmp_path):
    def interrupt(progress):
        if progress.done == 2 and not progress.stored:
            raise KeyboardInterrupt

    catalogue = Catalogue(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        catalogue.add(music / "originals", jobs=1, progress=interrupt)
    assert [track.title for track in catalogue.tracks()] == ["Song 0", "Song 1"]


def test_a_mistyped_path_makes_no_catalogue(tmp_path):
    catalogue = Catalogue(tmp_path / "new")
    assert (len(catalogue.add(tmp_path / "typo", method="chang").failed), catalogue.folder.exists()) == (1, False)


def test_remove(cli, catalogue, music):
    known, files = ids(catalogue), sorted((music / "originals").iterdir())
    for unknown in ("nonsense", "", str(music / "orig")):
        assert cli("remove", known["Song 0"], unknown, "--catalogue", catalogue.folder).status == 1
    assert [track.title for track in catalogue.remove([known["Song 0"], files[1]])] == ["Song 0", "Song 1"]
    assert catalogue.query(music / "covers" / "song0.mp3", shortlist=1).note == "no match"
    assert len(catalogue.remove(music)) == 2
    assert (catalogue.query(files[0]).matches, catalogue.check()) == ((), [])
    assert sorted((music / "originals").iterdir()) == files


def test_walking_a_folder(tmp_path):
    for name in (
        "a.MP3",
        "._a.MP3",
        "cover.jpg",
        ".Trash/b.mp3",
        "live/c.mp3",
        "x/demo 1.wav",
        "x/d.flac",
        "x.mp3/e.m4a",
    ):
        (tmp_path / "m" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "m" / name).touch()
    (tmp_path / "outside.mp3").touch()
    for link, target in {"x/loop": "..", "x/up": "../..", "self": "self", "again": "x", "z.mp3": "a.MP3"}.items():
        (tmp_path / "m" / link).symlink_to(target)
    found = Discovery([str(tmp_path / "m"), str(tmp_path / "m" / "again" / "d.flac")], ["live", "demo*"]).paths
    assert [os.path.relpath(path, tmp_path / "m") for path in found] == ["a.MP3", "x/d.flac", "x.mp3/e.m4a"]


def test_users_text_stays_text(cli, music, tmp_path):
    title, name = "=cmd|'/c calc'!A1 \x1b[31m[bold]'; DROP TABLE tracks; --", os.fsdecode(b"caf\xe9 '\n%s.mp3")
    os.rename(write(tmp_path / "a.mp3", song(0), tags={"title": title}), tmp_path / name)
    folder = ("--catalogue", tmp_path / "it's a *catalogue")
    assert cli("index", tmp_path / name, *folder).status == 0
    (track,) = cli("list", *folder, "--format", "json").json
    assert (track["title"], track["path"]) == (title, str(tmp_path / name))
    assert cli("index", tmp_path / name, *folder, "--format", "json").json["unchanged"] == 1
    for verb in (["list"], ["list", "caf"], ["query", music / "covers" / "song0.mp3"]):
        table, sheet = cli(*verb, *folder).out, cli(*verb, *folder, "--format", "csv").out
        assert "\\x1b[31m[bold]'; DROP" in table and "\x1b" not in table + sheet
        assert "\"'=cmd|" in sheet and "caf\\xe9" in sheet and len(sheet.splitlines()) == 2
    assert cli("export", tmp_path / "a.parquet", *folder).status == cli("remove", tmp_path / name, *folder).status == 0


def test_playlists_and_own_ids(library, tmp_path, no_analysis):
    folder, catalogue = library
    no_analysis()
    (tmp_path / "a.m3u").write_text(
        f"#EXTM3U\n#EXTINF:30,x\nlibrary\\SONG0.m4a\n{(folder / 'song1.mp3').as_uri()}\ngone.mp3\n"
    )
    report = catalogue.add(tmp_path / "a.m3u")
    assert (report.unchanged, ["line 5" in problem.reason for problem in report.failed]) == (2, [True])
    (table := tmp_path / "a.csv").write_text("ID;Path;Title\n007;library/song0.m4a;Mine\n")
    catalogue.add(table)
    catalogue.add(folder)
    assert catalogue.track("007").title == "Mine"
    table.write_text("id,path\n007,library/song1.mp3\n")
    assert "belongs to" in catalogue.add(table).failed[0].reason
    table.write_text("id,path\n1,library/song1.mp3\n1,library/song2.flac\n")
    with pytest.raises(SongkinError, match=r"line 3: the id '1' is on line 2"):
        catalogue.add(table)


def test_export(indexed, tmp_path):
    assert indexed.export(tmp_path / "a.parquet") == 4
    rows = duckdb.execute(
        "SELECT id, path, segment_seconds, chroma, rhythm FROM read_parquet(?)", [str(tmp_path / "a.parquet")]
    ).fetchall()
    assert [row[0] for row in rows] == [track.id for track in indexed.tracks()]
    _, path, step, chroma, rhythm = rows[2]
    found = extract(path)
    np.testing.assert_allclose(np.reshape(chroma, (-1, 2, 12)), found.chroma.segments(step).values, atol=0.07)
    np.testing.assert_allclose(rhythm, found.rhythm.pattern.ravel(), atol=1e-3)
    with pytest.raises(SongkinError, match="already exists"):
        indexed.export(tmp_path / "a.parquet")


def test_a_code_is_found_with_or_without_its_punctuation(catalogue, music, tmp_path):
    codes = [("ZZA1B2400001", "T-000.000.001-0"), ("ZZ-A1B-24-00002", "T0000000021")]
    rows = (
        f"{file},{isrc},{iswc}\n"
        for file, (isrc, iswc) in zip(sorted((music / "originals").iterdir()), codes, strict=False)
    )
    (tmp_path / "codes.csv").write_text("path,isrc,iswc\n" + "".join(rows))
    catalogue.add(tmp_path / "codes.csv")
    searches = {
        "Song 0": ["ZZA1B2400001", "zz-a1b-24-00001", "T0000000010", "T-000.000.001-0", "T-000000001-0"],
        "Song 1": ["ZZA1B2400002", "ZZ-A1B-24-00002", "ZZ-A1B-24", "T-000.000.002-1"],
    }
    for title, words in searches.items():
        for word in words:
            assert [track.title for track in (*catalogue.tracks(word), *catalogue.browse(word))] == [title] * 2, word
