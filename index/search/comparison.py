"""Comparing two files or tracks, as a search of the catalogue would judge them."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from ...engine.errors import FileAccessError
from ...engine.features.description import Features
from ...engine.lyrics.words import Words
from ..results import Track
from ..sources import Source, as_query, stored_track
from ..storage.shards import Shards
from .covers import CoverSearch
from .query import Query

if TYPE_CHECKING:
    from ...engine.match.compare import Comparison
    from ...engine.match.passage import Passage
    from ...engine.match.verdict import Judgement


def _named_features(shards: Shards, source: Source) -> tuple[str, Features]:
    """A file's name with the features of its audio, or a track's id with its stored ones. A path comes before an id."""
    from ...engine.features.extract import extract

    name = source.id if isinstance(source, Track) else os.fspath(source)
    if not isinstance(source, Track) and os.path.lexists(name):
        return name, extract(name, method=shards.method)
    if not (stored := shards.with_id(name)):
        raise FileAccessError(name, "no such file, and no track has this id; check the path, or see `songkin list`")
    track = stored.row.track()
    query = as_query(shards, track)
    return track.id, Features(
        path=track.path,
        method=shards.method,
        start=track.start,
        duration=track.duration,
        chroma=query.chroma,
        rhythm=query.payload.rhythm(shards.method, track.tempo, track.pulse),
        title=track.title,
        artist=track.artist,
        album=track.album,
        codec=track.codec,
        reader=track.reader,
        warning=None,
        stream=track.stream,
    )


def compare_sources(
    search: CoverSearch, first: Source, second: Source, words_of: Callable[[Source], Words | None]
) -> "Comparison":
    """How `second` relates to `first`. Each is a file, a track, or a track's id.

    They are judged as a search would judge them, unless the catalogue has neither.
    """
    from ...engine.match.compare import compare_features

    shards = search.shards
    (query, ours), (match, theirs) = _named_features(shards, first), _named_features(shards, second)
    tracks = [stored_track(shards, source) for source in (first, second)]

    def judge(passage: "Passage") -> "Judgement":
        sides = zip(tracks, (ours, theirs), strict=True)
        queries = (as_query(shards, track.row.track()) if track else Query.from_audio(audio) for track, audio in sides)
        return search.judge_pair(passage, *queries)

    texts = words_of(first), words_of(second)
    found = compare_features(ours, theirs, search.min_probability, *texts, judge if any(tracks) else None)
    return replace(found, query=query, match=match)
