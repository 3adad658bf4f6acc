"""What passes between the workers and the database. Needs neither DuckDB nor numba."""

import base64
import hashlib
import os
from dataclasses import dataclass, fields
from typing import Any

from ...engine.features.segments import Chromagram
from ...engine.features.stored import load_chroma
from ..results import Track


def content_hash(path: str) -> bytes:
    """16 bytes that identify a file's content."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()[:16]


def canonical(path: str | os.PathLike[str]) -> str:
    """The path under which a file is known: absolute, with links among its folders resolved."""
    folder, name = os.path.split(os.path.abspath(path))
    return os.path.join(os.path.realpath(folder), name)


def new_id(path: str, content: bytes) -> str:
    """An id that depends only on where and what a file first was, not on the order of work."""
    return base64.b32encode(hashlib.sha256(os.fsencode(path) + content).digest()).decode()[:12].lower()


def as_text(name: str) -> str:
    """`name` with the bytes that are not UTF-8 spelled out, so that it can be stored and printed."""
    try:
        return name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    except UnicodeEncodeError:
        return name.encode("utf-8", "backslashreplace").decode()


@dataclass(frozen=True)
class Payload:
    """A track's stored features."""

    segment_size: int
    chroma: bytes
    rhythm: bytes

    def segments(self, method: str) -> Chromagram:
        """Its chroma, unpacked."""
        return load_chroma(self.segment_size, self.chroma, method)


@dataclass(frozen=True, kw_only=True)
class Row:
    """One row of the table ``tracks``."""

    serial: int = 0  #: names this analysis of the file in ``features`` and in the vector files; never reused
    id: str
    path: str
    title: str | None
    artist: str | None
    album: str | None
    duration: float
    tempo: float | None
    pulse: float
    codec: str
    reader: str
    size: int
    modified: int
    device: int
    content: bytes

    def public(self) -> dict[str, Any]:
        """The fields of its `Track`."""
        values = {field.name: getattr(self, field.name) for field in fields(Track)}
        return values | {"title": self.title or as_text(os.path.splitext(os.path.basename(self.path))[0])}

    def track(self) -> Track:
        """The row as users see it."""
        return Track(**self.public())


@dataclass(frozen=True)
class Analysed:
    """A file that can be stored."""

    row: Row
    payload: Payload
    warning: str | None = None


@dataclass(frozen=True)
class Rejected:
    """A file that cannot. Only what the file itself is to blame for is `lasting`, and remembered."""

    kind: str  #: "skipped" or "failed"
    reason: str
    lasting: bool = True


def stamp(status: os.stat_result) -> dict[str, Any]:
    """The fields of a `Row` that come from the file system."""
    modified = max(-(2**63), min(status.st_mtime_ns, 2**63 - 1))
    return {"size": status.st_size, "modified": modified, "device": status.st_dev % 2**63}
