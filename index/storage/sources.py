"""A catalogue's *sources*: the folders and lists that it was made from. Their table lies in the first shard."""

import json
import os
from collections.abc import Collection, Mapping
from typing import NamedTuple

from .database import insert
from .shards import Shards


class SourceOptions(NamedTuple):
    """Those options of `Catalogue.add` that hold for every later run over a source. They are stored as JSON."""

    exclude: tuple[str, ...] = ()
    prune: bool = False
    chapters: bool | None = None
    encoding: str | None = None
    stream: int | None = None
    #: Until a migrated list is next read: the time before which its rows were applied, in nanoseconds since 1970.
    read_before: int | None = None


def _options(text: str) -> SourceOptions:
    """The options in their stored form. Those that only a later release knows are ignored."""
    known = {name: value for name, value in json.loads(text).items() if name in SourceOptions._fields}
    return SourceOptions(**known)._replace(exclude=tuple(known.get("exclude", ())))


def stored_sources(shards: Shards) -> dict[str, SourceOptions]:
    """The options of each source by its path, in the order in which they were last named."""
    with shards[0].tables() as tables:
        rows = tables.sql("SELECT path, options FROM sources ORDER BY place")
    return {os.fsdecode(path): _options(options) for path, options in rows}


def update_sources(
    shards: Shards, *, forget: Collection[str], store: Mapping[str, SourceOptions] | None = None
) -> None:
    """First `forget` some sources by their paths, and then `store` some. The caller is the only writer."""
    before = stored_sources(shards)
    after = {path: options for path, options in before.items() if path not in forget}
    after.update(store or {})
    if list(after.items()) != list(before.items()):
        rows = [(place, os.fsencode(path), json.dumps(after[path]._asdict())) for place, path in enumerate(after)]
        with shards[0].tables(write=True) as tables:
            tables.sql("DELETE FROM sources")
            insert(tables.connection, "sources", rows)
