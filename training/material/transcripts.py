"""The words of the mixed library, as ``songkin index --lyrics`` stores them.

Transcribing takes over an hour of one core. So this catalogue stays in the cache even without ``--reuse``, and an
interrupted run resumes. After a change to the transcriber, delete its folder. Only its words are used.
"""

from functools import cache

from songkin.engine.lyrics.words import Words
from songkin.index import Catalogue
from songkin.index.storage.shards import Shards

from .data import CACHE
from .library import MIXED, number_of, recordings


@cache
def transcribed_library() -> Shards:
    """A catalogue of the mixed library, with the default model's transcripts."""
    catalogue = Catalogue(CACHE / "transcribed")
    report = catalogue.add(recordings().paths_in(MIXED), lyrics=True)
    if report.failed:  # A figure must not pass for one with words if they are missing.
        raise SystemExit(report.failed[0])
    return Shards(catalogue.folder)


@cache
def transcripts() -> dict[int, Words]:
    """The words of each recording that has any, by its number."""
    tracks = transcribed_library()[0].tracks()
    return {number_of(row.path): words for row, payload in tracks if (words := payload.words())}
