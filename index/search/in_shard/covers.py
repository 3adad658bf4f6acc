"""The shortlist, the coarse pass and the first pass of a cover query."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from ....engine.method import Scorer
from ....engine.methods import get_method
from ...parallel import threads
from ...storage.store import Page, Store
from ..requests import Candidate, CoverRequest, ShardResult
from ..shortlist import Shortlist

#: A page is cut into this many batches for the threads, unless they would exceed `_LARGEST_BATCH` tracks.
_BATCHES, _LARGEST_BATCH = 8, 125
#: A shortlist is read in small pages, so that the threads start early and never wait long.
_SHORT_PAGE = 500


def _scored(pages: Iterable[Page], score: Scorer) -> Iterator[tuple[Page, list[float]]]:
    """Each page with its scores. The threads work on one page while the next is read."""

    def start(page: Page) -> tuple[Page, Iterator[list[float]]]:
        # Tracks with one segment size are aligned together, so few sizes make a batch quick.
        page = dict(sorted(page.items(), key=lambda item: item[1].segment_size))
        chromas = [payload.packed_chroma for payload in page.values()]
        size = max(1, min(_LARGEST_BATCH, len(page) // _BATCHES))
        return page, threads().map(score, [chromas[first : first + size] for first in range(0, len(page), size)])

    # `pairwise` starts the next page before it gives out this one. An empty page at the end lets the last one out.
    started = map(start, chain(pages, [{}]))
    for (page, batches), _next_page in pairwise(started):
        yield page, list(chain.from_iterable(batches))


def _best_of(pages: Iterable[Page], score: Scorer, keep: int) -> tuple[Page, dict[int, float]]:
    """The best `keep` tracks, and every track's score. Ties stay, so that the order of storage decides nothing."""
    best: Page = {}
    scores: dict[int, float] = {}
    for page, page_scores in _scored(pages, score):
        scores.update(zip(page, page_scores, strict=True))
        best |= page
        if len(best) > keep:
            least = sorted(scores[serial] for serial in best)[-keep]
            best = {serial: payload for serial, payload in best.items() if scores[serial] >= least}
    return best, scores


class KeptChroma:
    """The chroma of a small shard, which is kept for its next query."""

    def __init__(self) -> None:
        self._kept: tuple[object, list[Page]] = None, []

    def pages(self, state: object, unread: Iterable[Page]) -> list[Page]:
        """The pages that were kept for this `state` of the database, or else the `unread` ones."""
        kept = self._kept
        if kept[0] != state:
            kept = self._kept = state, list(unread)
        return kept[1]


def search_covers(store: Store, vectors: Shortlist, kept: KeptChroma, request: CoverRequest) -> ShardResult:
    """The best tracks of the first pass, and the scores of all that got it."""
    method, settings = get_method(store.method), request.settings
    with store.tables() as tables:
        tracks = tables.count()
        size = request.shortlist or max(settings.shortlist_for(tracks), request.keep)
        take_all = request.exhaustive or tracks <= size
        serials = tables.serials() if take_all else []
    if not take_all:
        serials = sorted(vectors.covers(request.chroma, size))

    pages: Iterable[Page] = store.payload_pages(serials, _SHORT_PAGE, only="chroma")
    revision = tables.meta.get("revision")  # Format 1 does not name its states.
    if revision and take_all and tracks <= settings.shortlist:
        pages = kept.pages((revision, serials), pages)

    coarse_pass = None if request.exhaustive else method.coarse_pass(request.chroma)
    survivors = max(settings.first_pass_for(tracks, request.chroma.seconds), request.keep)
    if coarse_pass and len(serials) > survivors:
        pages = [_best_of(pages, coarse_pass, survivors)[0]]

    best, scores = _best_of(pages, method.first_pass(request.chroma), request.keep)
    with store.tables() as tables:
        rows = tables.rows_among("serial", best)
    candidates = [Candidate(scores[row.serial], row, best[row.serial]) for row in rows]
    return ShardResult(tracks, candidates, scores, has_decisions=tables.decisions.exists)
