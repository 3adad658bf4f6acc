"""Asking the shards. A request runs itself on each, here or on a cluster's worker, and their candidates are merged."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from ..storage.features import Payload
from ..storage.records import Row, file_key
from ..storage.shards import Shards
from ..storage.store import Store

T = TypeVar("T")
_log = logging.getLogger("songkin")


@dataclass(frozen=True)
class Candidate:
    """A track that a shard puts forward, with its score there."""

    score: float
    row: Row
    payload: Payload
    detail: Any = None  #: whatever more its request has found


@dataclass(frozen=True)
class ShardResult:
    """A shard's answer to a request."""

    tracks: int  #: in the shard
    candidates: list[Candidate]
    scores: dict[int, float] = field(default_factory=dict)  #: by serial, of all tracks that a cover's first pass saw


class Request(ABC):
    """A search's work in one shard. A subclass holds what that needs, and must survive pickling."""

    @abstractmethod
    def run(self, store: Store) -> ShardResult:
        """One shard's best candidates."""

    def ask(self, shards: Shards) -> list[ShardResult]:
        """Every shard's answer."""
        return ask_shards(shards, self.run)


def ask_shards(shards: Shards, search: Callable[..., ShardResult], **arguments: Any) -> list[ShardResult]:
    """Call ``search(store, **arguments)`` for each shard, here or on a cluster. All of it must survive pickling."""
    answers = shards.ask(partial(search, **arguments))
    if not any(answer.tracks for answer in answers):
        _log.warning(f"{shards.folder}: the catalogue is empty, so nothing can match; add music with `songkin index`")
    return answers


class KeptPages:
    """Pages of a shard that are kept for its next query. Each subclass has its own place in `Store.cached`."""

    def __init__(self, _: Store) -> None:
        self._kept: tuple[object, list[Any]] = None, []

    def pages(self, state: object, unread: Iterable[T]) -> list[T]:
        """The pages that were kept for this `state` of the database, or else the `unread` ones."""
        kept = self._kept
        if kept[0] != state:
            kept = self._kept = state, list(unread)
        return kept[1]


def merge_candidates(answers: Sequence[ShardResult], left_out: Row | None) -> list[Candidate]:
    """All shards' candidates but the track that is to be `left_out`, best first. Links to one file count once."""
    candidates = [candidate for answer in answers for candidate in answer.candidates]
    candidates.sort(key=lambda candidate: (-candidate.score, not candidate.row.is_named, candidate.row.id))
    rows = [left_out] if left_out else []
    contents = Counter(row.content for row in (*rows, *(candidate.row for candidate in candidates)))
    seen = {key for row in rows for key in (row.id, file_key(row))}
    merged = []
    for candidate in candidates:
        key = file_key(candidate.row) if contents[candidate.row.content] > 1 else candidate.row.id
        if key not in seen:
            seen.add(key)
            merged.append(candidate)
    return merged
