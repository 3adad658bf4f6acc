"""The tutorial's commands run, and print the tables that it shows."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

NUMBER = re.compile(r"\d+:\d\d|\d+\.\d+|\d+%?")
#: An id, with the number of its recording in a group, which follows from the ids; or a date.
VARYING = re.compile(r"(\d {10})?\b[a-z2-7]{12}\b|\d{4}-\d\d-\d\d")


def value(number):
    minutes, _, rest = number.removesuffix("%").rpartition(":")
    return 60 * int(minutes or 0) + float(rest)


def about(number):
    """Counts are exact. A time or a percentage may be off by one, and a decimal by its last digit or by 3%."""
    if number.isdigit():
        return value(number)
    decimals = len(number.partition(".")[2])
    return pytest.approx(value(number), abs=1.01 * 10**-decimals, rel=0.03 if decimals else 0)


def parsed(lines):
    """Each line's words and numbers, without what varies. Ids also set the order of equal rows and of A and B."""
    plain = (VARYING.sub("", line) for line in lines)
    rows = [(sorted(NUMBER.sub("", line).split()), sorted(NUMBER.findall(line), key=value)) for line in plain]
    return sorted(rows, key=lambda row: (row[0], [value(number) for number in row[1]]))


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
            expected = [(words, list(map(about, numbers))) for words, numbers in parsed(shown)]
            printed = [(words, list(map(value, numbers))) for words, numbers in parsed(done.out.splitlines())]
            assert not shown or printed == expected, f"{command}\n{done.out}"
