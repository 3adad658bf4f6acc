"""Simulated catalogues of any size: list 2 of covers40, hidden among distractors.

A distractor is spliced from real chroma that is played backwards, turned upside down, or both:
as hard as music, and no cover. Each catalogue holds all the tracks of the smaller ones.
"""

import hashlib
from dataclasses import replace
from functools import cache

import numpy as np
from common import CACHE, cover_pairs, in_threads, music

from songkin.engine import Features, extract
from songkin.engine.arrays import Array, centred
from songkin.engine.features.pattern import pack_pattern
from songkin.engine.features.segments import STEPS_PER_SEGMENT, Chromagram, pack, segment_size, step_seconds
from songkin.engine.features.shingles import KEY_TEMPLATES
from songkin.engine.methods.default import METHOD
from songkin.index import Catalogue
from songkin.index.storage.records import Analysed, Payload, Row, Tags
from songkin.index.storage.store import Store
from songkin.index.storage.tables import Changes

_BATCH = 2048


@cache
def _sources() -> list[Features]:
    queries, references = cover_pairs()
    return in_threads(extract, [*queries, *references, *music()[::2]])


@cache
def _packed(source: int, size: int) -> Array:
    """A source's stored segments of one size, (frames, 12), with one centred on every frame."""
    chroma = _sources()[source].chroma
    segments = centred(chroma.pooled(chroma.hop, STEPS_PER_SEGMENT * step_seconds(size)))
    return np.frombuffer(pack(Chromagram(segments, chroma.hop)), np.uint8).reshape(-1, 12)


def distractor(number: int, model: Row) -> Analysed:
    """Track `number`: 150 to 330 s in one key, from stretched pieces of 20 to 60 s."""
    random = np.random.default_rng(number)
    seconds, kind, key = random.uniform(150, 330), random.integers(3), random.integers(12)
    size, pieces, left = segment_size(seconds, METHOD.settings.segment_sizes), [], seconds
    while left > 5:
        source, (share, place, stretch) = int(random.integers(len(_sources()))), random.random(3)
        features, frames = _sources()[source], _packed(source, size)
        length = min(len(frames), min(left, 20 + 40 * share) / features.chroma.hop)
        stride = (0.85 + 0.33 * stretch) * step_seconds(size) / features.chroma.hop
        piece = frames[(place * (len(frames) - length) + np.arange(0, length - 1, stride)).astype(int)]
        piece = piece[:: -1 if kind != 0 else 1, :: -1 if kind != 1 else 1]
        pieces.append(piece[:, (np.arange(12) - key + np.argmax(KEY_TEMPLATES @ (piece >> 4).sum(axis=0))) % 12])
        left -= len(piece) * step_seconds(size)
    rhythm, name = features.rhythm, f"/simulated/Artist {number // 50}/Album {number // 10}/Track {number}.mp3"
    assert rhythm
    row = replace(
        model,
        id=f"sim{number:09d}",
        path=name,
        tags=Tags(f"Track {number}", f"Artist {number // 50}"),
        duration=seconds - left,
        tempo=rhythm.tempo,
        content=hashlib.sha256(name.encode()).digest()[:16],
        stamp=model.stamp._replace(size=int(random.integers(3e6, 9e6))),
    )
    pattern = pack_pattern(rhythm.pattern * random.uniform(0.7, 1.3, rhythm.pattern.shape))
    return Analysed(row, Payload(size, np.concatenate(pieces).tobytes(), pattern))


def simulated(size: int) -> Catalogue:
    """A cached catalogue of `size` tracks. The distractors get their vectors at its next `add` or `rebuild`."""
    catalogue = Catalogue(CACHE / f"simulated-{size}")
    if not catalogue.exists:
        catalogue.add(cover_pairs()[1])
    store = Store(catalogue.folder)
    with store.tables() as tables:
        model, have = tables.rows_among("serial", [1])[0], tables.count()
    for first in range(have, size, _BATCH):
        store.apply(Changes(insert=[distractor(number, model) for number in range(first, min(size, first + _BATCH))]))
    return catalogue
