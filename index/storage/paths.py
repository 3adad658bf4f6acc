"""One spelling for each file name, as the catalogue knows it, and for each label of a data set."""

import os
import unicodedata
from functools import lru_cache

from ...engine.errors import PathLike


def folded(name: str) -> str:
    """`name` without the differences that Windows and macOS ignore: letter case, and how accents are composed."""
    return unicodedata.normalize("NFC", name).casefold()


def label_key(label: str) -> str:
    """A key that is equal for labels that differ only in case, spacing, full-width forms or a final full stop."""
    words = unicodedata.normalize("NFKC", label).casefold().split()
    return " ".join(words).rstrip(". \u3002") or " ".join(words)


def folded_names(folder: str) -> dict[str, list[str]]:
    """A folder's names, by their `folded` form. Raises `OSError` if it cannot be listed."""
    names: dict[str, list[str]] = {}
    for name in os.listdir(folder):
        names.setdefault(folded(name), []).append(name)
    return names


@lru_cache(maxsize=64)
def _names_in(folder: str, modified: int) -> dict[str, list[str]]:
    """A folder's `folded_names`, cached until its time of change, `modified`, differs."""
    return folded_names(folder)


def _name_on_disk(folder: str, name: str) -> str:
    """How the file system itself spells `name`, which a user may have typed in another letter case."""
    respellings = {name.swapcase(), unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)} - {name}
    if not any(os.path.lexists(os.path.join(folder, other)) for other in respellings):
        return name  # Spelling matters here, so there is no need to list the folder.
    try:
        candidates = _names_in(folder, os.stat(folder).st_mtime_ns).get(folded(name), [])
    except OSError:
        return name
    if len(candidates) == 1 and os.path.lexists(os.path.join(folder, name)):
        return candidates[0]
    return name


def ancestry(path: str) -> list[str]:
    """An absolute `path`, and then each folder above it, up to the root."""
    folder = os.path.dirname(path)
    return [path] if folder == path else [path, *ancestry(folder)]


def real_folder(path: PathLike) -> str:
    """A folder's absolute path, with links resolved and each name spelled as it is on the disk."""
    *below_root, root = ancestry(os.path.realpath(path))
    return os.path.join(root, *(_name_on_disk(*os.path.split(folder)) for folder in reversed(below_root)))


def canonical(path: PathLike) -> str:
    """The path under which a file is known. A link to a file keeps its own name."""
    folder, name = os.path.split(os.path.abspath(path))
    folder = real_folder(folder)
    return os.path.join(folder, _name_on_disk(folder, name))


def as_text(name: str) -> str:
    """`name` with the bytes that are not UTF-8 spelled out, so that it can be stored and printed."""
    try:
        return name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    except UnicodeEncodeError:
        return name.encode("utf-8", "backslashreplace").decode()
