"""Ranking a catalogue's tracks as versions of a query. Each stage keeps fewer tracks, and looks at them more closely.

1. In a large shard, vector search picks a *shortlist* (``shortlist.py``). Only those tracks are read.
2. The *coarse pass* aligns them very roughly, if there are many and the method has such a pass.
3. The *first pass* aligns the rest roughly, and each shard returns its best.
4. The *second pass* aligns the best of all shards in full, and gives their scores.

`SearchSettings` says how many tracks each stage keeps. ``covers.py`` judges the result.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

from ...engine.features.segments import Chromagram
from ...engine.match.passage import PairEvidence, Passage
from ...engine.method import Method, Scorer
from ...engine.methods import get_method
from ..storage.features import ALIGNED, Payload
from ..storage.shards import Shards
from ..storage.store import Page, Store
from ..workers import batched, in_threads, threads
from .query import Query
from .shard import Candidate, ShardResult, ask_shards, merge_candidates
from .shortlist import USUAL_SETTINGS, SearchSettings, Shortlist

#: Tracks that are read at a time. They are few, so that the threads start early and never wait long.
_PAGE_TRACKS = 500
#: A page is cut into this many batches for the threads.
_BATCHES_PER_PAGE = 8

#: A candidate that has had the second pass, after its passage.
Aligned: TypeAlias = tuple[Passage, Candidate]


def _batches(page: Page) -> Iterator[Page]:
    """Cut a page into batches for the threads."""
    return map(dict, batched(list(page.items()), max(1, len(page) // _BATCHES_PER_PAGE)))


def rough_scores(page: Page, scorer: Scorer) -> dict[int, float]:
    """What the coarse or the first pass gives the tracks of a `page`, with the same keys."""
    scores = scorer([payload.packed_for_search for payload in page.values()]) if page else []
    return dict(zip(page, scores, strict=True))


def _best_of(
    pages: Iterable[Page], scorer: Scorer, keep: int, favoured: Sequence[int] = ()
) -> tuple[Page, dict[int, float]]:
    """The best `keep` tracks and the `favoured` serials; and every track's score.

    Tracks that tie with the last one stay, so that the order of storage decides nothing.
    """
    best: Page = {}
    scores: dict[int, float] = {}
    batches = chain.from_iterable(map(_batches, pages))
    for batch, batch_scores in in_threads(lambda batch: (batch, rough_scores(batch, scorer)), batches):
        scores |= batch_scores
        best |= batch
        if len(best) > keep:
            least = sorted(scores[serial] for serial in best)[-keep]
            best = {serial: one for serial, one in best.items() if scores[serial] >= least or serial in favoured}
    return best, scores


def _search_shard(
    store: Store, chroma: Chromagram, keep: int, shortlist: int | None, exhaustive: bool, settings: SearchSettings
) -> ShardResult:
    """Stages 1 to 3: the best `keep` tracks of the first pass, and the scores of all that got it."""
    method = get_method(store.method)
    with store.tables() as tables:
        tracks = tables.count()
        size = shortlist or max(settings.shortlist_for(tracks, chroma.seconds), keep)
        takes_all = exhaustive or tracks <= size
        serials = tables.serials() if takes_all else []
    by_votes = [] if takes_all else store.cached(Shortlist).covers([chroma], size)[0]
    serials += sorted(by_votes)

    pages: Iterable[Page] = store.payload_pages(serials, _PAGE_TRACKS, only=ALIGNED)
    if takes_all and tracks <= settings.shortlist:
        pages = store.kept("chroma", (tables.meta["revision"], serials), partial(list, pages))

    survivors = max(settings.first_pass_for(tracks, chroma.seconds), keep)
    if not exhaustive and len(serials) > survivors and (coarse_pass := method.coarse_pass(chroma)):
        pages = [_best_of(pages, coarse_pass, survivors, by_votes[: settings.past_coarse_pass])[0]]

    best, scores = _best_of(pages, method.first_pass(chroma), keep)
    candidates = [Candidate(scores[row.serial], row, best[row.serial]) for row in store.rows_of(list(best))]
    return ShardResult(tracks, candidates, scores)


class Ranking(NamedTuple):
    """The outcome of all stages, before it is judged and cut to length."""

    aligned: list[Aligned]  #: best first
    answers: Sequence[ShardResult]  #: of each shard
    #: Whether no option has widened or narrowed the search.
    is_usual: bool
    #: The tracks that only their words have brought in.
    joined: Sequence[Aligned] = ()


def evidence_of(aligned: Iterable[Aligned]) -> list[PairEvidence]:
    """What the judge needs of each of some candidates."""
    return [passage.for_judge() for passage, _ in aligned]


@dataclass(frozen=True)
class Ranker:
    """Ranks the tracks of these `shards`."""

    shards: Shards
    shortlist: int | None = None  #: tracks that vector search picks in each shard; by default, as `settings` say
    exhaustive: bool = False  #: whether every track gets the first pass, whatever `shortlist` is
    settings: SearchSettings = USUAL_SETTINGS

    @property
    def method(self) -> Method:
        """The catalogue's method."""
        return get_method(self.shards.method)

    def segments(self, payload: Payload) -> Chromagram:
        """A track's stored chroma."""
        return payload.segments(self.shards.method)

    def rank(self, query: Query, least: int = 0) -> Ranking:
        """Run all stages. At `least` this many tracks get the second pass."""
        settings, shortlist = self.settings, self.shortlist
        keep = max(least, settings.into_second_pass)
        answers = ask_shards(
            self.shards,
            _search_shard,
            chroma=query.chroma,
            keep=keep + 1,  # The query's own entry may take one more place at each stage.
            shortlist=shortlist and shortlist + 1,
            exhaustive=self.exhaustive,
            settings=settings,
        )
        candidates = merge_candidates(answers, query.left_out)
        if not self.exhaustive:
            keep = max(least, settings.second_pass_for([one.score for one in candidates], query.duration))
            if shortlist:  # Where the query has no entry of its own, another track has taken that place.
                keep = min(keep, shortlist * len(answers))
        is_changed = shortlist or self.exhaustive or settings != USUAL_SETTINGS or query.is_copy
        is_usual = not is_changed and least <= settings.unlikely_in_second_pass
        return Ranking(self.second_pass(query, candidates[:keep]), answers, is_usual)

    def second_pass(self, query: Query, candidates: Sequence[Candidate]) -> list[Aligned]:
        """Align the `candidates` in full, and sort them with the best first."""
        matcher = self.method.matcher(query.chroma)
        aligned = threads().map(lambda one: (matcher.align(self.segments(one.payload)), one), candidates)
        return sorted(aligned, key=lambda pair: (-pair[0].score, pair[1].row.id))
