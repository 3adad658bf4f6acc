"""The list of a shard's vector files. It is a derived file, whose state is a revision of the database.

The vector files never change once written. Each *part* covers the serials after the part before it, up to its `last`.
Tracks after the last part are not covered yet, and search takes them all as candidates. So a crash can make queries
slower, but never wrong.

A database that is restored from a backup gives its serials to other tracks. So every change to the set of tracks
gets a random name, a *revision*. A manifest counts only for a database that has passed through its revision.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ..derived import UNUSABLE, DerivedFile, delete_others, digest
from ..tables import Tables

#: Raise it with any change to the shingles, the files' layout or the manifest.
VERSION = 5
FILE_NAME = "manifest.json"
KINDS = ("cover", "rhythm")
#: A cover vector's id is its track's serial, followed by this many bits for its position in the track.
POSITION_BITS = 16


@dataclass(frozen=True)
class Part:
    """A pair of FAISS files, one of each kind."""

    name: str
    last: int  #: the highest serial in it
    tracks: int
    sizes: dict[str, int]  #: bytes, by kind
    digests: dict[str, str]  #: SHA-256, by kind

    def file(self, folder: Path, kind: str) -> Path:
        """The path of this part's file of one `kind`. No name can lead out of the `folder`."""
        return folder / f"{Path(self.name).name}.{kind}.faiss"

    def is_intact(self, folder: Path) -> bool:
        """Whether both files hold what was written. This reads them whole."""
        try:
            return all(digest(self.file(folder, kind)) == self.digests[kind] for kind in KINDS)
        except OSError:
            return False


@dataclass(frozen=True)
class Manifest:
    """The vector files of one shard. Without arguments, it lists none."""

    revision: str = ""  #: the database's, when the last part was made
    #: The trained but empty indexes that each part starts from. None while the parts are exact.
    trained: Part | None = None
    parts: tuple[Part, ...] = ()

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
        """The manifest in `folder`. It is empty unless it describes these `tables` and its files have their sizes."""
        with suppress(*UNUSABLE):
            state, _ = DerivedFile(folder / FILE_NAME, VERSION).read()
            trained = state["trained"] and Part(**state["trained"])
            manifest = cls(str(state["revision"]), trained, tuple(Part(**part) for part in state["parts"]))
            if tables.has_revision(manifest.revision) and all(
                part.file(folder, kind).stat().st_size == part.sizes[kind] for part in manifest.files for kind in KINDS
            ):
                return manifest
        return cls()

    def write(self, folder: Path) -> None:
        """Make this the shard's manifest, and delete the files that it does not list."""
        DerivedFile(folder / FILE_NAME, VERSION).write(**asdict(self))
        delete_others(folder, "*.faiss", (part.file(folder, kind) for part in self.files for kind in KINDS))
