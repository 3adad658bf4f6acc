"""`Query`: audio to search with, from a file, a part of one, or a stored track."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from ...engine.errors import PathLike
from ...engine.features.description import Features
from ...engine.features.segments import Chromagram
from ...engine.lyrics.words import Words
from ...engine.tempo_range import TempoRange
from ..storage.features import ALIGNED, Payload, stored_features
from ..storage.records import Row

#: Transcribes a stretch of a file, given its start and its length in seconds. It yields all the words so far after
#: each window, so that the caller can stop early.
Transcribe: TypeAlias = Callable[[float, float], Generator[Words, None, None]]


@dataclass(frozen=True)
class Query:
    """Audio, with its features as a catalogue would store them. So a file and its track get the same answer."""

    path: str
    payload: Payload = field(repr=False)
    chroma: Chromagram  #: the segments in `payload`; but in a recording that is scanned, its frames
    duration: float  #: seconds
    tempo: float | None = None  #: beats a minute, if the rhythm has been measured and has a pulse
    pulse: float = 0.0
    start: float = 0.0  #: the second of the file, or of the track, at which `chroma` starts
    warning: str | None = None  #: damage in the file
    itself: Row | None = None  #: its own entry in the catalogue
    #: Whether it is a copy of that entry's file at another path. A cover query then finds the entry too.
    is_copy: bool = False
    #: Whether its features are that entry's stored ones.
    is_stored: bool = False
    #: Its usable words, if they are to count. Their times count from `start`.
    words: Words | None = None
    #: What transcribes its file, if its words are to count and are not known.
    transcribe: Transcribe | None = field(default=None, repr=False)

    @classmethod
    def from_track(cls, row: Row, payload: Payload, method: str) -> "Query":
        """Take a track's stored features, which needs no audio."""
        chroma = payload.segments(method)
        return cls(row.path, payload, chroma, row.duration, row.tempo, row.pulse, itself=row, is_stored=True)

    @classmethod
    def from_file(cls, path: PathLike, method: str, features: Sequence[str] = (), **part: Any) -> "Query":
        """Analyse a file for its chroma and some more stored `features`. `part` and the errors are as in `extract`."""
        from ...engine.features.extract import extract

        needs_onsets = any(stored_features()[name].needs_onsets for name in features)
        return cls.from_audio(extract(path, method=method, rhythm=needs_onsets, **part), features)

    @classmethod
    def from_audio(cls, audio: Features, features: Sequence[str] = ()) -> "Query":
        """Take what `extract` has found: its chroma, and some more stored `features`."""
        payload = Payload.of(audio, {*ALIGNED, *features})
        chroma, duration = payload.segments(audio.method), round(audio.duration, 2)
        tempo, pulse = (audio.rhythm.tempo, audio.rhythm.pulse) if audio.rhythm else (None, 0.0)
        return cls(audio.path, payload, chroma, duration, tempo, pulse, audio.start, audio.warning)

    @property
    def left_out(self) -> Row | None:
        """The track that a search by cover does not give: the query's own entry, unless the query is a copy of it."""
        return None if self.is_copy else self.itself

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
