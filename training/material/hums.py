"""What the second pass measures for every hum, in the mixed library with the hummed tunes added.

A tune may have a real recording, a rendered one, or both. All lie in one catalogue, but each kind of *target* is
counted with the other kind left out.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.melody.hum import read_hum
from songkin.engine.melody.line import Melody
from songkin.engine.melody.matcher import Evidence, HumMatcher, Weights
from songkin.index import Catalogue
from songkin.index.evaluation.datasets import Item, audio_files, load
from songkin.index.search.melodies import INTO_SECOND_PASS
from songkin.index.storage.shards import Shards

from .arrangements import rendered_tunes
from .data import CACHE, dataset, in_processes, indexed, reusable
from .library import MIXED, recordings

#: The kinds of target.
REAL = "real"
RENDERED = "rendered"
#: The ways in which a hum is searched with: whole; whole, against melodies that are made from the stored chroma, as
#: those of an old catalogue are; and cut to `_SHORT_SECONDS`.
WHOLE = "whole"
CHROMA = "chroma"
SHORT = "short"
_SHORT_SECONDS = 5.5
#: The second pass takes this many tracks more than a query's does, so that one kind of target can be left out.
_SPARE_TRACKS = 20
_CATALOGUE_NAME = "hummed"


def hums() -> list[Item]:
    """Every hum. Its label is its tune, and the stem of its file is its singer."""
    return load(dataset("hums") / "queries")


@cache
def targets(kind: str) -> dict[str, str]:
    """The tune of each target of one `kind`, by its file."""
    folder = dataset("hums") / "songs" if kind == REAL else rendered_tunes()
    return {path: Path(path).parent.name for path in audio_files(folder)}


def has_target(hum: Item, kind: str) -> bool:
    """Whether the tune of a `hum` has a target of this `kind`."""
    return hum.label in targets(kind).values()


def counted_places(paths: Sequence[str], hum: Item, kind: str) -> tuple[Array, Array]:
    """Leave the targets of the other kind out of an answer, whose tracks have these `paths`.

    Returns:
        The places of the first `INTO_SECOND_PASS` tracks that remain, and whether each is the tune of the `hum`.
    """
    left_out = targets(RENDERED if kind == REAL else REAL)
    places = np.flatnonzero([path not in left_out for path in paths])[:INTO_SECOND_PASS]
    return places, np.array([targets(kind).get(paths[place]) == hum.label for place in places], bool)


@cache
def hummed_catalogue() -> Catalogue:
    """Index the mixed library and all targets. Only the main process may call this."""
    return indexed(_CATALOGUE_NAME, [*recordings().paths_in(MIXED), *targets(REAL), *targets(RENDERED)])


class Answer(NamedTuple):
    """The second pass of one search. A hum that is taken for speech has no tracks."""

    hum: Item
    way: str
    paths: list[str]  #: of the tracks, in the order of the first pass
    terms: Array  #: of their evidence, (tracks, terms), of which the last is the constant
    decoy_terms: Array  #: the same for the random tunes that the hum is also aligned with

    def scores(self, weights: Weights) -> tuple[Array, list[float]]:
        """Those of the tracks, and those of the decoys."""
        of_tracks = weights.chroma if self.way == CHROMA else weights.tracked
        return self.terms @ of_tracks, list(self.decoy_terms @ weights.tracked)


@cache
def _melodies(from_chroma: bool) -> dict[str, Melody]:
    """That of each track, by its file."""
    shards = Shards(CACHE / _CATALOGUE_NAME)
    if from_chroma:
        return {row.path: Melody.of_chroma(payload.segments(shards.method)) for row, payload in shards[0].tracks()}
    return {row.path: melody for row, payload in shards[0].tracks() if (melody := payload.melody())}


def _terms(found: Sequence[Evidence]) -> Array:
    return np.array([(*evidence[:-1], 1) for evidence in found]).reshape(-1, len(Evidence._fields))


def _search(item: Item, way: str) -> Answer:
    hum = read_hum(item.path, duration=_SHORT_SECONDS if way == SHORT else None)
    if hum.fault:
        return Answer(item, way, [], _terms([]), _terms([]))
    melodies = _melodies(from_chroma=way == CHROMA)
    matcher = HumMatcher(hum)
    first_passes = {path: fit for path, melody in melodies.items() if (fit := matcher.first_pass(melody))}
    best = sorted(first_passes, key=lambda path: -first_passes[path].score)[: INTO_SECOND_PASS + _SPARE_TRACKS]
    found = [matcher.second_pass(melodies[path], first_passes[path]).evidence for path in best]
    return Answer(item, way, best, _terms(found), _terms(matcher.decoy_evidence()))


def hum_answers() -> list[Answer]:
    """Search with every hum whole. In the other two ways, search with those that have a real target and every third."""
    hummed_catalogue()
    some = [hum for number, hum in enumerate(hums()) if number % 3 == 0 or has_target(hum, REAL)]
    ways = [WHOLE] * len(hums()) + [CHROMA] * len(some) + [SHORT] * len(some)
    return reusable("hums", lambda: in_processes(_search, hums() + some + some, ways))
