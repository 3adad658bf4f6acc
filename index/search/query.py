"""What is searched for, and telling its own entry from the other candidates."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from ...engine.features.pattern import Rhythm, unpack_pattern
from ...engine.features.segments import Chromagram
from ..storage.paths import canonical
from ..storage.records import Payload, Row, content_hash
from .requests import Candidate, ShardResult


@dataclass(frozen=True, kw_only=True)
class Query:
    """A file, a part of one, or a stored track."""

    path: str
    chroma: Chromagram
    duration: float  #: seconds
    start: float = 0.0  #: the second of the file at which `chroma` starts
    rhythm: Rhythm | None = None
    warning: str | None = None  #: damage in the file

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        method: str,
        *,
        start: float = 0.0,
        duration: float | None = None,
        rhythm: bool = False,
    ) -> "Query":
        """Analyse a file. The arguments and the errors are those of `extract`."""
        from ...engine.features.extract import extract

        found = extract(path, method=method, start=start, duration=duration, rhythm=rhythm)
        return cls(
            path=found.path,
            chroma=found.chroma,
            duration=found.duration,
            start=start,
            rhythm=found.rhythm,
            warning=found.warning,
        )

    @classmethod
    def from_track(cls, row: Row, payload: Payload, method: str) -> "Query":
        """Take a track's stored features, which needs no audio."""
        rhythm = Rhythm(unpack_pattern(payload.rhythm), row.tempo, row.pulse)
        return cls(path=row.path, chroma=payload.segments(method), duration=row.duration, rhythm=rhythm)


def _own_row(path: str, rows: Sequence[Row]) -> Row | None:
    """The track with the file's path, or else one with its bytes."""
    place = canonical(path)
    own = [row for row in rows if row.path == place]
    if not own and os.path.isfile(path):
        size = os.path.getsize(path)
        same_size = [row for row in rows if row.stamp.size == size]
        content = content_hash(path) if same_size else None
        own = [row for row in same_size if row.content == content]
    return own[0] if own else None


def merge_candidates(query: Query, shards: Sequence[ShardResult]) -> tuple[list[Candidate], Row | None]:
    """All shards' candidates but the query's own entry, best first; and that entry, if it is among them."""
    candidates = [candidate for shard in shards for candidate in shard.candidates]
    candidates.sort(key=lambda candidate: (-candidate.score, candidate.row.id))
    itself = _own_row(query.path, [candidate.row for candidate in candidates])
    return [candidate for candidate in candidates if candidate.row is not itself], itself
