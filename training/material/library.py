"""The mixed library: 722 labelled tracks from six data sets, which are its *sources*.

A recording is known by its number, which is its place in the arrays of `recordings`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from songkin.engine.arrays import Array
from songkin.index import Catalogue
from songkin.index.evaluation.datasets import load

from .data import dataset, files_of, indexed
from .sounds import sounds

SOURCES_WITH_VERSIONS = ("covers40", "anthems", "hymns", "indonesian")
#: The sources whose tracks are the queries that count. Each is also searched as a library of its own.
SOURCES = ("pop", *SOURCES_WITH_VERSIONS)
#: This source only fills the library.
CLIPS = "clips"
#: This source is not in the library, and only queries it; see ``sounds.py``.
SOUNDS = "sounds"
#: The name of the whole library, where that of one source could stand.
MIXED = "mixed"
FOLDS = 5


def numbers_where(mask: Array) -> list[int]:
    """The numbers of the recordings for which a `mask`, (recordings,), is true."""
    return np.flatnonzero(mask).tolist()


class Recordings(NamedTuple):
    """The tracks of the mixed library, and then the sounds. Each array is (recordings,)."""

    paths: list[str]
    sources: Array
    works: Array  #: each pop song and each clip is a work of its own, and a sound has its kind here
    folds: Array  #: for cross-validation; all recordings of a work share one

    def are_in(self, library: str) -> Array:
        """Whether each recording is in a `library`: `MIXED`, or one source."""
        return self.sources != SOUNDS if library == MIXED else self.sources == library

    def paths_in(self, library: str) -> list[str]:
        """The files of a `library`."""
        return [self.paths[number] for number in numbers_where(self.are_in(library))]

    def versions_of(self, number: int) -> Array:
        """Whether each recording is another version of this one. No sound is a version of anything."""
        return (self.works == self.works[number]) & self.are_in(MIXED) & (np.arange(len(self.works)) != number)


@cache
def recordings() -> Recordings:
    """All of them, with their labels."""
    rows = [(path, source, path) for source in ("pop", CLIPS) for path in files_of(source)]
    for source in SOURCES_WITH_VERSIONS:
        rows += [(item.path, source, f"{source}/{item.label}") for item in load(dataset(source))]
    rows += [(path, SOUNDS, kind) for path, kind in sounds().items()]
    paths, sources, works = zip(*rows, strict=True)
    _, work_numbers = np.unique(works, return_inverse=True)
    return Recordings(list(paths), np.array(sources), np.array(works), work_numbers % FOLDS)


@cache
def number_of(path: str) -> int:
    """That of the recording in a file."""
    return recordings().paths.index(path)


@cache
def mixed_catalogue() -> Catalogue:
    """Index the mixed library, with the network that songkin ships. Only the main process may call this."""
    return indexed(MIXED, recordings().paths_in(MIXED))
