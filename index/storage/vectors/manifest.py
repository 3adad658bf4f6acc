"""The list of a shard's vector files, and its proof that they describe this database's tracks.

The files never change once written. Each *part* covers the serials after the one before it, up to its `last`.
Tracks after the last part are not covered yet, and search takes them all as candidates. So a crash can make queries
slower, but never wrong.

A database that is restored from a backup gives its serials to other tracks. So every change to the set of tracks
gets a random name, a *revision*, and the manifest names the revision that its files were made from. It counts only
for a database that has passed through that revision.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ....engine.files import replacing
from ..tables import Tables

#: It changes with the shingles, the files' layout or the manifest. Files of another version are built anew.
VERSION = 4
KINDS = ("cover", "rhythm")
#: A cover vector's id is its track's serial, then this many bits of position in the track.
POSITION_BITS = 16
_NAME = "manifest.json"


def digest(path: Path) -> str:
    """A file's SHA-256."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Part:
    """A pair of FAISS files, one of each kind."""

    name: str
    last: int  #: the highest serial in it
    tracks: int
    sizes: dict[str, int]  #: bytes, by kind
    digests: dict[str, str]  #: by kind

    def file(self, folder: Path, kind: str) -> Path:
        """The path of this part's FAISS file of one `kind`."""
        return folder / f"{Path(self.name).name}.{kind}.faiss"

    def present(self, folder: Path) -> bool:
        """Whether both files are there, at their full size."""
        try:
            return all(self.file(folder, kind).stat().st_size == self.sizes[kind] for kind in KINDS)
        except OSError:
            return False

    def intact(self, folder: Path) -> bool:
        """Whether both files hold what was written."""
        return self.present(folder) and all(digest(self.file(folder, kind)) == self.digests[kind] for kind in KINDS)


@dataclass(frozen=True)
class Manifest:
    """The vector files of one shard."""

    uuid: str  #: the database's
    revision: str | None = None  #: the database's, when the last part was made
    trained: Part | None = None  #: the empty trained indexes that the parts were made from; None while they are exact
    parts: tuple[Part, ...] = ()
    version: int = VERSION

    @property
    def last(self) -> int:
        """The highest serial that is covered."""
        return self.parts[-1].last if self.parts else 0

    @property
    def files(self) -> tuple[Part, ...]:
        """Every part that the manifest lists, the trained one included."""
        return (self.trained, *self.parts) if self.trained else self.parts

    @classmethod
    def read(cls, folder: Path, tables: Tables) -> "Manifest":
        """The manifest in `folder` if it is whole, of this version, and describes these `tables`; else an empty one."""
        empty = cls(tables.meta["uuid"])
        with suppress(OSError, ValueError, KeyError, TypeError):
            data = json.loads((folder / _NAME).read_bytes())
            trained, parts = data["trained"] and Part(**data["trained"]), tuple(Part(**part) for part in data["parts"])
            manifest = cls(data["uuid"], data["revision"], trained, parts, data["version"])
            is_ours = (manifest.uuid, manifest.version) == (empty.uuid, VERSION) and manifest.last <= tables.last_serial
            if (
                is_ours
                and tables.has_revision(str(manifest.revision))
                and all(part.present(folder) for part in manifest.files)
            ):
                return manifest
        return empty

    def write(self, folder: Path) -> None:
        """Make this the shard's manifest, and delete the files that it does not list."""
        with replacing(folder / _NAME) as file:
            file.write(json.dumps(asdict(self)).encode())
        listed = {part.file(folder, kind) for part in self.files for kind in KINDS}
        for stale in {*folder.glob("*.faiss"), *folder.glob(".*.draft")} - listed:
            # Windows keeps a mapped file until its reader lets go. The next writer tries again.
            with suppress(OSError):
                stale.unlink()
