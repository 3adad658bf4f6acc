"""Search by rhythm: each shard scores its nearest patterns, and the best of all are given, each recording once."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from ...engine.arrays import Array
from ...engine.features import groove
from ...engine.features.groove import Rhythm, chance
from ...engine.methods import get_method
from ...engine.tempo_range import TempoRange, tempo_in_range
from ..results import MISSING, RhythmMatch, RhythmResult
from ..storage.features import BAR, RHYTHM, Payload
from ..storage.shards import Shards
from ..storage.store import Store
from . import QueryOptions, Search, option
from .query import Query
from .shard import Candidate, ShardResult, ask_shards, merge_candidates
from .shortlist import USUAL_SETTINGS, Shortlist

#: Two tracks are tested for being one recording from this similarity of their rhythms. Unrelated ones have 0.25.
_COPY_SIMILARITY = 0.6
#: Copies rank close together. So a track is compared only with the query and with this many tracks before it.
_RECENT_TRACKS = 100
#: Of those, this many with the most similar rhythms are tested.
_MOST_COPY_TESTS = 3


@dataclass(frozen=True, kw_only=True)
class RhythmOptions(QueryOptions):
    """What a query by rhythm wants of the tempo, and of copies."""

    tempo_within: float | None = option(
        None,
        "List only tracks within this percentage of the query's tempo.",
        metavar="PERCENT",
        least=0,
        most=1000,
        label="Tempo range",
        choices=((None, "Any tempo"), (3, "Within 3%"), (8, "Within 8%"), (16, "Within 16%")),
    )
    prefer_tempo: bool = option(False, "Rank tracks lower the more their tempo differs.")
    half_double: bool = option(
        False, "Count half and double time as the same tempo.", needs=("tempo_within", "prefer_tempo")
    )
    all_copies: bool = option(False, "List every copy of a recording, and those of the query too.", label="All copies")

    @property
    def ignores_octaves(self) -> bool:
        """Whether half and double time are as good as the same tempo. To name a range of tempi is to say so."""
        return self.half_double or self.tempo_range is not None

    def allowed_tempi(self, tempo: float) -> tuple[TempoRange, ...] | None:
        """The ranges in which a track's stored tempo may lie, for a query at `tempo`. None if it may lie anywhere."""
        if self.tempo_within is None:
            return None
        centres, share = (tempo, tempo / 2, tempo * 2) if self.ignores_octaves else (tempo,), self.tempo_within / 100
        return tuple((centre * (1 - share), centre * (1 + share)) for centre in centres)


def _search_shard(store: Store, rhythm: Rhythm, tempo: float, keep: int, options: RhythmOptions) -> ShardResult:
    """The `keep` tracks whose rhythm is nearest to that of a query at `tempo`, among those with an allowed tempo."""
    allowed = options.allowed_tempi(tempo)
    with store.tables() as tables:
        tracks = tables.count()
        size = tracks if options.exhaustive else max(options.shortlist or USUAL_SETTINGS.shortlist, keep) + 1
        serials = tables.serials_by_tempo(allowed or [(0, math.inf)]) if allowed or tracks <= size else None
    if serials is None or len(serials) > size:
        serials = sorted(store.cached(Shortlist).rhythms(rhythm.pattern, size, among=serials))

    scores: dict[int, float] = {}
    for page in filter(None, store.payload_pages(serials, only=ByRhythm.features)):
        similarities = rhythm.similarities([payload.rhythm(store.method) for payload in page.values()])
        with store.tables() as tables:
            tempi = tables.tempi(page)  # A track without a pulse has none, and is never a match.
        if options.prefer_tempo:
            ratios = np.array([tempi.get(serial, 1.0) for serial in page]) / tempo
            distances = groove.tempo_distances(ratios, half_double=options.ignores_octaves)
            similarities = similarities * groove.scores(distances)
        scores |= {serial: score for serial, score in zip(page, similarities.tolist(), strict=True) if serial in tempi}

    best = store.payloads(heapq.nlargest(keep, scores, key=lambda serial: (scores[serial], -serial)))
    return ShardResult(tracks, [Candidate(scores[row.serial], row, best[row.serial]) for row in store.rows_of([*best])])


def _are_copies(a: Payload, b: Payload, method: str) -> bool:
    """Whether two tracks are the same recording, by the test of a cover query."""
    if a.packed_chroma == b.packed_chroma:
        return True
    return get_method(method).matcher(a.segments(method)).align(b.segments(method)).same_recording


def _each_recording_once(query: Query, candidates: Sequence[Candidate], method: str) -> Iterator[Candidate]:
    """The `candidates` that are no copy of an earlier one, or of the query's own track. A missing file hides none."""
    shown = [(query.payload, query.payload.rhythm(method))] if query.itself else []
    for candidate in candidates:
        rhythm = candidate.payload.rhythm(method)
        recent = shown[:1] + shown[1:][-_RECENT_TRACKS:]
        likeness = rhythm.similarities([other for _, other in recent]) if recent else np.zeros(0)
        suspects = [recent[n][0] for n in np.argsort(-likeness)[:_MOST_COPY_TESTS] if likeness[n] >= _COPY_SIMILARITY]
        if not any(_are_copies(suspect, candidate.payload, method) for suspect in suspects):
            if candidate.row.looked_for().status != MISSING:
                shown.append((candidate.payload, rhythm))
            yield candidate


def _nearest_tracks(shards: Shards, query: Query, rhythm: Rhythm, options: RhythmOptions) -> list[Candidate]:
    """The candidates to show. Copies take places, so the shards are asked for more until there are enough."""
    keep = 2 * options.top + 1
    while True:
        answers = ask_shards(shards, _search_shard, rhythm=rhythm, tempo=query.tempo, keep=keep, options=options)
        candidates = merge_candidates(answers, query.itself)
        has_all = all(len(answer.candidates) < keep for answer in answers)
        if not has_all:  # Below the last of a shard that has more to give, the order is not yet known.
            del candidates[keep - 1 :]
        distinct = candidates if options.all_copies else _each_recording_once(query, candidates, shards.method)
        found = list(islice(distinct, options.top))
        if has_all or len(found) == options.top:
            return found
        keep *= 4


def _as_tuples(pattern: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, pattern.astype(float).round(4).tolist()))


def _one_in(share: float) -> str:
    """How unusual a likeness is, for a table. Our data cannot vouch for odds beyond a thousand."""
    if share < 0.001:
        return "<1 in 1000"
    return f"1 in {float(f'{1 / share:.2g}'):.0f}" if share < 0.5 else "common"


class ByRhythm(Search):
    """Tracks with the same groove, at any tempo."""

    label = "Same rhythm"
    result = RhythmResult
    features = (RHYTHM, BAR)
    options = RhythmOptions
    columns = ("tempo", "pulse", "chance", "note")
    spare = ("pulse", "id", "artist", "chance")

    def answer(self, shards: Shards, query: Query, options: RhythmOptions) -> RhythmResult:
        rhythm = query.payload.rhythm(shards.method)

        def as_match(rank: int, found: Candidate) -> RhythmMatch:
            theirs = found.payload.rhythm(shards.method)
            return RhythmMatch(
                rank=rank,
                score=round(found.score, 5),
                chance=chance(rhythm, theirs),
                pattern=_as_tuples(theirs.pattern),
                **vars(found.row.looked_for().track(options.tempo_range)),
            )

        nearest = _nearest_tracks(shards, query, rhythm, options) if query.tempo else []
        matches = tuple(map(as_match, count(1), nearest))
        return RhythmResult(
            **query.result_fields(options.tempo_range),
            note=None if matches else "no match" if query.tempo else "no pulse",
            tempo=tempo_in_range(query.tempo, options.tempo_range),
            pulse=query.pulse,
            matches=matches,
            pattern=_as_tuples(rhythm.pattern),
        )

    def cells(self, match: RhythmMatch) -> dict[str, str | float | None]:
        odds = None if match.chance is None else _one_in(match.chance)
        return {**super().cells(match), "chance": odds, "bpm": f"{match.tempo:.0f}", "pulse": f"{match.pulse:.2f}"}

    def about_query(self, result: RhythmResult) -> str | None:
        return f"{result.tempo:.0f} bpm" if result.tempo else None

    def remark(self, result: RhythmResult) -> str | None:
        no_pulse = "No pulse: the query has no steady beat, so there is no rhythm to search for."
        return no_pulse if result.note == "no pulse" else super().remark(result)
