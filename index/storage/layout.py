"""A catalogue's folder: one shard, or a list of them; and the lock that admits one writer."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...engine.errors import SongkinError
from ...engine.files import replacing
from . import database

SHARD_LIST = "shards.json"
MOST_SHARDS = 4096
_WAIT_SECONDS = 3


def default_folder() -> Path:
    """``SONGKIN_CATALOGUE``, or a folder among the user's data."""
    from platformdirs import user_data_path

    return Path(os.environ.get("SONGKIN_CATALOGUE") or user_data_path("songkin", appauthor=False) / "catalogue")


def exists(folder: Path) -> bool:
    """Whether `folder` holds a catalogue."""
    return any(os.path.isfile(folder / name) for name in (database.FILE_NAME, SHARD_LIST))


def _shard_paths(folder: Path, count: int) -> list[Path]:
    return [folder / f"shard-{number:04d}" for number in range(count)]


def shard_folders(folder: Path) -> list[Path]:
    """The folder of each shard. An unsplit catalogue is its own only shard."""
    if not exists(folder):
        raise SongkinError(
            f"{folder}: there is no catalogue here; run `songkin index PATH` first, or name one with --catalogue"
        )
    listing = folder / SHARD_LIST
    if not listing.is_file():
        return [folder]
    try:
        settings = json.loads(listing.read_bytes())
        database.check_version(listing, settings["format_version"])
        if not 1 <= settings["shards"] <= MOST_SHARDS:
            raise ValueError
        return _shard_paths(folder, settings["shards"])
    except (OSError, ValueError, KeyError, TypeError):
        raise SongkinError(f"{listing}: the list of shards is damaged; restore it from a backup") from None


def shard_of(name: str, count: int) -> int:
    """The shard for a new track with the id `name`, or for what is remembered of the path `name`."""
    return zlib.crc32(os.fsencode(name)) % count


def create_shards(folder: Path, method: str, count: int) -> list[Path]:
    """Make empty shards. Several of them become a catalogue only through `publish`."""
    if not 1 <= count <= MOST_SHARDS:
        raise SongkinError(f"the number of shards must be from 1 to {MOST_SHARDS}")
    shards = [folder] if count == 1 else _shard_paths(folder, count)
    for shard in shards:
        shard.mkdir(exist_ok=True)
        database.create(shard / database.FILE_NAME, method)
    return shards


def publish(folder: Path, count: int) -> None:
    """Write the list of shards."""
    if count > 1:
        with replacing(folder / SHARD_LIST) as file:
            file.write(json.dumps({"format_version": database.FORMAT_VERSION, "shards": count}).encode())


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the only writer. The system releases the lock if the process dies."""
    try:
        if folder.exists() and not folder.is_dir():
            raise SongkinError(f"{folder}: is a file; a catalogue is a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "write.lock", timeout=_WAIT_SECONDS):
            yield
    except Timeout:
        raise SongkinError(f"{folder}: another process is writing to this catalogue; wait for it to finish") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = "check its permissions and free space, and run it again"
        raise SongkinError(f"{folder}: cannot write to the catalogue ({error.strerror}); {remedy}") from None
