"""Wildcards in arguments, for Windows, whose shells leave them to the program.

typer can expand them, but it treats every argument alike. ``--exclude "*live*"`` would become a list of file names,
and ``song [live].mp3`` would be read as a pattern.
"""

import glob
import os
from collections.abc import Sequence

#: Options whose value is a pattern of our own.
_PATTERN_OPTIONS = ("--exclude",)


def _expanded(argument: str) -> list[str]:
    if argument.startswith("-") or os.path.lexists(argument):
        return [argument]
    pattern = os.path.expandvars(os.path.expanduser(argument))
    return sorted(glob.glob(pattern, recursive=True)) or [pattern]


def expand(arguments: Sequence[str]) -> list[str]:
    """`arguments` with each wildcard replaced by the files that it matches, if there are any."""
    expanded = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        expanded += [argument] if previous in _PATTERN_OPTIONS else _expanded(argument)
    return expanded
