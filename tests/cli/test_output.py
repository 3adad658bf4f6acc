"""Tables in terminals and in pipes, and the remarks above them."""

import csv
import io
import shutil
from dataclasses import replace

import pytest
from helpers import song, write
from rich.cells import cell_len
from scipy.signal import resample_poly

from songkin.cli.results import print_results, results_as_file
from songkin.cli.tables import print_table
from songkin.cli.verbs.evaluate import print_confusion
from songkin.index import Catalogue

TITLE, LONG_ID = "上を向いて歩こう" * 6, "L" * 90


def use_terminal(monkeypatch, columns):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setenv("NO_COLOR", "1")


@pytest.fixture(scope="module")
def wide(music, tmp_path_factory):
    """A catalogue in which every text is long."""
    folder = shutil.copytree(music, tmp_path_factory.mktemp("wide") / ("音楽" * 20))
    rows = [f"originals/song1.mp3,first,{TITLE}", f"covers/song1.mp3,{LONG_ID},{TITLE}", "stranger.flac,third,Short"]
    (folder / "a.csv").write_text(
        "path,id,title,artist\n" + "".join(f"{row},{'Band ' * 20}\n" for row in rows), "utf-8"
    )
    catalogue = Catalogue(folder / "catalogue")
    catalogue.add(folder / "a.csv", jobs=1)
    catalogue.decide("first", "third", "rejected", note="Because " * 30)
    return catalogue


@pytest.mark.parametrize(
    "line",
    [
        "query first",
        "query first --by rhythm",
        "scan FILE",
        "groups",
        "list",
        "review list",
        "stats",
        "compare first third",
    ],
)
def test_every_verb_fits_a_terminal_and_keeps_its_ids(cli, wide, monkeypatch, line):
    arguments = [wide.track(LONG_ID).path if word == "FILE" else word for word in line.split()]
    piped = cli(*arguments, "--catalogue", wide.folder).out
    assert "~" not in piped and (TITLE in piped or line == "stats")
    assert line in ("stats", "compare first third", "review list") or LONG_ID in piped
    for columns in (40, 61, 80, 120, 200):
        use_terminal(monkeypatch, columns)
        shown = cli(*arguments, "--catalogue", wide.folder).out
        assert max(map(cell_len, shown.splitlines())) <= columns
        for text in (LONG_ID, "third", "agreeinmelodyandchords", "samerecording"):
            assert (text in "".join(shown.split())) == (text in "".join(piped.split())), (columns, text)


def test_a_large_confusion_matrix_comes_in_blocks(capsys, monkeypatch):
    use_terminal(monkeypatch, 40)
    names = [f"a long name of class {n}" for n in range(12)]
    print_confusion({name: dict.fromkeys(names, 777) for name in names})
    shown = capsys.readouterr().out
    assert (max(map(len, shown.splitlines())) <= 40, shown.count("777")) == (True, 144)


def test_long_tags_stay_aligned_and_give_way_only_in_a_terminal(capsys, monkeypatch):
    rows = [{"title": "歌" * 40, "id": "a"}, {"title": "short", "id": "b"}]
    print_table(rows)
    assert capsys.readouterr().out == "title".ljust(82) + "id\n" + "歌" * 40 + "  a\n" + "short".ljust(82) + "b\n"
    use_terminal(monkeypatch, 40)
    print_table(rows)
    assert capsys.readouterr().out == "title".ljust(38) + "id\n" + "歌" * 17 + "~   a\n" + "short".ljust(38) + "b\n"


def test_users_text_is_no_markup_and_a_phrase_under_a_row_stays_whole(capsys, monkeypatch):
    use_terminal(monkeypatch, 40)
    text = "[bold]{0}[/bold] :smile: \x1b[2J"
    print_table([{"title": "a", "note": f"{text} {text}", "id": "abcdefghijkl"}], spare=["note,id"])
    shown = text.replace("\x1b", "\\x1b")
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines == ["title", "a", shown, f"{shown};", "id abcdefghijkl"]


def test_a_long_table_is_printed_while_its_rows_still_come(capsys):
    def rows():
        yield from ({"id": number, "artist": None} for number in range(3000))
        assert capsys.readouterr().out.count("\n") == 3001
        yield {"id": "last", "artist": "Only this one has one"}

    print_table(rows())
    assert capsys.readouterr().out == "last  Only this one has one\n"


def test_a_table_gives_the_probability_and_marks_a_near_miss(indexed, music, capsys):
    result = indexed.query(music / "stranger.flac")
    near = replace(result.matches[0], probability=0.42, verdict="possible")
    print_results([replace(result, note="possible match", matches=(near, *result.matches[1:]))], "table")
    _, remark, _, first, second, *_ = capsys.readouterr().out.splitlines()
    assert ("a possible match" in remark, "possible    42%" in first, "no match" in second) == (True, True, True)


@pytest.mark.parametrize(
    ("file", "decision", "remark"),
    [("stranger.flac", "confirmed", None), ("covers/song0.mp3", "rejected", "No match. You have rejected")],
)
def test_remarks_and_notes_follow_decisions(catalogue, music, capsys, file, decision, remark):
    catalogue.decide(music / file, catalogue.query(music / file).matches[0], decision)
    result = catalogue.query(music / file)
    print_results([result], "table")
    assert capsys.readouterr().out.splitlines()[1].startswith(remark or "#")
    rows = csv.DictReader(io.StringIO(results_as_file([result], "csv")))
    assert {row["note"] for row in rows} == {"no match" if remark else ""}


def test_a_confirmed_track_that_is_not_shown_is_a_match_too(cli, catalogue, music):
    catalogue.decide(music / "stranger.flac", catalogue.query(music / "stranger.flac").matches[-1], "confirmed")
    shown = cli("query", music / "stranger.flac", "--top", 1, "--catalogue", catalogue.folder).out
    assert ("confirmed" in shown, "No match" in shown) == (True, False)


def test_a_scans_table_and_its_json_describe_the_track(cli, indexed, tmp_path):
    arguments = ["scan", write(tmp_path / "fast.wav", resample_poly(song(0), 25, 26)), "--catalogue", indexed.folder]
    assert "1 semitone lower and 4% slower" in cli(*arguments).out
    (match,) = cli(*arguments, "--format", "json").json["matches"]
    assert (match["transposition"], round(match["tempo_ratio"], 2)) == (-1, 0.96)
