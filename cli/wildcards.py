"""Wildcards in arguments, for Windows, whose shells leave them to the program.

typer can expand them, but it treats every argument alike. ``--exclude "*live*"`` would become a list of file names,
and ``song [live].mp3`` would be read as a pattern.
"""

import glob
import os
from itertools import pairwise


def expand(arguments: list[str]) -> list[str]:
    """`arguments` with each wildcard replaced by the files that it matches, if there are any."""
    expanded = []
    for previous, argument in pairwise(["", *arguments]):
        if previous == "--exclude" or argument.startswith("-") or os.path.lexists(argument):
            expanded.append(argument)
        else:
            pattern = os.path.expandvars(os.path.expanduser(argument))
            expanded += sorted(glob.glob(pattern, recursive=True)) or [pattern]
    return expanded
