"""The passes of each method: a cheap one, a first one, and the matcher that examines the best candidates."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..features.segments import Chromagram
from ..features.stored import StoredChroma, load_chroma, store_chroma
from ..methods import PAPER_COVER_METHODS
from .chang import ChangMatcher
from .cover import CoverMatcher
from .screening import Screen

Matcher: TypeAlias = CoverMatcher | ChangMatcher
Pass: TypeAlias = Callable[[Sequence[StoredChroma]], list[float]]
#: A query shorter than this needs finer segments in the cheap pass, and can afford them.
_SHORT_SECONDS = 125


def _paper_matcher(query: Chromagram, method: str) -> ChangMatcher:
    return ChangMatcher(query if query.segmented else load_chroma(*store_chroma(query, method), method))


def cheap_pass(query: Chromagram, method: str) -> Pass | None:
    """An alignment of coarse segments, which thins out a long shortlist. The paper's methods have none."""
    if method in PAPER_COVER_METHODS:
        return None
    return Screen(query, pool=2 if query.seconds < _SHORT_SECONDS else 3, graded=True)


def first_pass(query: Chromagram, method: str) -> Pass:
    """OTI, the binary similarity matrix, and Smith-Waterman."""
    if method not in PAPER_COVER_METHODS:
        return Screen(query, pool=1, graded=False)
    matcher = _paper_matcher(query, method)
    return lambda candidates: [matcher.screen(load_chroma(*stored, method)) for stored in candidates]


def matcher_for(query: Chromagram, method: str) -> Matcher:
    """A matcher for the chroma, or the stored segments, of a query."""
    return _paper_matcher(query, method) if method in PAPER_COVER_METHODS else CoverMatcher(query)
