"""Ids, text, fields and decisions belong to a song's audio, and only the user changes them."""

import csv
import io
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import retag, song, write

from songkin.engine.synth import RATE
from songkin.index import Catalogue, playlist
from songkin.index.storage.features import RhythmFeature

pytestmark = pytest.mark.usefixtures("no_workers")
TABLE = "path,isrc,composer,fee\nmusic/0.mp3,A0,Ann,120\nmusic/1.mp3,A1,Bob,80\n"


@pytest.fixture(scope="module")
def songs(tmp_path_factory):
    """Six short songs of one length. The album tag of each says which it is."""
    folder = tmp_path_factory.mktemp("songs")
    return [
        write(folder / f"{n}.mp3", song(n)[: 8 * RATE], tags={"album": str(n), "title": f"Tag {n}"}) for n in range(6)
    ]


@pytest.fixture
def library(songs, tmp_path, monkeypatch):
    """Three songs in ``music``, of which ``table.csv`` names two."""
    monkeypatch.chdir(tmp_path)
    os.mkdir("music")
    for file in songs[:3]:
        shutil.copy(file, "music")
    Path("table.csv").write_text(TABLE)
    catalogue = Catalogue()
    catalogue.add(["music", "table.csv"])
    yield catalogue
    assert catalogue.check() == []


def swap(first, second):
    os.rename(first, f"{first}.aside")
    os.rename(second, first)
    os.rename(f"{first}.aside", second)


def by_song(catalogue, name):
    return {int(track.album): track.fields.get(name) for track in catalogue.tracks()}


def statuses(catalogue):
    return {Path(track.path).name: track.file_status for track in catalogue.tracks()}


@pytest.mark.parametrize("names", [None, ["music", "table.csv"], ["table.csv"]])
def test_a_row_stays_with_its_audio_however_the_table_is_read_again(library, names):
    swap("music/0.mp3", "music/1.mp3")
    report = library.add(names) if names else library.rescan()
    assert by_song(library, "composer") == {0: "Ann", 1: "Bob", 2: None}
    assert ["stays with the track" in one.reason for one in report.warnings] == [True] * (2 if names else 0)


def test_an_edited_row_follows_its_isrc_and_a_row_about_another_song_its_path(library):
    swap("music/0.mp3", "music/2.mp3")
    Path("table.csv").write_text(TABLE.replace("Ann", "Anne"))
    library.rescan()
    assert by_song(library, "composer") == {0: "Anne", 1: "Bob", 2: None}
    Path("table.csv").write_text(TABLE.replace("A0,Ann", "A2,Cy"))
    library.rescan()
    assert by_song(library, "composer") == {0: "Anne", 1: "Bob", 2: "Cy"}


def test_a_table_that_was_forgotten_is_read_anew(library):
    swap("music/0.mp3", "music/1.mp3")
    library.remove("table.csv")
    library.add("table.csv")
    assert by_song(library, "composer") == {0: "Bob", 1: "Ann", 2: None}


def test_a_players_library_is_bound_like_a_table(library):
    track = f'<TRACK Name="Mine" Location="file://localhost{Path("music/2.mp3").absolute()}"/>'
    Path("player.xml").write_text(f"<DJ_PLAYLISTS><COLLECTION>{track}</COLLECTION></DJ_PLAYLISTS>")
    library.add("player.xml")
    swap("music/0.mp3", "music/2.mp3")
    library.rescan()
    assert [track.album for track in library.tracks("Mine")] == ["2"]


def test_a_rescan_brings_back_nothing_that_was_dropped(library):
    Path("titles.csv").write_text("path,title\nmusic/2.mp3,Mine\n")
    library.add("titles.csv")
    library.add("music", drop_fields=["fee"], prefer_tags=True)
    Path("table.csv").write_text(TABLE.replace("Ann", "Anne"))
    library.rescan()
    assert (by_song(library, "fee"), list(library.tracks("Mine"))) == (dict.fromkeys(range(3)), [])
    assert by_song(library, "composer")[0] == "Anne"
    library.add("table.csv")
    assert by_song(library, "fee") == {0: "120", 1: "80", 2: None}


@pytest.mark.parametrize("named", ["music", "music/inner", ".", None])
def test_an_exclude_holds_for_all_that_lies_under_its_folder(library, songs, named):
    os.makedirs("music/inner/private")
    shutil.copy(songs[3], "music/inner/private")
    library.add("music", exclude=["private"])
    assert (library.add(named) if named else library.rescan()).added == 0
    assert library.add("music", exclude=[""]).added == 1


def test_a_songs_text_waits_for_its_cue_sheet(library):
    write("music/album.flac", np.concatenate([song(n)[: 8 * RATE] for n in (3, 4, 5)]))
    entries = [f"TRACK 0{n + 1} AUDIO\nINDEX 01 00:{8 * n:02d}:00\n" for n in range(3)]
    sheet, whole = Path("music/album.cue"), 'FILE "album.flac" WAVE\n' + "".join(entries)
    sheet.write_text(whole)
    library.rescan()
    rows = (f"music/album.flac,{one.id},Mine {one.start:.0f}\n" for one in library.tracks("album.flac"))
    Path("songs.csv").write_text("path,id,title\n" + "".join(rows))
    library.add("songs.csv")
    before = {(track.id, track.title, track.start) for track in library.tracks("album.flac")}
    for meanwhile in (sheet.unlink, lambda: sheet.write_text(whole.replace(entries[2], ""))):
        meanwhile()
        library.rescan()
        assert len(list(library.tracks("album.flac"))) < 3
        sheet.write_text(whole)
        library.rescan()
        assert {(track.id, track.title, track.start) for track in library.tracks("album.flac")} == before


@pytest.mark.parametrize("deleted", ["0.mp3", "2.mp3", "copy of 2.mp3"])
def test_the_first_id_of_some_audio_stays_whichever_copy_is_pruned(library, deleted):
    before = {track.album: (track.id, track.fields) for track in library.tracks()}
    shutil.copy(f"music/{deleted[-5:]}", f"music/copy of {deleted[-5:]}")
    library.rescan()
    os.remove(f"music/{deleted}")
    assert (library.rescan().missing, library.rescan(prune=True).pruned) == (1, 1)
    assert {track.album: (track.id, track.fields) for track in library.tracks()} == before


def test_fields_come_back_with_a_pruned_file_but_not_with_a_removed_one(library, songs, tmp_path):
    library.remove(["table.csv", "music/1.mp3"])
    os.remove("music/0.mp3")
    library.rescan(prune=True)
    copy = library.split(tmp_path / "split", 2)
    write("music/again.flac", song(0)[: 8 * RATE], tags={"album": "0"})
    for catalogue in (library, copy):
        catalogue.rescan()
        assert by_song(catalogue, "composer") == {0: "Ann", 1: None, 2: None}


def test_a_deleted_file_is_counted_marked_and_left_out_of_playlists(library, cli):
    shutil.copy("music/2.mp3", "music/copy.mp3")
    library.rescan()
    assert len(library.groups(copies_only=True)) == 1
    os.remove("music/copy.mp3")
    assert library.groups(copies_only=True) == []  # Even before a rescan.
    assert cli("index").out == "Tracks:  0 added, 3 unchanged, 1 missing\n"
    for verb in (["list"], ["groups"], ["query", "music/2.mp3"], ["review", "pending"]):
        assert cli(*verb).out.count("[missing]") == 1, verb
        assert "missing" in [cell for row in csv.reader(io.StringIO(cli(*verb, "--format", "csv").out)) for cell in row]
    by_rhythm = library.query(write("groove.wav", song(2)[: 8 * RATE]), by="rhythm").matches
    assert "Tag 2" in playlist(by_rhythm)
    listed = cli("query", "music/2.mp3", "--format", "m3u")
    assert listed.out == "#EXTM3U\n# Left out: 1 missing file(s)\n" and "leaves out 1 missing" in listed.err
    shutil.copy("music/2.mp3", "music/copy.mp3")
    assert (library.rescan().missing, set(statuses(library).values())) == (0, {"present"})


def test_a_rescan_also_looks_for_the_files_that_were_named_alone(library, songs):
    library.add(shutil.copy(songs[3], "alone.mp3"))
    os.remove("alone.mp3")
    assert (library.rescan().missing, statuses(library)["alone.mp3"]) == (1, "missing")


def test_a_folder_that_is_away_is_offline_and_no_error(library, cli):
    os.rename("music", "unplugged")
    done = cli("index")
    assert (done.status, done.out, set(statuses(library).values())) == (0, "Tracks:  0 added, 3 offline\n", {"offline"})
    assert playlist(library.tracks()).count("#EXTINF") == 3
    os.rename("unplugged", "music")
    assert (library.rescan().unchanged, set(statuses(library).values())) == (3, {"present"})


def test_index_makes_old_features_anew_and_resumes(library, songs, monkeypatch):
    library.add(shutil.copy(songs[3], "alone.mp3"))
    before = {track.id: track.fields for track in library.tracks()}
    monkeypatch.setattr(RhythmFeature, "version", RhythmFeature.version + 1)

    def stop(progress):
        if progress.done == 2 and not progress.stored:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        library.rescan(progress=stop)
    assert (library.stats().outdated, library.rescan().replaced, library.stats().outdated) == (2, 2, 0)
    assert {track.id: track.fields for track in library.tracks()} == before


class Shuffle:
    """Random things that people do to a library. It knows which song each id and each decision was about."""

    def __init__(self, seed, songs, catalogue):
        self.random, self.songs, self.catalogue = random.Random(seed), songs, catalogue
        self.files = {}  #: the song at each path
        self.song_of_id, self.given, self.decided, self.tables = {}, set(), {}, 0

    def free_path(self):
        paths = (f"music/{folder}/{n}.mp3" for folder in "ab" for n in range(12))
        return self.random.choice([path for path in paths if path not in self.files])

    def some(self, count=1):
        return self.random.sample(sorted(self.files), count)

    def put(self, path=None):
        path, number = path or self.free_path(), self.random.randrange(len(self.songs) - 1)
        shutil.copy(self.songs[number], path)
        self.files[path] = number

    def overwrite(self):
        self.put(*self.some())

    def move(self):
        (old,), new = self.some(), self.free_path()
        os.rename(old, new)
        self.files[new] = self.files.pop(old)

    def swap(self):
        a, b = self.some(2)
        swap(a, b)
        self.files[a], self.files[b] = self.files[b], self.files[a]

    def copy(self):
        (old,), new = self.some(), self.free_path()
        self.files[shutil.copy(old, new)] = self.files[old]

    def delete(self):
        (path,) = self.some()
        if len(self.files) > 3:
            os.remove(path)
            del self.files[path]

    def retag(self):
        retag(*self.some(), artist=f"Artist {self.random.random()}")

    def rescan(self):
        self.catalogue.rescan(prune=self.random.random() < 0.3)
        present = {os.path.relpath(one.path): one for one in self.catalogue.tracks() if one.file_status == "present"}
        assert {path: int(one.album) for path, one in present.items() if "anchor" not in path} == self.files

    def import_table(self):
        self.tables += 1
        rows = [(path, f"song {self.files[path]}") for path in self.some(2)]
        with_id = [f"{path},{name},{self.tables}-{n}\n" for n, (path, name) in enumerate(rows)]
        without = [f"{path},{name},\n" for path, name in rows]
        Path(f"{self.tables}.csv").write_text("path,work,id\n" + "".join(self.random.choice([with_id, without])))
        assert self.catalogue.add(f"{self.tables}.csv").failed == ()
        self.given |= {name for _, name in rows}

    def name_a_table_again(self):
        if self.tables:
            self.catalogue.add(f"{self.random.randint(1, self.tables)}.csv")

    def decide(self):
        a, b = self.random.sample(list(self.catalogue.tracks()), 2)
        if a.album != b.album:
            self.catalogue.decide(a, b, "rejected", note=" ".join(sorted((a.album, b.album))))
            self.decided[frozenset((a.album, b.album))] = True

    def check(self):
        tracks = {track.id: track for track in self.catalogue.tracks()}
        for track in tracks.values():
            assert self.song_of_id.setdefault(track.id, track.album) == track.album
            assert track.fields.get("work") in (None, f"song {track.album}")
        decisions = self.catalogue.decisions()
        assert {frozenset(one.note.split()) for one in decisions} == self.decided.keys()
        for one in decisions:
            assert {tracks[id].album for id in (one.first, one.second) if id in tracks} <= set(one.note.split())


@pytest.mark.parametrize("seed", range(int(os.environ.get("SONGKIN_SHUFFLES", 2))))
def test_every_id_field_and_decision_stays_with_its_own_audio(songs, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    for folder in "ab":
        os.makedirs(f"music/{folder}")
    shutil.copy(songs[-1], "music/anchor.mp3")
    shuffle = Shuffle(seed, songs, Catalogue())
    for _ in range(4):
        shuffle.put()
    shuffle.catalogue.add("music", shards=1 + seed % 2)
    of_files = [shuffle.put, shuffle.overwrite, shuffle.move, shuffle.swap, shuffle.copy, shuffle.delete, shuffle.retag]
    of_catalogue = [shuffle.rescan, shuffle.rescan, shuffle.import_table, shuffle.name_a_table_again, shuffle.decide]
    for _ in range(16):
        for step in (*shuffle.random.choices(of_files, k=2), shuffle.random.choice(of_catalogue)):
            step()
        shuffle.check()

    # Nothing is lost either: once every song is back, each has its field, and its decisions hold.
    for number, file in enumerate(songs[:-1]):
        shuffle.files[shutil.copy(file, f"music/back {number}.mp3")] = number
    shuffle.catalogue.rescan(prune=True)
    shuffle.check()
    tracks = list(shuffle.catalogue.tracks())
    assert {track.fields.get("work") for track in tracks} - {None} == shuffle.given
    for track in tracks:
        others = {match.album for match in shuffle.catalogue.query(track, top=50).matches if match.decision}
        assert {frozenset((track.album, other)) for other in others} <= shuffle.decided.keys()
    assert shuffle.catalogue.check() == []
