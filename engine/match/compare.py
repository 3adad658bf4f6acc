"""Comparing two files, with no catalogue."""

import os
from dataclasses import dataclass, field

from ..arrays import Array
from ..features.extract import Features, extract
from ..features.stored import load_chroma, store_chroma
from ..methods import DEFAULT
from .finding import Finding, findings
from .matchers import matcher_for


@dataclass(frozen=True, kw_only=True)
class Comparison(Finding):
    """How the file `match` relates to the file `query`."""

    query: str
    match: str
    rhythm_similarity: float | None  #: cosine of the two patterns; None if either has no pulse
    query_tempo: float | None
    match_tempo: float | None
    #: Both files' features, and the similarity of their segments, (query, match), for drawing.
    features: tuple[Features, Features] = field(repr=False, compare=False)
    matrix: Array = field(repr=False, compare=False)


def compare(query: str | os.PathLike[str], match: str | os.PathLike[str], *, method: str = DEFAULT) -> Comparison:
    """Compare two audio files. The score is the one that `query` would get with `match` in a catalogue."""
    a, b = extract(query, method=method), extract(match, method=method)
    matcher, candidate = matcher_for(a.chroma, method), load_chroma(*store_chroma(b.chroma, method), method)
    passage = matcher.examine(candidate)
    assert a.rhythm and b.rhythm
    return Comparison(
        **findings(passage, candidates=1, calibrated=matcher.calibrated, start=0, ends=(a.duration, b.duration)),
        query=a.path,
        match=b.path,
        rhythm_similarity=round(a.rhythm.similarity(b.rhythm), 4) if a.rhythm.tempo and b.rhythm.tempo else None,
        query_tempo=a.rhythm.tempo,
        match_tempo=b.rhythm.tempo,
        features=(a, b),
        matrix=matcher.similarity(candidate, passage),
    )
