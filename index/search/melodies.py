"""Search by melody: the recordings of a tune that someone hums.

1. In a large shard, the *coarse pass* picks a shortlist by the tracks' *sketches*, which are their melodies in brief.
   It reads a byte for every 0.28 s of every track, so its cost grows in step with the shard. It favours hums near the
   song's own tempo.
2. The *first pass* aligns the hum roughly with the melody of each track on the shortlist.
3. The *second pass* aligns the best of them in full.

``engine/melody`` has the passes. Every query loads this module for its options, so they are imported where used.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import logger
from ...engine.match.summary import thinned
from ...engine.match.verdict import verdict_at
from ...engine.melody.line import Melody, sketch_of_chroma
from ..results import MelodyMatch, MelodyResult, Problem, note_of
from ..session import Session
from ..sources import AUDIO_AND_MIDI, HummedQuery, Source, as_hum, sources_named
from ..storage.features import CHROMA, MELODY, SKETCH, Payload
from ..storage.shards import Shards
from ..storage.store import Store
from ..workers import batched, in_threads
from . import Search, VerdictOptions
from .shard import Candidate, ShardResult, ask_shards, merge_candidates

#: The tracks that the coarse pass picks in a shard of up to `_SHORTLIST_TRACKS`.
_SHORTLIST = 800
#: In a larger shard, the shortlist grows with the square root of the number of tracks.
_SHORTLIST_TRACKS = 100_000
#: The tracks that the first pass hands to the second, in each shard.
INTO_SECOND_PASS = 60
#: Sketches that are read at a time.
_SKETCH_PAGE = 5000
#: Melodies that a thread takes at a time.
_MELODY_BATCH = 50
#: The sketches of a shard of up to this many tracks stay in memory for the next query. They take 1 kB each.
_MOST_KEPT_SKETCHES = 250_000
#: From this many tracks without a stored melody, a query is slow enough to warn about.
_MANY_WITHOUT_MELODY = 20_000
_MOST_ALIGNMENT_POINTS = 400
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
    """The sketch of each of a shard's `serials`, which are in order. One that lacks it has one made from its chroma."""
    lacking: list[int] = []
    for wanted in batched(serials, _SKETCH_PAGE):
        with store.tables() as tables:
            stored = tables.data_between(SKETCH, wanted[0], wanted[-1])
        lacking += [serial for serial in wanted if serial not in stored]
        yield {serial: stored[serial] for serial in wanted if serial in stored}
    if len(lacking) > _MANY_WITHOUT_MELODY:
        cause = f"{len(lacking)} tracks have no stored melody"
        logger.warning(f"{store.folder}: {cause}, so this is slow; run `songkin index --refresh`")
    for page in store.payload_pages(lacking, only=[CHROMA]):
        yield {serial: sketch_of_chroma(payload.segments(store.method)) for serial, payload in page.items()}


def _coarse_pass(store: Store, query: HummedQuery, serials: list[int], revision: str, size: int) -> list[int]:
    """The `size` tracks whose sketches fit the hum best, in order of serial. `revision` is the database's."""
    from ...engine.melody.sketch import SketchMatcher, Strips, coarse_scores

    matcher = SketchMatcher(query.hum)

    def scored(page: tuple[Array, Strips]) -> tuple[Array, Array, Array]:
        own_serials, strips = page
        return own_serials, matcher.totals(strips), strips.lengths

    pages: Iterable[tuple[Array, Strips]] = (
        (np.array(list(page)), Strips.of(list(page.values()))) for page in _sketch_pages(store, serials) if page
    )
    if len(serials) <= _MOST_KEPT_SKETCHES:
        pages = store.kept("sketches", (revision, len(serials)), partial(list, pages))
    found = list(in_threads(scored, pages))
    if not found:
        return []
    seen, totals, lengths = map(np.concatenate, zip(*found, strict=True))
    return sorted(seen[np.argsort(-coarse_scores(totals, lengths), kind="stable")[:size]].tolist())


def _search_shard(store: Store, query: HummedQuery, options: VerdictOptions) -> ShardResult:
    """The tracks that got the second pass. The `detail` of each is its `HumPassage`."""
    from ...engine.melody.matcher import HumMatcher, RoughFit

    with store.tables() as tables:
        serials = tables.serials()
    tracks, keep = len(serials), options.top + 1  # The hum's own entry may take a place.
    size = max(options.shortlist or round(_SHORTLIST * max(1, tracks / _SHORTLIST_TRACKS) ** 0.5), keep)
    if tracks > size and not options.exhaustive:
        serials = _coarse_pass(store, query, serials, tables.meta["revision"], size)
    matcher, melodies = HumMatcher(query.hum), _melodies(store, serials)

    def first_pass(batch: list[tuple[int, Melody]]) -> list[tuple[int, Melody, RoughFit]]:
        return [(serial, melody, rough) for serial, melody in batch if (rough := matcher.first_pass(melody))]

    batches = iter(lambda: list(islice(melodies, _MELODY_BATCH)), [])
    aligned = chain.from_iterable(in_threads(first_pass, batches))
    best = heapq.nlargest(max(keep, INTO_SECOND_PASS), aligned, key=lambda one: one[2].score)
    passages = {serial: matcher.second_pass(melody, rough) for serial, melody, rough in best}
    rows = store.rows_of(list(passages))
    found = [Candidate(passages[row.serial].evidence.score(), row, Payload({}), passages[row.serial]) for row in rows]
    return ShardResult(tracks, found)


def ranked(shards: Shards, query: HummedQuery, options: VerdictOptions) -> tuple[list[Candidate], Array]:
    """All tracks that got the second pass, best first, and the probability of each."""
    from ...engine.melody.matcher import HumMatcher, probabilities

    answers = ask_shards(shards, _search_shard, query=query, options=options)
    found = merge_candidates(answers, query.itself)
    decoys = [evidence.score() for evidence in HumMatcher(query.hum).decoy_evidence()]
    tracks = sum(answer.tracks for answer in answers)
    return found, probabilities(np.array([one.score for one in found]), decoys, tracks)


def _as_match(rank: int, found: Candidate, probability: float, options: VerdictOptions) -> MelodyMatch:
    passage = found.detail
    times = np.minimum(thinned(passage.times, _MOST_ALIGNMENT_POINTS), (np.inf, found.row.duration)).round(2).tolist()
    pitches = thinned(passage.pitches, _MOST_ALIGNMENT_POINTS).round(2)
    return MelodyMatch(
        rank=rank,
        score=round(found.score, 3),
        probability=round(probability, 4),
        is_match=probability >= options.min_probability,
        verdict=verdict_at(probability, options.min_probability, MATCH),
        transposition=passage.transposition,
        tempo_ratio=round(passage.tempo_ratio, 3),
        query_start=times[0][0],
        query_end=times[-1][0],
        match_start=times[0][1],
        match_end=times[-1][1],
        alignment=tuple(map(tuple, times)),
        pitches=tuple(tuple(None if np.isnan(pitch) else pitch for pitch in row) for row in pitches.tolist()),
        **vars(found.row.looked_for().track(options.tempo_range)),
    )


class ByMelody(Search):
    """Recordings of a tune that someone hums, sings or whistles, or that a MIDI file holds."""

    label = "A tune I hum"
    result = MelodyResult
    features = (MELODY, SKETCH)
    takes_hum = True
    options = VerdictOptions
    columns = (
        "verdict",
        "is_match",
        "probability",
        "transposition",
        "tempo_ratio",
        "query_start",
        "query_end",
        "match_start",
        "match_end",
    )

    def sources_named(self, shards: Shards, name: str) -> Iterable[Source | Problem]:
        return sources_named(shards, name, AUDIO_AND_MIDI)

    def make_query(self, session: Session, source: Source, options: VerdictOptions) -> HummedQuery:
        return as_hum(session.shards, source, **options.excerpt)

    def answer(self, shards: Shards, query: HummedQuery, options: VerdictOptions) -> MelodyResult:
        matches: tuple[MelodyMatch, ...] = ()
        if not query.hum.fault:
            found, chances = ranked(shards, query, options)
            best = zip(found[: options.top], chances.tolist(), strict=False)
            matches = tuple(_as_match(rank, one, chance, options) for rank, (one, chance) in enumerate(best, 1))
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
