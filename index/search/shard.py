"""Asking the shards: a search runs one function on each, here or on a cluster's worker, and merges their candidates."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...engine.errors import logger
from ..storage.features import Payload
from ..storage.records import Row, file_key
from ..storage.shards import Shards


@dataclass(frozen=True)
class Candidate:
    """A track that a shard puts forward, with its score there, and those of its stored features that were read."""

    score: float
    row: Row
    payload: Payload
    detail: Any = None  #: whatever more the search has found about it


@dataclass(frozen=True)
class ShardResult:
    """What a search has found in one shard."""

    tracks: int  #: in the shard
    candidates: list[Candidate]
    scores: dict[int, float] = field(default_factory=dict)  #: by serial, of all tracks that a cover's first pass saw


def ask_shards(shards: Shards, search: Callable[..., ShardResult], **arguments: Any) -> list[ShardResult]:
    """Call ``search(store, **arguments)`` for each shard, here or on a cluster. All of it must survive pickling."""
    answers = shards.ask(partial(search, **arguments))
    if not any(answer.tracks for answer in answers):
        cause = "the catalogue is empty, so nothing can match"
        logger.warning(f"{shards.folder}: {cause}; add music with `songkin index`")
    return answers


def merge_candidates(answers: Sequence[ShardResult], left_out: Row | None) -> list[Candidate]:
    """All shards' candidates but the track that is to be `left_out`, best first. Links to one file count once."""
    candidates = [candidate for answer in answers for candidate in answer.candidates]
    candidates.sort(key=lambda candidate: (-candidate.score, not candidate.row.is_named, candidate.row.id))
    contents = Counter(row.content for row in (left_out, *(candidate.row for candidate in candidates)) if row)
    seen = {left_out.id, file_key(left_out)} if left_out else set()
    merged = []
    for candidate in candidates:
        row = candidate.row
        key = file_key(row) if contents[row.content] > 1 else row.id  # Only equal bytes are worth a look at the disk.
        if key not in seen:
            seen.add(key)
            merged.append(candidate)
    return merged
