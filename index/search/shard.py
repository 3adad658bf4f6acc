"""A search within one shard, up to its first pass. It runs here or on a cluster's worker."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from ...engine.arrays import Array
from ...engine.features.pattern import unpack_pattern
from ...engine.features.segments import Chromagram
from ...engine.features.stored import StoredChroma
from ..parallel import threads
from ..storage.records import Payload, Row
from ..storage.store import Store
from .shortlist import Shortlist

#: The fewest tracks that vector search picks by default, in each shard.
SHORTLIST = 1000
#: Tracks that the cheap pass hands to the first.
FIRST_PASS = 200
#: The most tracks that a thread takes at a time.
_BATCH = 125
#: A shortlist is read in small pages, so that the threads start early and never wait long.
_SHORT_PAGE = 500


def shortlist_size(tracks: int) -> int:
    """The default for covers. It grows about as a vector lookup does, so that neither cost swamps the other."""
    return max(SHORTLIST, round(10_000 * (tracks / 1e6) ** 0.6))


@dataclass(frozen=True)
class CoverRequest:
    """Screen `shortlist` tracks (None: the default) against `chroma`, and return the best `keep`."""

    chroma: Chromagram
    shortlist: int | None
    keep: int
    exhaustive: bool = False  #: give every track the first pass


@dataclass(frozen=True)
class RhythmRequest:
    """Score `shortlist` tracks (None: all) whose tempo lies within `tempi`, and return the best `keep`."""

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


_Page = dict[int, Payload]
_Scorer = Callable[[list[Payload]], list[float]]


def _scored(pages: Iterable[_Page], score: _Scorer) -> Iterator[tuple[_Page, list[float]]]:
    """Each page with its scores. The threads work on one page while the next is read."""

    def started(page: _Page) -> tuple[_Page, Iterator[list[float]]]:
        payloads, size = list(page.values()), max(1, min(_BATCH, len(page) // 8))
        return page, threads().map(score, [payloads[n : n + size] for n in range(0, len(page), size)])

    for (page, batches), _ in pairwise(map(started, chain(pages, [{}]))):
        yield page, list(chain.from_iterable(batches))


def _sift(pages: Iterable[_Page], score: _Scorer, keep: int) -> tuple[_Page, dict[int, float]]:
    """The best `keep` tracks, and every track's score. Ties stay, so that the order of storage decides nothing."""
    best, scores = _Page(), dict[int, float]()
    for page, values in _scored(pages, score):
        scores.update(zip(page, values, strict=True))
        best |= page
        if len(best) > keep:
            least = sorted(scores[serial] for serial in best)[-keep]
            best = {serial: payload for serial, payload in best.items() if scores[serial] >= least}
    return best, scores


def _on_payloads(score: Callable[[list[StoredChroma]], list[float]]) -> _Scorer:
    return lambda payloads: score([(payload.segment_size, payload.chroma) for payload in payloads])


class Shard:
    """A database and its vector files."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self.shortlist = Shortlist(self.store)

    def screen(self, request: CoverRequest | RhythmRequest) -> Screened:
        """Score the shortlist, and fetch the best."""
        tracks, pages, score = self._covers(request) if isinstance(request, CoverRequest) else self._rhythms(request)
        best, scores = _sift(pages, score, request.keep)
        with self.store.tables() as tables:
            rows = tables.rows_among("serial", best)
        candidates = [Candidate(scores[row.serial], row, best[row.serial]) for row in rows]
        return Screened(tracks, candidates, np.array(list(scores), np.int64), np.array(list(scores.values())))

    def _covers(self, request: CoverRequest) -> tuple[int, Iterable[_Page], _Scorer]:
        """The size of the shard, the tracks that get a first pass, and that pass."""
        from ...engine.match.matchers import cheap_pass, first_pass

        with self.store.tables() as tables:
            tracks = tables.count()
            size = request.shortlist or max(shortlist_size(tracks), request.keep)
            whole = tables.serials() if request.exhaustive or tracks <= size else None
        serials = sorted(self.shortlist.covers(request.chroma, size)) if whole is None else whole
        pages: Iterable[_Page] = self.store.payload_pages(serials)
        cheap, keep = cheap_pass(request.chroma, self.store.method), max(FIRST_PASS, request.keep)
        if cheap and not request.exhaustive and len(serials) > keep:
            pages = [_sift(self.store.payload_pages(serials, _SHORT_PAGE), _on_payloads(cheap), keep)[0]]
        return tracks, pages, _on_payloads(first_pass(request.chroma, self.store.method))

    def _rhythms(self, request: RhythmRequest) -> tuple[int, Iterable[_Page], _Scorer]:
        """As `_covers`, with exact cosines for a pass."""
        with self.store.tables() as tables:
            tracks, serials = tables.count(), tables.serials_by_tempo(*request.tempi)
        if request.shortlist and len(serials) > request.shortlist:
            serials = self.shortlist.rhythms(request.pattern, request.shortlist, serials)

        def cosines(payloads: list[Payload]) -> list[float]:
            return [float(np.vdot(unpack_pattern(payload.rhythm), request.pattern)) for payload in payloads]

        return tracks, self.store.payload_pages(serials), cosines
