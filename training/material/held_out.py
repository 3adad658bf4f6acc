"""Networks that have not seen a *group* of the mixed library, and the library as each of them would store it.

A network scores the versions that it was trained on too high. So whatever is fitted to scores, or measures them, takes
each query's from the network that was trained without the query's group: one half of the works, or one source.
"""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.features import network
from songkin.engine.features.segments import Chromagram
from songkin.engine.methods import DEFAULT
from songkin.engine.methods.default import METHOD
from songkin.index.storage.features import LEARNED, LearnedFeature, Packed, Payload
from songkin.index.storage.records import Analysed, Row
from songkin.index.storage.shards import Shards

from ..fitted_files import substituted, write_json
from .data import CACHE, REUSE, catalogue_with, in_processes
from .library import MIXED, SOURCES, SOURCES_WITH_VERSIONS, mixed_catalogue, recordings
from .spectra import chroma_of
from .versions import aligned_versions

HALVES = ("even works", "odd works")


@cache
def groups(*, by_source: bool = False) -> Array:
    """The group of each recording, (recordings,): its half or, `by_source`, its source if that has versions."""
    _, sources, works, _ = recordings()
    halves = np.take(HALVES, np.unique(works, return_inverse=True)[1] % 2)
    return np.where(by_source & np.isin(sources, SOURCES_WITH_VERSIONS), sources, halves)


def network_without(group: str) -> AbstractContextManager[None]:
    """Within this block, the engine in this process has the network that `prepare` has trained without a `group`."""
    return substituted(network, "FILE", json.loads((CACHE / group / "network.json").read_bytes()))


def relearned(tracks: Iterable[tuple[Row, Payload]], *, estimated: bool = False) -> Iterator[Analysed]:
    """Some rows with their payloads, with the learned chroma of the network that the engine has now.

    If it is `estimated`, it comes from their stored chroma, as in a migration.
    """
    for row, payload in tracks:
        chroma = METHOD.unpack(payload.packed_chroma) if estimated else chroma_of(row.path)
        learned = Packed(LearnedFeature.version, METHOD.pack_learned(chroma))
        yield Analysed(row, replace(payload, features={**payload.features, LEARNED: learned}))


def _train(group: str) -> None:
    from ..network import fit  # This loads PyTorch.

    (CACHE / group).mkdir(exist_ok=True)
    is_left_out = (groups() == group) | (recordings().sources == group)
    write_json(CACHE / group / "network.json", fit(~is_left_out))


def _store(group: str) -> None:
    with network_without(group):
        tracks = list(relearned(Shards(CACHE / MIXED)[0].tracks()))
    for library in (MIXED, *SOURCES):
        paths = set(recordings().paths_in(library))
        shutil.rmtree(CACHE / group / library, ignore_errors=True)
        catalogue_with(CACHE / group / library, (track for track in tracks if track.row.path in paths))


@cache
def prepare(names: tuple[str, ...] = HALVES) -> None:
    """Train the networks without the groups of these `names`, and store the libraries. Only the main process may."""
    mixed_catalogue()
    aligned_versions()
    in_processes(_train, [group for group in names if not (REUSE and (CACHE / group / "network.json").exists())])
    in_processes(_store, [group for group in names if not (REUSE and (CACHE / group / MIXED).exists())])


@cache
def shards_of(library: str, group: str) -> Shards:
    """A `library`, which is `MIXED` or one source, as the network without a `group` has stored it."""
    return Shards(CACHE / group / library)


@cache
def _stored(group: str) -> dict[str, Payload]:
    return {row.path: payload for row, payload in shards_of(MIXED, group)[0].tracks()}


def stored_chroma(recording: int, group: str) -> Chromagram:
    """The chroma of a `recording`, as the network without a `group` would store it."""
    path = recordings().paths[recording]
    if path in _stored(group):
        return _stored(group)[path].segments(DEFAULT)
    with network_without(group):
        return METHOD.as_stored(chroma_of(path))
