"""Finding a song by a line, in Python, with the command and through the API."""

import csv
import io
import random
import shutil

import pytest
from fastapi.testclient import TestClient
from singing import DESERT, HARBOUR, ORCHARD

from songkin.cli.web.app import make_app
from songkin.cli.web.service import Service
from songkin.engine.lyrics.words import Line, Words
from songkin.index import Catalogue, SongkinError
from songkin.index.storage import word_index
from songkin.index.storage.shards import Shards
from songkin.index.storage.transaction import Transaction

HOSTILE = "=cmd|'; DROP TABLE tracks; -- <b>\x1b[31mthe marmalade parliament adjourns"
SCRIPTS = (
    "Чайник поёт на старой кухне",
    "纸船顺着楼梯慢慢漂向大海",
    "古い台所でやかんが歌う",
    "종이배가 계단을 따라 내려간다",
    "الإبريق يغني في المطبخ القديم",
    "पुरानी रसोई में केतली गाती है",
    HOSTILE,
)


def timed(lines, source):
    return Words(tuple(Line(text, 5.0 * n, 5.0 * n + 4) for n, text in enumerate(lines, 1)), source)


@pytest.fixture(scope="module")
def worded(indexed, tmp_path_factory):
    """Song 0 has an .lrc with a chorus, song 1 untimed tags, song 2 one long passage, and song 3 other scripts."""
    catalogue = Catalogue(shutil.copytree(indexed.folder, tmp_path_factory.mktemp("worded") / "catalogue"))
    shards = Shards(catalogue.folder)
    written = {
        1: {"lrc": timed([*HARBOUR, HARBOUR[1]], "lrc")},
        2: {"tags": Words(tuple(map(Line, ORCHARD)), "tags")},
        3: {"transcript": Words((Line(" ".join(DESERT), 0, 28),), "a/model", "en")},
        4: {"tags": timed(SCRIPTS, "tags")},
    }
    shards[0].apply(Transaction(lyrics=written))
    word_index.update(shards[0])
    return catalogue


@pytest.fixture(scope="module")
def sharded(worded, tmp_path_factory):
    return worded.split(tmp_path_factory.mktemp("sharded") / "catalogue", 2)


@pytest.mark.parametrize(
    ("line", "title", "start", "quote"),
    [
        ("my brother counts the fishing boats", "Song 0", 10, HARBOUR[1]),
        ("SEVEN LETERS FOLDED IN A YELOW RAIN COAT!", "Song 0", 15, HARBOUR[2]),
        ("nobody told the light house keeper we are living", "Song 0", 20, HARBOUR[3]),
        ("the harbor wall, my brother", "Song 0", 5, f"{HARBOUR[0]} / {HARBOUR[1]}"),
        ("raincoat", "Song 0", 15, HARBOUR[2]),
        ("a broken bike is sleeping in a garden", "Song 1", None, ORCHARD[2]),
        ("чайник поет на стараи кухне", "Song 3", 5, SCRIPTS[0]),
        ("纸船沿着楼梯慢慢飘向大海", "Song 3", 10, SCRIPTS[1]),
        ("台所でヤカンがうたう", "Song 3", 15, SCRIPTS[2]),
        ("종이베가 계단을 따라", "Song 3", 20, SCRIPTS[3]),
        ("الابريق يغني في المطبخ", "Song 3", 25, SCRIPTS[4]),
        ("रसोई मे केतली गाती", "Song 3", 30, SCRIPTS[5]),
    ],
)
def test_a_line_as_it_is_remembered(worded, sharded, line, title, start, quote):
    (match,) = worded.query(line, by="words").matches
    assert (match.title, match.match_start, match.line) == (title, start, quote)
    assert sharded.query(line, by="words", top=1, shortlist=1).matches == (match,)


def test_a_long_passage_gives_the_moment_within_it(worded):
    (match,) = worded.query("we will paint the mountains", by="words").matches
    assert (match.words_from, 18 < match.match_start < 24, len(match.line) < 110) == ("transcript", True, True)


def test_words_that_nobody_sings_are_no_match(worded):
    chance, vocabulary = random.Random(0), " ".join(HARBOUR + ORCHARD + DESERT).split()
    lines = ["the rain is falling on my window", "xqzzv blorp wibble", "我们明天去山上看星星", "la la la la la la"]
    lines += [" ".join(chance.sample(vocabulary, 7)) for _ in range(20)]
    assert {(result.note, result.matches) for result in worded.query_each(lines, by="words")} == {("no match", ())}


@pytest.mark.parametrize(
    ("line", "options", "cause"),
    [("?!", {}, "at least 6 letters"), ("word " * 101, {}, "limit of 500"), (HARBOUR[0], {"start": 5}, "no start")],
)
def test_a_line_that_cannot_be_searched_for(worded, line, options, cause):
    with pytest.raises(SongkinError, match=cause):
        worded.query(line, by="words", **options)


def test_the_command_in_every_format_keeps_lyrics_as_text(worded, indexed, cli):
    def query(*more, catalogue=worded):
        return cli("query", *more, "--catalogue", catalogue.folder)

    asked = ("--words", "'; drop table tracks; -- the marmelade parlament")
    table = query(*asked).out
    assert "0:35" in table and "\\x1b[31mthe marmalade" in table and "\x1b" not in table
    (row,) = csv.DictReader(io.StringIO(query(*asked, "--format", "csv").out))
    assert (row["line"][:5], row["match_start"], row["words_from"]) == ("'=cmd", "35.0", "tags")
    assert query(*asked, "--format", "json").json[0]["matches"][0]["line"] == HOSTILE
    assert "song3.wav" in query(*asked, "--format", "m3u").out
    assert query("--by", "words", asked[1]).out == table
    assert "No match." in query("--words", "nothing of the kind").out
    assert "songkin index --lyrics" in query(*asked, catalogue=indexed).out
    assert [query(*more).status for more in ([], ["--words", "two", "words"], [*asked, "--by", "rhythm"])] == [2, 2, 2]


def test_the_api_answers_as_the_command_does(worded, cli, monkeypatch):
    (expected,) = cli("query", "--words", HARBOUR[2], "--catalogue", worded.folder, "--format", "json").json
    wrong = [{"words": "a"}, {"words": HARBOUR[2], "track": "x"}, {"words": HARBOUR[2], "by": "rhythm"}]
    monkeypatch.setattr(Service, "_warm_up", lambda _: None)
    with TestClient(make_app(worded), base_url="http://localhost") as client:
        assert client.post("/api/query", data={"words": HARBOUR[2]}).json() == expected
        for fields in [*wrong, {"track": "x", "by": "words"}]:
            assert client.post("/api/query", data=fields).status_code == 422
