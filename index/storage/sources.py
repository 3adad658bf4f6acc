"""The folders and lists that a catalogue was made from. The table lies in the first shard, from the first one on."""

import json
import os
from collections.abc import Sequence
from typing import NamedTuple

from .database import Connection, insert

#: The options are a JSON object, so that a later release can add one.
_TABLE = "CREATE TABLE sources (place INTEGER NOT NULL, path BLOB NOT NULL, options VARCHAR NOT NULL)"
#: This key is in ``meta`` once the table exists.
_HAS_TABLE = "sources"


class SourceOptions(NamedTuple):
    """Those options of `Catalogue.add` that hold for every later run over a source."""

    exclude: tuple[str, ...] = ()
    prune: bool = False
    chapters: bool | None = None
    encoding: str | None = None
    stream: int | None = None


class Source(NamedTuple):
    """A folder or a list that the user has named."""

    path: str
    options: SourceOptions


def _options(text: str) -> SourceOptions:
    options = SourceOptions(
        **{name: value for name, value in json.loads(text).items() if name in SourceOptions._fields}
    )
    return options._replace(exclude=tuple(options.exclude))


class SourceTable:
    """Reads and writes the sources during one session, whose database has this `meta`."""

    def __init__(self, connection: Connection, meta: dict[str, str]) -> None:
        self._connection = connection
        self._exists = _HAS_TABLE in meta

    def all(self) -> list[Source]:
        """The sources, in the order in which they were last named."""
        if not self._exists:
            return []
        rows = self._connection.execute("SELECT path, options FROM sources ORDER BY place").fetchall()
        return [Source(os.fsdecode(path), _options(options)) for path, options in rows]

    def store(self, sources: Sequence[Source]) -> None:
        """Replace all sources."""
        if not self._exists:
            self._connection.execute(_TABLE)
            insert(self._connection, "meta", [(_HAS_TABLE, "1")])
            self._exists = True
        self._connection.execute("DELETE FROM sources")
        rows = [(n, os.fsencode(path), json.dumps(options._asdict())) for n, (path, options) in enumerate(sources)]
        insert(self._connection, "sources", rows)
