"""Tables with stray quotes and delimiters, and songkin's own CSV."""

import csv
import io
import json
import os
import random
import shutil

import pytest

from songkin.cli.output import as_csv
from songkin.index import SongkinError
from songkin.index.evaluation.datasets import load
from songkin.index.ingest.discover import Discovery
from songkin.index.ingest.lists.tables import read_table
from songkin.index.ingest.lists.text import Finder

PIECES = [*"''\"\";;,,\\\\=+-@#| \t\r\n\0\x1a\x1b\x85\xa0\u200b\ufeff\u2028\u202e\uff1d\udce9\udc85\udfffé歌a"]
PIECES += ["x1b", "xe9", "x20", "x41", "u2028", "u0085", "ud800"]


@pytest.fixture
def folder(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.mp3").touch()
    return tmp_path


def discovered(folder, text):
    (folder / "t.csv").write_text(text, "utf-8")
    return Discovery([str(folder / "t.csv")])


def random_rows(seed):
    generator = random.Random(seed)
    texts = ("".join(generator.choices(PIECES, k=generator.randrange(7))) for _ in range(6000))
    return [{"id": one, "path": "a.mp3", "title": next(texts), "artist": next(texts)} for one in texts]


@pytest.mark.parametrize("seed", range(3))
def test_any_text_comes_back_from_our_own_csv(folder, seed, caplog):
    rows = random_rows(seed)
    (folder / "t.csv").write_text(as_csv(rows, list(rows[0])), "utf-8")
    table = read_table(folder / "t.csv", Finder(folder), second="id")
    assert ([row for _, row in table.rows], table.faults, caplog.text) == (rows, [], "")


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_however_it_is_split(delimiter):
    rows = [row | {"path": [row["title"]]} for row in random_rows(9)]
    text = as_csv(rows, list(rows[0]))
    cells = [cell for line in text.splitlines() for cell in next(csv.reader([line], delimiter=delimiter))]
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@\uff1d"))] == []
    assert [json.loads(row["path"]) for row in csv.DictReader(io.StringIO(text))] == [row["path"] for row in rows]


def test_a_listed_catalogue_is_indexed_as_it_was(cli, music, tmp_path):
    file = shutil.copy(music / "stranger.flac", tmp_path / os.fsdecode(b"caf\xe9;=1\n\\x1b.flac"))
    (tmp_path / "in.csv").write_text(
        as_csv([{"id": "-1", "path": file, "title": "'=a", "artist": "+44"}], ["id", "path", "title", "artist"])
    )
    cli("index", tmp_path / "in.csv", "--jobs", 1)
    (before,) = cli("list", "--format", "json").json
    assert [before[key] for key in ("id", "path", "title", "artist")] == ["-1", str(file), "'=a", "+44"]
    (tmp_path / "out.csv").write_text(cli("list", "--format", "csv").out)
    assert cli("index", tmp_path / "out.csv").status == 0 and cli("list", "--format", "json").json == [before]


def test_another_programs_apostrophes_and_backslashes_stay(folder):
    (folder / "x86").mkdir()
    (folder / "x86" / "xbeat.mp3").touch()
    found = discovered(folder, "path,title,artist\n.\\x86\\xbeat.mp3,''Heroes'',AC\\DC\na.mp3,'Til Dawn,\n")
    assert [entry.tags[:2] for entry in found.lines] == [("''Heroes''", "AC\\DC"), ("'Til Dawn", None)]


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("columns", ["title path artist", "path title artist", "path artist title"])
@pytest.mark.parametrize("last", ["Plain", 'The 12" Mix', 'The 12"', '"Heroes" (Live)', '"'])
def test_a_stray_quote_is_text(folder, caplog, delimiter, columns, last):
    titles, names = ['"Open Ended', "Plain", last], columns.split()
    rows = [
        {"path": f"{name}.mp3", "title": title, "artist": "Band"} for name, title in zip("abc", titles, strict=True)
    ]
    lines = [names, *([row[name] for name in names] for row in rows)]
    found = discovered(folder, "\n".join(map(delimiter.join, lines)))
    assert ([entry.tags[:2] for entry in found.lines], found.all_failed) == ([(title, "Band") for title in titles], [])
    assert ("line 2: a quote" in caplog.text) == (delimiter != "\t")


def test_two_stray_quotes_in_one_row_of_tabs(folder):
    assert discovered(folder, 'path\ttitle\talbum\na.mp3\t"Open\tThe 12"\n').lines[0].tags.names == (
        '"Open',
        None,
        'The 12"',
    )


def test_a_quoted_cell_may_have_several_lines(folder):
    found = discovered(folder, 'path,title\na.mp3,"From\nb.mp3\nand ""more"", too"\ngone.mp3,Lost\n')
    assert [entry.tags.title for entry in found.lines if entry.path] == ['From\nb.mp3\nand "more", too']
    assert "line 5" in found.missing[0].reason


@pytest.mark.parametrize("row", ["a.mp3,Hello,Stranger,Band", "a.mp3,Hello, Stranger,", 'a.mp3,"Hello, Stranger,Band'])
def test_a_row_with_too_many_cells_fails_alone_and_stops_an_evaluation(folder, row):
    found = discovered(folder, f"path,song,artist\n{row}\nb.mp3,Plain,Band\n")
    assert [entry.tags.title for entry in found.lines] == ["Plain"]
    assert ["line 2 has 4 cells for 3 columns" in problem.reason for problem in found.all_failed] == [True]
    with pytest.raises(SongkinError, match="line 2 has 4 cells"):
        load(folder / "t.csv")


def test_empty_cells_at_the_end_fail_only_in_an_odd_row(folder, caplog):
    assert len(discovered(folder, "path,title\na.mp3,A,\nb.mp3,B,\n").paths) == 2 and not caplog.text
    (problem,) = discovered(folder, "path,artist,album\na.mp3,10,000 Maniacs,\nb.mp3,Band,\n").all_failed
    assert "line 2 has 4 cells for 3 columns" in problem.reason


def test_a_table_with_no_header_has_as_many_columns_as_most_rows(folder):
    found = discovered(folder, "a.mp3,A,x\nb.mp3,B, or not,x\nc.mp3,C,x\n")
    assert ([entry.id for entry in found.lines], "line 2" in found.all_failed[0].reason) == (["A", "C"], True)


def test_a_stray_quote_leaves_the_other_cells_of_its_row_quoted(folder):
    (line,) = discovered(folder, 'path,title,artist\n"a.mp3","Heroes" (Live), "Bowie, ""D""" \n').lines
    assert line.tags.names == ('"Heroes" (Live)', 'Bowie, "D"', None)


def test_comments_and_a_repeated_header_are_no_rows(folder):
    found = discovered(folder, "title,path\n# exported, today\n#1 Crush,a.mp3\ntitle,path\nB,b.mp3\n")
    assert ([line.tags.title for line in found.lines], found.all_failed) == (["#1 Crush", "B"], [])
