"""The matcher of each method."""

from typing import TypeAlias

from ..features.segments import Frames
from ..features.stored import load_chroma, store_chroma
from ..methods import PAPER_COVER_METHODS
from .chang import ChangMatcher
from .cover import CoverMatcher

Matcher: TypeAlias = CoverMatcher | ChangMatcher


def matcher_for(query: Frames, method: str) -> Matcher:
    """A matcher for the chroma, or the stored segments, of a query."""
    if method not in PAPER_COVER_METHODS:
        return CoverMatcher(query)
    return ChangMatcher(query if query.segmented else load_chroma(*store_chroma(query, method), method))
