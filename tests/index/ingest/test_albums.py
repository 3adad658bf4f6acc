"""An album in one file."""

import io
import shutil
from fractions import Fraction

import av
import duckdb
import mutagen
import numpy as np
import pytest
from fastapi.testclient import TestClient
from helpers import cover, retag, song, write

from songkin.cli.web.app import make_app
from songkin.engine.synth import RATE
from songkin.index import Catalogue
from songkin.index.ingest.cuesheets import Sheets, parse

SHEET = """REM GENRE Rock
PERFORMER "A Band"
TITLE "The Album"
FILE "album.wav" WAVE
  TRACK 01 AUDIO
    TITLE "First"
    INDEX 01 00:00:00
  TRACK 02 AUDIO
    TITLE "Second"
    PERFORMER "A Guest"
    INDEX 00 00:18:00
    INDEX 01 00:20:00
  TRACK 03 AUDIO
    TITLE "Third"
    INDEX 01 00:40:00
"""
SONGS = [("First", "A Band", 0, 20), ("Second", "A Guest", 20, 20), ("Third", "A Band", 40, 20)]


def songs(catalogue):
    return [(track.title, track.artist, track.start, round(track.duration)) for track in catalogue.tracks()]


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    samples = np.concatenate([song(number)[: 20 * RATE] for number in range(3)])
    return write(tmp_path_factory.mktemp("album") / "album.flac", samples)


@pytest.fixture
def album(master, tmp_path):
    (tmp_path / "music").mkdir()
    (tmp_path / "music" / "album.cue").write_text(SHEET)
    return shutil.copy(master, tmp_path / "music" / master.name)


@pytest.fixture
def catalogue(tmp_path):
    return Catalogue(tmp_path / "catalogue")


def test_its_songs_are_searched_played_and_exported_each_from_its_own_start(album, catalogue, tmp_path):
    assert catalogue.add(album.parent, jobs=1).songs == 3
    assert (songs(catalogue), catalogue.stats().tracks, catalogue.check()) == (SONGS, 3, [])
    best, *others = catalogue.query(write(tmp_path / "cover.wav", cover(1)), shortlist=3).matches
    assert (best.title, best.album, best.is_match, best.match_start < 2, len(others)) == (
        "Second",
        "The Album",
        True,
        True,
        2,
    )
    second = catalogue.track(best.id)
    assert catalogue.query(second).itself == catalogue.query(second, start=12).itself == second
    assert catalogue.query(second, start=12).duration == 8

    with TestClient(make_app(catalogue), base_url="http://localhost") as client:
        sent = client.get(f"/api/audio/{second.id}").content
    with av.open(io.BytesIO(sent)) as flac:
        heard = np.concatenate([frame.to_ndarray()[0, ::2] for frame in flac.decode(audio=0)])[:: 44100 // RATE]
    assert np.corrcoef(heard, song(1)[: 20 * RATE])[0, 1] > 0.99

    catalogue.export(tmp_path / "all.parquet")
    assert duckdb.read_parquet(str(tmp_path / "all.parquet")).select("start").fetchall() == [(0,), (20,), (40,)]
    copy = catalogue.split(tmp_path / "split", 3)
    assert (copy.add(album.parent).songs, list(copy.tracks()), copy.check()) == (0, list(catalogue.tracks()), [])


def test_ids_outlive_a_new_sheet_a_move_a_retag_and_an_edit_of_the_sheet(album, catalogue, tmp_path):
    sheet = album.with_suffix(".cue")
    sheet.unlink()
    (tmp_path / "mine.csv").write_text("path,id\nmusic/album.flac,LP-1\n")
    catalogue.add(tmp_path / "mine.csv", jobs=1)
    sheet.write_text(SHEET)
    catalogue.add(album, jobs=1)
    ids = [track.id for track in catalogue.tracks()]
    assert (ids[0], [track.part_of for track in catalogue.tracks()]) == ("LP-1", [None, "LP-1", "LP-1", "LP-1"])

    moved = album.parent.rename(tmp_path / "moved")
    assert (catalogue.add(moved, jobs=1).songs, {track.path for track in catalogue.tracks()}) == (
        0,
        {str(moved / album.name)},
    )
    retag(moved / album.name, title="Retagged")
    (moved / sheet.name).write_text(SHEET.replace("Third", "Last").replace("00:40:00", "00:41:00"))
    catalogue.add(moved, jobs=1)
    assert ([track.id for track in catalogue.tracks()], songs(catalogue)[-1]) == (ids, ("Last", "A Band", 41, 19))

    (moved / sheet.name).write_text("FILE x\nTRACK 01 AUDIO\nINDEX 01 soon\n")
    assert "line 3" in catalogue.add(moved).warnings[0].reason
    assert [track.id for track in catalogue.tracks()] == ids
    (moved / sheet.name).unlink()
    catalogue.add(moved)
    assert ([track.id for track in catalogue.tracks()], catalogue.stats().tracks, catalogue.check()) == (
        ["LP-1"],
        1,
        [],
    )


def test_removing_a_song_and_the_file(album, catalogue):
    catalogue.add(album.with_suffix(".cue"), jobs=1)
    first, *_ = tracks = list(catalogue.tracks())
    assert (catalogue.remove(first.id), songs(catalogue)) == ([first], SONGS[1:])
    catalogue.add(album, jobs=1)
    assert list(catalogue.tracks()) == tracks
    assert (len(catalogue.remove(album)), catalogue.add(album, jobs=1).added) == (3, 1)


def test_a_sheet_in_the_tags(album, catalogue):
    album.with_suffix(".cue").unlink()
    file = mutagen.File(album)
    file["CUESHEET"] = SHEET
    file.save()
    catalogue.add(album, jobs=1)
    assert songs(catalogue) == SONGS


@pytest.mark.parametrize("name", ["show.mka", "show.m4a"])
def test_chapters_divide_a_file_on_request(catalogue, tmp_path, name):
    with av.open(str(write(tmp_path / "a.m4a", song(0)))) as source, av.open(str(tmp_path / name), "w") as target:
        stream = target.add_stream_from_template(source.streams.audio[0])
        chapters = [
            {"id": n, "start": 12 * n, "end": 12 * n + 12, "time_base": Fraction(1), "metadata": {"title": f"Part {n}"}}
            for n in range(2)
        ]
        target.set_chapters(chapters)
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            target.mux(packet)
    found = []
    for chapters in (None, True, None, False):
        catalogue.add(tmp_path / name, chapters=chapters, jobs=1)
        found.append([(track.title, round(track.start)) for track in catalogue.tracks()])
    assert found[0] == found[3] == [("show", 0)]
    assert found[1] == found[2] == [("Part 0", 0), ("Part 1", 12)]


def test_a_sheet_for_a_longer_file_divides_nothing(album, catalogue):
    album.with_suffix(".cue").write_text(SHEET.replace("00:40:00", "04:00:00"))
    assert "track 3 would start after its end" in catalogue.add(album, jobs=1).warnings[0].reason
    assert [track.title for track in catalogue.tracks()] == ["album"]


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Песня о дальней дороге", "cp1251"),
        ("上を向いて歩こう", "cp932"),
        ("Été à Noël", "cp1252"),
        ("Björk", "utf-16"),
    ],
)
def test_a_sheet_in_an_old_code_page(album, title, encoding):
    sheet = album.with_suffix(".cue")
    sheet.write_bytes(SHEET.replace("First", title).replace("\n", "\r\n").encode(encoding))
    assert Sheets.read([str(sheet)], lambda _: None, []).contents[str(album)].cuts[0].title == title


@pytest.mark.parametrize(
    "named", ['"ALBUM.ape" WAVE', "album.flac WAVE", r'"C:\Rips\album.wav" WAVE', '"CDImage.wav" WAVE']
)
def test_a_sheet_finds_its_audio_under_another_name(album, named):
    (album.parent / "bonus.mp3").touch()
    album.with_suffix(".cue").write_text(SHEET.replace('"album.wav" WAVE', named))
    assert list(Sheets.read([str(album.with_suffix(".cue"))], lambda _: None, []).contents) == [str(album)]


def test_sheets_of_other_shapes():
    def track(number, time, kind="AUDIO"):
        return f"track {number} {kind}\nindex 01 {time}\n"

    one_file_each = (
        "FILE a.wav WAVE\n" + track(1, "0:0:0") + "TRACK 2 AUDIO\nINDEX 00 3:00:00\nFILE b.wav WAVE\nINDEX 01 0:0:0"
    )
    assert parse(one_file_each) == {"a.wav": None, "b.wav": None}
    hidden_and_data = (
        "FILE a.wav WAVE\n" + track(1, "01:00:00") + track(2, "100:00:15") + track(3, "101:00:00", "MODE1/2352")
    )
    assert [cut[:2] for cut in parse(hidden_and_data)["a.wav"].cuts] == [(0, 0), (1, 60), (2, 6000.2)]
    with pytest.raises(ValueError, match="track 2 starts before track 1"):
        parse("FILE a.wav WAVE\n" + track(1, "02:00:00") + track(2, "01:00:00"))


def test_a_sheet_finds_converted_audio_in_another_folder(album, tmp_path):
    (tmp_path / "a.cue").write_text(SHEET.replace("album.wav", "music\\album.wav"))
    assert list(Sheets.read([str(tmp_path / "a.cue")], lambda _: None, []).contents) == [str(album)]
