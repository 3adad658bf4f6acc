"""A track's words, line by line, and what two tracks' words share. This module needs only the standard library."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

#: The `source` of words that were read from a file's tags.
FROM_TAGS = "tags"
#: The `source` of words that were read from an ``.lrc`` file.
FROM_LRC = "lrc"


class Excerpt(NamedTuple):
    """The audio to transcribe: by default, all of a file."""

    path: str
    start: float = 0.0  #: seconds; the transcript's times count from here
    duration: float = math.inf  #: seconds
    stream: int | None = None  #: the number of the audio stream, counted from 1


class Line(NamedTuple):
    """One line of a text. Its times are seconds from the start of the track, or None if the text has no times."""

    text: str
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True)
class Words:
    """What is sung in a track. A transcript with no lines says that nobody sings.

    Attributes:
        lines: In order of time.
        source: `FROM_TAGS`, `FROM_LRC`, or the name of the model that has transcribed them.
        language: Whisper's code for the language, such as "en", if it is known.
    """

    lines: tuple[Line, ...]
    source: str
    language: str | None = None

    @property
    def is_transcript(self) -> bool:
        """Whether a model has transcribed them, so that they may be misheard."""
        return self.source not in (FROM_TAGS, FROM_LRC)

    @property
    def has_times(self) -> bool:
        """Whether its lines have times."""
        return bool(self.lines) and self.lines[0].start is not None

    def between(self, start: float, stop: float) -> "Words":
        """The lines whose middle lies from `start` to `stop` seconds, with times that count from `start`."""
        lines = [
            Line(text, max(0.0, first - start), min(last, stop) - start)
            for text, first, last in self.lines
            if first is not None and last is not None and start <= (first + last) / 2 < stop
        ]
        return replace(self, lines=tuple(lines))

    def of_excerpt(self, start: float, stop: float) -> "Words":
        """The words of an excerpt of a song: those `between` two seconds, or all if they have no times."""
        return self.between(start, stop) if self.has_times else self


@dataclass(frozen=True)
class SharedWords:
    """What two texts have in common, as ``likeness.py`` finds it.

    Attributes:
        score: The evidence that they are one song's. Nearly all unrelated pairs get under 1, and most covers over 10.
        quote: A few of the shared words. They are spelt as in the first text, unless only that is a transcript.
            It is empty if the score is 0.
        first_seconds: The start and end of the lines that hold the quote in the first text, if it has times.
        second_seconds: Those in the second text.
        path: Pairs of seconds at which the two have the same words, rising in both. It needs times in both.
    """

    score: float = 0.0
    quote: str = ""
    first_seconds: tuple[float, float] | None = None
    second_seconds: tuple[float, float] | None = None
    path: tuple[tuple[float, float], ...] = ()
