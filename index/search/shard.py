"""A search within one shard, up to its first pass. It runs here or on a cluster's worker."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...engine.features import groove
from ...engine.features.segments import Chromagram
from ...engine.match.play import Play
from ...engine.method import Scorer
from ...engine.methods import get_method
from ..parallel import threads
from ..storage.records import Payload
from ..storage.store import Store
from .neighbours import neighbours
from .requests import Candidate, CoverRequest, NeighbourRequest, PlayRequest, Request, RhythmRequest, ShardResult
from .shortlist import Shortlist

#: A page is cut into this many batches for the threads, unless they would exceed `_LARGEST_BATCH` tracks.
_BATCHES, _LARGEST_BATCH = 8, 125
#: A shortlist is read in small pages, so that the threads start early and never wait long.
_SHORT_PAGE = 500
#: Each probe of a recording follows its best hit among this many tracks.
_PROBED_TOGETHER = 100
#: A little longer than a short play, so that its neighbours do not outvote it.
_PLAY_WINDOW_SECONDS = 24.0

#: Some tracks' features, by serial.
_Page: TypeAlias = dict[int, Payload]
_PayloadScorer: TypeAlias = Callable[[list[Payload]], list[float]]


def _scored(pages: Iterable[_Page], score: _PayloadScorer) -> Iterator[tuple[_Page, list[float]]]:
    """Each page with its scores. The threads work on one page while the next is read."""

    def start(page: _Page) -> tuple[_Page, Iterator[list[float]]]:
        # Tracks with one segment size are aligned together, so few sizes make a batch quick.
        page = dict(sorted(page.items(), key=lambda item: item[1].segment_size))
        payloads = list(page.values())
        size = max(1, min(_LARGEST_BATCH, len(page) // _BATCHES))
        return page, threads().map(score, [payloads[first : first + size] for first in range(0, len(page), size)])

    # `pairwise` starts the next page before it gives out this one. An empty page at the end lets the last one out.
    started = map(start, chain(pages, [{}]))
    for (page, batches), _next_page in pairwise(started):
        yield page, list(chain.from_iterable(batches))


def _best_of(pages: Iterable[_Page], score: _PayloadScorer, keep: int) -> tuple[_Page, dict[int, float]]:
    """The best `keep` tracks, and every track's score. Ties stay, so that the order of storage decides nothing."""
    best: _Page = {}
    scores: dict[int, float] = {}
    for page, page_scores in _scored(pages, score):
        scores.update(zip(page, page_scores, strict=True))
        best |= page
        if len(best) > keep:
            least = sorted(scores[serial] for serial in best)[-keep]
            best = {serial: payload for serial, payload in best.items() if scores[serial] >= least}
    return best, scores


def _on_chroma(score: Scorer) -> _PayloadScorer:
    return lambda payloads: score([payload.packed_chroma for payload in payloads])


class Shard:
    """A database and its vector files."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self._shortlist = Shortlist(self.store)
        #: The chroma of a small shard, for its next query, and the state of the database that it is from.
        self._kept: tuple[object, list[_Page]] = None, []

    def search(self, request: Request) -> ShardResult:
        """This shard's best candidates."""
        if isinstance(request, CoverRequest):
            return self._search_covers(request)
        if isinstance(request, NeighbourRequest):
            return self._search_neighbours(request)
        return self._search_plays(request) if isinstance(request, PlayRequest) else self._search_rhythms(request)

    def _search_covers(self, request: CoverRequest) -> ShardResult:
        method, settings = get_method(self.store.method), request.settings
        with self.store.tables() as tables:
            tracks = tables.count()
            size = request.shortlist or max(settings.shortlist_for(tracks), request.keep)
            take_all = request.exhaustive or tracks <= size
            serials = tables.serials() if take_all else []
        if not take_all:
            serials = sorted(self._shortlist.covers(request.chroma, size))

        pages: Iterable[_Page] = self.store.payload_pages(serials, _SHORT_PAGE, only="chroma")
        if (
            tracks <= settings.shortlist and take_all and "revision" in tables.meta
        ):  # Format 1 does not name its states.
            pages = self._kept_pages((tables.meta["revision"], serials), pages)
        coarse_pass = None if request.exhaustive else method.coarse_pass(request.chroma)
        survivors = max(settings.first_pass_for(tracks, request.chroma.seconds), request.keep)
        if coarse_pass and len(serials) > survivors:
            best, _ = _best_of(pages, _on_chroma(coarse_pass), survivors)
            pages = [best]
        return self._result(tracks, pages, _on_chroma(method.first_pass(request.chroma)), request.keep)

    def _kept_pages(self, state: object, pages: Iterable[_Page]) -> list[_Page]:
        kept = self._kept
        if kept[0] != state:
            kept = self._kept = state, list(pages)
        return kept[1]

    def _search_neighbours(self, request: NeighbourRequest) -> ShardResult:
        method, settings = get_method(self.store.method), request.settings
        with self.store.tables() as tables:
            tracks = tables.count()
            take_all = tracks <= (request.shortlist or settings.shortlist)
            shortlists = [tables.serials() if take_all else []] * len(request.chromas)
        if not take_all:
            size = (request.shortlist or settings.shortlist_of_neighbours) + 1
            shortlists = self._shortlist.covers_of_each(list(request.chromas.values()), size)
        wanted = sorted(set().union(*shortlists))
        parts = self.store.payload_pages(wanted, only="chroma")
        page = {serial: payload for part in parts for serial, payload in part.items()}
        fingerprints = {serial: payload.fingerprint() for serial, payload in page.items()}

        def neighbours_of(own: int, shortlist: list[int]) -> dict[int, float]:
            others = {fingerprints[serial]: serial for serial in shortlist if serial in page}
            due = [
                serial for key, serial in others.items() if key < own or (key > own and key not in request.meet_later)
            ]
            return neighbours(request.chromas[own], page, due, method, settings)

        found = dict(zip(request.chromas, threads().map(neighbours_of, request.chromas, shortlists), strict=True))
        with self.store.tables() as tables:
            rows = {row.serial: row for row in tables.rows_among("serial", set().union(*found.values()))}
        candidates = [
            Candidate(score, rows[serial], page[serial], found_by=own)
            for own, scores in found.items()
            for serial, score in scores.items()
            if serial in rows
        ]
        return ShardResult(tracks, candidates, {})

    def _search_plays(self, request: PlayRequest) -> ShardResult:
        with self.store.tables() as tables:
            tracks = tables.count()
            take_all = tracks <= (request.shortlist or request.settings.shortlist)
            serials = tables.serials() if take_all else []
        finder = get_method(self.store.method).play_finder(request.chroma)
        if finder is None:
            return ShardResult(tracks, [], {})
        if not take_all:
            serials = self._likely_played(request.chroma, request.shortlist or request.settings.shortlist_of_plays)

        def played_in(page: _Page) -> dict[int, tuple[Payload, list[Play]]]:
            found = finder.find([payload.segments(self.store.method) for payload in page.values()])
            return {serial: (page[serial], plays) for serial, plays in zip(page, found, strict=True) if plays}

        pages = filter(None, self.store.payload_pages(serials, _PROBED_TOGETHER, only="chroma"))
        played = {serial: found for page in threads().map(played_in, pages) for serial, found in page.items()}
        with self.store.tables() as tables:
            rows = tables.rows_among("serial", played)
        return ShardResult(tracks, [Candidate(0.0, row, *played[row.serial]) for row in rows], {})

    def _likely_played(self, chroma: Chromagram, size: int) -> list[int]:
        """The serials that vector search picks, `size` for each of a recording's half-overlapping windows."""
        starts = np.arange(0, max(1, chroma.seconds - _PLAY_WINDOW_SECONDS / 2), _PLAY_WINDOW_SECONDS / 2)
        windows = [chroma.between(start, start + _PLAY_WINDOW_SECONDS).retuned() for start in starts]
        return sorted(set().union(*self._shortlist.covers_of_each(windows, size, plays=True)))

    def _search_rhythms(self, request: RhythmRequest) -> ShardResult:
        with self.store.tables() as tables:
            tracks = tables.count()
            size = request.shortlist or tracks
            must_list = request.tempi or tracks <= size
            allowed = tables.serials_by_tempo(request.tempi or [(0, math.inf)]) if must_list else None
        if allowed is None or len(allowed) > size:
            allowed = sorted(self._shortlist.rhythms(request.rhythm.pattern, size, among=allowed))

        best: list[Candidate] = []
        for page in filter(None, self.store.payload_pages(allowed, only="rhythm")):
            best += self._nearest_rhythms(request, page)
            best = heapq.nlargest(request.keep, best, key=lambda one: (one.score, -one.row.serial))
        return ShardResult(tracks, best, {})

    def _nearest_rhythms(self, request: RhythmRequest, page: _Page) -> list[Candidate]:
        """At least the best of a page that have a pulse. Rows are slow to read in a large shard, so few are."""
        serials = np.array(list(page))
        scores = request.rhythm.similarities([payload.unpacked_rhythm() for payload in page.values()])
        found: list[Candidate] = []
        with self.store.tables() as tables:
            if request.prefer_tempo:
                tempi = tables.tempi(page)
                ratios = np.array([tempi.get(serial, 1.0) for serial in page]) / request.rhythm.tempo
                scores = scores * groove.scores(groove.tempo_distances(ratios, half_double=request.half_double))
            order, count = np.argsort(-scores, kind="stable"), 2 * request.keep
            while len(order) and len(found) < request.keep:
                some = dict(zip(serials[order[:count]].tolist(), scores[order[:count]].tolist(), strict=True))
                rows = tables.rows_among("serial", some)
                found += [Candidate(some[row.serial], row, page[row.serial]) for row in rows if row.tempo]
                order, count = order[count:], 4 * count
        return found

    def _result(self, tracks: int, pages: Iterable[_Page], score: _PayloadScorer, keep: int) -> ShardResult:
        best, scores = _best_of(pages, score, keep)
        with self.store.tables() as tables:
            rows = tables.rows_among("serial", best)
        candidates = [Candidate(scores[row.serial], row, best[row.serial]) for row in rows]
        return ShardResult(tracks, candidates, scores, has_decisions=tables.decisions.exists)
