"""The tutorial's commands run, and print what it shows. There, ``...`` stands for any text within a line."""

import re
import shlex
import shutil

from helpers import ROOT


def test_the_tutorial(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    steps = [step.splitlines() for step in re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]]
    assert len(steps) > 10
    for command, *shown in steps:
        program, *arguments = shlex.split(command)
        if program == "export":
            monkeypatch.setenv(*arguments[0].split("="))
        elif program == "cp":
            shutil.copy(*arguments)
        else:
            done = cli(*arguments)
            assert (program, done.status) == ("songkin", 0), done.err
            for line in shown:
                pattern = ".*".join(" +".join(map(re.escape, part.split())) for part in line.split("..."))
                assert re.search(pattern, done.out), f"{command}\n{line}\n{done.out}"
