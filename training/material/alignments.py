"""What the second pass measures for every query of the mixed library, and of each of its sources alone.

These measurements hardly depend on the fitted model, so ``replay.py`` can score and judge them under any model without
searching again. Making them takes about twenty core-minutes. ``held_out.py`` says which network hears each query.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from itertools import chain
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
from songkin.index.search.query import Query

from .data import in_processes, reusable
from .held_out import groups, network_without, prepare, shards_of, stored_chroma
from .library import CLIPS, MIXED, SOUNDS, SOURCES, number_of, numbers_where, recordings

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


def _rows(question: Question, excerpt: Query, group: str) -> Iterator[tuple]:
    """The pairs of one search. Each is a row of the fields of `Alignments`."""
    _, sources, works, _ = recordings()
    library, query, _ = question
    stored = partial(stored_chroma, group=group)
    as_versions = CoverMatcher(excerpt.chroma, _AS_VERSIONS)
    ranking = CoverSearch(shards_of(library, group)).rank(excerpt)
    found = [(number_of(candidate.row.path), passage, False) for passage, candidate in ranking.aligned]
    if sources[query] == SOUNDS:  # A sound also meets every other sound.
        matcher = METHOD.matcher(excerpt.chroma)
        found += [
            (other, matcher.align(stored(other)), False) for other in numbers_where(sources == SOUNDS) if other != query
        ]
    elif library == MIXED and sources[query] != CLIPS:
        unrelated = np.flatnonzero(recordings().are_in(MIXED) & (works != works[query]))
        drawn = np.random.default_rng((query, question.length)).choice(unrelated, _RANDOM_PAIRS)
        found += [(other, as_versions.align(stored(other)), True) for other in drawn]
    for candidate, passage, is_random in found:
        # The search does not measure a copy as a version, but the arrays need numbers for it.
        evidence = passage.evidence or as_versions.align(stored(candidate)).evidence
        yield evidence, *question, candidate, is_random, passage.same_recording


def excerpt_of(query: int, length: int, group: str) -> Query:
    """A recording, or its middle, as a query of the libraries of a `group`."""
    with network_without(group):
        return middle_of(shards_of(MIXED, group), recordings().paths[query], length)


def _search(query: int, group: str) -> list[tuple]:
    """The `_rows` of one recording at every length, in the mixed library and, for the usual groups, in its source."""
    source = recordings().sources[query]
    rows: list[tuple] = []
    for length in [WHOLE] if source == CLIPS else LENGTHS:  # Of a clip, only the background is needed.
        excerpt = excerpt_of(query, length, group)
        rows += _rows(Question(MIXED, query, length), excerpt, group)
        if source in SOURCES and source != group:
            (own,) = shards_of(source, group).of_file(excerpt.path)
            rows += _rows(Question(source, query, length), replace(excerpt, itself=own.track), group)
    return rows


def _stacked(pairs: Sequence[Evidence]) -> Evidence:
    """The evidence of many `pairs` as one, with an array in place of each number."""
    columns = {field.name: [getattr(pair, field.name) for pair in pairs] for field in fields(Evidence)}
    reverse = None
    if any(columns.pop("reverse")):  # A pair that was aligned in one direction only has that one twice.
        reverse = _stacked([pair.reverse or pair for pair in pairs])
    shape = Shape(*np.transpose(columns.pop("shape")))
    arrays: dict[str, Any] = {}
    for name, column in columns.items():
        is_named = isinstance(column[0], dict)
        arrays[name] = (
            {key: np.array([one[key] for one in column]) for key in column[0]} if is_named else np.array(column)
        )
    return Evidence(shape=shape, reverse=reverse, **arrays)


def _search_all(queries: list[int], by_source: bool) -> dict[int, list[tuple]]:
    own_groups = groups(by_source=by_source)[queries].tolist()
    prepare(tuple(sorted(set(own_groups))))
    return dict(zip(queries, in_processes(_search, queries, own_groups), strict=True))


def alignments(by_source: bool = False) -> Alignments:
    """Query the libraries as `songkin query` does, each time with a network that has not seen the query's `groups`."""
    return _alignments(by_source)


@cache
def _alignments(by_source: bool) -> Alignments:
    found = reusable("alignments", partial(_search_all, list(range(len(groups()))), False))
    if by_source:
        found |= reusable("by-source", partial(_search_all, numbers_where(groups(by_source=True) != groups()), True))
    evidence, *columns = zip(*chain(*found.values()), strict=True)
    return Alignments(_stacked(evidence), *map(np.array, columns))
