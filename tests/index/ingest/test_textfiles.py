"""Lists and tables read the same however they were saved."""

import os
import unicodedata

import pytest

from songkin.index import SongkinError
from songkin.index.evaluation.datasets import load
from songkin.index.evaluation.times import read_times
from songkin.index.ingest.discover import Discovery
from songkin.index.ingest.lists.text import LARGEST_LIST_MIB, MOST_LINES

NAMES = ["Waltz/Café.mp3", "Waltz/b.mp3", "Tango/c.mp3"]
TABLE = "path,label,bpm\nWaltz/Café.mp3,waltz,90.5\nWaltz/b.mp3,waltz,\nTango/c.mp3,tango,130\n"
SAVINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "capitals": lambda text: text.upper().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "title": lambda text: ("My dances\n" + text).encode(),
    "semicolons": lambda text: text.replace(",", ";").replace("90.5", "90,5").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
}


@pytest.fixture
def folder(tmp_path):
    for name in [*NAMES, "Вальс.mp3"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    return tmp_path


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_table_and_a_playlist(folder, saving):
    (folder / "a.csv").write_bytes(SAVINGS[saving](TABLE))
    (folder / "a.m3u").write_bytes(SAVINGS[saving]("\n".join(NAMES)))
    found = [(os.path.relpath(item.path, folder), item.label.lower(), item.tempo) for item in load(folder / "a.csv")]
    assert found == list(zip(NAMES, ["waltz", "waltz", "tango"], [90.5, None, 130], strict=True))
    for name in ("a.csv", "a.m3u"):
        found = Discovery([str(folder / name)])
        assert ([os.path.relpath(path, folder) for path in found.paths], found.all_failed) == (NAMES, [])


@pytest.mark.parametrize("saving", SAVINGS)
def test_times(tmp_path, saving):
    (tmp_path / "a.beats").write_bytes(SAVINGS[saving]("0.25,1\n1,2\n90.5,3\n".replace("1,2", "1.0,2")))
    assert read_times(tmp_path / "a.beats").tolist() == [0.25, 1, 90.5]


def test_a_code_page_is_guessed_with_a_warning(folder, caplog):
    (folder / "a.csv").write_bytes("Вальс.mp3;танец\n".encode("cp1251"))
    assert [(os.path.basename(item.path), item.label) for item in load(folder / "a.csv")] == [("Вальс.mp3", "танец")]
    assert "not UTF-8, so read as cp1251" in caplog.text


def test_utf_8_is_told_however_late_its_first_accent_comes(folder):
    (folder / "a.m3u").write_text("# a comment\n" * 30_000 + NAMES[0], "utf-8")
    assert Discovery([str(folder / "a.m3u")]).paths == [str(folder / NAMES[0])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,label\nWaltz/gone.mp3,waltz\n", "line 2: there is no file 'Waltz/gone.mp3'"),
        ("path,label\nWaltz/b.mp3,\n", "line 2: the label is empty"),
        ("path,label,bpm\nWaltz/b.mp3,waltz,fast\n", "line 2: 'fast' is no tempo"),
        ("path,colour\nWaltz/b.mp3,red\n", "no column 'label'"),
        ("path,label,Label\nWaltz/b.mp3,a,b\n", "two columns are named 'label'"),
        ("path,label\nWaltz/b.mp3,a\nWaltz/b.mp3,b\n", "listed twice"),
        ("one,two\n1,2\n", "no column of audio files"),
        ("", "no column of audio files"),
        ("PK\3\4\x14\0\6\0 a workbook", "not a text file"),
    ],
)
def test_the_message_names_the_cause(folder, text, message):
    (folder / "a.csv").write_text(text)
    with pytest.raises(SongkinError, match=message):
        load(folder / "a.csv")


def test_a_list_past_the_limit_is_refused(folder):
    (folder / "a.m3u").write_bytes(b"a\n" * (MOST_LINES + 1))
    with pytest.raises(SongkinError, match="limit of 5,000,000 lines"):
        Discovery([str(folder / "a.m3u")])
    os.truncate(folder / "a.m3u", LARGEST_LIST_MIB * 2**20 + 1)
    with pytest.raises(SongkinError, match="limit of 1,024 MiB"):
        Discovery([str(folder / "a.m3u")])
