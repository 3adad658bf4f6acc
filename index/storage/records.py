"""What is stored of a file beside its features, as Python objects. This module needs neither DuckDB nor numba."""

import base64
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from ...engine.codec import hls
from ...engine.errors import AudioError
from ...engine.lyrics.words import Words
from ...engine.tempo_range import TempoRange, counted
from ..results import MISSING, OFFLINE, PRESENT, Track
from .features import Payload
from .paths import as_text

SHEET, CHAPTERS = "sheet", "chapters"
#: The kind that a file of one song has when a sheet beside it has filled gaps in its tags. It holds just that text.
BORROWED = "borrowed"


class Cut(NamedTuple):
    """One song of a file that holds several. It lasts until the next one starts."""

    number: int
    start: float  #: seconds
    title: str | None = None
    artist: str | None = None


class Contents(NamedTuple):
    """The songs of one file."""

    kind: str  #: `SHEET`, `CHAPTERS` or `BORROWED`
    cuts: tuple[Cut, ...]  #: in order of time
    album: str | None = None

    @property
    def divides(self) -> bool:
        """Whether there are several songs. One alone only names its file."""
        return len(self.cuts) > 1

    def to_json(self) -> str:
        """The JSON text that the database stores."""
        return json.dumps(self)

    @classmethod
    def from_json(cls, text: str) -> "Contents":
        """The inverse of `to_json`."""
        kind, cuts, album = json.loads(text)
        return cls(kind, tuple(Cut(*cut) for cut in cuts), album)


_ID_LENGTH = 12
#: The ids that `new_id` makes.
GENERATED_ID = f"[a-z2-7]{{{_ID_LENGTH}}}"
#: `Row.tags_version` in a track from format 1, which kept the user's text and the file's tags in the same columns.
MIXED_TAGS = 0
#: `Row.tags_version` when `Row.tags`, `Row.bitrate`, `Row.contents` and `Lyrics.tags` are as today's code reads them.
TAGS_VERSION = 5


def content_hash(path: str) -> bytes:
    """16 bytes that identify a file's bytes, tags included."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()[:16]


def new_id(path: str, content: bytes) -> str:
    """An id that depends only on where and what a file first was, not on the order of work."""
    digest = hashlib.sha256(os.fsencode(path) + content).digest()
    return base64.b32encode(digest).decode()[:_ID_LENGTH].lower()


#: The names and the values of a track's own fields, in order of name; see ``index/fields.py``.
Fields: TypeAlias = tuple[tuple[str, str], ...]


def as_fields(values: Mapping[str, str]) -> Fields:
    """Those of some named `values` that are not empty."""
    return tuple(sorted((as_text(name), as_text(value)) for name, value in values.items() if value))


class Tags(NamedTuple):
    """The text that names a track, and its own fields."""

    title: str | None = None
    artist: str | None = None
    album: str | None = None
    fields: Fields = ()

    @classmethod
    def of(cls, names: Iterable[str | None], fields: Fields = ()) -> "Tags":
        """From the three `names`."""
        title, artist, album = names
        return cls(title, artist, album, fields)

    @property
    def names(self) -> tuple[str | None, str | None, str | None]:
        """The title, the artist and the album."""
        return self.title, self.artist, self.album

    @property
    def texts(self) -> list[str]:
        """All that it says, to be quoted in a warning."""
        return [*filter(None, self.names), *(f"{name}: {value}" for name, value in self.fields)]

    def over(self, fallback: "Tags") -> "Tags":
        """These values, with those of `fallback` where one is missing."""
        fields = self.fields or fallback.fields
        if self.fields and fallback.fields:
            fields = tuple(sorted(dict(fallback.fields + self.fields).items()))
        return Tags(self.title or fallback.title, self.artist or fallback.artist, self.album or fallback.album, fields)

    def without(self, other: "Tags") -> "Tags":
        """These values, less those that the `other` has too."""
        names = (None if ours == theirs else ours for ours, theirs in zip(self.names, other.names, strict=True))
        return Tags.of(names, tuple(field for field in self.fields if field not in other.fields))


class TableRow(NamedTuple):
    """What one of the user's tables said about a track when it was last read; see ``ingest/user_data.py``."""

    table: str  #: its path
    place: str  #: the path as the table spells it and, for a song of an album, the song's id
    id: str | None
    tags: Tags
    read: int  #: nanoseconds since 1970


class Stamp(NamedTuple):
    """What the file system says of a file. While it stays the same, the file is not opened."""

    size: int  #: bytes
    modified: int  #: nanoseconds since 1970
    #: When the file was last renamed or written, which tells apart two files that have swapped names.
    #: It is None in a track from format 1.
    changed: int | None

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        """The stamp in the result of `os.stat`."""
        return cls(status.st_size, _as_int64(status.st_mtime_ns), _as_int64(status.st_ctime_ns))

    def holds_for(self, now: "Stamp") -> bool:
        """Whether a file that had this stamp, and has the stamp `now`, is unchanged."""
        return (self.size, self.modified) == (now.size, now.modified) and self.changed in (None, now.changed)


def _as_int64(nanoseconds: int) -> int:
    return max(-(2**63), min(nanoseconds, 2**63 - 1))


class Drive(NamedTuple):
    """The file system that a file was last seen on; see `ingest/drives.py`."""

    mount: str  #: its mount point
    label: str  #: tells apart the drives that take turns at one mount point


class Place(NamedTuple):
    """A row of the table ``files``, as far as it tells whether the file is still there."""

    file: int
    path: str
    size: int  #: bytes
    drive: Drive | None
    status: str


@dataclass(frozen=True, kw_only=True)
class Row:
    """A track, joined with its file and with the user's data."""

    serial: int = 0  #: names this analysis of the file in the tables of features and in the vector files
    id: str
    path: str
    tags: Tags  #: what the file says
    tags_version: int = TAGS_VERSION
    given: Tags = field(default_factory=Tags)  #: what the user says, which nothing in a file overwrites
    id_is_given: bool = False
    table_rows: tuple[TableRow, ...] = ()  #: the rows that are bound to its audio
    first_seen: int = 0  #: when the run that made its id began, in nanoseconds since 1970; 0 if that is not known
    status: str = PRESENT  #: of its file, as in `Track.file_status`
    duration: float  #: seconds
    tempo: float | None  #: beats a minute
    pulse: float
    codec: str
    reader: str
    stamp: Stamp
    content: bytes  #: its `content_hash`
    drive: Drive | None = None  #: None in a track from format 1, until its file is seen again
    bitrate: int | None = None  #: bits a second; None in a track from an older format, until its file is seen again
    silence: float | None = None  #: seconds; None in a track from an older format
    contents: Contents | None = None  #: the songs that the file says it holds
    #: In a file whose songs are searched in its place: a name for what they were made from; see `ingest/albums.py`.
    division: str | None = None
    part_of: str | None = None  #: in such a song: the id of the whole file. It shares that row's path, stamp and shard.
    number: int | None = None  #: its number in the cue sheet
    start: float = 0.0  #: the second of the file at which it starts
    stream: int | None = None  #: the number of its audio stream, from 1, in a file that has several
    encoding: str | None = None  #: the code page that the user has named for its tags and its cue sheet

    @property
    def is_listed(self) -> bool:
        """Whether users see it. A divided file gives way to its songs, unless the user has named it."""
        return self.division is None or self.is_named

    @property
    def is_named(self) -> bool:
        """Whether the user has given it an id, text or fields."""
        return self.id_is_given or any(self.given)

    def with_user_data_of(self, other: "Row") -> "Row":
        """This track with the id of an `other`, and with all that the user has said about that."""
        names = "id", "id_is_given", "first_seen", "given", "table_rows"
        return replace(self, **{name: getattr(other, name) for name in names})

    def looked_for(self) -> "Row":
        """This track with the status that the disk shows now. A folder that is empty or gone may be a drive's."""
        status = OFFLINE if self.status == PRESENT else self.status
        if os.path.exists(self.path):
            status = PRESENT
        elif self.status == PRESENT:
            with suppress(OSError), os.scandir(os.path.dirname(self.path)) as folder:
                status = MISSING if any(folder) else OFFLINE
        return self if status == self.status else replace(self, status=status)

    def track(self, tempo_range: TempoRange | None = None) -> Track:
        """The row as users see it, with its tempo in the range that they count in."""
        title, artist, album, fields = self.given.over(self.tags)
        return Track(
            id=self.id,
            path=self.path,
            title=title or as_text(os.path.splitext(os.path.basename(self.path))[0]),
            artist=artist,
            album=album,
            duration=self.duration,
            tempo=counted(self.tempo, tempo_range),
            pulse=self.pulse,
            codec=self.codec,
            reader=self.reader,
            size=self.stamp.size,
            bitrate=round((self.bitrate or 8 * self.stamp.size / self.duration) / 1000),
            start=self.start,
            part_of=self.part_of,
            stream=self.stream,
            file_status=self.status,
            fields=dict(fields),
        )


def file_key(row: Row) -> object:
    """What is equal for two tracks only if their paths are links to one file. Such tracks are not copies."""
    try:
        status = os.stat(row.path)
    except OSError:
        return row.id
    return (status.st_dev, status.st_ino, row.content, row.start) if status.st_ino else row.id


@dataclass(frozen=True)
class Analysed:
    """A file that can be stored."""

    row: Row
    payload: Payload
    warning: str | None = None


class Description(NamedTuple):
    """What a file says of itself, which is read without decoding it. The first fields are those of `Row`."""

    tags: Tags
    bitrate: int | None
    contents: Contents | None
    encoding: str | None
    lyrics: Words | None = None  #: in its tags


@dataclass(frozen=True)
class Rejected:
    """A file that cannot be stored."""

    kind: str  #: "skipped" or "failed"
    reason: str
    lasting: bool = True  #: whether the file itself is to blame, so that trying again would be in vain


class ProblemRow(NamedTuple):
    """One row of the table ``problems``: a file that was rejected, and is not read again until something changes."""

    path: str
    size: int
    modified: int
    kind: str
    reason: str
    release: str | None  #: the code that rejected it


def _stream_files(path: str) -> list[str]:
    with suppress(AudioError):  # It is reported when the stream is read.
        return sorted(hls.SavedStream(path).files) if hls.is_stream(path) else []
    return []


def stamp_of(path: str, status: os.stat_result) -> Stamp:
    """The stamp of a file with this `status`. That of a stream has the latest times of all its files."""
    if not path.lower().endswith(hls.SUFFIXES):
        return Stamp.of(status)
    stamps = [Stamp.of(one) for one in (status, *map(os.stat, _stream_files(path)))]
    return Stamp(status.st_size, max(one.modified for one in stamps), max(one.changed or 0 for one in stamps))


def content_of(path: str) -> bytes:
    """A file's `content_hash`. An HLS stream's includes its segments, because two can have the very same playlist."""
    own, others = content_hash(path), [content_hash(file) for file in _stream_files(path)]
    return hashlib.sha256(b"".join([own, *others])).digest()[: len(own)] if others else own
