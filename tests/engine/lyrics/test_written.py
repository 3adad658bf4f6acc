"""Lyrics as people type them, and as taggers store them."""

import random
import shutil
from contextlib import closing

import mutagen
import pytest
from helpers import song, write
from mutagen import apev2, id3

from songkin.engine.codec.container import Container
from songkin.engine.lyrics.written import MOST_CHARACTERS, parse_lyrics, read_lrc, tagged_words
from songkin.engine.synth import RATE
from songkin.index import SongkinError

FIRST, SECOND = "The kettle hums a tune for Zoë", "And paper boats go down the stairs"
PLAIN, LRC = f"{FIRST}\n{SECOND}", f"[00:01.50]{FIRST}\n[00:04.25]{SECOND}\n"
TIMED, UNTIMED = [(FIRST, 1.5), (SECOND, 4.25)], [(FIRST, None), (SECOND, None)]
RUSSIAN = "Чайник поёт на старой кухне\nБумажный корабль плывёт по лестнице"
JAPANESE = "古い台所でやかんが歌う\n紙の舟が階段を下りてゆく"


def starts(words):
    return words and [line[:2] for line in words.lines]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"[ar:Nobody]\n[ti:Kettle [live]]\n[length: 03:20]\n[#:a remark]\n\n{LRC}", TIMED),
        (f"Kettle Song\n{LRC}", TIMED),
        (f"[offset:+500]\n[00:02]{FIRST}\n[0:04.750] {SECOND}", TIMED),
        (f"[00:01:00]{FIRST}\r[00:03,75]{SECOND}\r[Offset: -500]", TIMED),
        (f"[00:04.25]{SECOND}\n[00:01.5] [1:00:00.00]{FIRST}", [*TIMED, (FIRST, 3600)]),
        (LRC.replace("The ", "<00:01.50> The <00:01.80>").replace("boats", "bo[00:05.10]ats"), TIMED),
        (f"[00:01.50]{FIRST}\n{SECOND}\n[00:09]Rain", [(FIRST, 1.5), (SECOND, 1.5), ("Rain", 9)]),
        (f"[00:00.00]{FIRST}\n[00:00.00]{SECOND}", UNTIMED),
        (f"\ufeff[Verse 1]\r\n  {FIRST}\r\n\r\n{SECOND}\0", UNTIMED),
        ("[ti:Nothing]\n[00:01.00]\n", None),
    ],
)
def test_the_forms_of_lrc(text, expected):
    assert starts(parse_lyrics(text, "lrc")) == expected


def test_a_line_ends_at_the_next_stamp_but_does_not_last_through_a_solo():
    words = parse_lyrics(f"[00:01]{FIRST}\n[00:03]\n[00:05]{SECOND}\n[02:00]Rain", "lrc")
    assert [line.end for line in words.lines] == [3, 15, 130]


def test_any_text_gives_ordered_lines_within_the_limit():
    pieces = ["[", "]", "<", ">", ":", ".", "00", "7", "[01:02.03]", "[offset:", "-", "\n", "\0", "\udc80", "word", " "]
    chance = random.Random(0)
    for _ in range(3000):
        if words := parse_lyrics("".join(chance.choices(pieces, k=chance.randrange(30))), "tags"):
            times = [line.start for line in words.lines]
            assert set(times) == {None} or (times == sorted(times) and all(0 <= a <= b for _, a, b in words.lines))
            assert all(line.text.encode() for line in words.lines)
    repeated = "".join(f"[{minute}:00]" for minute in range(5000)) + "a" * 100_000
    assert sum(len(line.text) for line in parse_lyrics(repeated, "lrc").lines) <= MOST_CHARACTERS


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((PLAIN, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (RUSSIAN, "cp1251"),
        (JAPANESE, "cp932"),
    ],
)
def test_an_lrc_file_in_any_encoding(tmp_path, text, encoding):
    first, second = text.split("\n")
    (tmp_path / "a.lrc").write_bytes(f"[00:01]{first}\r\n[00:02]{second}\r\n".encode(encoding))
    assert starts(read_lrc(str(tmp_path / "a.lrc"))) == [(first, 1), (second, 2)]


@pytest.mark.parametrize(("size", "cause"), [(2**20, "limit of 1 MiB"), (100, "not a text file")])
def test_an_lrc_file_that_is_refused(tmp_path, size, cause):
    (tmp_path / "a.lrc").write_bytes(b"\x89PNG\0" + b"x" * size)
    with pytest.raises(SongkinError, match=cause):
        read_lrc(str(tmp_path / "a.lrc"))


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    folder, samples = tmp_path_factory.mktemp("blank"), song(0)[: RATE // 2]
    for suffix in (".mp3", ".m4a", ".flac", ".wav"):
        write(folder / f"a{suffix}", samples)
    write(folder / "a.opus", samples, 48000, codec="libopus")
    write(folder / "a.wma", samples, codec="wmav2")
    return folder


def in_tags(path):
    with closing(Container(path)) as container:
        return starts(tagged_words(container))


def sylt(entries, encoding=3, format=2):
    return id3.SYLT(encoding=encoding, lang="eng", format=format, type=1, desc="ÿ", text=entries)


LINES = [(FIRST, 1500), (f"\n{SECOND}", 4250)]


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([id3.USLT(encoding=1, lang="eng", desc="words", text=PLAIN)], UNTIMED),
        ([id3.USLT(encoding=0, lang="XXX", text=LRC)], TIMED),
        (
            [id3.USLT(encoding=0, text=RUSSIAN.encode("cp1251").decode("latin-1"))],
            [(one, None) for one in RUSSIAN.split("\n")],
        ),
        ([id3.TXXX(encoding=3, desc="UNSYNCED LYRICS", text=PLAIN)], UNTIMED),
        *(([sylt([(FIRST, 1500), (SECOND, 4250)], encoding)], TIMED) for encoding in range(4)),
        ([id3.APIC(data=b"\xff" * 300), id3.USLT(text="Other words altogether"), sylt(LINES)], TIMED),
        ([sylt([(FIRST, 49), (SECOND, 490)], format=1)], UNTIMED),  # These times count MPEG frames.
        ([id3.USLT(text="Instrumental"), id3.TEXT(text="A Writer"), id3.TXXX(desc="LYRICS_SOURCE", text=FIRST)], None),
    ],
)
def test_id3(blank, tmp_path, version, frames, expected):
    path, tag = shutil.copy(blank / "a.mp3", tmp_path), id3.ID3()
    for frame in frames:
        tag.add(frame)
    tag.save(path, v2_version=version)
    assert in_tags(path) == expected


def test_id3v2_2_and_id3_in_a_wav(blank, tmp_path):
    content = b"\0eng\0" + PLAIN.encode("latin-1")
    frame = b"ULT" + len(content).to_bytes(3) + content
    id3.delete(path := shutil.copy(blank / "a.mp3", tmp_path))
    (tmp_path / "old.mp3").write_bytes(
        b"ID3\2\0\0" + len(frame).to_bytes(4) + frame + (tmp_path / "a.mp3").read_bytes()
    )
    assert id3.ID3(tmp_path / "old.mp3").getall("USLT")[0].text == PLAIN
    assert in_tags(tmp_path / "old.mp3") == UNTIMED

    wav = mutagen.File(path := shutil.copy(blank / "a.wav", tmp_path))
    wav["SYLT"] = sylt(LINES)
    wav.save()
    assert in_tags(path) == TIMED


@pytest.mark.parametrize(
    ("suffix", "key"),
    [
        (".flac", "LYRICS"),
        (".flac", "UNSYNCEDLYRICS"),
        (".opus", "lyrics"),
        (".m4a", "©lyr"),
        (".wma", "WM/Lyrics"),
        (".mp3", "Lyrics"),
    ],
)
def test_other_tags(blank, tmp_path, suffix, key):
    path = shutil.copy(blank / f"a{suffix}", tmp_path)
    tags = apev2.APEv2() if suffix == ".mp3" else mutagen.File(path)
    tags[key] = LRC
    tags.save(path)
    assert in_tags(path) == TIMED


@pytest.mark.parametrize("suffix", [".mp3", ".mka"])
def test_lyrics_as_ffmpeg_writes_them(tmp_path, suffix):
    assert in_tags(write(tmp_path / f"a{suffix}", song(0)[: RATE // 2], tags={"lyrics": PLAIN})) == UNTIMED


def test_a_damaged_id3_tag_gives_lyrics_or_none(blank, tmp_path):
    path, tag, chance = tmp_path / "a.mp3", id3.ID3(), random.Random(1)
    tag.add(sylt(LINES, 1))
    tag.save(shutil.copy(blank / "a.mp3", path), padding=lambda _: 0)
    whole, outcomes = path.read_bytes(), []
    for _ in range(100):
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[chance.randrange(10, 180)] = chance.choice([0, 1, 2, 3, 0x40, 0x80, 0xFF])
        path.write_bytes(damaged)
        outcomes.append(in_tags(path))
    assert None in outcomes and any(outcomes)
