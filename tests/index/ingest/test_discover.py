"""Folders, and the lists of other programs."""

import os
import plistlib
from urllib.parse import quote

import pytest

from songkin.index import SongkinError
from songkin.index.evaluation.datasets import load
from songkin.index.ingest.discover import Discovery

NAME = "My Music/a Björk & 50%.mp3"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_a_folder_gives_all_its_music_and_none_of_its_rubbish(tmp_path):
    music = ["...And More.mp3", "a.mpga", "b.weba", "c.MTS", "d.vob", ".38 Special/e.mp3", "Recycler/f.mp3"]
    bins = ["$RECYCLE.BIN", "$Recycle.Bin", "#recycle", "x/@eaDir", "#snapshot", "@Recycle", ".Trash-1000", "__MACOSX"]
    touch(tmp_path, *music, *(f"{name}/old.mp3" for name in bins), "._a.mp3", "a.jpg", "x/b.JPG", "rip.log", "README")
    found = Discovery([str(tmp_path), str(tmp_path / "x")])
    assert [os.path.relpath(path, tmp_path) for path in found.paths] == music
    assert found.passed_over == {".jpg": 2, ".log": 1, "": 1}
    assert len(Discovery([str(tmp_path / "#recycle")]).paths) == 1


def lists(folder):
    uri = (folder / NAME).as_uri()
    local = uri.replace("file://", "file://localhost")
    track = {"Track ID": 1, "Name": "A Song", "Artist": "A Band", "Location": local}
    library = {"Tracks": {"1": track, "2": {"Name": "In the cloud"}}, "Playlists": [{"Name": "All"}]}
    return {
        "percent.m3u": f"#EXTM3U\n#EXTINF:20,A Song\n{quote(NAME)}\n",
        "uri.m3u8": uri.replace("file://", "file:"),
        "a.pls": f"[playlist]\nTitle1=File2=x\nFILE1 = {NAME}\nNumberOfEntries=1\n",
        "a.txt": f"{NAME}\n",
        "a.xspf": '<?xml version="1.0" encoding="UTF-8"?><playlist xmlns="http://xspf.org/ns/0/"><location>x</location>'
        f"<trackList><track><location>\n{quote(NAME)}\n</location><location>y</location></track></trackList></playlist>",
        "named rekordbox.xml": f'<DJ_PLAYLISTS><COLLECTION><TRACK Name="A Song" Artist="A Band" Location="{local}">'
        '<TEMPO/></TRACK></COLLECTION><PLAYLISTS><NODE><TRACK Key="1"/></NODE></PLAYLISTS></DJ_PLAYLISTS>',
        "named itunes.xml": plistlib.dumps(library).decode(),
        "named itunes.txt": f"Name\tArtist\tLocation\rA Song\tA Band\t{folder / NAME}\r",
        "named usual.csv": f"Track Title,Artist Name,File Location\nA Song,A Band,{NAME}\n",
        "named mp3tag.csv": f"Title;Artist;Path;Filename\nA Song;A Band;{NAME.replace('/', '/;')}\n",
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_lists_of_players_and_taggers(tmp_path, encoding):
    touch(tmp_path, NAME)
    for name, text in lists(tmp_path).items():
        (tmp_path / name).write_bytes(text.encode(encoding))
        found = Discovery([str(tmp_path / name)])
        said = [(None, ("A Song", "A Band", None))] if name.startswith("named") else []
        assert (name, found.paths, found.all_failed) == (name, [str(tmp_path / NAME)], [])
        assert [(line.id, line.tags.names) for line in found.lines] == said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE p [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><playlist>&b;</playlist>', "never expanded"),
        ('<!DOCTYPE p [<!ENTITY a SYSTEM "secret.txt">]><playlist>&a;</playlist>', "never expanded"),
        ("<playlist><trackList>", "no element found: line 1"),
        ("<a>" * 999, "nested too deeply"),
        ("<html></html>", "neither XSPF nor"),
    ],
)
def test_xml_that_is_refused(tmp_path, text, message):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(SongkinError, match=message):
        Discovery([str(tmp_path / "a.xml")])


def test_an_outside_dtd_is_not_read(tmp_path):
    touch(tmp_path, "a.mp3", "ab.mp3")
    (tmp_path / "outside.dtd").write_text('<!ENTITY more "b">')
    doctype = f'<!DOCTYPE playlist SYSTEM "{tmp_path / "outside.dtd"}">'
    (tmp_path / "a.xspf").write_text(f"{doctype}<playlist><track><location>a&more;.mp3</location></track></playlist>")
    with pytest.raises(SongkinError, match="undefined entity"):
        Discovery([str(tmp_path / "a.xspf")])


@pytest.mark.parametrize(
    ("title", "code_page"), [("Группа крови", "cp1251"), ("上を向いて歩こう", "cp932"), ("Ой", "koi8-r")]
)
def test_a_table_in_a_code_page_whose_paths_are_ascii(tmp_path, title, code_page):
    touch(tmp_path, "a.mp3")
    (tmp_path / "a.csv").write_bytes(f"path,title\na.mp3,{title}\n".encode(code_page))
    too_short_to_guess = code_page if len(title) < 3 else None
    assert Discovery([str(tmp_path / "a.csv")], encoding=too_short_to_guess).lines[0].tags.title == title


def test_spellings_of_one_label(tmp_path):
    labels = ["Slow Waltz", "slow  waltz.", "Ｓｌｏｗ　Ｗａｌｔｚ", "Tango", "..."]
    touch(tmp_path, *(f"{n}.mp3" for n in range(5)))
    (tmp_path / "a.csv").write_text(
        "path,label\n" + "".join(f"{n}.mp3,{label}\n" for n, label in enumerate(labels)), "utf-8"
    )
    assert [item.label for item in load(tmp_path / "a.csv")] == ["Slow Waltz"] * 3 + labels[3:]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((form, "\x10") for form in ("\x10", "&#16;", "&#x0010;")),
        ("&#0;", ""),
        ("&#xFFFF;", "\uffff"),
        ("&#55357;&#56832;", "\U0001f600"),
        ("&amp;#16;&#38;", "&#16;&"),
    ],
)
def test_a_character_that_xml_forbids_costs_no_library(tmp_path, written, meant):
    touch(tmp_path, f"a{meant}.mp3")
    fields = {"Name": f"A{written}B", "Comments": written, "Location": f"a{written}.mp3"}
    keys = "".join(f"<key>{key}</key><string>{text}</string>" for key, text in fields.items())
    attributes = " ".join(f'{key}="{text}"' for key, text in fields.items())
    for xml in (
        f"<plist><dict><key>Tracks</key><dict><key>1</key><dict>{keys}</dict></dict></dict></plist>\x1a",
        f"<DJ_PLAYLISTS><COLLECTION><TRACK {attributes}/></COLLECTION></DJ_PLAYLISTS>",
    ):
        (tmp_path / "a.xml").write_text(xml, "utf-8")
        (entry,) = Discovery([str(tmp_path / "a.xml")]).lines
        assert (entry.path, entry.tags.title) == (str(tmp_path / f"a{meant}.mp3"), f"A{meant}B")


def test_xml_base_is_inherited_and_ends_with_its_element(tmp_path):
    names = ["my music/rock/live/a.mp3", "my music/b.mp3", "my music/rock/c #1.mp3", "d.mp3", "e.mp3"]
    touch(tmp_path, *names, "lists/b.mp3")
    (tmp_path / "lists" / "a.xspf").write_text(
        f"""<playlist xml:base="../my%20music/"><trackList xml:base="rock/other.xspf">
        <track xml:base="live/"><location>a.mp3</location></track>
        <track><location xml:base="..">b.mp3</location></track>
        <track xml:base=""><location>c%20%231.mp3</location></track>
        <track xml:base="{tmp_path.as_uri()}/"><location>d.mp3</location></track>
        <track xml:base="https://example.org/"><location>{(tmp_path / "e.mp3").as_uri()}</location></track>
        <track xml:base="https://example.org/"><location>b.mp3</location></track>
        </trackList></playlist>"""
    )
    found = Discovery([str(tmp_path / "lists" / "a.xspf")])
    assert [os.path.relpath(path, tmp_path) for path in found.paths] == names
    assert [(one.path, "is a URL" in one.reason) for one in found.all_failed] == [("https://example.org/b.mp3", True)]
