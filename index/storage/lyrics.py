"""All the words that are stored of one track, and which of them count. This module needs neither DuckDB nor numba."""

import json
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

from ...engine.lyrics.words import FROM_LRC, FROM_TAGS, Line, Words

#: As the source of a track's words: a transcript. It is also the name of that field of `Lyrics`.
TRANSCRIPT = "transcript"
#: The track has no usable words, though it has been transcribed.
UNSUNG = "unsung"
#: The track has no usable words, and has not been transcribed.
WAITING = "waiting"
#: All that `Lyrics.in_use` can give as the source.
SOURCES = (FROM_TAGS, FROM_LRC, TRANSCRIPT, UNSUNG, WAITING)


def _starting_between(words: Words | None, start: float, stop: float) -> Words | None:
    """The written lines that start from `start` to `stop` seconds, with times that count from `start`.

    Their ends are only guesses, so they do not decide where a line belongs.
    """
    if words is None:
        return None
    lines = tuple(
        Line(text, first - start, min(last or 0.0, stop) - start)
        for text, first, last in words.lines
        if first is not None and start <= first < stop
    )
    return replace(words, lines=lines) if lines else None


def _as_json(words: Words | None) -> list[Any] | None:
    return None if words is None else [words.source, words.language, words.lines]


def _from_json(stored: list[Any] | None) -> Words | None:
    if stored is None:
        return None
    source, language, lines = stored
    return Words(tuple(Line(*line) for line in lines), source, language)


class Lyrics(NamedTuple):
    """A track's words from each source, unfiltered. All are kept, so a transcript outlives tags that come and go."""

    tags: Words | None = None
    lrc: Words | None = None
    transcript: Words | None = None  #: with no lines if nobody sings
    lrc_stamp: str | None = None  #: the name, the size and the times that the ``.lrc`` file had when it was read

    def in_use(self) -> tuple[str, Words | None]:
        """What the track's words are from, and their usable lines; or else `UNSUNG` or `WAITING`, and None."""
        from ...engine.lyrics.wording import best_words  # Its patterns are slow to compile, and a query needs none.

        if written := best_words([self.lrc, self.tags]):
            return written.source, written
        if self.transcript is None:
            return WAITING, None
        transcribed = best_words([self.transcript])
        return TRANSCRIPT if transcribed else UNSUNG, transcribed

    def of_song(self, start: float, seconds: float, transcript: Words | None) -> "Lyrics":
        """The lyrics of the song at `start` in an album that has these. It keeps a `transcript` of its own."""
        stop = start + seconds
        # A long file is not transcribed to its end, so no lines in the album's transcript do not mean no singing.
        if not transcript and self.transcript and (part := self.transcript.between(start, stop)).lines:
            transcript = part
        return Lyrics(_starting_between(self.tags, start, stop), _starting_between(self.lrc, start, stop), transcript)

    def pack(self) -> bytes:
        """The bytes of the stored feature: JSON, deflated. They also hold what is `in_use`, which is slow to find."""
        source, words = self.in_use()
        texts = map(_as_json, (self.tags, self.lrc, self.transcript, words))
        return zlib.compress(json.dumps([*texts, source, self.lrc_stamp], separators=(",", ":")).encode())


class StoredLyrics(NamedTuple):
    """A track's `lyrics`, and the `source` and the `words` that are in use."""

    lyrics: Lyrics = Lyrics()
    source: str = WAITING
    words: Words | None = None

    @classmethod
    def unpack(cls, data: bytes) -> "StoredLyrics":
        """The inverse of `Lyrics.pack`. Raises `ValueError` if the `data` is damaged."""
        try:
            *texts, source, lrc_stamp = json.loads(zlib.decompress(data))
            tags, lrc, transcript, words = map(_from_json, texts)
        except (zlib.error, TypeError) as error:
            raise ValueError(error) from None
        return cls(Lyrics(tags, lrc, transcript, lrc_stamp), source, words)
