"""Simulated catalogues of any size: one version of each query, and the tunes of `hums`, hidden among *distractors*.

A distractor is a new song in which two sections take turns. Each section is the real chroma and melody of a *donor*,
which is no version of any query. So it has the chord patterns and the loops that make real songs look alike.

Each catalogue holds all the tracks of the smaller ones. A million tracks take hours, so catalogues and donors stay in
the cache even without ``--reuse``, and an interrupted run resumes. After a change to the features, delete them.
"""

import hashlib
import pickle
import shutil
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from songkin.engine import Features, extract
from songkin.engine.arrays import Array, centred
from songkin.engine.features.learned import FRAME_BYTES
from songkin.engine.features.segments import STEPS_PER_SEGMENT, Chromagram, pack, segment_size, step_seconds
from songkin.engine.features.shingles import KEY_TEMPLATES
from songkin.engine.melody.line import HIGHEST_PITCH, HOP_SECONDS, LOWEST_PITCH, Melody
from songkin.engine.method import PackedChroma
from songkin.engine.methods.default import METHOD
from songkin.index import Catalogue
from songkin.index.evaluation.datasets import load
from songkin.index.storage.features import BAR, CHROMA, LEARNED, MELODY, RHYTHM, SKETCH, Packed, Payload, chroma_bytes
from songkin.index.storage.records import Analysed, Row, Tags
from songkin.index.storage.store import Store
from training.material.data import CACHE, catalogue_with, covers_list, dataset, files_of, in_threads
from training.material.held_out import network_without, relearned
from training.material.hums import REAL, RENDERED, targets
from training.material.spectra import chroma_of

_FOLDER = CACHE / "simulated"
_TRACK_SECONDS_RANGE = (150, 330)
#: Shorter sections would give fewer high scores than real music does.
_SECTION_SECONDS_RANGE = (70, 130)
#: A section is played up to this many times faster or slower.
_MAX_SPEED_RATIO = 1.25


class Pair(NamedTuple):
    """The file of a query, and that of its one version in the catalogue."""

    query: str
    version: str


class _Donor(NamedTuple):
    """The features of a real track."""

    features: Features
    melody: Melody
    key: int  #: as a pitch class
    direction: int  #: -1 if it is played backwards, and otherwise 1


def _anthems() -> list[list[str]]:
    """The recordings of each anthem. Every other one gives queries, and the rest are donors."""
    paths = defaultdict(list)
    for item in load(dataset("anthems")):
        paths[item.label].append(item.path)
    return [sorted(paths[label]) for label in sorted(paths)]


def pairs() -> list[Pair]:
    """List 1 of `covers40` seeks list 2, and the later recordings of an anthem seek its first."""
    anthems = [Pair(query, first) for first, *others in _anthems()[::2] for query in others]
    return [*map(Pair, covers_list(1), covers_list(2)), *anthems]


def _donor(path: str, *, backwards: bool = False) -> _Donor:
    features = extract(path, melody=True)
    melody = features.melody
    assert melody
    step = -1 if backwards else 1
    chroma = Chromagram(features.chroma.values[::step], features.chroma.hop)
    melody = Melody(melody.pitches[::step], melody.strengths[::step], melody.onsets[::step])
    key = np.argmax(KEY_TEMPLATES @ chroma.values[:, 0].sum(axis=0))
    return _Donor(replace(features, chroma=chroma, melody=None, onset_energy=None), melody, int(key), step)


@cache
def _donors() -> list[_Donor]:
    """Every real set but the queries' own works. Those that may hold a version of a query are played backwards."""
    path = _FOLDER / "donors.pickle"
    if not path.exists():
        anthems = [file for recordings in _anthems()[1::2] for file in recordings]
        donors = in_threads(_donor, files_of("pop", "hymns", "indonesian", "clips") + anthems)
        donors += in_threads(partial(_donor, backwards=True), covers_list(2) + files_of("gtzan100", "ballroom57"))
        path.write_bytes(pickle.dumps(donors))
    return pickle.loads(path.read_bytes())


@cache
def _cumulative_donor_shares() -> Array:
    """A donor is drawn as often as it has seconds to give."""
    seconds = np.minimum([donor.features.duration for donor in _donors()], max(_SECTION_SECONDS_RANGE))
    return seconds.cumsum() / seconds.sum()


@cache
def _packed_segments(donor: int, size: int) -> Array:
    """A donor's segments of one `size` as they are stored, in the key of C, with one on every frame: (frames, 12)."""
    features, _, key, _ = _donors()[donor]
    chroma = features.chroma
    segments = centred(chroma.pooled(chroma.hop, STEPS_PER_SEGMENT * step_seconds(size)))
    in_c = Chromagram(np.roll(segments, -key, axis=2), chroma.hop)
    return np.frombuffer(pack(in_c), np.uint8).reshape(-1, 12)


@cache
def _packed_learned(donor: int) -> Array:
    """A donor's learned chroma as it is stored, in the key of C, with a code in each byte: (frames, 12)."""
    features, _, key, direction = _donors()[donor]
    packed = np.frombuffer(METHOD.pack_learned(chroma_of(features.path)), np.uint8).reshape(-1, FRAME_BYTES)
    return np.roll(np.hstack([packed >> 4, packed & 15]), -key, axis=1)[::direction]


def _section(donor: int, size: int, random: Generator) -> tuple[Array, Array, Array]:
    """A passage from any place in a donor, at a random speed, in the key of C.

    Returns:
        Its stored segments, (segments, 12); the codes of its learned chroma, (frames, 12); and its melody, (frames, 5):
        two pitches, their strengths, and the onsets.
    """
    segments = _packed_segments(donor, size)
    _, melody, key, _ = _donors()[donor]
    frames = min(len(segments), random.uniform(*_SECTION_SECONDS_RANGE) / melody.hop)
    first = random.uniform(0, len(segments) - frames)
    speed = _MAX_SPEED_RATIO ** random.uniform(-1, 1)
    segment_frames = (first + np.arange(0, frames - 1, speed * step_seconds(size) / melody.hop)).astype(int)
    melody_frames = (first + np.arange(0, frames - 1, speed)).astype(int)
    semitones_to_c = 6 - (key + 6) % 12
    pitches = melody.pitches[melody_frames].astype(np.float32) + semitones_to_c
    tune = np.column_stack([pitches, melody.strengths[melody_frames], melody.onsets[melody_frames]])
    return segments[segment_frames], _packed_learned(donor).take(melody_frames[1::2] // 2, axis=0, mode="clip"), tune


def _distractor(number: int, model: Row) -> Analysed:
    """The track with this `number`. What is not simulated is copied from the `model`."""
    random = np.random.default_rng(number)
    seconds = random.uniform(*_TRACK_SECONDS_RANGE)
    size = segment_size(seconds, METHOD.settings.segment_sizes)
    key = random.integers(-5, 7)
    donors = np.searchsorted(_cumulative_donor_shares(), random.random(2)).tolist()
    segments, learned, tunes = zip(*(_section(donor, size, random) for donor in donors), strict=True)
    # `np.resize` repeats the two sections until the track is full.
    song = np.resize(np.concatenate(segments), (round(seconds / step_seconds(size)), 12))
    chroma = PackedChroma(size, np.roll(song, key, axis=1).tobytes())
    codes = np.roll(np.resize(np.concatenate(learned), (round(seconds / HOP_SECONDS / 2), 12)), key, axis=1)
    learned_bytes = (codes[:, :FRAME_BYTES] << 4 | codes[:, FRAME_BYTES:]).tobytes()
    tune = np.resize(np.concatenate(tunes), (round(seconds / HOP_SECONDS), 5))
    pitches = (tune[:, :2] + key).clip(LOWEST_PITCH, HIGHEST_PITCH).astype(np.uint8)
    melody = Melody(pitches, strengths=tune[:, 2:4], onsets=tune[:, 4])
    # The rhythm is a third donor's, blurred.
    features = _donors()[random.integers(len(_donors()))].features
    assert features.rhythm
    pattern = features.rhythm.pattern
    rhythm = replace(features.rhythm, pattern=pattern * random.uniform(0.7, 1.3, pattern.shape))
    others = Payload.of(replace(features, rhythm=rhythm, melody=melody), (RHYTHM, BAR, MELODY, SKETCH))

    tags = Tags(f"Track {number}", f"Artist {number // 50}", f"Album {number // 10}")
    path = f"/simulated/{tags.artist}/{tags.album}/{tags.title}.mp3"
    content = hashlib.sha256(path.encode()).digest()[:16]
    row = replace(
        model,
        id=f"sim{number:09d}",
        path=path,
        tags=tags,
        duration=round(len(song) * step_seconds(size), 2),
        tempo=rhythm.tempo,
        content=content,
        stamp=model.stamp._replace(size=3_000_000 + int.from_bytes(content[:3])),
    )
    chromas = {CHROMA: Packed(1, chroma_bytes(chroma)), LEARNED: Packed(1, learned_bytes)}
    return Analysed(row, Payload({**chromas, **others.features}))


def _real_files() -> list[str]:
    return [*sorted({pair.version for pair in pairs()}), *targets(REAL), *targets(RENDERED)]


def simulated(size: int) -> Catalogue:
    """The catalogue of this many tracks. Its distractors have no vectors until the first `rebuild`."""
    catalogue = Catalogue(_FOLDER / str(size))
    if not catalogue.exists or catalogue.stats().tracks < len(_real_files()):
        catalogue.add(_real_files())
    model = next(Store(catalogue.folder).rows())
    return catalogue_with(catalogue.folder, (_distractor(n, model) for n in range(catalogue.stats().tracks, size)))


def with_network(size: int, group: str) -> Catalogue:
    """The same catalogue without vectors, as the network without a `group` would store it."""
    folder = CACHE / group / f"simulated-{size}"
    shutil.rmtree(folder, ignore_errors=True)
    real = list(islice(Store(simulated(len(_real_files())).folder).tracks(), len(_real_files())))
    _packed_learned.cache_clear()
    with network_without(group):
        distractors = (_distractor(number, real[0][0]) for number in range(len(real), size))
        catalogue = catalogue_with(folder, chain(relearned(real), distractors))
    _packed_learned.cache_clear()
    return catalogue
