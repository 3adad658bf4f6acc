"""The layout of a catalogue's folder, which is one shard or holds several, and the lock that admits one writer."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...engine.errors import SongkinError, logger
from ...engine.files import replacing
from . import database, schema
from .store import Store

#: The file that says how many shards there are. An unsharded catalogue has none.
SHARD_LIST = "shards.json"
MOST_SHARDS = 4096
#: The version of `SHARD_LIST`. Each shard's database states its own.
_LIST_VERSION = 1
#: This file exists while shards are being made, and tells an interrupted job from a catalogue that lost its list.
_UNFINISHED = "unfinished"
#: How long a second writer waits for the first.
_WAIT_SECONDS = 3.0


def default_folder() -> Path:
    """``SONGKIN_CATALOGUE``, or a folder among the user's data."""
    from platformdirs import user_data_path

    return Path(os.environ.get("SONGKIN_CATALOGUE") or user_data_path("songkin", appauthor=False) / "catalogue")


def _shard_paths(folder: Path, count: int) -> list[Path]:
    return [folder / f"shard-{number:04d}" for number in range(count)]


def _finished_shards(folder: Path) -> list[Path]:
    """The folders of the shards that are on the disk, whatever the list says."""
    if os.path.exists(folder / _UNFINISHED):
        return []
    return [path.parent for path in folder.glob(f"shard-[0-9][0-9][0-9][0-9]/{database.FILE_NAME}")]


def _is_unsharded(folder: Path) -> bool:
    return os.path.isfile(folder / database.FILE_NAME) and not os.path.isfile(folder / SHARD_LIST)


def exists(folder: Path) -> bool:
    """Whether `folder` holds a catalogue."""
    return _is_unsharded(folder) or os.path.isfile(folder / SHARD_LIST) or bool(_finished_shards(folder))


def _listed_count(folder: Path) -> int | None:
    """The number of shards in the list; None if the list is missing or damaged."""
    try:
        settings = json.loads((folder / SHARD_LIST).read_bytes())
        schema.readable_version(folder / SHARD_LIST, settings["format_version"])
        return int(settings["shards"]) if 1 <= settings["shards"] <= MOST_SHARDS else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _recovered_count(folder: Path) -> int:
    """The number of shards, as the last one's database states it. Format 1 does not, so there its name decides."""
    last = max(_finished_shards(folder), default=None)
    if not last:
        raise SongkinError(f"{folder / SHARD_LIST}: the list of shards is damaged; restore it from a backup")
    with Store(last).tables() as tables:
        count = int(tables.meta.get("shards", int(last.name.removeprefix("shard-")) + 1))
    remedy = f"using {count} shards, and `songkin rebuild` mends it"
    logger.warning(f"{folder / SHARD_LIST}: missing or damaged; {remedy}")
    return count


def open_stores(folder: Path) -> list[Store]:
    """Open each shard. An unsharded catalogue is its own only shard.

    Raises:
        SongkinError: There is no catalogue in `folder` that can be read.
    """
    if not exists(folder):
        raise SongkinError(
            f"{folder}: there is no catalogue here; run `songkin index PATH` first, or name one with --catalogue"
        )
    if _is_unsharded(folder):
        return [Store(folder)]
    paths = _shard_paths(folder, _listed_count(folder) or _recovered_count(folder))
    return [Store(path, number) for number, path in enumerate(paths)]


def shard_of(name: str, count: int) -> int:
    """Which of `count` shards gets a new track with the id `name`, or the problem of a file with the path `name`."""
    return zlib.crc32(os.fsencode(name)) % count


def keep_shard_list(folder: Path, count: int) -> None:
    """Write the list of `count` shards, if one is needed and is missing or damaged. The caller is the only writer."""
    if not _is_unsharded(folder) and _listed_count(folder) is None:
        with replacing(folder / SHARD_LIST) as file:
            file.write(json.dumps({"format_version": _LIST_VERSION, "shards": count}).encode())


@contextmanager
def creating(folder: Path, method: str, count: int) -> Iterator[list[Store]]:
    """Make `count` empty shards to be filled. Several become a catalogue only when the block ends well.

    The caller holds the writer's lock, and has made sure that no catalogue `exists` in `folder`.
    """
    (folder / _UNFINISHED).touch()
    paths = _shard_paths(folder, count) if count > 1 else [folder]
    for path in paths:
        path.mkdir(exist_ok=True)
        with database.new_file(path / database.FILE_NAME) as connection:
            schema.create_tables(connection, method, count)
    yield list(map(Store, paths))
    (folder / _UNFINISHED).unlink()
    keep_shard_list(folder, count)


def create_if_missing(folder: Path, method: str, count: int) -> None:
    """Make an empty catalogue of `count` shards, unless there is one."""
    if not exists(folder):
        with writing(folder):
            if not exists(folder):  # Another process may have been quicker.
                with creating(folder, method, count):
                    pass


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Be the only writer. The system releases the lock if the process dies.

    Raises:
        SongkinError: Another process is writing, or the folder cannot be written.
    """
    try:
        if folder.exists() and not folder.is_dir():
            raise SongkinError(f"{folder}: is a file; a catalogue is a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "write.lock", timeout=_WAIT_SECONDS):
            yield
    except Timeout:
        raise SongkinError(f"{folder}: another process is writing to this catalogue; wait for it to finish") from None
    except BrokenPipeError:  # That is about the command's output, not the catalogue.
        raise
    except OSError as error:
        remedy = "check its permissions and free space, and run it again"
        raise SongkinError(f"{folder}: cannot write to the catalogue ({error.strerror}); {remedy}") from None
