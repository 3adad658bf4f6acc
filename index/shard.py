"""The first pass of a search, within one shard. It runs here or on a cluster's worker."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..engine.arrays import Array
from ..engine.features.pattern import unpack_pattern
from ..engine.features.segments import Frames
from .records import Payload, Row
from .shortlist import Shortlist
from .store import Store


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def threads() -> ThreadPoolExecutor:
    """Threads for the kernels. More than four would only queue for the Python between them."""
    return ThreadPoolExecutor(min(4, cores()), thread_name_prefix="songkin")


@dataclass(frozen=True)
class CoverRequest:
    """Screen `shortlist` tracks (None: all) against `chroma`, and return the best `keep`."""

    chroma: Frames
    shortlist: int | None
    keep: int


@dataclass(frozen=True)
class RhythmRequest:
    """As `CoverRequest`, for a rhythm pattern, among tracks whose tempo lies within `tempi`."""

    pattern: Array
    tempi: tuple[float, float]
    shortlist: int | None
    keep: int


@dataclass(frozen=True)
class Candidate:
    """A track that passed the first pass."""

    score: float
    row: Row
    payload: Payload


@dataclass(frozen=True)
class Screened:
    """A shard's answer."""

    tracks: int  #: in the shard
    candidates: list[Candidate]
    serials: Array  #: all that were screened,
    scores: Array  #: and their scores


class Shard:
    """A database and its vector files."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self.shortlist = Shortlist(self.store)

    def screen(self, request: CoverRequest | RhythmRequest) -> Screened:
        """Score the shortlist, and fetch the best."""
        tracks, serials = self._chosen(request)
        score = self._scorer(request)
        screened, scores, best = list[int](), list[float](), dict[int, tuple[float, Payload]]()
        for page in self.store.payload_pages(serials):
            values = score(list(page.values()))
            screened += page
            scores += values
            best |= dict(zip(page, zip(values, page.values(), strict=True), strict=True))
            if len(best) > request.keep:  # Ties stay, so that the order of storage decides nothing.
                least = sorted(value for value, _ in best.values())[-request.keep]
                best = {serial: item for serial, item in best.items() if item[0] >= least}
        with self.store.tables() as tables:
            rows = tables.rows_among("serial", best)
        candidates = [Candidate(best[row.serial][0], row, best[row.serial][1]) for row in rows]
        return Screened(tracks, candidates, np.array(screened, np.int64), np.array(scores))

    def _chosen(self, request: CoverRequest | RhythmRequest) -> tuple[int, list[int]]:
        with self.store.tables() as tables:
            tracks, size = tables.count(), request.shortlist
            if isinstance(request, RhythmRequest):
                among = tables.serials("tempo BETWEEN ? AND ?", *request.tempi)
            elif size is None or tracks <= size:
                return tracks, tables.serials()
        if isinstance(request, CoverRequest):
            return tracks, self.shortlist.covers(request.chroma, size or tracks)
        return tracks, among if size is None or len(among) <= size else self.shortlist.rhythms(
            request.pattern, size, among
        )

    def _scorer(self, request: CoverRequest | RhythmRequest) -> Callable[[list[Payload]], list[float]]:
        if isinstance(request, RhythmRequest):
            return lambda page: [float(np.vdot(unpack_pattern(p.rhythm), request.pattern)) for p in page]
        from ..engine.match.matchers import matcher_for

        matcher = matcher_for(request.chroma, self.store.method)
        return lambda page: list(threads().map(lambda payload: matcher.screen(self.store.chroma(payload)), page))
