"""The registry of stored features, and a track's features as they are stored. It needs neither DuckDB nor numba.

`index`, albums, `check`, `stats`, `split` and `export` know the features only from here.
``CONTRIBUTING.md`` has the recipe for another one.
"""

import hashlib
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Array
from ...engine.features import learned
from ...engine.features.description import Features
from ...engine.features.groove import Rhythm, pack_bar, pack_pattern, unpack_bar, unpack_pattern
from ...engine.features.segments import Chromagram
from ...engine.lyrics.words import Words
from ...engine.melody import line
from ...engine.method import PackedChroma
from ...engine.methods import get_method
from .lyrics import Lyrics, StoredLyrics

CHROMA = "chroma"
LEARNED = "learned"
RHYTHM = "rhythm"
BAR = "bar"
WORDS = "words"
MELODY = "melody"
SKETCH = "sketch"
#: The features that a search by cover aligns.
ALIGNED = (CHROMA, LEARNED)

#: The class of each stored feature as ``module:Class``, for a module of this folder. A feature's name has only
#: lower-case letters and underscores.
_REGISTRY = {
    CHROMA: "features:ChromaFeature",
    RHYTHM: "features:RhythmFeature",
    BAR: "features:BarFeature",
    WORDS: "features:WordsFeature",
    MELODY: "features:MelodyFeature",
    SKETCH: "features:SketchFeature",
    LEARNED: "features:LearnedFeature",
}

_SEGMENT_SIZE = struct.Struct("<i")
#: How far the stored segments may fall short of a track's length, or exceed it.
_SLACK_SECONDS = 2


class StoredFeature(ABC):
    """How one feature of a track is made, packed and checked."""

    #: Raise it when the feature is made in a better way. `index` then makes it anew. Until then the older
    #: bytes are searched, so `unpack` must go on reading them.
    version = 1
    #: Whether a track without it is damaged. Any other feature is missing from the tracks that were indexed before it.
    is_required = False
    #: Whether `make` needs the `rhythm` or the `onset_energy` of the audio, which cost time to measure.
    needs_onsets = False
    #: Whether `make` gives it. If not, a stage of `index` stores it, and it is never outdated.
    is_from_audio = True
    #: DuckDB's type for its column in an export.
    export_type = "FLOAT[]"

    @abstractmethod
    def make(self, audio: Features) -> bytes | None:
        """The bytes to store, from what `extract` has found; None if there are none. It runs in a worker process."""

    @abstractmethod
    def unpack(self, data: bytes, method: str) -> Any:
        """What `export` gives of `data`, in a catalogue of this `method`. Raises `ValueError` if it is damaged.

        That is an array, or else a value of the `export_type`.
        """

    def is_whole(self, data: bytes, method: str, seconds: float) -> bool:
        """Whether `check` should pass the bytes of a track of this length. It may raise `ValueError` instead."""
        return self.unpack(data, method).size > 0


class ChromaFeature(StoredFeature):
    """Chroma segments, as the catalogue's method packs them. Other chroma needs another method, not another version."""

    is_required = True

    def make(self, audio: Features) -> bytes:
        return chroma_bytes(get_method(audio.method).pack(audio.chroma))

    def unpack(self, data: bytes, method: str) -> Array:
        return get_method(method).unpack(packed_chroma(data)).values

    def is_whole(self, data: bytes, method: str, seconds: float) -> bool:
        return abs(get_method(method).unpack(packed_chroma(data)).seconds - seconds) < _SLACK_SECONDS


class LearnedFeature(StoredFeature):
    """The learned chroma, if the catalogue's method has one. Version `ESTIMATED` was made from the stored chroma."""

    ESTIMATED = 0

    def make(self, audio: Features) -> bytes | None:
        return get_method(audio.method).pack_learned(audio.chroma) or None

    def unpack(self, data: bytes, method: str) -> Array:
        return learned.unpack(data).values

    def is_whole(self, data: bytes, method: str, seconds: float) -> bool:
        return abs(learned.unpack(data).seconds - seconds) < _SLACK_SECONDS


class RhythmFeature(StoredFeature):
    """The rhythm pattern. Its version also stands for the tempo and the pulse in the track's row."""

    version = 3  # Version 1 had another estimator of the tempo, and version 2 counted a track's long silences.
    is_required = needs_onsets = True

    def make(self, audio: Features) -> bytes | None:
        return pack_pattern(audio.rhythm.pattern) if audio.rhythm else None

    def unpack(self, data: bytes, method: str) -> Array:
        return unpack_pattern(data)


class BarFeature(StoredFeature):
    """The onsets within a typical bar. It is made with the rhythm pattern, from version 2 of that on."""

    version = RhythmFeature.version
    needs_onsets = True

    def make(self, audio: Features) -> bytes | None:
        return pack_bar(audio.rhythm.bar) if audio.rhythm and audio.rhythm.bar is not None else None

    def unpack(self, data: bytes, method: str) -> Array:
        return unpack_bar(data)


class WordsFeature(StoredFeature):
    """The `Lyrics` of a track: from its tags, from an ``.lrc`` file, and from a transcript. Most tracks may lack it."""

    is_from_audio = False
    export_type = 'STRUCT(source VARCHAR, language VARCHAR, lines STRUCT(text VARCHAR, start DOUBLE, "end" DOUBLE)[])'

    def make(self, audio: Features) -> None:
        return None

    def unpack(self, data: bytes, method: str) -> dict[str, Any] | None:
        words = StoredLyrics.unpack(data).words
        if words is None:
            return None
        return {"source": words.source, "language": words.language, "lines": [one._asdict() for one in words.lines]}

    def is_whole(self, data: bytes, method: str, seconds: float) -> bool:
        return any(StoredLyrics.unpack(data).lyrics)


class MelodyFeature(StoredFeature):
    """The two likeliest pitches of the melody in each frame, their strengths, and the onsets."""

    def make(self, audio: Features) -> bytes | None:
        return line.pack(audio.melody) if audio.melody else None

    def unpack(self, data: bytes, method: str) -> Array:
        melody = line.unpack(data)
        return np.column_stack([melody.pitches, melody.strengths, melody.onsets])

    def is_whole(self, data: bytes, method: str, seconds: float) -> bool:
        return abs(line.unpack(data).seconds - seconds) < _SLACK_SECONDS


class SketchFeature(StoredFeature):
    """The melody at a low frame rate, for a hummed query's coarse pass. Each byte has a pitch class and a level."""

    version = MelodyFeature.version

    def make(self, audio: Features) -> bytes | None:
        return line.sketch_of(audio.melody) if audio.melody else None

    def unpack(self, data: bytes, method: str) -> Array:
        return np.column_stack(np.divmod(np.frombuffer(data, np.uint8), 16)).astype(np.float32)

    def is_whole(self, data: bytes, method: str, seconds: float) -> bool:
        is_in_range = bool((self.unpack(data, method) < (12, 8)).all())
        return is_in_range and abs(len(data) * line.SKETCH_POOL * line.HOP_SECONDS - seconds) < _SLACK_SECONDS


@cache
def stored_features() -> dict[str, StoredFeature]:
    """Every feature that `index` makes, by name."""
    return {name: resolve_name(f"{__package__}.{place}")() for name, place in _REGISTRY.items()}


def chroma_bytes(packed: PackedChroma) -> bytes:
    """The data of `ChromaFeature`: the segment size, and then the segments."""
    return _SEGMENT_SIZE.pack(packed.segment_size) + packed.data


def packed_chroma(data: bytes) -> PackedChroma:
    """The inverse of `chroma_bytes`."""
    return PackedChroma(_SEGMENT_SIZE.unpack_from(data)[0], data[_SEGMENT_SIZE.size :])


class Packed(NamedTuple):
    """One stored feature of one track."""

    version: int
    data: bytes | None  #: None if the audio has been found to have none


@dataclass(frozen=True)
class Payload:
    """Some or all of a track's stored features, by name. They are unpacked only when they are asked for."""

    features: Mapping[str, Packed]

    @classmethod
    def of(cls, audio: Features, names: Iterable[str] | None = None) -> "Payload":
        """Make the features with these `names`, or all that can be made, from what `extract` has found."""
        known = stored_features()
        made = [name for name in names or known if known[name].is_from_audio]
        return cls({name: Packed(known[name].version, known[name].make(audio)) for name in made})

    def data(self, name: str) -> bytes | None:
        """The bytes of one feature; None if the track lacks it."""
        return self.features[name].data if name in self.features else None

    @property
    def packed_chroma(self) -> PackedChroma:
        """Its chroma alone, which is the same whichever release has analysed the audio."""
        return packed_chroma(self.features[CHROMA].data or b"")

    @property
    def packed_for_search(self) -> PackedChroma:
        """Its chroma with the learned one, as methods take it."""
        return self.packed_chroma._replace(learned=self.data(LEARNED) or b"")

    def fingerprint(self) -> int:
        """A hash of its chroma, of 63 bits. It names the audio in derived files and in decisions."""
        size, data, _ = self.packed_chroma
        return int.from_bytes(hashlib.sha256(bytes([size % 256]) + data).digest()[:8]) >> 1

    def segments(self, method: str) -> Chromagram:
        """Its chroma segments, (segments, parts, 12), unpacked by the catalogue's `method`."""
        return get_method(method).unpack(self.packed_for_search)

    def stored_lyrics(self) -> StoredLyrics:
        """All that it has of words. Damaged ones count as none, and `check` reports them."""
        try:
            return StoredLyrics.unpack(data) if (data := self.data(WORDS)) else StoredLyrics()
        except ValueError:
            return StoredLyrics()

    def lyrics(self) -> Lyrics:
        """Its words from every source, unfiltered."""
        return self.stored_lyrics().lyrics

    def words(self) -> Words | None:
        """The usable lines of its written lyrics, or else of its transcript. None if there are none."""
        return self.stored_lyrics().words

    def with_lyrics(self, lyrics: Lyrics) -> "Payload":
        """These features, with other `lyrics`."""
        others = {name: packed for name, packed in self.features.items() if name != WORDS}
        return Payload(others | {WORDS: Packed(WordsFeature.version, lyrics.pack())} if any(lyrics) else others)

    def melody(self) -> line.Melody | None:
        """Its stored melody. A damaged one counts as none, and `check` reports it."""
        try:
            return line.unpack(data) if (data := self.data(MELODY)) else None
        except ValueError:
            return None

    def pattern(self) -> Array:
        """Its rhythm pattern, (bands, scales)."""
        return unpack_pattern(self.data(RHYTHM) or b"")

    def rhythm(self, method: str, tempo: float | None = None, pulse: float = 0.0) -> Rhythm:
        """Its rhythm. The `tempo` and the `pulse` are in the track's row."""
        bar = self.data(BAR)
        return Rhythm(self.pattern(), tempo, pulse, unpack_bar(bar) if bar else None, get_method(method).has_own_rhythm)
