"""`Journal`: the changes that a run has yet to commit, and its counts and problems for the report."""

import time
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..results import OnProgress, Problem, Progress
from ..storage import word_index
from ..storage.layout import shard_of
from ..storage.records import Analysed, ProblemRow, Rejected, Row, TrackKey
from ..storage.shards import Shards
from ..storage.tables import Tables
from ..storage.transaction import Transaction


class Journal:
    """Nothing reaches the database before `commit`. Whoever calls that must be the only writer."""

    def __init__(self, shards: Shards, progress: OnProgress = None) -> None:
        self.shards = shards
        self._progress = progress
        #: The changes to each shard, by its number.
        self.writes: dict[int, Transaction] = defaultdict(Transaction)
        #: The same for the tracks that are to give up their paths.
        self.evictions: dict[int, Transaction] = defaultdict(Transaction)
        #: The paths that progress is to name as stored, after the next commit.
        self.stored_paths: list[str] = []
        self.began = time.time_ns()
        self.stage = Progress.stage  #: what the run is doing
        self.total = 0  #: the files or tracks of that stage
        self.done = 0  #: those of them that need no more work
        self.counts: Counter[str] = Counter()  #: by the name of a field of `IndexReport`
        self.skipped: list[Problem] = []
        self.failed: list[Problem] = []
        self.warnings: list[Problem] = []

    @cached_property
    def outdated(self) -> set[TrackKey]:
        """The tracks that lack a stored feature, or have an older version of one.

        It is read once. That is enough, because a track whose features are made anew gets another key.
        """
        return set(self.shards.collect(Tables.outdated))

    def insert(self, track: Analysed, *, instead_of: Row | None = None) -> None:
        """Store a new analysis."""
        shard = instead_of.shard if instead_of else shard_of(track.row.id, len(self.shards))
        self.writes[shard].insert.append(track)
        if instead_of:
            self.writes[shard].delete.append(instead_of.serial)
        self.stored_paths.append(track.row.path)

    def update(self, old: Row, new: Row) -> None:
        """Give a track a `new` row, and keep its features."""
        if new != old:
            self.writes[old.shard].update.append(replace(new, serial=old.serial))
            if old.division and old.id != new.id:
                self.writes[old.shard].new_album_ids[old.id] = new.id

    def change_lyrics(self, track: Row, **fields: Any) -> None:
        """Give some `fields` of a track's `Lyrics` new values."""
        self.writes[track.shard].lyrics.setdefault(track.serial, {}).update(fields)

    def set_problem(self, path: str, problem: ProblemRow | None) -> None:
        """Store why a file was rejected or, with None, forget that it was."""
        self.writes[shard_of(path, len(self.shards))].problems[path] = problem

    def reject(self, path: str, why: Rejected | ProblemRow) -> None:
        """Report that a file is skipped or has failed."""
        problems = self.skipped if why.kind == "skipped" else self.failed
        problems.append(Problem(path, why.reason))

    def warn(self, path: str, reason: str) -> None:
        """Report a warning about a file."""
        self.warnings.append(Problem(path, reason))

    def commit(self) -> None:
        """Write all that has been decided. Evictions go first, so that no crash leaves two tracks with one path."""
        transactions = [*self.evictions.items(), *self.writes.items()]
        stored = tuple(self.stored_paths)
        self.evictions.clear()
        self.writes.clear()
        self.stored_paths.clear()
        for shard, transaction in transactions:
            self.shards[shard].apply(transaction)
            if transaction.brings_words:
                word_index.update(self.shards[shard])
        self.show_progress(stored)

    def show_progress(self, stored: tuple[str, ...] = ()) -> None:
        """Tell the caller how far the run has come, and which files have just been `stored` safely."""
        if self._progress:
            self._progress(Progress(self.done, self.total, stored, self.stage))
