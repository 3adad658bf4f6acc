import os
import pty
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

SONGKIN = [sys.executable, "-m", "songkin.cli"]


def test_the_demo_really_searches(cli, tmp_path):
    shown = cli("demo", tmp_path / "demo", "--format", "json").json
    best = shown["cover"]["matches"][0]
    assert (shown["index"]["added"], shown["evaluation"]["top1"]) == (6, 6)
    assert (best["title"], best["transposition"], best["is_match"]) == ("Amber Road", -3, True)
    assert shown["rhythm"]["matches"][0]["title"] == "Blue Harbour"
    assert "already holds other files" in cli("demo", tmp_path).err


def test_the_json_of_a_query(cli, indexed, music):
    files = [music / "covers" / "song0.mp3", music / "missing.mp3", music / "stranger.flac"]
    done = cli("query", *files, "--top", 2, "--catalogue", indexed.folder, "--format", "json")
    assert (done.status, [result["query"] for result in done.json]) == (1, [str(files[0]), str(files[2])])
    keys = (
        "rank id path title artist score is_match transposition tempo_ratio query_start query_end match_start match_end"
    )
    assert [set(keys.split()) <= set(match) for match in done.json[0]["matches"]] == [True, True]
    assert [result["note"] for result in done.json] == [None, "no match"]


@pytest.mark.parametrize(
    "verb", ["query a.mp3", "list", "stats", "remove x", "check", "rebuild", "groups", "scan a.mp3"]
)
def test_a_missing_catalogue_gets_one_line_and_is_not_made(cli, tmp_path, verb):
    done = cli(*verb.split(), "--catalogue", tmp_path / "none")
    assert (done.status, done.out, len(done.errors), (tmp_path / "none").exists()) == (1, "", 1, False)
    assert "no catalogue here" in done.err and "songkin index" in done.err


@pytest.mark.parametrize(
    "line",
    [
        "query",
        "query a --top 0",
        "query a --by colour",
        "query a --tempo-within 5",
        "query a --shortlist 5 --exhaustive",
        "index a --method best",
        "index a --jobs 0",
        "list --format xml",
        "evaluate covers a --method marchand",
        "list --tempo-range 180-90",
        "review undo a b --note why",
        "nonsense",
    ],
)
def test_wrong_usage_exits_with_2(cli, line):
    assert cli(*line.split()).status == 2


@pytest.mark.parametrize("format", ["table", "json", "csv"])
@pytest.mark.parametrize(
    ("verb", "start", "header"),
    [
        ("stats", "Catalogue  ", "catalogue,format_version,"),
        ("list", "id  ", "id,path,title,"),
        ("check", "Catalogue:  no faults found", "ok,problems\ntrue,[]"),
        ("rebuild", "Vectors:  rebuilt for 4 tracks", "tracks\n4"),
        ("groups", "No versions or duplicates", "group,recording,id,"),
    ],
)
def test_every_format(cli, catalogue, verb, start, header, format):
    done = cli(verb, "--catalogue", catalogue.folder, "--format", format)
    assert (done.status, done.errors) == (0, [])
    if format == "json":
        assert isinstance(done.json, list if verb in ("list", "groups") else dict)
    else:
        assert done.out.startswith(start if format == "table" else header)


def test_a_missing_extra_says_how_to_install_it(cli, music, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = cli("compare", music / "stranger.flac", music / "stranger.flac", "--plot", tmp_path / "a.png")
    assert (done.status, len(done.errors)) == (1, 1) and '-m pip install "songkin[plot]"' in done.err


@pytest.mark.parametrize("line", ["query", "query --by rhythm", "scan"])
def test_no_match_in_an_empty_catalogue_says_why(cli, music, tmp_path, line):
    (tmp_path / "nothing").mkdir()
    cli("index", tmp_path / "nothing", "--catalogue", tmp_path / "empty")
    done = cli(*line.split(), music / "covers" / "song0.mp3", "--catalogue", tmp_path / "empty")
    assert (done.status, len(done.errors)) == (0, 1) and "the catalogue is empty" in done.err


def test_a_file_whose_name_promises_another_format_gets_a_warning(cli, indexed, music, tmp_path):
    for verb, extension in (
        (["export", "--catalogue", indexed.folder], ".parquet"),
        (["sparse", "encode", "--kbps", 1, music / "stranger.flac"], ".8mdct"),
    ):
        assert cli(*verb, tmp_path / f"right{extension.upper()}").errors == []
        done = cli(*verb, tmp_path / "wrong.csv", "--force")
        assert done.status == 0 and f"this is a {extension} file" in done.err


def test_a_data_set_of_one_work_is_no_test(cli, music, tmp_path):
    shutil.copytree(music / "covers", tmp_path / "set" / "everything")
    done = cli("evaluate", "covers", tmp_path / "set", "--jobs", 1)
    assert done.status == 0 and "label 'everything', so no answer can be wrong" in done.err


def test_a_closed_pipe_is_quiet(indexed):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*SONGKIN, "list", "--catalogue", indexed.folder], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


def test_a_terminal_gets_a_progress_bar_and_a_quiet_ctrl_c(music, tmp_path):
    (tmp_path / "many").mkdir()
    for n in range(300):
        (tmp_path / "many" / f"{n}.flac").symlink_to(music / "stranger.flac")
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        [*SONGKIN, "index", tmp_path / "many"], stderr=theirs, env=environment, preexec_fn=restore
    ) as process:
        os.close(theirs)
        seen = b""
        while b"/300" not in seen:
            seen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while more := os.read(ours, 4096):
                seen += more
    os.close(ours)
    assert (process.returncode, b"Indexing" in seen, b"Traceback" in seen) == (130, True, False)
