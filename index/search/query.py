"""What is searched for, and telling its own entry from the other candidates."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...engine.errors import AudioError
from ...engine.features.pattern import Rhythm
from ...engine.features.segments import Chromagram
from ...engine.methods import get_method
from ..results import Track
from ..storage.finding import row_of_file
from ..storage.records import Payload, Row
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
    id: str | None = None  #: of the track, if it is one

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        method: str,
        *,
        start: float = 0.0,
        duration: float | None = None,
        rhythm: bool = False,
        stream: int | None = None,
    ) -> "Query":
        """Analyse a file. The arguments and the errors are those of `extract`."""
        from ...engine.features.extract import extract

        found = extract(path, method=method, start=start, duration=duration, rhythm=rhythm, stream=stream)
        return cls(
            path=found.path,
            chroma=found.chroma,
            duration=found.duration,
            start=start,
            rhythm=found.rhythm,
            warning=found.warning,
        )

    @classmethod
    def from_excerpt(cls, track: Track, method: str, *, start: float, duration: float | None, rhythm: bool) -> "Query":
        """Analyse a part of a stored track, from its file. `start` counts from the start of the track."""
        if track.part_of:
            if start >= track.duration:
                raise AudioError(track.path, f"the track ends at {track.duration:.1f} s; start earlier than that")
            duration = min(math.inf if duration is None else duration, track.duration - start)
        found = cls.from_file(
            track.path, method, start=track.start + start, duration=duration, rhythm=rhythm, stream=track.stream
        )
        return replace(found, start=start, id=track.id)

    def between(self, start: float, stop: float) -> "Query":
        """The part from `start` to `stop` seconds of a query that starts at 0, in its own tuning."""
        start = max(0, round(start / self.chroma.hop)) * self.chroma.hop
        chroma = self.chroma.between(start, stop).retuned()
        return replace(self, chroma=chroma, start=start, duration=min(chroma.seconds, self.duration - start))

    @classmethod
    def from_track(cls, row: Row, payload: Payload, method: str) -> "Query":
        """Take a track's stored features, which needs no audio."""
        rhythm = payload.unpacked_rhythm(row, published=get_method(method).has_own_rhythm)
        return cls(path=row.path, chroma=payload.segments(method), duration=row.duration, rhythm=rhythm, id=row.id)


def _own_row(query: Query, rows: Sequence[Row]) -> Row | None:
    """The track with the query's id, or with its file's path, or else one with its bytes."""
    if query.id:
        return next((row for row in rows if row.id == query.id), None)
    return row_of_file(query.path, rows)


def merge_candidates(query: Query, shards: Sequence[ShardResult]) -> tuple[list[Candidate], Row | None]:
    """All shards' candidates but the query's own entry, best first; and that entry, if it is among them."""
    candidates = [candidate for shard in shards for candidate in shard.candidates]
    candidates.sort(key=lambda candidate: (-candidate.score, candidate.row.id))
    itself = _own_row(query, [candidate.row for candidate in candidates])
    return [candidate for candidate in candidates if candidate.row is not itself], itself
