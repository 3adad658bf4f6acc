"""The examples in docstrings run, and the manual keeps up with the code."""

import doctest
import re
import runpy
import shlex
import shutil
from contextlib import chdir

import mido
import pytest
import typer
from helpers import RATE, ROOT, cover, song, write

import songkin.engine
import songkin.index
from songkin.cli import main
from songkin.index.demo import make_demo

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
PUBLIC = {name: getattr(package, name) for package in (songkin.engine, songkin.index) for name in package.__all__}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    """The folder that ``docs/reference.md`` says the examples run in."""
    folder = tmp_path_factory.mktemp("examples")
    songkin.index.Catalogue(folder / "catalogue").add(make_demo(folder).originals)
    shutil.copytree(folder / "music" / "originals", folder / "hums" / "songs")
    (folder / "hums" / "queries").mkdir()
    shutil.copy(folder / "hum.m4a", folder / "hums" / "queries" / "cedar-lane.m4a")
    for groove in ("rock", "bossa"):
        for tempo in (100, 116, 134):
            write(folder / "classes" / groove / f"{tempo}.wav", song(None, groove=groove, tempo=tempo, form="A"))
    return folder


def test_every_public_name_has_an_example_that_runs(scratch, no_workers):
    runner = doctest.DocTestRunner()
    for name, public in PUBLIC.items():
        assert ">>>" in public.__doc__, name
        with chdir(scratch):
            for examples in doctest.DocTestFinder().find(public, name, globs={}):
                runner.run(examples)
    assert (runner.failures, runner.tries > len(PUBLIC)) == (0, True)


def test_the_readmes_program_runs(scratch, tmp_path, capsys, no_workers):
    shutil.copytree(scratch / "music" / "originals", tmp_path / "music")
    write(tmp_path / "song.mp3", song(0))
    (program,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    with chdir(tmp_path):
        exec(program, {})
    assert capsys.readouterr().out.startswith("Amber Road ")


def commands_in(page, language="sh"):
    """The arguments of each songkin command in a page's examples."""
    blocks = re.findall(rf"```(?:{language})\n(.*?)```", page.read_text(), re.DOTALL)
    lines = re.findall(r"^(?:\$ )?songkin ([^>|\n]*)", "\n".join(blocks), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def test_every_command_in_the_manual_is_understood():
    commands = [words for page in PAGES for words in commands_in(page, "sh|console")]
    assert len(commands) > 50
    for words in commands:
        command = typer.main.get_command(main.app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("songkin", words)  # It raises for an unknown option, a wrong value or a missing argument.


@pytest.fixture(scope="module")
def home(scratch, tmp_path_factory):
    """A home folder with every file that the manual's examples name."""
    folder = tmp_path_factory.mktemp("home")
    originals = sorted((scratch / "music" / "originals").iterdir())
    clip = song(0)[: 12 * RATE]
    for name in ("song.mp3", "song.m4a", "song.wav", "song.flac", "drums.wav", "voices.wav", "target.wav"):
        write(folder / name, clip)
    for name in ("a.mp3", "b.mp3", "new.mp3", "broadcast.mp3", "show.mp3"):
        shutil.copy(folder / "song.mp3", folder / name)
    shutil.copy(folder / "song.flac", folder / "concert.flac")
    shutil.copy(scratch / "hum.m4a", folder)
    notes = [mido.Message(kind, note=60 + n % 5 * 2, time=240) for n in range(20) for kind in ("note_on", "note_off")]
    mido.MidiFile(tracks=[mido.MidiTrack(notes)]).save(folder / "tune.mid")

    write(folder / "Music" / "demos" / "demo.mp3", song(1)[: 12 * RATE])
    for name in ("Music/by-genre", "BallroomData"):
        shutil.copytree(scratch / "classes", folder / name)
    for number in range(2):
        write(folder / "DATASET" / str(number) / "original.wav", song(number)[: 12 * RATE])
        write(folder / "DATASET" / str(number) / "cover.wav", cover(number)[: 12 * RATE])
    rows = [f"{name},{path}" for name, path in zip("ABCD", originals[:4], strict=True)]
    (folder / "tracks.csv").write_text("\n".join(["id,path", *rows]))
    (folder / "decisions.csv").write_text("first,second,decision\nC,D,confirmed\n")
    songkin.index.Catalogue(folder / "old").add(folder / "tracks.csv")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if commands_in(page)], ids=lambda page: page.name)
def test_the_commands_of_each_page_run(page, home, cli, tmp_path, monkeypatch, no_workers):
    """The server, the cluster and Whisper have tests of their own, which set them up."""
    monkeypatch.chdir(shutil.copytree(home, tmp_path / "home"))
    monkeypatch.setenv("SONGKIN_CATALOGUE", "old")
    for words in commands_in(page):
        if not {"serve", "--scheduler", "--lyrics"} & set(words):
            done = cli(*(word.removeprefix("~/") for word in words))
            assert done.status == 0, (words, done.err)


def test_the_reference_is_made_from_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "reference.md").read_text() == made, "run: python docs/make_reference.py"


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_the_manual_points_to_exists(page):
    text = re.sub(r"```python\n# \S+\.py\n", "", page.read_text())  # A recipe names the file that it adds.
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors_in(target)), (name, anchor)
    files = re.findall(r"[` ]((?:engine|index|cli|tests|benchmarks|training)/[\w/]+\.py)\b", text)
    files += [module.replace(".", "/") + ".py" for module in re.findall(r"python -m (\w+\.[a-z_]+)\b", text)]
    assert [name for name in files if not (ROOT / name).exists()] == []
    assert "-->\n<!-- /" not in text, "a benchmark's table is empty"
