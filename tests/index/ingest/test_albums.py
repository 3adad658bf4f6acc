"""An album in one file."""

import io
import re
import shutil
import struct
from fractions import Fraction

import av
import duckdb
import mutagen
import numpy as np
import pytest
from fastapi.testclient import TestClient
from helpers import cover, retag, song, write
from mutagen.apev2 import APEv2

from songkin.cli.web.app import make_app
from songkin.engine.synth import RATE
from songkin.index import Catalogue
from songkin.index.ingest.lists.cuesheets import Sheets, parse

pytestmark = pytest.mark.usefixtures("no_workers")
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
        ("Après l'été, à Noël", "cp1252"),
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
    assert {file: contents.divides for file, contents in parse(one_file_each).items()} == {
        "a.wav": False,
        "b.wav": False,
    }
    hidden_and_data = (
        "FILE a.wav WAVE\n" + track(1, "01:00:00") + track(2, "100:00:15") + track(3, "101:00:00", "MODE1/2352")
    )
    assert [cut[:2] for cut in parse(hidden_and_data)["a.wav"].cuts] == [(0, 0), (1, 60), (2, 6000.2)]
    with pytest.raises(ValueError, match="track 2 starts before track 1"):
        parse("FILE a.wav WAVE\n" + track(1, "02:00:00") + track(2, "01:00:00"))


def test_a_sheet_finds_converted_audio_in_another_folder(album, tmp_path):
    (tmp_path / "a.cue").write_text(SHEET.replace("album.wav", "music\\album.wav"))
    assert list(Sheets.read([str(tmp_path / "a.cue")], lambda _: None, []).contents) == [str(album)]


def titles(catalogue):
    return [track.title for track in catalogue.tracks()]


def ids(catalogue):
    return [track.id for track in catalogue.tracks()]


def change(catalogue, statement):
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("sheets", "chosen"),
    [
        ({"CD1": "CD1.wav", "CD2": "CD2.wav"}, "CD2"),
        ({"CD1": "Range.wav", "CD2": "Range.wav"}, "CD2"),
        ({"CD1": "CD2.wav", "CD2": "CD2.wav"}, "CD2"),
        ({"a": "Range.wav", "b": "CD2.ape"}, "b"),
        ({"a": "CD2.wav", "b": r"C:\Rips\CD2.flac"}, "b"),
        ({"ansi": "Range.wav", "utf": "Range.wav"}, "ansi"),
        ({"CD1": "CD1.wav"}, None),
        ({"live": "live.wav", "studio": "studio.wav"}, None),
    ],
)
def test_the_sheet_that_fits_best_counts(tmp_path, sheets, chosen):
    (tmp_path / "CD2.flac").touch()
    for name, file in sheets.items():
        (tmp_path / f"{name}.cue").write_text(SHEET.replace("album.wav", file).replace("The Album", name))
    found = Sheets.read([str(tmp_path / f"{name}.cue") for name in sheets], lambda _: None, [])
    assert [contents.album for contents in found.contents.values()] == ([chosen] if chosen else [])


def test_a_named_sheet_comes_first_and_a_stray_one_after_that_in_the_tags(album, catalogue):
    album.with_name("other.cue").write_text(SHEET.replace("First", "Other"))
    catalogue.add(album.with_name("other.cue"), jobs=1)
    assert titles(catalogue)[0] == "Other"
    album.with_suffix(".cue").unlink()
    album.with_name("other.cue").write_text(SHEET.replace("First", "Other").replace("album.wav", "bonus.wav"))
    retag(album, cuesheet=SHEET)
    catalogue.add(album, jobs=1)
    assert songs(catalogue) == SONGS


def test_a_sheet_in_an_mp3s_apev2_tag(catalogue, tmp_path):
    tag = APEv2()
    tag["CUESHEET"] = SHEET[: SHEET.index("  TRACK 03")]
    tag.save(write(tmp_path / "a.mp3", song(0)))
    catalogue.add(tmp_path / "a.mp3", jobs=1)
    assert titles(catalogue) == ["First", "Second"]


def test_flacs_own_sheet_is_cut_at_index_01_and_older_cuts_keep_their_ids(album, catalogue):
    def track(number, start, *points, flags=0):
        head = struct.pack(">QB12xB13xB", RATE * start, number, flags, len(points))
        return head + b"".join(struct.pack(">QB3x", RATE * later, index) for index, later in points)

    album.with_suffix(".cue").write_text(SHEET.replace("00:20:00", "00:08:00").replace("00:40:00", "00:50:00"))
    catalogue.add(album, jobs=1)  # As if it were cut at INDEX 00.
    before = ids(catalogue)
    album.with_suffix(".cue").unlink()
    tracks = [track(4, 0, (1, 0)), track(5, 8, (0, 0), (1, 32)), track(6, 50, (1, 0), (2, 3))]
    tracks += [track(7, 58, (1, 0), flags=0x80), track(255, 60)]
    block, data = struct.pack(">395xB", len(tracks)) + b"".join(tracks), album.read_bytes()
    album.write_bytes(data[:42] + b"\5" + len(block).to_bytes(3) + block + data[42:])
    catalogue.add(album, jobs=1)
    assert [(one.title, one.start) for one in catalogue.tracks()] == [
        ("Track 04", 0),
        ("Track 05", 40),
        ("Track 06", 50),
    ]
    assert ids(catalogue) == before


def test_songs_have_the_sheets_numbers_and_new_ones_need_no_analysis(album, catalogue):
    untitled = re.sub(".*TITLE.*\n", "", SHEET) + "TRACK 04 MODEx/2xxx\nINDEX 00 00:59:00\n"
    album.with_suffix(".cue").write_text(untitled.replace("TRACK 03", "TRACK 02"))
    catalogue.add(album, jobs=1)
    before = ids(catalogue)
    assert (titles(catalogue), len(set(before))) == (["Track 01", "Track 02", "Track 02"], 3)
    album.with_suffix(".cue").write_text(untitled.replace("TRACK 0", "TRACK 1"))
    assert (catalogue.add(album).songs, titles(catalogue)) == (0, ["Track 11", "Track 12", "Track 13"])
    assert (ids(catalogue), catalogue.check()) == (before, [])


def test_a_file_of_one_song_takes_from_its_sheet_what_its_tags_lack(album, catalogue):
    sheet, one_song = album.with_suffix(".cue"), SHEET[: SHEET.index("  TRACK 02")]
    retag(album, artist="Tagged")
    seen = []
    for text in (one_song, one_song.replace("First", "Edited"), "damaged", None):
        sheet.write_text(text) if text else sheet.unlink()
        catalogue.add(album, chapters=True, jobs=1)
        seen += [(track.title, track.artist, track.album, track.part_of) for track in catalogue.tracks()]
    edited = ("Edited", "Tagged", "The Album", None)
    assert seen == [("First", "Tagged", "The Album", None), edited, edited, ("album", "Tagged", None, None)]
    catalogue.add(retag(album, cuesheet=one_song), jobs=1)
    assert titles(catalogue) == ["First"]


def test_a_tables_text_for_songs_is_the_users_own(album, catalogue, tmp_path):
    catalogue.add(album, jobs=1)
    first, second, third = before = ids(catalogue)
    table = tmp_path / "mine.csv"
    table.write_text(f"id,path,title,artist\n{second},{album},Mine,\n{first},{album},,Me\n{third},{album},Third,\n")
    assert catalogue.add(table).warnings == ()
    moved = album.parent.rename(tmp_path / "moved")
    retag(moved / album.name, title="Retagged")
    (moved / "album.cue").write_text(SHEET.replace("Third", "Last").replace("00:20:00", "00:21:00"))
    catalogue.add(moved, jobs=1)
    assert songs(catalogue) == [("First", "Me", 0, 21), ("Mine", "A Guest", 21, 19), ("Last", "A Band", 40, 20)]
    catalogue.add(moved, prefer_tags=True)
    assert (titles(catalogue), songs(catalogue)[0][1], ids(catalogue)) == (
        ["First", "Second", "Last"],
        "A Band",
        before,
    )

    table.write_text(f"id,path,title\n{second},moved/album.flac,Mine\n")
    catalogue.add(table)
    (moved / "album.cue").unlink()
    assert ["('Mine') is kept" in warning.reason for warning in catalogue.add(moved).warnings] == [True]


@pytest.mark.parametrize("whole_id", ["", "LP-1"])
def test_the_catalogues_own_listing_changes_nothing(album, catalogue, cli, tmp_path, whole_id):
    table = tmp_path / "all.csv"
    table.write_text(f"path,id\n{album},{whole_id}\n")
    catalogue.add(table, jobs=1)
    before = list(catalogue.tracks())
    table.write_text(cli("list", "--catalogue", catalogue.folder, "--format", "csv").out)
    report = catalogue.add(table)
    assert (report.songs, report.failed, report.warnings, list(catalogue.tracks())) == (0, (), (), before)
    fresh = Catalogue(tmp_path / "fresh")
    assert (fresh.add(table, jobs=1).warnings, list(fresh.tracks())) == ((), before)


def test_a_row_that_cannot_be_applied_is_named(album, catalogue, tmp_path):
    table = tmp_path / "mine.csv"
    table.write_text(f"path,id,title,part_of\n{album},,One,\n{album},,Two,\n{album},gone,Three,LP-1\n")
    assert [(one.path, one.reason.partition(";")[0]) for one in catalogue.add(table, jobs=1).warnings] == [
        (str(table), "line 2 is not used, because line 3 names the same file"),
        (str(table), f"line 4 is not used, because no song of {album} has the id 'gone'"),
    ]


@pytest.mark.parametrize("outdated", ["true", "part_of IS NOT NULL"])
def test_index_analyses_songs_with_an_older_rhythm(album, catalogue, outdated):
    catalogue.add(album, jobs=1)
    before = list(catalogue.tracks())
    change(
        catalogue, f"UPDATE feature_rhythm SET version = 1 WHERE serial IN (SELECT serial FROM tracks WHERE {outdated})"
    )
    change(catalogue, f"UPDATE tracks SET tags_version = 2, pulse = 0 WHERE {outdated}")
    assert (catalogue.add(album, jobs=1).songs, list(catalogue.tracks())) == (3, before)
    assert catalogue.add(album, refresh=True).songs == 0


def test_a_songs_text_does_not_pass_to_another_album_at_its_path(album, catalogue, tmp_path):
    catalogue.add(album, jobs=1)
    second = ids(catalogue)[1]
    (tmp_path / "mine.csv").write_text(f"id,path,title\n{second},{album},Mine\n")
    catalogue.add(tmp_path / "mine.csv")
    write(album, np.concatenate([song(number)[: 20 * RATE] for number in range(3, 6)]))
    catalogue.add(album, jobs=1)
    assert [track.title for track in catalogue.tracks() if track.path == str(album)] == ["First", "Second", "Third"]
    assert (catalogue.track(second).title, "overwritten" in catalogue.track(second).path) == ("Mine", True)
