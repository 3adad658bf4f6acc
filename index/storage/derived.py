"""Derived files: those that can be made anew from the database, and so may be lost, stale or damaged.

There are five: the vector index, the index of words, the scored pairs, the review queue and the backgrounds.
They keep the same three rules, so that no crash and no restored backup can make an answer wrong.

1. Each states the *version* of its format, and the *state* of the catalogue that it was made from.
2. It is written under a temporary name and then renamed, so that it appears whole or not at all.
3. One that is stale, damaged or of another version counts as absent, and is made anew.

The two indexes are too large to write anew for each change. They are folders of *parts*, files that never change.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...engine.errors import PathLike
from ...engine.files import replacing

#: What reading and interpreting a derived file raises if the file is missing, damaged or of another version.
UNUSABLE = (OSError, ValueError, LookupError, TypeError)
#: A record's line starts with its CRC-32, in this many hexadecimal digits.
_CHECKSUM_DIGITS = 8


def _with_checksum(text: bytes) -> bytes:
    return b"%08x%s" % (zlib.crc32(text), text)


def _line(record: object) -> bytes:
    """The line of a record. The line break comes first, so that it also ends a line that a crash has cut short."""
    text = json.dumps(record, default=lambda numpy_scalar: numpy_scalar.item())
    return b"\n" + _with_checksum(text.encode())


class DerivedFile(NamedTuple):
    """A header line with the version and the state, and then a line for each record. All of them are JSON."""

    path: Path
    version: int

    def header(self, **state: object) -> str:
        """The first line of a file that was made from this `state`."""
        return json.dumps({"version": self.version, **state})

    def read(self) -> tuple[dict[str, Any], list[Any]]:
        """The state that the file was made from, and its records. A damaged record is left out.

        Raises:
            UNUSABLE: The file is missing, has a damaged header, or is of another version.
        """
        header, *lines = self.path.read_bytes().splitlines()
        state = json.loads(header)
        if state["version"] != self.version:
            raise ValueError("the file has another version")
        intact = (line for line in lines if line == _with_checksum(line[_CHECKSUM_DIGITS:]))
        return state, [json.loads(line[_CHECKSUM_DIGITS:]) for line in intact]

    def write(self, records: Iterable[object] = (), **state: object) -> None:
        """Replace the file, in one step. Raises `SongkinError` if it cannot be written."""
        with replacing(self.path) as file:
            file.write(self.header(**state).encode())
            file.writelines(map(_line, records))

    def append(self, record: object) -> None:
        """Add a record, which a crash keeps or loses whole. Raises `OSError` if it cannot be written."""
        with open(self.path, "ab") as file:
            file.write(_line(record))


def digest(path: PathLike) -> str:
    """A file's SHA-256, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def delete_others(folder: Path, pattern: str, wanted: Iterable[Path]) -> None:
    """Delete the parts in `folder` that match a glob `pattern` and are not `wanted`, and any leftover drafts."""
    for stale in {*folder.glob(pattern), *folder.glob(".*.draft")}.difference(wanted):
        with suppress(OSError):  # Windows keeps a mapped file until its reader lets go. The next writer tries again.
            stale.unlink()
