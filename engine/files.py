"""Writing a file so that it appears whole or not at all."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .errors import PathLike, SongkinError

#: How long a reader, a virus scanner or an indexer may hold on to a file that is to be replaced.
_PATIENCE_SECONDS = 5.0 if os.name == "nt" else 0.0


def move_into_place(source: Path, target: Path) -> None:
    """Rename `source` to `target`, in one step. Windows refuses while either is open, so there it waits."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            os.replace(source, target)
            return
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.02)


@contextmanager
def drafting(path: PathLike) -> Iterator[Path]:
    """A temporary name beside `path`. If all goes well, that file then takes its place."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.draft"
    try:
        yield draft
        move_into_place(draft, target)
    except OSError as error:
        remedy = "check the folder, its permissions and its free space"
        raise SongkinError(f"{target}: cannot be written ({error.strerror}); {remedy}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is on the disk."""
    with drafting(path) as draft, open(draft, "wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def refuse_to_overwrite(path: PathLike, force: bool) -> None:
    """Raise `SongkinError` if `path` is a folder, if its folder is missing, or if it exists and `force` is not set."""
    if os.path.isdir(path):
        raise SongkinError(f"{os.fspath(path)}: is a folder; name a file")
    if os.path.lexists(path) and not force:
        raise SongkinError(f"{os.fspath(path)}: already exists; choose another name, or pass --force to replace it")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise SongkinError(f"{os.fspath(path)}: its folder does not exist; create it first")
