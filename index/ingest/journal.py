"""The options of one run of `index`, and its journal, which gathers its writes and counts them for the report."""

import time
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

from ..results import IndexReport, OnProgress, Problem, Progress
from ..storage import word_index
from ..storage.layout import shard_of
from ..storage.records import Analysed, ProblemRow, Rejected, Row, Tags
from ..storage.shards import Shards, StoredTrack
from ..storage.tables import Transaction

#: As an encoding: guess it again, where an earlier run has named one.
GUESS = "auto"


@dataclass(frozen=True, kw_only=True)
class IndexOptions:
    """What the user asks of a run beside the files, as `Catalogue.add` describes it."""

    is_rescan: bool = False
    exclude: tuple[str, ...] = ()
    prune: bool = False
    retry: bool = False
    prefer_tags: bool = False
    drop_fields: tuple[str, ...] = ()
    chapters: bool | None = None
    encoding: str | None = None
    stream: int | None = None
    lyrics: bool | None = None
    lyrics_model: str | None = None

    @property
    def named_encoding(self) -> str | None:
        """The code page that this run has been given."""
        return None if self.encoding == GUESS else self.encoding

    def without_forgotten(self, track: Row) -> Row:
        """A `track` without the user's text and fields that are to go. A field yields only to a tag of its name."""
        dropped = {*self.drop_fields, *(dict(track.tags.fields) if self.prefer_tags else ())}
        fields = tuple(field for field in track.given.fields if field[0] not in dropped)
        return replace(track, given=(Tags() if self.prefer_tags else track.given)._replace(fields=fields))

    @property
    def forgets(self) -> bool:
        """Whether `without_forgotten` may leave something out."""
        return self.prefer_tags or bool(self.drop_fields)

    def encoding_for(self, track: Row | None) -> str | None:
        """The code page for a `track`'s tags: this run's, or else the one that was named for it before."""
        return self.named_encoding if self.encoding or not track else track.encoding

    def stream_for(self, track: Row | None) -> int | None:
        """The number of the audio stream to read: this run's, or else the one that the `track` has."""
        return self.stream or (track.stream if track else None)


def overwritten_path(row: Row) -> str:
    """Where a track is listed once its path belongs to another. No file is there, so it is missing."""
    return f"{row.path} (overwritten {row.serial})"


class Journal:
    """What a run over `total` files has decided. Nothing reaches the database before `commit`."""

    def __init__(self, shards: Shards, total: int, progress: OnProgress) -> None:
        self._shards = shards
        self._total = total
        self._progress = progress
        self._evictions: dict[int, Transaction] = defaultdict(Transaction)  #: by shard
        self._writes: dict[int, Transaction] = defaultdict(Transaction)  #: by shard
        self._safe_after_commit: list[str] = []
        self.began = time.time_ns()
        self.done = 0  #: files that need no more work
        self.counts: Counter[str] = Counter()
        self.skipped: list[Problem] = []
        self.failed: list[Problem] = []
        self.warnings: list[Problem] = []

    def insert(self, track: Analysed, *, instead_of: StoredTrack | None = None) -> None:
        """Store a new analysis."""
        shard = instead_of.shard if instead_of else shard_of(track.row.id, len(self._shards))
        self._writes[shard].insert.append(track)
        if instead_of:
            self._writes[shard].delete.append(instead_of.row.serial)
            self._bring_songs(instead_of, track.row)
        self._safe_after_commit.append(track.row.path)

    def update(self, track: StoredTrack, row: Row, *, announce: bool = False) -> None:
        """Give a track a new row, and keep its features. With `announce`, progress names it once it is stored."""
        if row != track.row:
            self._writes[track.shard].update.append(replace(row, serial=track.row.serial))
            self._bring_songs(track, row)
        if announce:
            self._safe_after_commit.append(row.path)

    def change_lyrics(self, track: StoredTrack, **fields: Any) -> None:
        """Give some `fields` of a track's `Lyrics` new values."""
        self._writes[track.shard].lyrics.setdefault(track.row.serial, {}).update(fields)

    def _bring_songs(self, track: StoredTrack, row: Row) -> None:
        if track.row.division and track.row.id != row.id:
            self._writes[track.shard].follow.append((track.row.id, row.id))

    def evict(self, track: StoredTrack) -> None:
        """Free a track's path for another track."""
        row = track.row
        self._evictions[track.shard].evict.append((row.serial, row.path, overwritten_path(row)))

    def reject(self, path: str, why: Rejected) -> None:
        """Report that a file is skipped or has failed."""
        problems = self.skipped if why.kind == "skipped" else self.failed
        problems.append(Problem(path, why.reason))

    def remember(self, problem: ProblemRow) -> None:
        """Store why a file was rejected."""
        self._writes[shard_of(problem.path, len(self._shards))].remember.append(problem)

    def forget(self, path: str) -> None:
        """Drop what is stored of a file that had been rejected."""
        self._writes[shard_of(path, len(self._shards))].forget.append(path)

    def commit(self) -> None:
        """Write all that has been decided. Evictions go first, so that no crash leaves two tracks with one path."""
        transactions = [*self._evictions.items(), *self._writes.items()]
        stored = tuple(self._safe_after_commit)
        self._evictions.clear()
        self._writes.clear()
        self._safe_after_commit.clear()
        for shard, transaction in transactions:
            self._shards[shard].apply(transaction)
            if transaction.brings_words:
                word_index.update(self._shards[shard])
        self.show_progress(stored)

    def show_progress(self, stored: tuple[str, ...] = ()) -> None:
        """Tell the caller how far the run has come."""
        if self._progress:
            self._progress(Progress(self.done, self._total, stored))

    def report(self) -> IndexReport:
        """What the run has done."""
        return IndexReport(
            added=self.counts["added"],
            replaced=self.counts["replaced"],
            unchanged=self.counts["unchanged"],
            moved=self.counts["moved"],
            pruned=self.counts["pruned"],
            songs=self.counts["songs"],
            lrc_files=self.counts["lrc_files"],
            transcribed=self.counts["transcribed"],
            skipped=tuple(self.skipped),
            failed=tuple(self.failed),
            warnings=tuple(self.warnings),
        )
