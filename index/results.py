"""What the catalogue returns. Everything is frozen."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from ..engine.match.finding import Finding


@dataclass(frozen=True, kw_only=True)
class Track:
    """One file in a catalogue."""

    id: str  #: the same after the file moves or changes
    path: str
    title: str  #: the file's name where it has no tag
    artist: str | None
    album: str | None
    duration: float
    tempo: float | None  #: beats a minute; None without a pulse
    pulse: float
    codec: str
    reader: str  #: "aac" or "mp3" from the bitstream, else "decoded"


@dataclass(frozen=True)
class Problem:
    """Something to know about a file."""

    path: str
    reason: str


@dataclass(frozen=True)
class Progress:
    """How far a long job has come."""

    done: int
    total: int
    stored: tuple[str, ...] = ()  #: paths that have just been written for good


#: What a long job calls as it goes.
OnProgress: TypeAlias = Callable[[Progress], None] | None


@dataclass(frozen=True, kw_only=True)
class IndexReport:
    """What `Catalogue.add` did."""

    added: int = 0  #: files analysed and stored, `replaced` among them
    replaced: int = 0
    unchanged: int = 0
    moved: int = 0
    pruned: int = 0
    skipped: tuple[Problem, ...] = ()  #: readable, but silent or too short
    failed: tuple[Problem, ...] = ()  #: unreadable, or a folder that could not be pruned
    warnings: tuple[Problem, ...] = ()  #: stored despite damage, or a folder with no audio


@dataclass(frozen=True, kw_only=True)
class CoverMatch(Finding, Track):
    """A track, and how it relates to the query."""

    rank: int


@dataclass(frozen=True, kw_only=True)
class RhythmMatch(Track):
    """A track, and the cosine of its rhythm pattern with the query's."""

    rank: int
    score: float
    pattern: tuple[tuple[float, ...], ...] = field(repr=False)  #: by band, then by scale


@dataclass(frozen=True, kw_only=True)
class QueryResult:
    """The answer to one query, best first."""

    query: str
    duration: float  #: of the part of the query that was used
    itself: Track | None  #: the query's own entry in the catalogue, which is left out of the matches
    note: str | None  #: "no match", "no pulse", or None
    warning: str | None  #: damage in the query's file


@dataclass(frozen=True, kw_only=True)
class CoverResult(QueryResult):
    """The answer to a cover query."""

    matches: tuple[CoverMatch, ...]


@dataclass(frozen=True, kw_only=True)
class RhythmResult(QueryResult):
    """The answer to a rhythm query."""

    tempo: float | None
    pulse: float
    matches: tuple[RhythmMatch, ...]
    pattern: tuple[tuple[float, ...], ...] = field(repr=False)


@dataclass(frozen=True)
class Group:
    """Versions of one song. Each inner tuple holds the copies of one recording."""

    recordings: tuple[tuple[Track, ...], ...]


@dataclass(frozen=True, kw_only=True)
class Stats:
    """What a catalogue holds."""

    catalogue: str
    format_version: int
    method: str
    shards: int
    tracks: int
    duration: float
    readers: dict[str, int]
    codecs: dict[str, int]
    skipped: int
    failed: int
    vector_index: str  #: "exact", "compressed" or "none"
    bytes: int
