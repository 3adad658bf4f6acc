"""Probing a long recording for the very recordings of a shard's tracks."""

import numpy as np

from ....engine.features.segments import Chromagram
from ....engine.match.play import Play
from ....engine.methods import get_method
from ...parallel import threads
from ...storage.records import Payload
from ...storage.store import Page, Store
from ..requests import Candidate, PlayRequest, ShardResult
from ..shortlist import Shortlist

#: Each probe of a recording follows its best hit among this many tracks.
_PROBED_TOGETHER = 100
#: A little longer than a short play, so that its neighbours do not outvote it.
_PLAY_WINDOW_SECONDS = 24.0


def search_plays(store: Store, vectors: Shortlist, request: PlayRequest) -> ShardResult:
    """The tracks that are played, each with its plays."""
    with store.tables() as tables:
        tracks = tables.count()
        take_all = tracks <= (request.shortlist or request.settings.shortlist)
        serials = tables.serials() if take_all else []
    finder = get_method(store.method).play_finder(request.chroma)
    if finder is None:
        return ShardResult(tracks, [], {})
    if not take_all:
        serials = _likely_played(vectors, request.chroma, request.shortlist or request.settings.shortlist_of_plays)

    def played_in(page: Page) -> dict[int, tuple[Payload, list[Play]]]:
        found = finder.find([payload.segments(store.method) for payload in page.values()])
        return {serial: (page[serial], plays) for serial, plays in zip(page, found, strict=True) if plays}

    pages = filter(None, store.payload_pages(serials, _PROBED_TOGETHER, only="chroma"))
    played = {serial: found for page in threads().map(played_in, pages) for serial, found in page.items()}
    with store.tables() as tables:
        rows = tables.rows_among("serial", played)
    return ShardResult(tracks, [Candidate(0.0, row, *played[row.serial]) for row in rows], {})


def _likely_played(vectors: Shortlist, chroma: Chromagram, size: int) -> list[int]:
    """The serials that vector search picks, `size` for each of a recording's half-overlapping windows."""
    starts = np.arange(0, max(1, chroma.seconds - _PLAY_WINDOW_SECONDS / 2), _PLAY_WINDOW_SECONDS / 2)
    windows = [chroma.between(start, start + _PLAY_WINDOW_SECONDS).retuned() for start in starts]
    return sorted(set().union(*vectors.covers_of_each(windows, size, plays=True)))
