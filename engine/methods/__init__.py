"""The search methods. Each file in this folder is one method, named as the file is, and defines ``METHOD``.

The folder that ``SONGKIN_METHODS`` names is searched too, but a built-in name comes first. A file whose name starts
with ``_`` is no method. No file is loaded until its method is used, so that
``--help`` stays quick. `songkin.engine.method.Method` says what a method must do.
"""

import os
import pkgutil
import re
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from ..errors import SongkinError

if TYPE_CHECKING:
    from ..method import Method

DEFAULT = "default"
#: The methods for beats, chords and genre, which ``analysis/methods.py`` defines: ours, and the transform-domain
#: system of Ravelli, Richard and Daudet (2010) with its time-domain reference.
ANALYSIS_METHODS = (DEFAULT, "ravelli", "waveform")
#: For onsets and beats, also the event segmentation of Jehan (2004).
TIMING_METHODS = (*ANALYSIS_METHODS, "events")

_OWN_FOLDER = os.path.dirname(__file__)


def check_method(name: str, allowed: tuple[str, ...]) -> str:
    """Return `name`. Raises `SongkinError` unless it is one of `allowed`."""
    if name not in allowed:
        raise SongkinError(f"there is no method {name!r} for this; choose from {', '.join(allowed)}")
    return name


def _folders() -> list[str]:
    users_folder = os.environ.get("SONGKIN_METHODS")
    return [_OWN_FOLDER, os.path.abspath(users_folder)] if users_folder else [_OWN_FOLDER]


def method_names(task: str | None = None) -> tuple[str, ...]:
    """The search methods, the default first; or only those for a `task`, "cover" or "rhythm", which loads them."""
    found = {module.name for module in pkgutil.iter_modules(_folders()) if not module.name.startswith("_")}
    names = (DEFAULT, *sorted(found - {DEFAULT}))
    return tuple(name for name in names if task is None or task in get_method(name).tasks)


@cache
def get_method(name: str) -> "Method":
    """The search method called `name`. Raises `SongkinError` if there is none."""
    check_method(name, method_names())
    __path__[:] = _folders()
    module = import_module(f"{__name__}.{name}")
    if not hasattr(module, "METHOD"):
        raise SongkinError(f"{module.__file__}: it defines no METHOD; define one, or start the file's name with _")
    return module.METHOD


def method_description(name: str) -> str:
    """Text that is the same in every process, and changes with a method's settings or with a plug-in's source."""
    settings = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(get_method(name)))
    file = import_module(f"{__name__}.{name}").__file__
    if file is None or os.path.dirname(file) == _OWN_FOLDER:
        return settings
    with open(file, encoding="utf-8", errors="replace") as source:
        return settings + source.read()
