"""What is stored of a file beside its features, as Python objects. This module needs neither DuckDB nor numba.

`Row` is the central type: one track, with its file and the user's data about it.
"""

import base64
import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from ...engine.codec import hls
from ...engine.errors import AudioError
from ...engine.tempo_range import TempoRange, tempo_in_range
from ..results import MISSING, OFFLINE, PRESENT, Track
from .derived import digest
from .features import Payload
from .paths import as_text

#: The kinds of `Contents`: from a cue sheet,
SHEET = "sheet"
#: from a file's chapters,
CHAPTERS = "chapters"
#: or the text that a file of one song has taken from a cue sheet beside it, to fill the gaps in its tags.
BORROWED = "borrowed"

_ID_LENGTH = 12
#: A regular expression for the ids that `new_id` makes.
GENERATED_ID = f"[a-z2-7]{{{_ID_LENGTH}}}"
#: The `Row.tags_version` of a track from format 1, which kept the user's text and the file's tags in the same columns.
MIXED_TAGS = 0
#: The version of the code that reads `Row.tags`, `Row.bitrate`, `Row.contents` and the lyrics in tags. Raise it, and
#: the next `index` reads those again without analysing the audio.
TAGS_VERSION = 6
_CONTENT_HASH_BYTES = 16

#: The number of a track's shard, and its serial there.
TrackKey: TypeAlias = tuple[int, int]
#: The names and the values of a track's own fields, in order of name; see ``index/fields.py``.
Fields: TypeAlias = tuple[tuple[str, str], ...]


class Cut(NamedTuple):
    """One song of a file that holds several. It lasts until the next one starts."""

    number: int
    start: float  #: seconds
    title: str | None = None
    artist: str | None = None


class Contents(NamedTuple):
    """The songs of one file. `Row.division` stores a hash of its `repr`, so its names and those of `Cut` must stay."""

    kind: str  #: `SHEET`, `CHAPTERS` or `BORROWED`
    cuts: tuple[Cut, ...]  #: in order of time
    album: str | None = None

    @property
    def divides(self) -> bool:
        """Whether there are several songs. A single song only gives its file a title."""
        return len(self.cuts) > 1

    @property
    def tags(self) -> "Tags":
        """The title, the artist and the album that it gives a file of one song."""
        return Tags(self.cuts[0].title, self.cuts[0].artist, self.album)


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
        return cls._make((*names, fields))

    @property
    def names(self) -> tuple[str | None, ...]:
        """The title, the artist and the album."""
        return self[:3]

    @property
    def texts(self) -> list[str]:
        """All its values, to be quoted in a warning."""
        return [*filter(None, self.names), *(f"{name}: {value}" for name, value in self.fields)]

    def over(self, fallback: "Tags") -> "Tags":
        """These values, with those of `fallback` where one is missing."""
        fields = tuple(sorted(dict(fallback.fields + self.fields).items())) if self.fields else fallback.fields
        return Tags(self.title or fallback.title, self.artist or fallback.artist, self.album or fallback.album, fields)

    def without(self, other: "Tags") -> "Tags":
        """These values, less those that the `other` has too."""
        names = (None if ours == theirs else ours for ours, theirs in zip(self.names, other.names, strict=True))
        return Tags.of(names, tuple(field for field in self.fields if field not in other.fields))


#: No title, artist, album or field.
NO_TAGS = Tags()


class TableRow(NamedTuple):
    """What one of the user's tables said about a track when it was last read; see ``ingest/user_data.py``."""

    table: str  #: the table's path
    place: str  #: which row: the file's path as the table spells it and, for a song of an album, the song's id
    id: str | None
    tags: Tags
    read: int  #: when it was read, in nanoseconds since 1970


class Stamp(NamedTuple):
    """A file's size and times. While they stay the same, the file is not opened."""

    size: int  #: bytes
    modified: int  #: nanoseconds since 1970
    #: When the file was last renamed or written, which tells apart two files that have swapped names.
    #: It is None in a track from format 1.
    changed: int | None

    def holds_for(self, now: "Stamp") -> bool:
        """Whether a file that had this stamp, and has the stamp `now`, is unchanged."""
        return self in (now, now._replace(changed=None))


class Drive(NamedTuple):
    """The file system that a file was last seen on; see ``ingest/drives.py``."""

    mount: str  #: its mount point
    label: str  #: tells apart the drives that take turns at one mount point


class Place(NamedTuple):
    """Where a file was last seen. It is far quicker to read than a whole `Row`."""

    shard: int
    serial: int  #: of the track that is the whole file
    path: str
    size: int  #: bytes
    drive: Drive | None
    status: str


def _unless_from_tag(stored: str | None, tag: str | None) -> str | None:
    """The text `stored` in format 1, or None if it is the file's `tag`. That format dropped invalid UTF-8."""
    return None if tag is not None and stored in (tag, tag.encode("ascii", "ignore").decode().strip()) else stored


@dataclass(frozen=True, kw_only=True)
class Row:
    """A track, joined with its file and with the user's data."""

    shard: int = 0  #: the number of the shard that it was read from
    serial: int = 0  #: the number of this analysis in its shard; see ``schema.py``
    id: str
    path: str
    tags: Tags  #: what the file says
    tags_version: int = TAGS_VERSION
    given: Tags = NO_TAGS  #: what the user says, which nothing in a file overwrites
    id_is_given: bool = False  #: whether the user chose the id
    table_rows: tuple[TableRow, ...] = ()  #: the rows of the user's tables that are bound to its audio
    first_seen: int = 0  #: when the run that made its id began, in nanoseconds since 1970; 0 if that is not known
    status: str = PRESENT  #: of its file, as in `Track.file_status`
    duration: float  #: seconds
    tempo: float | None  #: beats a minute
    pulse: float
    codec: str
    reader: str
    stamp: Stamp
    content: bytes  #: the hash of its file's bytes; see `content_of`
    drive: Drive | None = None  #: None in a track from format 1, until its file is seen again
    bitrate: int | None = None  #: bits a second; None in a track from an older format, until its file is seen again
    silence: float | None = None  #: seconds; None in a track from an older format
    contents: Contents | None = None  #: the songs that the file says it holds
    #: In a *divided* file, whose songs are searched in its place: a hash of what they were made from.
    division: str | None = None
    part_of: str | None = None  #: in such a song: the id of the whole file, whose path, stamp and shard it shares
    number: int | None = None  #: in such a song: its number in the cue sheet
    start: float = 0.0  #: the second of the file at which it starts
    stream: int | None = None  #: the number of its audio stream, from 1, in a file that has several
    encoding: str | None = None  #: the code page that the user has named for its tags and its cue sheet

    @property
    def key(self) -> TrackKey:
        """What identifies it in the whole catalogue, even while its id and its path change."""
        return self.shard, self.serial

    @property
    def is_listed(self) -> bool:
        """Whether users see it. A divided file gives way to its songs, unless the user has named it."""
        return self.division is None or self.is_named

    @property
    def is_named(self) -> bool:
        """Whether the user has given it an id, text or fields."""
        return self.id_is_given or any(self.given)

    @property
    def has_user_data(self) -> bool:
        """Whether it has, or in format 1 may have, anything that the user has given it."""
        return self.is_named or bool(self.table_rows) or any(self.unexplained_text(NO_TAGS))

    def unexplained_text(self, tags: Tags) -> Tags:
        """The text of a format 1 track that its file's `tags` do not hold.

        That format stored the user's text in the same columns as the tags, so this text may be the user's.
        """
        if self.tags_version != MIXED_TAGS:
            return NO_TAGS
        return Tags.of(map(_unless_from_tag, self.tags.names, tags.names))

    def with_tags(self, tags: Tags, *, prefer_tags: bool) -> "Row":
        """This track with the `tags` that its file has now. Unless we are to `prefer_tags`, no user's text is lost."""
        rescued = NO_TAGS if prefer_tags else self.unexplained_text(tags)
        return replace(self, tags=tags, tags_version=TAGS_VERSION, given=self.given.over(rescued))

    def with_user_data_of(self, other: "Row") -> "Row":
        """This track with the id of an `other`, and with all that the user has said about that."""
        names = "id", "id_is_given", "first_seen", "given", "table_rows"
        return replace(self, **{name: getattr(other, name) for name in names})

    def looked_for(self) -> "Row":
        """This track with the status that the disk shows now.

        A file is offline, and not missing, if its folder is empty or has gone, since that may be an unplugged drive.
        """
        status = self.status
        if os.path.exists(self.path):
            status = PRESENT
        elif status == PRESENT:
            status = OFFLINE
            with suppress(OSError), os.scandir(os.path.dirname(self.path)) as folder:
                status = MISSING if any(folder) else OFFLINE
        return self if status == self.status else replace(self, status=status)

    def track(self, tempo_range: TempoRange | None = None) -> Track:
        """The row as users see it, with its tempo halved or doubled to lie in their `tempo_range`."""
        title, artist, album, fields = self.given.over(self.tags)
        return Track(
            id=self.id,
            path=self.path,
            title=title or as_text(os.path.splitext(os.path.basename(self.path))[0]),
            artist=artist,
            album=album,
            duration=self.duration,
            tempo=tempo_in_range(self.tempo, tempo_range),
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


@dataclass(frozen=True)
class Analysed:
    """A track with its features."""

    row: Row
    payload: Payload
    warning: str | None = None  #: about damage that was met while its file was read


class Rejected(NamedTuple):
    """Why a file cannot be stored."""

    kind: str  #: "skipped" or "failed"
    reason: str
    lasting: bool = True  #: whether the file itself is to blame, so that trying again would be in vain


class ProblemRow(NamedTuple):
    """One row of the table ``problems``: a file that was rejected, and is not read again until something changes."""

    path: str
    size: int  #: this and the next are those of its `Stamp`
    modified: int
    kind: str  #: this and the next are those of its `Rejected`
    reason: str
    release: str | None  #: the version of the code that rejected it


def new_id(path: str, content: bytes) -> str:
    """An id that depends only on where and what a file first was, not on the order of work."""
    return base64.b32encode(hashlib.sha256(os.fsencode(path) + content).digest()).decode()[:_ID_LENGTH].lower()


def file_key(row: Row) -> object:
    """A key that is equal for two tracks only if their paths are links to one file. Such tracks are not copies."""
    try:
        status = os.stat(row.path)
    except OSError:
        return row.id
    return (status.st_dev, status.st_ino, row.content, row.start) if status.st_ino else row.id


def _with_segments(path: str) -> list[str]:
    """A file's path and, if it is the playlist of a saved HLS stream, those of the stream's other files."""
    with suppress(AudioError):  # It is reported when the stream is read.
        if hls.is_stream(path):
            return [path, *sorted(hls.SavedStream(path).files)]
    return [path]


def _as_int64(nanoseconds: int) -> int:
    return max(-(2**63), min(nanoseconds, 2**63 - 1))


def stamp_of(path: str) -> Stamp:
    """A file's stamp. That of an HLS stream has the latest times of all its files. Raises `OSError`."""
    statuses = list(map(os.stat, _with_segments(path)))
    modified = max(status.st_mtime_ns for status in statuses)
    changed = max(status.st_ctime_ns for status in statuses)
    return Stamp(statuses[0].st_size, _as_int64(modified), _as_int64(changed))


def content_of(path: str) -> bytes:
    """16 bytes that identify a file's bytes, tags included. Raises `OSError`.

    Those of an HLS stream include its segments, because two streams can have the very same playlist.
    """
    hashes = [bytes.fromhex(digest(file))[:_CONTENT_HASH_BYTES] for file in _with_segments(path)]
    return hashlib.sha256(b"".join(hashes)).digest()[:_CONTENT_HASH_BYTES] if len(hashes) > 1 else hashes[0]
