"""The examples in docstrings run, and the manual keeps up with the code."""

import doctest
import re
import runpy
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pytest
import typer
from helpers import ROOT, song, write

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


def test_every_command_in_the_manual_is_understood():
    blocks = (
        block for page in PAGES for block in re.findall(r"```(?:sh|console)\n(.*?)```", page.read_text(), re.DOTALL)
    )
    lines = re.findall(r"^(?:\$ )?songkin ([^>|\n]*)", "\n".join(blocks), re.MULTILINE)
    assert len(lines) > 50
    for line in lines:
        command, words = typer.main.get_command(main.app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("songkin", words)  # It raises for an unknown option, a wrong value or a missing argument.


def test_the_reference_is_made_from_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "reference.md").read_text() == made, "run: python docs/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_files_in_the_manual_exist(page):
    text = re.sub(r"```python\n# \S+\.py\n", "", page.read_text())  # A recipe names the file that it adds.
    links = [page.parent / target for target in re.findall(r"\]\((?!http|#)([^)#]+)", text)]
    files = [ROOT / name for name in re.findall(r"[` ]((?:engine|index|cli|tests|benchmarks)/[\w/]+\.py)\b", text)]
    assert [path for path in map(Path, links + files) if not path.exists()] == []
    assert "-->\n<!-- /" not in text, "a benchmark's table is empty"
