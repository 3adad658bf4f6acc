"""The tutorial's commands run, and print the tables that it shows."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

NUMBER = re.compile(r"(?:(\d+):)?(\d+(?:\.\d+)?)")


def parsed(lines):
    """Each line's words and numbers. Ids and dates vary, and ids set the order of equal rows and of A and B."""
    plain = (re.sub(r"\b[a-z2-7]{12}\b|\d{4}-\d\d-\d\d", "", line) for line in lines)
    return sorted(
        (sorted(NUMBER.sub("", line).split()), sorted(60 * int(m or 0) + float(s) for m, s in NUMBER.findall(line)))
        for line in plain
    )


def test_the_tutorial(cli, tmp_path, monkeypatch, no_workers):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "110")
    monkeypatch.setenv("NO_COLOR", "1")
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    steps = [step.splitlines() for step in re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]]
    assert sum(len(step) > 1 for step in steps) > 10
    for command, *shown in steps:
        program, *arguments = shlex.split(command)
        if program == "export":
            monkeypatch.setenv(*arguments[0].split("="))
        elif program == "cp":
            shutil.copy(*arguments)
        elif program == "echo":
            Path(arguments[-1]).write_text(arguments[0] + "\n")
        else:
            done = cli(*arguments)
            assert (program, done.status) == ("songkin", 0), done.err
            expected = [(words, pytest.approx(numbers, rel=0.1, abs=1)) for words, numbers in parsed(shown)]
            assert not shown or parsed(done.out.splitlines()) == expected, f"{command}\n{done.out}"
