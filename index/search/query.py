"""What is searched for: a file, a part of one, a stored track, or a hum."""

import math
import os
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ...engine.errors import AudioError
from ...engine.features.description import Features
from ...engine.features.segments import Chromagram
from ...engine.lyrics.words import Words
from ...engine.tempo_range import TempoRange
from ..storage.features import CHROMA, Payload, stored_features
from ..storage.records import Row

if TYPE_CHECKING:
    from ...engine.melody.hum import Hum

#: From a second of a file, and for so many seconds: the words so far, after each window that has been transcribed.
Listen: TypeAlias = Callable[[float, float], Generator[Words, None, None]]


def part_of_file(row: Row, start: float, duration: float | None) -> dict[str, Any]:
    """The `start`, `duration` and `stream` in a track's file, for a part of the track."""
    if row.part_of:
        if start >= row.duration:
            raise AudioError(row.path, f"the track ends at {row.duration:.1f} s; start earlier than that")
        duration = min(math.inf if duration is None else duration, row.duration - start)
    return {"start": row.start + start, "duration": duration, "stream": row.stream}


class HummedQuery(NamedTuple):
    """A tune to search for."""

    path: str
    hum: "Hum"
    itself: Row | None  #: its own entry in the catalogue, as a voice memo may have


@dataclass(frozen=True, kw_only=True)
class Query:
    """Audio, with its features as a catalogue would store them. So a file and its track get the same answer."""

    path: str
    payload: Payload = field(repr=False)
    chroma: Chromagram  #: the segments in `payload`; but in a recording that is scanned, its frames
    duration: float  #: seconds
    start: float = 0.0  #: the second of the file at which `chroma` starts
    tempo: float | None = None  #: beats a minute, if the rhythm has been measured and has a pulse
    pulse: float = 0.0
    warning: str | None = None  #: damage in the file
    itself: Row | None = None  #: its own entry in the catalogue
    #: Whether it is a copy of that entry's file at another path. A cover query then finds the entry too.
    is_copy: bool = False
    #: Whether its features are that entry's stored ones.
    is_stored: bool = False
    #: Its usable words, if they are to count. Their times count from `start`.
    words: Words | None = None
    #: What transcribes its file, if its words are to count and are not known.
    listen: Listen | None = field(default=None, repr=False)

    @classmethod
    def from_track(cls, row: Row, payload: Payload, method: str) -> "Query":
        """Take a track's stored features, which needs no audio."""
        measures: dict[str, Any] = {"duration": row.duration, "tempo": row.tempo, "pulse": row.pulse}
        return cls(
            path=row.path, payload=payload, chroma=payload.segments(method), itself=row, is_stored=True, **measures
        )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], method: str, features: Sequence[str] = (), **part: Any) -> "Query":
        """Analyse a file for its chroma and some more stored `features`. `part` and the errors are as in `extract`."""
        from ...engine.features.extract import extract

        needs_onsets = any(stored_features()[name].needs_onsets for name in features)
        return cls.from_audio(extract(path, method=method, rhythm=needs_onsets, **part), features)

    @classmethod
    def from_excerpt(
        cls, row: Row, method: str, features: Sequence[str], *, start: float, duration: float | None
    ) -> "Query":
        """Analyse a part of a stored track, from its file. `start` counts from the start of the track."""
        found = cls.from_file(row.path, method, features, **part_of_file(row, start, duration))
        return replace(found, start=start, itself=row)

    @classmethod
    def from_recording(cls, path: str | os.PathLike[str], method: str, stream: int | None = None) -> "Query":
        """Analyse a long recording. It keeps its frames, so that each part can be taken in its own tuning."""
        from ...engine.features.extract import extract

        audio = extract(path, method=method, rhythm=False, stream=stream)
        return cls(
            path=audio.path, payload=Payload({}), chroma=audio.chroma, duration=audio.duration, warning=audio.warning
        )

    @classmethod
    def from_audio(cls, audio: Features, features: Sequence[str] = ()) -> "Query":
        """Take what `extract` has found: its chroma, and some more stored `features`."""
        payload = Payload.of(audio, {CHROMA, *features})
        return cls(
            path=audio.path,
            payload=payload,
            chroma=payload.segments(audio.method),
            duration=round(audio.duration, 2),
            start=audio.start,
            tempo=audio.rhythm.tempo if audio.rhythm else None,
            pulse=audio.rhythm.pulse if audio.rhythm else 0.0,
            warning=audio.warning,
        )

    def between(self, start: float, stop: float) -> "Query":
        """The part from `start` to `stop` seconds of a recording, in its own tuning."""
        start = max(0, round(start / self.chroma.hop)) * self.chroma.hop
        chroma = self.chroma.between(start, stop).retuned()
        duration, words = min(chroma.seconds, self.duration - start), self.words and self.words.between(start, stop)
        return replace(self, chroma=chroma, start=start, duration=duration, words=words)

    def result_fields(self, tempo_range: TempoRange | None = None) -> dict[str, Any]:
        """The fields of a `QueryResult` that describe this query, which are all but the `note`."""
        itself = self.itself.track(tempo_range) if self.itself else None
        return {"query": self.path, "duration": round(self.duration, 2), "itself": itself, "warning": self.warning}
