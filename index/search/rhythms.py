"""A rhythm query over all shards."""

from dataclasses import dataclass

import numpy as np

from ...engine.arrays import Array
from ...engine.features import groove
from ...engine.features.pattern import Rhythm, stacked
from ...engine.tempo_range import TempoRange, counted
from ..results import RhythmMatch, RhythmResult
from .query import Query, merge_candidates
from .requests import AskShards, Candidate, RhythmRequest
from .settings import SearchSettings


@dataclass(frozen=True, kw_only=True)
class TempoWishes:
    """What the user wants of the tempo; see `Catalogue.query`."""

    within: float | None = None
    half_double: bool = False
    preferred: bool = False
    counted_in: TempoRange | None = None

    def ranges(self, tempo: float) -> tuple[TempoRange, ...] | None:
        """Where a track's stored tempo may lie, for a query at `tempo`. None if anywhere.

        A user who names a range has said which octave counts, so a track that is stored at another one is as good.
        """
        if self.within is None:
            return None
        centres = (tempo, tempo / 2, tempo * 2) if self.ignores_octaves else (tempo,)
        return tuple((centre * (1 - self.within / 100), centre * (1 + self.within / 100)) for centre in centres)

    @property
    def ignores_octaves(self) -> bool:
        """Whether half and double time are as good as the same tempo."""
        return self.half_double or self.counted_in is not None


def _as_tuples(pattern: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, pattern.astype(float).round(4).tolist()))


def _match(rank: int, query: Rhythm, candidate: Candidate, wishes: TempoWishes) -> RhythmMatch:
    theirs = candidate.payload.unpacked_rhythm(candidate.row, published=query.published)
    chance = None
    if not query.published:
        distances = groove.distances(stacked([query]), stacked([theirs]))[0]
        chance = float(np.round(groove.chances(query.pattern, distances)[0], 6))
    track = candidate.row.track(wishes.counted_in)
    return RhythmMatch(
        rank=rank, score=round(candidate.score, 5), chance=chance, pattern=_as_tuples(theirs.pattern), **vars(track)
    )


def search_rhythms(
    ask_shards: AskShards, query: Query, *, top: int, shortlist: int | None, exhaustive: bool, wishes: TempoWishes
) -> RhythmResult:
    """The `top` tracks with a pulse whose rhythms are nearest a query's."""
    rhythm = query.rhythm
    assert rhythm
    matches, itself, note = [], None, "no pulse"
    if rhythm.tempo:
        request = RhythmRequest(  # The query's own entry may take one more place at each stage.
            rhythm=rhythm,
            keep=top + 1,
            tempi=wishes.ranges(rhythm.tempo),
            prefer_tempo=wishes.preferred,
            half_double=wishes.ignores_octaves,
            shortlist=None if exhaustive else max(shortlist or SearchSettings().shortlist, top) + 1,
        )
        candidates, itself = merge_candidates(query, ask_shards(request))
        matches = [_match(rank, rhythm, candidate, wishes) for rank, candidate in enumerate(candidates[:top], 1)]
        note = "no match"
    return RhythmResult(
        query=query.path,
        duration=round(query.duration, 2),
        itself=itself.track(wishes.counted_in) if itself else None,
        note=None if matches else note,
        warning=query.warning,
        tempo=counted(rhythm.tempo, wishes.counted_in),
        pulse=rhythm.pulse,
        matches=tuple(matches),
        pattern=_as_tuples(rhythm.pattern),
    )
