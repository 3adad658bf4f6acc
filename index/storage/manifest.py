"""The list of a shard's vector files.

The files never change once written. Each *part* covers the serials after the one before it, up
to its `last`. Tracks after the last part are simply not covered yet: search takes them all as
candidates. So a crash can make queries slower, but never wrong.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ...engine.files import replacing

#: Changes with the shingles or the files' layout. Files of another version are ignored and built anew.
VERSION = 2
KINDS = ("cover", "rhythm")
#: A cover vector's id is its track's serial, then this many bits of position in the track.
POSITION_BITS = 16
_NAME = "manifest.json"


@dataclass(frozen=True)
class Part:
    """A pair of FAISS files, one of each kind."""

    name: str
    last: int
    tracks: int
    sizes: dict[str, int]
    digests: dict[str, str]

    def file(self, folder: Path, kind: str) -> Path:
        """Its file of one kind."""
        return folder / f"{Path(self.name).name}.{kind}.faiss"

    def present(self, folder: Path) -> bool:
        """Whether both files are there, at their full size."""
        return all(
            self.file(folder, k).is_file() and self.file(folder, k).stat().st_size == self.sizes[k] for k in KINDS
        )

    def intact(self, folder: Path) -> bool:
        """Whether both files hold what was written."""
        return self.present(folder) and all(digest(self.file(folder, kind)) == self.digests[kind] for kind in KINDS)


def digest(path: Path) -> str:
    """A file's SHA-256."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Manifest:
    """The parts, and the empty trained indexes that they were made from; none while search is exact."""

    uuid: str
    trained: Part | None = None
    parts: tuple[Part, ...] = ()

    @property
    def last(self) -> int:
        """The highest serial that is covered."""
        return self.parts[-1].last if self.parts else 0

    @property
    def files(self) -> tuple[Part, ...]:
        """Everything that it lists."""
        return (self.trained, *self.parts) if self.trained else self.parts

    @classmethod
    def read(cls, folder: Path, uuid: str, last_serial: int) -> "Manifest":
        """The manifest of the database with `uuid`; an empty one if it is absent, damaged, or another's."""
        try:
            data = json.loads((folder / _NAME).read_bytes())
            found = cls(
                data["uuid"],
                data["trained"] and Part(**data["trained"]),
                tuple(Part(**p) for p in data["parts"]),
            )
            ours = data["version"] == VERSION and found.uuid == uuid and found.last <= last_serial
            return found if ours and all(part.present(folder) for part in found.files) else cls(uuid)
        except (OSError, ValueError, KeyError, TypeError):
            return cls(uuid)

    def write(self, folder: Path) -> None:
        """Make this the shard's manifest, and delete the files that it does not list."""
        with replacing(folder / _NAME) as file:
            file.write(json.dumps({"version": VERSION, **asdict(self)}).encode())
        kept = {part.file(folder, kind) for part in self.files for kind in KINDS}
        for stale in {*folder.glob("*.faiss"), *folder.glob(".*.draft")} - kept:
            with suppress(OSError):  # Windows keeps a mapped file until its reader lets go.
                stale.unlink()
