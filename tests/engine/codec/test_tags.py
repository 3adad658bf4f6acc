"""Tags of every kind and in every encoding."""

import io
import os
import shutil
import unicodedata
from contextlib import closing

import av
import duckdb
import mutagen
import numpy as np
import pytest
from helpers import retag, song, write
from mutagen import id3
from mutagen.apev2 import APEv2

from songkin.engine import extract
from songkin.engine.codec.container import Container
from songkin.engine.codec.encode import audio_frames
from songkin.engine.codec.field_tags import tagged_fields
from songkin.engine.codec.tags import ape_tags
from songkin.engine.synth import RATE
from songkin.index import Catalogue, SongkinError

pytestmark = pytest.mark.usefixtures("no_workers")


def with_title(path, title):
    """A file whose title tag holds exactly these bytes."""
    placeholder = b"@" * len(title)
    write(path, song(0), tags={"title": placeholder.decode()})
    path.write_bytes(path.read_bytes().replace(placeholder, title, 1))
    return path


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
@pytest.mark.parametrize(
    ("stored", "title"),
    [
        ("Caf\u00e9 \u97f3\u697d".encode(), "Caf\u00e9 \u97f3\u697d"),
        (b"Le Caf\xe9", "Le Caf\u00e9"),
        (b"Bj\xf6rk\x92s", "Bj\u00f6rk\u2019s"),
        ("\u97f3\u697d\u5bb6".encode()[:-1], "\u97f3\u697d"),
    ],
)
def test_any_bytes_become_text(tmp_path, suffix, stored, title):
    assert extract(with_title(tmp_path / f"a{suffix}", stored), rhythm=False).title == title


def test_a_latin_1_tag_is_indexed(tmp_path):
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(with_title(tmp_path / "a.wav", b"Le Caf\xe9"), jobs=1)
    assert [track.title for track in catalogue.tracks()] == ["Le Caf\u00e9"]


@pytest.fixture(scope="module")
def bare_mp3(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("tags") / "bare.mp3", song(0)[: 6 * RATE])
    id3.delete(path)
    return path.read_bytes()


@pytest.fixture
def mp3(bare_mp3, tmp_path):
    (tmp_path / "a.mp3").write_bytes(bare_mp3)
    return tmp_path / "a.mp3"


def names(path, encoding=None):
    with closing(Container(path)) as container:
        return container.title_artist_album(encoding)


def add_id3v1(path, *fields):
    tag = (
        b"TAG"
        + b"".join(field[:30].ljust(30, b"\0") for field in (*fields, b"", b"")[:3])
        + b"1999"
        + bytes(30)
        + b"\xff"
    )
    path.write_bytes(path.read_bytes() + tag)


def add_apev2(path, **items):
    tag = APEv2()
    tag.update(items)
    tag.save(path)


def add_id3v2(path, encoding, title, *artists):
    tag = id3.ID3()
    tag.add(id3.TIT2(encoding=encoding, text=title))
    tag.add(id3.TPE1(encoding=encoding, text=list(artists)))
    tag.save(path)


@pytest.mark.parametrize(
    ("title", "artist", "code_page"),
    [
        ("Группа крови", "Кино", "cp1251"),
        ("Το τραγούδι της ξενιτιάς", "Μίκης", "cp1253"),
        ("上を向いて歩こう", "坂本九", "cp932"),
        ("月亮代表我的心", "邓丽君", "gbk"),
        ("月亮代表我的心", "鄧麗君", "cp950"),
        ("사랑했지만", "김광석", "cp949"),
        ("Été à Noël", "Björn", "cp1252"),
        ("Þú ert jörðin", "Ólafur", "cp1252"),
        ("Hyvää yötä", "Mötley Crüe", "cp1252"),
        ("Été 音楽", "Björn", "utf-8"),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_tag_that_claims_to_be_latin_1(mp3, title, artist, code_page, version):
    if version == 1:
        add_id3v1(mp3, title.encode(code_page), artist.encode(code_page))
    else:
        add_id3v2(mp3, 0, *(text.encode(code_page).decode("latin-1") for text in (title, artist)))
    assert names(mp3) == [title, artist, None]


def test_a_named_encoding_is_kept_and_leaves_unicode_alone(mp3, tmp_path):
    unicode = shutil.copy(mp3, tmp_path / "b.mp3")
    add_id3v2(unicode, 1, "Jóga", "Björk")
    add_id3v2(mp3, 0, "Søvn på øen", "DDT")
    catalogue, seen = Catalogue(tmp_path / "catalogue"), []
    for encoding in (None, "windows-1250", None, "auto"):
        os.utime(mp3)
        report = catalogue.add([mp3, unicode], encoding=encoding, jobs=1)
        seen.append((report.added, sorted(track.title for track in catalogue.tracks())))
    guessed, named = ["Jóga", "Søvn på øen"], ["Jóga", "Sřvn pĺ řen"]
    assert seen == [(2, guessed), (0, named), (0, named), (0, guessed)]
    with pytest.raises(SongkinError, match="no encoding 'rot13'"):
        catalogue.add(mp3, encoding="rot13")


@pytest.mark.parametrize("suffix", [".mp3", ".flac", ".m4a"])
def test_every_artist_is_kept(tmp_path, suffix):
    path = retag(write(tmp_path / f"a{suffix}", song(0)[: 6 * RATE]), artist=["AC/DC", "Björk"])
    assert names(path)[1] == "AC/DC; Björk"


def test_id3v2_comes_before_apev2_and_that_before_id3v1(mp3):
    ape = APEv2()
    ape.update(
        {
            "Title": "A title that is too long for ID3v1 to hold",
            "Artist": ["One", "Two"],
            "Cover Art (Front)": b"\xff" * 9999,
        }
    )
    ape.save(mp3)
    add_id3v1(mp3, b"A title that is too long for ID3v1 to hold", b"One", b"Only here")
    assert names(mp3) == ["A title that is too long for ID3v1 to hold", "One; Two", "Only here"]
    tail = mp3.read_bytes()[-128:]
    add_id3v2(mp3, 3, "Newest", "")
    mp3.write_bytes(mp3.read_bytes()[:-128] + tail)
    assert names(mp3) == ["Newest", "One; Two", "Only here"]


def test_a_damaged_ape_tag_is_passed_over(mp3):
    ape = APEv2()
    ape["Title"] = "Whole"
    ape.save(mp3)
    whole, random = mp3.read_bytes(), np.random.default_rng(0)
    titles = set()
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[-1 - random.integers(90)] = random.integers(256)
        titles.add(ape_tags(io.BytesIO(damaged)).get("Title"))
    assert {"Whole", None} <= titles


def test_old_tracks_get_corrected_tags_without_an_analysis(mp3, tmp_path):
    add_id3v2(mp3, 3, "Song", "One", "Two")
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(mp3, jobs=1)
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE tracks SET artist = 'One', tags_version = 1")
    report = catalogue.add(mp3, jobs=1)
    assert (report.added, report.unchanged, next(catalogue.tracks()).artist) == (0, 1, "One; Two")


def test_search_ignores_case_accents_and_unicode_form(mp3, tmp_path):
    add_id3v2(mp3, 3, unicodedata.normalize("NFD", "Café Straße"), "MØ ＡＢＣ Ёлка Ζορμπάς Don’t")
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(mp3, jobs=1)
    words = ["cafe", "CAFÉ", "strasse", "mo abc", "елка", "ΖΟΡΜΠΑΣ", "don't", "ｃａｆｅ", "cafe tea"]
    assert [len(list(catalogue.tracks(word))) for word in words] == [1] * 8 + [0]


@pytest.mark.parametrize("artist", ["¥ellow Bucks", "Ãðóïïà êðîâè", "Ã©"])
@pytest.mark.parametrize("kind", [".flac", ".m4a", ".mka", ".wav", "APEv2", 1, 2, 3])
def test_a_tag_that_is_unicode_is_not_guessed_at(mp3, kind, artist):
    path = mp3
    if kind == "APEv2":
        add_apev2(mp3, Artist=artist)
    elif isinstance(kind, int):  # ID3's UTF-16 with and without a byte-order mark, and UTF-8.
        add_id3v2(mp3, kind, "Song", artist)
    else:
        path = write(mp3.with_suffix(kind), song(0)[:RATE], tags={"artist": artist})
    assert names(path)[1] == artist


@pytest.mark.parametrize(("suffix", "codec"), [(".wav", "pcm_s16le"), (".aiff", "pcm_s16be")])
def test_an_id3_chunk_that_claims_to_be_latin_1_is_guessed_at(tmp_path, suffix, codec):
    file = mutagen.File(write(tmp_path / f"a{suffix}", song(0)[:RATE], codec=codec))
    file["TIT2"] = id3.TIT2(encoding=0, text="Группа крови".encode("cp1251").decode("latin-1"))
    file["TPE1"] = id3.TPE1(encoding=1, text="¥ellow Bucks")
    file.save()
    assert names(file.filename) == ["Группа крови", "¥ellow Bucks", None]


@pytest.mark.parametrize(("suffix", "codec"), [(".wv", "wavpack"), (".tta", "tta"), (".aac", "aac")])
def test_every_artist_of_an_apev2_tag_is_kept(tmp_path, suffix, codec):
    path = write(tmp_path / f"a{suffix}", song(0)[:RATE], codec=codec)
    add_apev2(path, Artist=["One", "Two"])
    assert names(path)[1] == "One; Two"


@pytest.mark.parametrize(
    ("name", "stream_tags", "title"),
    [
        ("a.mkv", {"title": "Stereo"}, None),
        ("a.avi", {"title": "English"}, None),
        ("a.mka", {"title": "Song", "artist": "Singer"}, "Song"),
        ("a.ogg", {"title": "Song"}, "Song"),
    ],
)
def test_the_name_of_an_audio_stream_is_no_title(tmp_path, name, stream_tags, title):
    with av.open(str(tmp_path / name), "w") as target:
        stream = target.add_stream("flac", rate=RATE, layout="mono")
        stream.metadata.update(stream_tags)
        for frame in (*audio_frames([song(0)[:RATE]], RATE), None):
            target.mux(stream.encode(frame))
    assert names(tmp_path / name)[0] == title


WORKS = ["11111111-aaaa-4aaa-8aaa-111111111111", "22222222-bbbb-4bbb-8bbb-222222222222"]


def fields(path):
    with closing(Container(path)) as container:
        return tagged_fields(container)


@pytest.mark.parametrize(("version", "encoding"), [(3, 0), (3, 1), (4, 1), (4, 3)])
def test_several_ids_in_one_id3_frame(mp3, version, encoding):
    tag = id3.ID3()
    tag.add(id3.TXXX(encoding=encoding, desc="MusicBrainz Work Id", text=WORKS))
    tag.add(id3.TSRC(encoding=encoding, text=["ZZA1B2400001", "ZZ-A1B-24-00002"]))
    tag.add(id3.TCOM(encoding=encoding, text="AC/DC"))
    tag.save(mp3, v2_version=version)  # In version 3, mutagen joins the values with slashes.
    assert fields(mp3) == {
        "musicbrainz_workid": "; ".join(WORKS),
        "isrc": "ZZA1B2400001; ZZ-A1B-24-00002",
        "composer": "AC/DC",
    }


@pytest.mark.parametrize(
    ("suffix", "codec", "key"),
    [
        (".m4a", None, "----:com.apple.iTunes:MusicBrainz Work Id"),
        (".wma", "wmav2", "MusicBrainz/Work Id"),
        (".flac", None, "MUSICBRAINZ_WORKID"),
        (".wv", "wavpack", "MUSICBRAINZ_WORKID"),
    ],
)
def test_several_ids_in_other_tags(tmp_path, suffix, codec, key):
    file = mutagen.File(write(tmp_path / f"a{suffix}", song(0)[:RATE], codec=codec))
    file[key] = [work.encode() for work in WORKS] if suffix == ".m4a" else WORKS
    file.save()
    assert sorted(fields(file.filename)["musicbrainz_workid"].split("; ")) == WORKS


@pytest.mark.parametrize(("source", "isrc"), [("Town archive", None), ("ZZA1B2400001", "ZZA1B2400001")])
def test_the_source_of_a_wav_is_an_isrc_only_if_it_looks_like_one(tmp_path, source, isrc):
    path = write(tmp_path / "a.wav", song(0)[:RATE], tags={"ISRC": source})
    assert source.encode() in path.read_bytes()[:200] and fields(path).get("isrc") == isrc
    file = mutagen.File(path)
    file["TSRC"] = id3.TSRC(text="ZZA1B2400001")
    file.save()
    assert fields(path)["isrc"] == "ZZA1B2400001"


def test_id3v1_fills_the_gaps_of_id3v2(mp3):
    add_id3v2(mp3, 3, "Paper Boat", "")
    add_id3v1(mp3, b"Paper", "Группа крови".encode("cp1251"))
    assert (names(mp3), fields(mp3)) == (["Paper Boat", "Группа крови", None], {"year": "1999"})


def test_an_unsynchronised_id3_tag(mp3):
    """Such a tag has a zero after each byte of all ones, as in the byte-order mark of UTF-16."""
    text = b"\1" + "Björk".encode("utf-16").replace(b"\xff", b"\xff\0")
    body = b"".join(name + len(text).to_bytes(4) + b"\0\2" + text for name in (b"TIT2", b"TPE1")) + bytes(20)
    mp3.write_bytes(b"ID3\4\0\x80" + len(body).to_bytes(4) + body + mp3.read_bytes())
    assert names(mp3) == ["Björk", "Björk", None]


def test_what_follows_the_end_of_an_id3v1_text_is_no_further_value(mp3):
    add_id3v1(mp3, b"Boat\0r Boat", b"A Band\0old")
    assert names(mp3) == ["Boat", "A Band", None]


@pytest.mark.parametrize("title", ["Déjà vu", "La Bohème", "Mañana"])
def test_the_plain_tags_help_to_tell_a_western_title(mp3, title):
    add_id3v2(mp3, 0, title, "The Harbour Lights Orchestra")
    assert names(mp3)[0] == title
