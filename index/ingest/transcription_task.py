"""What a worker process does to transcribe. It keeps its model loaded from one task to the next."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from ...engine.errors import SongkinError
from ...engine.lyrics.transcriber import Transcriber, Window, transcript_of
from ...engine.lyrics.words import Excerpt, Words
from ..storage.paths import as_text
from ..storage.records import Rejected, Row, Stamp, content_of, stamp_of

#: The kind of `Rejected` for a task whose model cannot be used, whatever the track.
NO_MODEL = "no model"
#: A task may take this long, which covers downloading a large model,
_TIMEOUT_SECONDS = 3600
#: and this much longer for each second of its track.
_TIMEOUT_PER_SECOND = 20


class TranscriptionTask(NamedTuple):
    """Transcribe the stored track in `row`, or the first `windows` of a query's `excerpt`, or only load the `model`.

    A worker remembers where it has stopped in an excerpt, so to ask it for one more window costs only that window.
    """

    model: str
    row: Row | None = None
    excerpt: Excerpt | None = None
    windows: int = 0

    @property
    def timeout_seconds(self) -> float:
        """The time after which the task is taken to hang."""
        return _TIMEOUT_SECONDS + (_TIMEOUT_PER_SECOND * self.row.duration if self.row else 0)

    def perform(self) -> Words | Rejected | None:
        """The transcript. None if the excerpt has fewer windows, or if the model was only to be loaded."""
        try:
            transcriber = _transcriber(self.model)
        except SongkinError as error:
            return Rejected(NO_MODEL, as_text(str(error)), lasting=False)
        if self.excerpt:
            done, rest = _under_way(transcriber, self.excerpt, stamp_of(self.excerpt.path))
            done += islice(rest, max(0, self.windows - len(done)))
            return transcript_of(done[: self.windows], self.model) if self.windows <= len(done) else None
        if not (row := self.row):
            return None
        stamp = stamp_of(row.path)
        if row.stamp.holds_for(stamp) or content_of(row.path) == row.content:
            excerpt = Excerpt(row.path, row.start, row.duration if row.part_of else math.inf, row.stream)
            words = transcript_of(transcriber.windows(excerpt), self.model)
            if stamp_of(row.path) == stamp:
                return words
        return Rejected("failed", "it has changed since it was analysed; index it again", lasting=False)


_transcriber = lru_cache(maxsize=1)(Transcriber)


@lru_cache(maxsize=1)
def _under_way(transcriber: Transcriber, excerpt: Excerpt, stamp: Stamp) -> tuple[list[Window], Iterator[Window]]:
    """The windows of an `excerpt` that are done, and the rest. A file with another `stamp` starts afresh."""
    return [], transcriber.windows(excerpt)
