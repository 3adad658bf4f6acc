"""The folders and lists that a catalogue was made from, its *sources*, for `rescan.py` to go over again."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..storage.paths import canonical
from ..storage.shards import Shards
from ..storage.sources import Source, SourceOptions
from .journal import GUESS
from .lists import is_collection


def _store(shards: Shards, sources: Sequence[Source]) -> None:
    if sources != shards.sources():
        with shards[0].tables(write=True) as tables:
            tables.sources.store(sources)


def remember(shards: Shards, names: Iterable[str], options: SourceOptions) -> None:
    """Keep the folders and lists among some `names`. The caller is the only writer.

    Tracks keep their chapters, encoding and stream until others are named, and so does a source.
    """
    sources = dict(shards.sources())
    for name in names:
        if os.path.isdir(name) or (os.path.isfile(name) and is_collection(name)):
            earlier = sources.pop(canonical(name), SourceOptions())
            sources[canonical(name)] = options._replace(
                chapters=earlier.chapters if options.chapters is None else options.chapters,
                encoding=None if options.encoding == GUESS else options.encoding or earlier.encoding,
                stream=options.stream or earlier.stream,
            )
    _store(shards, list(map(Source._make, sources.items())))


def sources_at(shards: Shards, name: str) -> list[str]:
    """The sources that have this `name`, or lie under it."""
    places = canonical(name), os.path.realpath(name)
    return [path for path, _ in shards.sources() if any(map(Path(path).is_relative_to, places))]


def forget(shards: Shards, paths: Iterable[str]) -> None:
    """Drop some sources. The caller is the only writer."""
    dropped = set(paths)
    _store(shards, [source for source in shards.sources() if source.path not in dropped])
