"""The folders and lists that a catalogue was made from. The table lies in the first shard."""

import json
import os
from collections.abc import Mapping
from typing import NamedTuple

from .database import Connection, insert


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
    options = SourceOptions(
        **{name: value for name, value in json.loads(text).items() if name in SourceOptions._fields}
    )
    return options._replace(exclude=tuple(options.exclude))


class SourceTable:
    """Reads and writes the sources during one session."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def all(self) -> dict[str, SourceOptions]:
        """The options of each source by its path, in the order in which they were last named."""
        rows = self._connection.execute("SELECT path, options FROM sources ORDER BY place").fetchall()
        return {os.fsdecode(path): _options(options) for path, options in rows}

    def store(self, sources: Mapping[str, SourceOptions]) -> None:
        """Replace all sources."""
        self._connection.execute("DELETE FROM sources")
        rows = [(n, os.fsencode(path), json.dumps(own._asdict())) for n, (path, own) in enumerate(sources.items())]
        insert(self._connection, "sources", rows)
