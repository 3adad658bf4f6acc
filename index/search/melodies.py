"""Search by melody: in a large shard the sketches pick the tracks, and a hum is aligned with each one's melody.

Every query loads this module for its options, so the kernels are imported where they are used.
"""

import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ...engine.arrays import Array
from ...engine.match.verdict import verdict_at
from ...engine.melody import line
from ...engine.melody.line import Melody
from ..results import MelodyMatch, MelodyResult, Track, note_of
from ..session import Session
from ..sources import Source, as_hum
from ..storage.features import CHROMA, MELODY, SKETCH, Payload
from ..storage.shards import Shards
from ..storage.store import Store
from ..storage.tables import PAGE
from ..workers import in_order, threads
from . import Search, VerdictOptions
from .query import HummedQuery
from .shard import Candidate, KeptPages, Request, ShardResult, merge_candidates

if TYPE_CHECKING:
    from ...engine.melody.hum import Hum
    from ...engine.melody.matcher import HumMatcher, HumPassage, Rough

#: What the sketches pick in a shard of up to so many tracks. Beyond, it grows with the root of their number.
_SHORTLIST, _SHORTLIST_TRACKS = 800, 100_000
#: What the first pass hands to the second, in each shard.
INTO_SECOND_PASS = 60
#: Sketches that are read at a time, and melodies that a thread takes at a time.
_SKETCH_PAGE, _MELODY_PAGE = 5000, 50
#: Up to so many tracks' sketches stay in memory for the next query. They take 1 kB each.
_MOST_KEPT = 250_000
#: From this many tracks without a melody, a query is slow enough to warn about.
_MANY_WITHOUT = 20_000
_MOST_POINTS = 400
MATCH = "match"


def _melodies(store: Store, serials: Sequence[int]) -> Iterator[tuple[int, Melody]]:
    """Each track's stored melody. One that lacks it, or whose own is damaged, has one made from its chroma."""
    lacking = set(serials)
    for page in store.payload_pages(serials, only=[MELODY]):
        for serial, payload in page.items():
            if melody := payload.melody():
                lacking.remove(serial)
                yield serial, melody
    for page in store.payload_pages(sorted(lacking), only=[CHROMA]):
        yield from ((serial, Melody.of_chroma(payload.segments(store.method))) for serial, payload in page.items())


def _sketch_pages(store: Store, serials: list[int]) -> Iterator[dict[int, bytes]]:
    """The sketch of each of a shard's `serials`, which are in order."""
    lacking: list[int] = []
    for first in range(0, len(serials), _SKETCH_PAGE):
        wanted = serials[first : first + _SKETCH_PAGE]
        with store.tables() as tables:
            stored = tables.data_between(SKETCH, wanted[0], wanted[-1])
        lacking += [serial for serial in wanted if serial not in stored]
        yield {serial: stored[serial] for serial in wanted if serial in stored}
    if len(lacking) > _MANY_WITHOUT:
        cause = f"{len(lacking)} tracks have no stored melody"
        logging.getLogger("songkin").warning(f"{store.folder}: {cause}, so this is slow; run `songkin index --refresh`")
    for page in store.payload_pages(lacking, PAGE, only=[CHROMA]):
        yield {serial: line.sketch_of_chroma(payload.segments(store.method)) for serial, payload in page.items()}


class _KeptSketches(KeptPages):
    """The sketches of a shard, as the coarse pass has laid them out."""


@dataclass(frozen=True, kw_only=True)
class MelodyRequest(Request):
    """Return a shard's tracks that got the second pass, of which there are at least `keep`."""

    hum: "Hum"
    keep: int
    shortlist: int | None = None  #: by default it depends on the shard's size
    exhaustive: bool = False

    def run(self, store: Store) -> ShardResult:
        from ...engine.melody.matcher import HumMatcher

        with store.tables() as tables:
            serials = tables.serials()
        size = self.shortlist or round(_SHORTLIST * max(1, len(serials) / _SHORTLIST_TRACKS) ** 0.5)
        is_few = self.exhaustive or len(serials) <= max(size, self.keep)
        picked = serials if is_few else self._coarse_pass(store, serials, tables.meta["revision"], max(size, self.keep))
        matcher = HumMatcher(self.hum)
        best = heapq.nlargest(
            max(self.keep, INTO_SECOND_PASS), _first_pass(matcher, store, picked), key=lambda one: one[2].score
        )
        passages = {serial: matcher.second_pass(melody, rough) for serial, melody, rough in best}
        rows = store.rows_of(sorted(passages))
        found = [
            Candidate(passages[row.serial].evidence.score(), row, Payload({}), passages[row.serial]) for row in rows
        ]
        return ShardResult(len(serials), found)

    def _coarse_pass(self, store: Store, serials: list[int], revision: str, size: int) -> list[int]:
        """The `size` tracks whose sketches fit the hum best, in order of serial."""
        from ...engine.melody.sketch import SketchMatcher, Strips, coarse_scores

        matcher = SketchMatcher(self.hum)

        def scored(page: tuple[Array, Strips]) -> tuple[Array, Array, Array]:
            return page[0], matcher.totals(page[1]), page[1].lengths

        sketches = filter(None, _sketch_pages(store, serials))
        pages: Iterable[tuple[Array, Strips]] = (
            (np.array(list(one)), Strips.of(list(one.values()))) for one in sketches
        )
        if len(serials) <= _MOST_KEPT:
            pages = store.cached(_KeptSketches).pages((revision, len(serials)), pages)
        found = [future.result() for future in in_order(lambda page: threads().submit(scored, page), pages, ahead=4)]
        if not found:
            return []
        seen, totals, lengths = map(np.concatenate, zip(*found, strict=True))
        return sorted(seen[np.argsort(-coarse_scores(totals, lengths), kind="stable")[:size]].tolist())


def _first_pass(matcher: "HumMatcher", store: Store, serials: list[int]) -> Iterator[tuple[int, Melody, "Rough"]]:
    def aligned(some: list[tuple[int, Melody]]) -> list[tuple[int, Melody, "Rough"]]:
        return [(serial, melody, rough) for serial, melody in some if (rough := matcher.first_pass(melody))]

    melodies = _melodies(store, serials)
    pages = iter(lambda: list(islice(melodies, _MELODY_PAGE)), [])
    for future in in_order(lambda page: threads().submit(aligned, page), pages, ahead=8):
        yield from future.result()


def _as_tuples(values: Array) -> tuple[tuple[float | None, ...], ...]:
    return tuple(tuple(None if np.isnan(value) else value for value in row) for row in values.round(2).tolist())


def _match(rank: int, found: Candidate, track: Track, probability: float, min_probability: float) -> MelodyMatch:
    passage: HumPassage = found.detail
    shown = np.unique(np.linspace(0, len(passage.times) - 1, _MOST_POINTS).astype(int))
    times = np.minimum(passage.times[shown], (np.inf, track.duration)).round(2).tolist()
    return MelodyMatch(
        rank=rank,
        score=round(found.score, 3),
        probability=round(probability, 4),
        is_match=probability >= min_probability,
        verdict=verdict_at(probability, min_probability, MATCH),
        transposition=passage.transposition,
        tempo_ratio=round(passage.tempo_ratio, 3),
        query_start=times[0][0],
        query_end=times[-1][0],
        match_start=times[0][1],
        match_end=times[-1][1],
        alignment=tuple(map(tuple, times)),
        pitches=_as_tuples(passage.pitches[shown]),
        **vars(track),
    )


def ranked(shards: Shards, query: HummedQuery, options: VerdictOptions) -> tuple[list[Candidate], Array]:
    """All tracks that got the second pass, best first, and the probability of each."""
    from ...engine.melody.evidence import probabilities
    from ...engine.melody.matcher import HumMatcher

    request = MelodyRequest(
        hum=query.hum, keep=options.top + 1, shortlist=options.shortlist, exhaustive=options.exhaustive
    )
    answers = request.ask(shards)
    found = merge_candidates(answers, query.itself)
    decoys = [evidence.score() for evidence in HumMatcher(query.hum).decoy_evidence()]
    tracks = sum(answer.tracks for answer in answers)
    return found, probabilities(np.array([one.score for one in found]), decoys, tracks)


class ByMelody(Search):
    """Recordings of a tune that someone hums, sings or whistles, or that a MIDI file holds."""

    label = "A tune I hum"
    result = MelodyResult
    features = (MELODY, SKETCH)
    takes_hum = True
    options = VerdictOptions
    columns = (
        *("verdict", "is_match", "probability", "transposition", "tempo_ratio"),
        *("query_start", "query_end", "match_start", "match_end"),
    )

    def make_query(self, session: Session, source: Source, options: VerdictOptions) -> HummedQuery:
        return as_hum(session.shards, source, **options.excerpt)

    def answer(self, shards: Shards, query: HummedQuery, options: VerdictOptions) -> MelodyResult:
        found, chances = ([], np.zeros(0)) if query.hum.fault else ranked(shards, query, options)
        matches = tuple(
            _match(rank, one, one.row.looked_for().track(options.tempo_range), chance, options.min_probability)
            for rank, (one, chance) in enumerate(zip(found[: options.top], chances.tolist(), strict=False), 1)
        )
        return MelodyResult(
            query=query.path,
            duration=round(query.hum.seconds, 2),
            itself=query.itself.track(options.tempo_range) if query.itself else None,
            note=query.hum.fault or note_of(matches),
            warning=query.hum.warning,
            matches=matches,
        )

    def remark(self, result: MelodyResult) -> str | None:
        from ...engine.melody.hum import NOISE, SPEECH

        return {
            SPEECH: "That sounds like speech, and not like a tune. Hum, sing or whistle it.",
            NOISE: "No tune was heard in it, only noise or one pitch. Hum near the microphone, with no music.",
        }.get(result.note or "") or super().remark(result)
