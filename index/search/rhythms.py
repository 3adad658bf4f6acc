"""Search by rhythm: each shard scores its nearest patterns, and the best of all are given, each recording once."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...engine.arrays import Array
from ...engine.features import groove
from ...engine.features.pattern import Rhythm, stacked
from ...engine.methods import get_method
from ...engine.tempo_range import TempoRange, counted
from ..results import MISSING, RhythmMatch, RhythmResult, Track
from ..storage.features import BAR, RHYTHM, Payload
from ..storage.shards import Shards
from ..storage.store import Page, Store
from . import QueryOptions, Search, option
from .query import Query
from .shard import Candidate, Request, ShardResult, merge_candidates
from .shortlist import SearchSettings, Shortlist

#: Two tracks are tested for being one recording from this similarity of their rhythms. Unrelated ones have 0.25.
_COPY_SIMILARITY = 0.6
#: Copies rank close together. So a track is held against the query and so many before it, and against the nearest few.
_RECENT, _SUSPECTS = 100, 3


@dataclass(frozen=True, kw_only=True)
class RhythmOptions(QueryOptions):
    """What a query by rhythm wants of the tempo, and of copies."""

    tempo_within: float | None = option(
        None,
        "Keep to the tracks within so many percent of the query's tempo.",
        metavar="PERCENT",
        least=0,
        most=1000,
        label="Tempo range",
        choices=((None, "Any tempo"), (3, "Within 3%"), (8, "Within 8%"), (16, "Within 16%")),
    )
    prefer_tempo: bool = option(False, "Let another tempo lower a track's score.")
    half_double: bool = option(
        False, "Take half and double time for the same tempo.", needs=("tempo_within", "prefer_tempo")
    )
    all_copies: bool = option(False, "Give every copy of a recording, and those of the query too.", label="All copies")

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


@dataclass(frozen=True, kw_only=True)
class RhythmRequest(Request):
    """Return a shard's `keep` tracks whose rhythm is nearest to `rhythm`, among those with an allowed tempo."""

    rhythm: Rhythm
    tempo: float  #: the query's, in beats a minute
    keep: int
    options: RhythmOptions

    def run(self, store: Store) -> ShardResult:
        tempi = self.options.allowed_tempi(self.tempo)
        shortlist = max(self.options.shortlist or SearchSettings().shortlist, self.keep) + 1
        with store.tables() as tables:
            tracks = tables.count()
            size = tracks if self.options.exhaustive else shortlist
            allowed = tables.serials_by_tempo(tempi or [(0, math.inf)]) if tempi or tracks <= size else None
        if allowed is None or len(allowed) > size:
            allowed = sorted(store.cached(Shortlist).rhythms(self.rhythm.pattern, size, among=allowed))

        best: list[Candidate] = []
        for page in filter(None, store.payload_pages(allowed, only=ByRhythm.features)):
            best = heapq.nlargest(
                self.keep, best + self._nearest(store, page), key=lambda one: (one.score, -one.row.serial)
            )
        pages = store.payload_pages([one.row.serial for one in best])  # Their chroma tells which are copies.
        whole = {serial: payload for page in pages for serial, payload in page.items()}
        return ShardResult(
            tracks, [replace(one, payload=whole[one.row.serial]) for one in best if one.row.serial in whole]
        )

    def _nearest(self, store: Store, page: Page) -> list[Candidate]:
        """At least the best `keep` tracks with a pulse in a `page`. Rows are slow to read, so few more are read."""
        serials = np.array(list(page))
        scores = self.rhythm.similarities([payload.rhythm(store.method) for payload in page.values()])
        found: list[Candidate] = []
        with store.tables() as tables:
            if self.options.prefer_tempo:
                tempi = tables.tempi(page)
                ratios = np.array([tempi.get(serial, 1.0) for serial in page]) / self.tempo
                scores = scores * groove.scores(
                    groove.tempo_distances(ratios, half_double=self.options.ignores_octaves)
                )
            order, count = np.argsort(-scores, kind="stable"), 2 * self.keep
            while len(order) and len(found) < self.keep:
                some = dict(zip(serials[order[:count]].tolist(), scores[order[:count]].tolist(), strict=True))
                rows = tables.rows_among("serial", some)
                found += [Candidate(some[row.serial], row, page[row.serial]) for row in rows if row.tempo]
                order, count = order[count:], 4 * count
        return found


def _are_copies(a: Payload, b: Payload, method: str) -> bool:
    """Whether two tracks are the same recording, by the test of a cover query."""
    if a.packed_chroma == b.packed_chroma:
        return True
    return get_method(method).matcher(a.segments(method)).align(b.segments(method)).same_recording


def _each_recording_once(query: Query, candidates: Sequence[Candidate], method: str) -> Iterator[Candidate]:
    """The `candidates` that are no copy of an earlier one, or of the query's own track. A missing file hides none."""
    shown = [(query.payload, query.payload.rhythm(method))] if query.itself else []
    for candidate in candidates:
        rhythm, recent = candidate.payload.rhythm(method), shown[:1] + shown[1:][-_RECENT:]
        likeness = rhythm.similarities([other for _, other in recent]) if recent else np.zeros(0)
        suspects = [recent[n][0] for n in np.argsort(-likeness)[:_SUSPECTS] if likeness[n] >= _COPY_SIMILARITY]
        if not any(_are_copies(suspect, candidate.payload, method) for suspect in suspects):
            if candidate.row.looked_for().status != MISSING:
                shown.append((candidate.payload, rhythm))
            yield candidate


def _nearest_tracks(shards: Shards, query: Query, request: RhythmRequest) -> list[Candidate]:
    """The candidates to show. Copies take places, so the shards are asked for more until there are enough."""
    options = request.options
    while True:
        answers = request.ask(shards)
        candidates = merge_candidates(answers, query.itself)
        has_all = all(len(answer.candidates) < request.keep for answer in answers)
        # Below the last of a shard that has more to give, the order is not yet known.
        known = candidates if has_all else candidates[: request.keep - 1]
        found = list(
            islice(known if options.all_copies else _each_recording_once(query, known, shards.method), options.top)
        )
        if has_all or len(found) == options.top:
            return found
        request = replace(request, keep=4 * request.keep)


def _as_tuples(pattern: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, pattern.astype(float).round(4).tolist()))


def _match(rank: int, query: Rhythm, theirs: Rhythm, score: float, track: Track) -> RhythmMatch:
    chance = None
    if not query.published:
        distances = groove.distances(stacked([query]), stacked([theirs]))[0]
        chance = float(np.round(groove.chances(query.pattern, distances)[0], 6))
    return RhythmMatch(
        rank=rank, score=round(score, 5), chance=chance, pattern=_as_tuples(theirs.pattern), **vars(track)
    )


def _one_in(chance: float) -> str:
    """How unusual a likeness is, for a table. Our data cannot vouch for odds beyond a thousand."""
    return "<1 in 1000" if chance < 0.001 else f"1 in {float(f'{1 / chance:.2g}'):.0f}" if chance < 0.5 else "common"


class ByRhythm(Search):
    """Tracks with the same groove, at any tempo."""

    label = "Same rhythm"
    result = RhythmResult
    features = (RHYTHM, BAR)
    options = RhythmOptions
    columns = ("tempo", "pulse", "chance", "note")
    spare = ("pulse", "id", "artist", "chance")

    def answer(self, shards: Shards, query: Query, options: RhythmOptions) -> RhythmResult:
        rhythm, found = query.payload.rhythm(shards.method), []
        if query.tempo:
            request = RhythmRequest(rhythm=rhythm, tempo=query.tempo, keep=2 * options.top + 1, options=options)
            found = _nearest_tracks(shards, query, request)
        matches = tuple(
            _match(
                rank,
                rhythm,
                one.payload.rhythm(shards.method),
                one.score,
                one.row.looked_for().track(options.tempo_range),
            )
            for rank, one in enumerate(found, 1)
        )
        return RhythmResult(
            **query.result_fields(options.tempo_range),
            note=None if matches else "no match" if query.tempo else "no pulse",
            tempo=counted(query.tempo, options.tempo_range),
            pulse=query.pulse,
            matches=matches,
            pattern=_as_tuples(rhythm.pattern),
        )

    def cells(self, match: RhythmMatch) -> dict[str, str | float | None]:
        chance = None if match.chance is None else _one_in(match.chance)
        return {**super().cells(match), "chance": chance, "bpm": f"{match.tempo:.0f}", "pulse": f"{match.pulse:.2f}"}

    def about_query(self, result: RhythmResult) -> str | None:
        return f"{result.tempo:.0f} bpm" if result.tempo else None

    def remark(self, result: RhythmResult) -> str | None:
        no_pulse = "No pulse: the query has no steady beat, so there is no rhythm to search for."
        return no_pulse if result.note == "no pulse" else super().remark(result)
