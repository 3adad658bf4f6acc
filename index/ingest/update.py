"""Bringing the database up to date with a list of files."""

import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ..results import Problem, Progress
from ..storage.layout import shard_of
from ..storage.records import Analysed, Rejected, Row, content_hash, stamp
from ..storage.store import Changes, Store
from .discover import Entry

#: Files looked up in the database at a time, which bounds memory.
_CHUNK = 10_000
#: A transaction ends after this many files or seconds, which bounds what a crash can cost.
BATCH_FILES, BATCH_SECONDS = 500, 10.0
Analyser = Callable[[Iterable[str], str], Iterator[Analysed | Rejected]]
_Place = tuple[int, Row]  # A row and its shard.


@dataclass(frozen=True)
class _Job:
    entry: Entry
    stamp: dict[str, Any]
    old: _Place | None


def _labelled(row: Row, entry: Entry) -> Row:
    """`row` with whatever the user's CSV says."""
    given: dict[str, Any] = {name: getattr(entry, name) for name in ("id", "title", "artist", "album")}
    return replace(row, **{name: value for name, value in given.items() if value})


def _hash_or_none(path: str) -> bytes | None:
    with suppress(OSError):
        return content_hash(path) if os.path.isfile(path) else None
    return None


class Ingest:
    """One run of `Catalogue.add`. The caller holds the writer's lock."""

    def __init__(self, stores: Sequence[Store], *, retry: bool, progress: Callable[[Progress], None] | None) -> None:
        self._stores, self._retry, self._progress = stores, retry, progress
        self.counts = Counter[str]()
        self.problems: dict[str, list[Problem]] = {"skipped": [], "failed": [], "warnings": []}
        self._changes: dict[int, Changes] = defaultdict(Changes)
        self._done = self._total = self._waiting = 0
        self._committed = time.monotonic()

    def run(self, entries: Sequence[Entry], analyse: Analyser, after_chunk: Callable[[], None]) -> None:
        """Analyse and store what is new or changed. What is finished is kept, even after Ctrl-C."""
        self._total = len(entries)
        for first in range(0, len(entries), _CHUNK):
            jobs = self._plan(entries[first : first + _CHUNK])
            self._commit()
            try:
                outcomes = analyse((job.entry.path for job in jobs), self._stores[0].method) if jobs else ()
                for job, outcome in zip(jobs, outcomes, strict=True):
                    self._take(job, outcome)
            finally:
                self._commit()
            if jobs and first + _CHUNK < len(entries):
                after_chunk()

    def _plan(self, entries: Sequence[Entry]) -> list[_Job]:
        """Settle every file that needs no analysis, and return the others."""
        stamps = {}
        for entry in entries:
            try:
                stamps[entry.path] = stamp(os.stat(entry.path))
            except OSError as error:
                self._reject(entry.path, Rejected("failed", f"cannot be read ({error.strerror}); check the path"))
        entries = [entry for entry in entries if entry.path in stamps]
        by_path, by_id, by_size, remembered = self._known(entries, stamps)
        jobs, claimed = [], set[str]()
        for entry in entries:
            now, old, owner = stamps[entry.path], by_path.get(entry.path), by_id.get(entry.id or "")
            if owner and owner != old:
                if old or os.path.lexists(owner[1].path) or owner[1].id in claimed:
                    reason = f"its id {entry.id!r} belongs to {owner[1].path}; remove that track, or use another id"
                    self._reject(entry.path, Rejected("failed", reason))
                    continue
                old = owner
            problem = remembered.get(entry.path)
            same = (
                old and old[1].path == entry.path and (old[1].size, old[1].modified) == (now["size"], now["modified"])
            )
            if not same and problem and problem[:2] == (now["size"], now["modified"]) and not self._retry:
                self._reject(entry.path, problem[2])
                continue
            if not same:
                gone = (p for p in by_size[now["size"]] if p[1].id not in claimed)
                sources = [p for p in ([old] if old else gone) if p[1].size == now["size"]]
                content = _hash_or_none(entry.path) if sources else None
                same = next((place for place in sources if place[1].content == content), None)
                old = same or old
            if old:
                claimed.add(old[1].id)
            if old and same:
                self._keep(old, replace(_labelled(old[1], entry), path=entry.path, **now), forget=bool(problem))
            else:
                jobs.append(_Job(entry, now, old))
        return jobs

    def _known(self, entries: Sequence[Entry], stamps: dict[str, dict[str, Any]]) -> tuple[Any, Any, Any, Any]:
        """Stored tracks by path, by id and (for new paths) by size; and remembered problems by path."""
        by_path, by_id, by_size = dict[str, _Place](), dict[str, _Place](), defaultdict(list)
        remembered: dict[str, tuple[int, int, Rejected]] = {}
        for shard, store in enumerate(self._stores):
            with store.tables() as tables:
                by_path |= {row.path: (shard, row) for row in tables.rows_among("path", stamps)}
                by_id |= {
                    row.id: (shard, row) for row in tables.rows_among("id", filter(None, (e.id for e in entries)))
                }
                remembered |= tables.problems(list(stamps))
        if sizes := {now["size"] for path, now in stamps.items() if path not in by_path}:
            for shard, store in enumerate(self._stores):
                with store.tables() as tables:
                    for row in tables.rows_among("size", sizes):
                        by_size[row.size].append((shard, row))
        for size, places in by_size.items():  # Only a track whose file has gone can have moved.
            by_size[size] = [place for place in places if not os.path.lexists(place[1].path)]
        return by_path, by_id, by_size, remembered

    def _keep(self, old: _Place, row: Row, *, forget: bool) -> None:
        self.counts["unchanged" if row.path == old[1].path else "moved"] += 1
        self._done += 1
        if row != old[1]:
            self._changes[old[0]].update.append(row)
        if forget:
            self._problems_of(row.path).forget.append(row.path)

    def _reject(self, path: str, why: Rejected) -> None:
        self.problems[why.kind].append(Problem(path, why.reason))
        self._done += 1

    def _problems_of(self, path: str) -> Changes:
        return self._changes[shard_of(path, len(self._stores))]

    def _take(self, job: _Job, outcome: Analysed | Rejected) -> None:
        path = job.entry.path
        if isinstance(outcome, Rejected):  # An earlier analysis of the file stays.
            self._reject(path, outcome)
            if outcome.lasting:
                self._problems_of(path).remember.append((path, job.stamp["size"], job.stamp["modified"], outcome))
        else:
            row = _labelled(replace(outcome.row, id=job.old[1].id) if job.old else outcome.row, job.entry)
            changes = self._changes[job.old[0] if job.old else shard_of(row.id, len(self._stores))]
            changes.insert.append(replace(outcome, row=row))
            changes.delete += [job.old[1].serial] if job.old else []
            self._problems_of(path).forget.append(path)
            self.counts.update(added=1, replaced=int(job.old is not None))
            self._done += 1
            if outcome.warning:
                self.problems["warnings"].append(Problem(path, outcome.warning))
        self._waiting += 1
        if self._waiting >= BATCH_FILES or time.monotonic() - self._committed > BATCH_SECONDS:
            self._commit()
        elif self._progress:
            self._progress(Progress(self._done, self._total))

    def _commit(self) -> None:
        batches, self._changes, self._waiting = self._changes, defaultdict(Changes), 0
        for shard, changes in batches.items():
            self._stores[shard].apply(changes)
        self._committed = time.monotonic()
        if self._progress:
            stored = tuple(item.row.path for changes in batches.values() for item in changes.insert)
            self._progress(Progress(self._done, self._total, stored))
