"""What the second pass measures for every query of the mixed library, and of each of its sources alone.

These measurements hardly depend on the fitted model, so ``replay.py`` can score and judge them under any model without
searching again. Making them takes about twenty core-minutes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.match.cover import CoverMatcher
from songkin.engine.match.evidence import Evidence
from songkin.engine.match.fitted import Shape
from songkin.engine.methods.default import METHOD
from songkin.engine.settings import CoverSettings, PlaySettings
from songkin.index.evaluation.covers import middle_of
from songkin.index.search.covers import CoverSearch

from .data import in_processes, reusable
from .library import (
    CLIPS,
    MIXED,
    SOUNDS,
    SOURCES,
    catalogue_of,
    number_of,
    numbers_where,
    recordings,
    shards_of,
    stored_chroma,
)

#: The length of a query that is a whole track.
WHOLE = 0
#: The lengths of the queries. The others are the seconds of an excerpt from the middle of the track.
LENGTHS = (WHOLE, 30, 10)
#: Each query is also aligned with this many unrelated tracks that are drawn at random, to show what chance gives.
_RANDOM_PAIRS = 4
#: With these settings a pair is aligned in one direction only, and is never taken for the same recording.
_AS_VERSIONS = CoverSettings(two_way_score=inf, plays=PlaySettings(copy_cosine=inf, atonal_copy_cosine=inf))


class Question(NamedTuple):
    """One search."""

    library: str  #: `MIXED`, or one source
    query: int  #: the number of a recording
    length: int = WHOLE


@dataclass(frozen=True)
class Alignments:
    """Aligned pairs of a query and a candidate. Each array is (pairs,)."""

    evidence: Evidence  #: with an array in place of each number
    library: Array  #: this and the next two are the pair's `Question`
    query: Array
    length: Array
    candidate: Array  #: the number of a recording
    is_random: Array  #: whether the candidate was drawn at random, and not found by the search
    is_copy: Array  #: whether the two are the same recording

    @cached_property
    def source(self) -> Array:
        """That of the query."""
        return recordings().sources[self.query]

    @cached_property
    def is_true(self) -> Array:
        """Whether the two are versions of one work."""
        works = recordings().works
        return (works[self.query] == works[self.candidate]) & (self.source != SOUNDS)

    @cached_property
    def answers(self) -> dict[Question, Array]:
        """The pairs that each search has found, as places in the arrays."""
        found = defaultdict(list)
        for pair in np.flatnonzero(~self.is_random):
            found[Question(self.library[pair], self.query[pair], self.length[pair])].append(pair)
        return {question: np.array(pairs) for question, pairs in found.items()}


def _search(library: str, query: int) -> list[tuple]:
    """The pairs of one recording in one library, at every length. Each is a row of the fields of `Alignments`."""
    paths, sources, works, _ = recordings()
    shards = shards_of(library)
    stored = stored_chroma()
    unrelated = np.flatnonzero(recordings().are_in(MIXED) & (works != works[query]))
    random = np.random.default_rng(query)
    rows = []
    for length in [WHOLE] if sources[query] == CLIPS else LENGTHS:  # Of a clip, only the background is needed.
        excerpt = middle_of(shards, paths[query], length)
        matcher = METHOD.matcher(excerpt.chroma)
        as_versions = CoverMatcher(excerpt.chroma, _AS_VERSIONS)
        ranking = CoverSearch(shards).rank(excerpt)
        found = [(number_of(candidate.row.path), passage, False) for passage, candidate in ranking.aligned]
        if sources[query] == SOUNDS:  # A sound also meets every other sound.
            others = numbers_where(sources == SOUNDS)
            found += [(other, matcher.align(stored[other]), False) for other in others if other != query]
        elif library == MIXED and sources[query] != CLIPS:
            drawn = random.choice(unrelated, _RANDOM_PAIRS)
            found += [(other, as_versions.align(stored[other]), True) for other in drawn]
        for candidate, passage, is_random in found:
            # The search does not measure a copy as a version, but the arrays need numbers for it.
            evidence = passage.evidence or as_versions.align(stored[candidate]).evidence
            rows.append((evidence, library, query, length, candidate, is_random, passage.same_recording))
    return rows


def _stacked(pairs: Sequence[Evidence]) -> Evidence:
    """The evidence of many `pairs` as one, with an array in place of each number."""
    columns = {field.name: [getattr(pair, field.name) for pair in pairs] for field in fields(Evidence)}
    reverse = None
    if any(columns.pop("reverse")):  # A pair that was aligned in one direction only has that one twice.
        reverse = _stacked([pair.reverse or pair for pair in pairs])
    shape = Shape(*np.transpose(columns.pop("shape")))
    totals = columns.pop("totals")
    arrays: dict[str, Any] = {name: np.array(column) for name, column in columns.items()}
    arrays["totals"] = {view: np.array([of_pair[view] for of_pair in totals]) for view in totals[0]}
    return Evidence(shape=shape, reverse=reverse, **arrays)


def _search_all() -> Alignments:
    tasks = [(MIXED, query) for query in range(len(recordings().paths))]
    for source in SOURCES:
        catalogue_of(source)
        tasks += [(source, query) for query in numbers_where(recordings().are_in(source))]
    rows = [row for rows in in_processes(_search, *zip(*tasks, strict=True)) for row in rows]
    evidence, *columns = zip(*rows, strict=True)
    return Alignments(_stacked(evidence), *map(np.array, columns))


@cache
def alignments() -> Alignments:
    """Index the libraries, and query each with its own recordings, as `songkin query` does."""
    catalogue_of(MIXED)
    return reusable("alignments", _search_all)
