"""Comparing two files or tracks, and judging them as a search of the catalogue would."""

import os
from dataclasses import replace
from functools import partial

from ...engine.errors import FileAccessError
from ...engine.features.description import Features
from ...engine.features.extract import extract
from ...engine.match.compare import Comparison, compare_features
from ..results import CoverMatch, Track
from ..session import Session
from ..sources import UNKNOWN_NAME, Source, as_query, name_of, stored_track
from ..storage.shards import Shards
from . import check_range
from .covers import CoverSearch
from .query import Query


def _side(shards: Shards, source: Source) -> tuple[str, Features, Query]:
    """The name of a file or the id of a track, its features, and itself as a query. A path comes before an id."""
    row = stored_track(shards, source)
    if not isinstance(source, Track) and os.path.lexists(source):
        audio = extract(source, method=shards.method)
        return audio.path, audio, as_query(shards, row.track()) if row else Query.from_audio(audio)
    if not row:
        raise FileAccessError(name_of(source), UNKNOWN_NAME)
    track = row.track()
    query = as_query(shards, track)
    stored = Features(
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
    return track.id, stored, query


def compare(
    session: Session, first: Source, second: Source, min_probability: float, lyrics: bool | None, model: str | None
) -> CoverMatch | Comparison:
    """`Catalogue.compare`, which explains the arguments."""
    check_range("min_probability", min_probability, 0, 1)
    search = CoverSearch(session.shards, min_probability=min_probability)
    first_name, first_features, query = _side(session.shards, first)
    second_name, second_features, other = _side(session.shards, second)
    words = [session.words.for_comparison(source, lyrics, model) for source in (first, second)]
    if isinstance(first, Track) and isinstance(second, Track):
        return search.compare(replace(query, words=words[0]), replace(other, words=words[1])).as_match(query, rank=1)
    alone = search.method.judge(min_probability=min_probability).judge
    judge = partial(search.judge_pair, query, other) if query.itself or other.itself else alone
    found = compare_features(first_features, second_features, words, judge)
    return replace(found, query=first_name, match=second_name)
