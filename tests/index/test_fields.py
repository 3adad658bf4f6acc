"""The user's own fields: where they come from, where they show, and that they stay."""

import csv
import io
import shutil

import duckdb
import mutagen
import pytest
from helpers import retag, song, write
from mutagen import apev2, asf, id3, mp4

from songkin.cli.results import GROUP_COLUMNS
from songkin.engine.codec.field_tags import tagged_fields
from songkin.engine.source import open_container
from songkin.index import Catalogue, Track
from songkin.index.fields import conflicts, field_column, field_name
from songkin.index.search import SEARCH_NAMES, get_search

pytestmark = pytest.mark.usefixtures("no_workers")
RECORDING, WORK = "11111111-2222-3333-4444-555555555555", "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee"
TAGGED = {
    "isrc": "GBAAA2400001",
    "iswc": "T-000.000.001-0",
    "composer": "Zoë Ward; Ирина",
    "year": "1987",
    "musicbrainz_trackid": RECORDING,
    "musicbrainz_workid": WORK,
}
COMPOSERS = TAGGED["composer"].split("; ")


def tag_id3(file):
    if file.tags is None:
        file.add_tags()
    for frame in (
        id3.TSRC(text=TAGGED["isrc"]),
        id3.TXXX(desc="ISWC", text=TAGGED["iswc"]),
        id3.TCOM(text=COMPOSERS),
        id3.TDRC(text="1987-05-02"),
        id3.UFID(owner="http://musicbrainz.org", data=RECORDING.encode()),
        id3.TXXX(desc="MusicBrainz Work Id", text=WORK),
    ):
        file.tags.add(frame)


def tag_vorbis(file):
    file.update({name.upper(): text for name, text in TAGGED.items() if name != "year"})
    file.update({"COMPOSER": COMPOSERS, "DATE": "1987-05-02"})


def tag_mp4(file):
    free = {
        "ISRC": TAGGED["isrc"],
        "ISWC": TAGGED["iswc"],
        "MusicBrainz Track Id": RECORDING,
        "MusicBrainz Work Id": WORK,
    }
    file.update({f"----:com.apple.iTunes:{name}": mp4.MP4FreeForm(text.encode()) for name, text in free.items()})
    file.update({"©wrt": COMPOSERS, "©day": "1987-05-02T07:00:00Z"})


def tag_asf(file):
    names = {"WM/ISRC": TAGGED["isrc"], "ISWC": TAGGED["iswc"], "WM/Year": "1987"}
    file.update(names | {"MusicBrainz/Track Id": RECORDING, "MusicBrainz/Work Id": WORK})
    file["WM/Composer"] = list(map(asf.ASFUnicodeAttribute, COMPOSERS[::-1]))  # mutagen stores the first one last.


@pytest.mark.parametrize(
    ("name", "codec", "tag"),
    [
        ("a.mp3", None, tag_id3),
        ("a.wav", None, tag_id3),
        ("a.flac", None, tag_vorbis),
        ("a.opus", "libopus", tag_vorbis),
        ("a.m4a", None, tag_mp4),
        ("a.wma", "wmav2", tag_asf),
    ],
)
def test_fields_are_read_from_tags_as_taggers_write_them(tmp_path, name, codec, tag):
    path = write(tmp_path / name, song(0)[:20000], 48000, codec=codec)
    assert tagged_fields(open_container(path)) == {}
    file = mutagen.File(path)
    tag(file)
    file.save()
    assert tagged_fields(open_container(path)) == TAGGED


def test_older_id3_and_apev2(tmp_path):
    path = write(tmp_path / "a.mp3", song(0)[:20000])
    frames, ape = id3.ID3(), apev2.APEv2()
    frames.add(id3.TCOM(encoding=0, text="Пётр Ильич Чайковский".encode("cp1251").decode("latin-1")))
    frames.add(id3.TYER(text="1876"))
    frames.save(path, v2_version=3)
    ape.update({"ISRC": "GBAAA2400001", "Composer": "Somebody else"})
    ape.save(path)
    assert tagged_fields(open_container(path)) == {
        "composer": "Пётр Ильич Чайковский",
        "isrc": "GBAAA2400001",
        "year": "1876",
    }


MINE = {
    "isrc": "GBAAA2400001",
    "cat. no": "007",
    "cat no": "1E5",
    "duration": "3:05",
    "name": "=cmd|' /C calc'!A0",
    "bpm; roughly": 'a "quoted", two-line\nnote',
    "композитор": "Ирина",
}


@pytest.fixture
def library(music, tmp_path, no_workers):
    """Two versions of a song, of which a table says more."""
    for side in ("originals", "covers"):
        (tmp_path / "music").mkdir(exist_ok=True)
        shutil.copy(music / side / "song1.mp3", tmp_path / "music" / f"{side}.mp3")
    retag(tmp_path / "music" / "originals.mp3", composer="A. Ward", isrc="FROM THE TAG", date="1999")
    with open(tmp_path / "mine.csv", "w", newline="", encoding="utf-8") as table:
        writer = csv.writer(table)
        writer.writerow(["Path", "Title", "Composer", *map(str.upper, MINE)])
        writer.writerow(["music/originals.mp3", "First", "", *MINE.values()])
        writer.writerows([["music/covers.mp3", "Second", composer] for composer in ("B. Stone", "C. Reed")])
    catalogue = Catalogue(tmp_path / "catalogue")
    assert catalogue.add(tmp_path / "mine.csv").warnings == ()
    return catalogue


EXPECTED = {"First": MINE | {"composer": "A. Ward", "year": "1999"}, "Second": {"composer": "B. Stone; C. Reed"}}


def fields_of(catalogue):
    return {track.title: track.fields for track in catalogue.tracks()}


def test_fields_show_everywhere_as_text(library, cli, tmp_path):
    def printed(*arguments):
        return cli(*arguments, "--catalogue", library.folder)

    assert {track["title"]: track["fields"] for track in printed("list", "--format", "json").json} == EXPECTED
    for words, titles in (
        ("gbaaa24", ["First"]),
        ("ИРИНА", ["First"]),
        ("reed", ["Second"]),
        ("isrc", []),
        ("TAG from", []),
    ):
        assert [one.title for one in library.tracks(words)] == [one.title for one in library.browse(words)] == titles

    for verb in (["list"], ["groups"], ["query", tmp_path / "music" / "covers.mp3"]):
        (row,) = (
            row for row in csv.DictReader(io.StringIO(printed(*verb, "--format", "csv").out)) if row["title"] == "First"
        )
        assert (row["isrc"], row["cat. no"], row["fields.duration"], row["name"][:2]) == (
            "GBAAA2400001",
            "007",
            "3:05",
            "'=",
        )
    library.export(tmp_path / "all.parquet")
    assert (
        dict(duckdb.execute("SELECT title, fields FROM read_parquet(?)", [str(tmp_path / "all.parquet")]).fetchall())
        == EXPECTED
    )

    assert (
        [group.conflicts for group in library.groups()]
        == [("composer",)]
        == [one.conflicts for one in library.pending().pairs]
    )
    assert "Group 1 differs in composer: " in printed("groups").out


def test_fields_outlive_all_that_happens_to_their_tracks(library, cli, tmp_path):
    moved = shutil.move(tmp_path / "music", tmp_path / "moved")
    retag(moved / "covers.mp3", artist="Retagged")
    assert library.add(moved).moved == 2
    (tmp_path / "more.csv").write_text("path,ISRC,Label\nmoved/originals.mp3,,Quay\n")
    library.add(tmp_path / "more.csv")
    expected = EXPECTED | {"First": EXPECTED["First"] | {"label": "Quay"}}
    assert fields_of(library) == fields_of(library.split(tmp_path / "split", 2)) == expected

    for verb in ("list", "groups"):
        (tmp_path / "own.csv").write_text(
            cli(verb, "--catalogue", library.folder, "--format", "csv").out, encoding="utf-8"
        )
        for catalogue in (library, Catalogue(tmp_path / verb)):
            assert (catalogue.add(tmp_path / "own.csv").warnings, fields_of(catalogue)) == ((), expected)

    copy = shutil.copytree(moved, tmp_path / "copy")
    library.add(copy)
    shutil.rmtree(moved)
    library.remove(moved)
    assert fields_of(library) == expected


def test_only_the_user_drops_a_field(library, tmp_path):
    library.add(tmp_path / "music", prefer_tags=True)
    assert fields_of(library) == {"Song 1": EXPECTED["First"] | {"isrc": "FROM THE TAG"}, "covers": EXPECTED["Second"]}
    library.add(tmp_path / "music", drop_fields=["Composer"])
    assert [fields.get("composer") for fields in fields_of(library).values()] == ["A. Ward", None]


def test_no_field_can_take_the_place_of_one_of_songkins_columns():
    columns = {
        *Track.__dataclass_fields__,
        *GROUP_COLUMNS,
        *(one for name in SEARCH_NAMES for one in get_search(name).columns),
    }
    assert [column for column in columns if field_column(column) == column] == []
    assert [field_name(field_column(name)) for name in ("tempo", "fields.x", "isrc")] == ["tempo", "fields.x", "isrc"]


@pytest.mark.parametrize(
    ("name", "first", "second", "differ"),
    [
        ("iswc", "T-000.000.001-0", "t0000000010", False),
        ("iswc", "T0000000010", "T0000000021", True),
        ("iswc", "T0000000010; T0000000021", "T0000000021", False),
        ("work id", "7", "N/A", False),
        ("isrc", "GBAAA2400001", "GBAAA2400002", False),
        ("composer", "Zoë Ward; Ben Stone", "STONE, Ben / Ward, Zoe", False),
        ("composer", "Zoe Ward & Ben Stone (PRS)", "Ward-Stone", False),
        ("composer", "J.S. Bach", "Bach, Johann Sebastian", False),
        ("composer", "Johann Strauss", "Richard Strauss", True),
        ("composer", "Zoe Ward", "Zoe Ward; Ben Stone", True),
        ("composer", "Zoe Ward", "Zoe Ward, Ben Stone", True),
        ("composer", "Ward", "Ward-Stone", True),
        ("composer", "Z. Ward", "A. Ward", True),
        ("composer", "Zoe Ward", "Ward, A.", True),
        ("composer", "Z. Ward; A. Ward", "Z. Ward", True),
        ("composer", "J.S. Bach", "J.C. Bach", True),
        ("composer", "Johann Strauss I", "Johann Strauss II", True),
        ("composer", "Writer 1", "Writer 12", True),
        ("composer", "Zoe A. Ward", "Z. Ward", False),
        ("composer", "Zoe Ward; Zoe Ward", "Ward", False),
        ("composer", "Anne-Marie Ward, Ben Stone", "Stone, B.; Ward, A.-M.", False),
        ("composer", "Ward, Zoe, Stone, Ben", "Ben Stone and Zoe Ward", False),
        ("composer", "Ward, Z.A., Stone, B.", "Ben Stone and Zoe Ward", False),
        ("composer", "Ward/Ward", "Z. Ward; A. Ward", False),
        ("writers", "坂本", "久石", True),
    ],
)
def test_conflicts(name, first, second, differ):
    assert (
        conflicts([{name: first}, {}, {name: second}]) == conflicts([{name: second}, {name: first}]) == (name,) * differ
    )
