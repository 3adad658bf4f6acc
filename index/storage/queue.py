"""The review queue: every match and possible match that `groups` has found, the most useful first.

It is a derived file that describes one state of the catalogue, and is made anew after any change to the tracks or
their words. It knows nothing of decisions, so that to make one needs no new run of `groups`. Its header and its pairs
are DuckDB tables and not lines of JSON, so that one page of a long queue can be read without the rest.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from ...engine.errors import SongkinError
from . import database
from .derived import DerivedFile
from .records import TrackKey
from .shards import Shards

FILE_NAME = "queue.duckdb"
VERSION = 3

_SIDE_COLUMNS = """
    {0}_shard INTEGER, {0}_serial BIGINT, {0}_file VARCHAR, {0}_chroma VARCHAR, {0}_holds_songs BOOLEAN,
    {0}_start DOUBLE, {0}_end DOUBLE
"""
_TABLES = f"""
    CREATE TABLE header (header VARCHAR NOT NULL);
    CREATE TABLE pairs (
        place INTEGER NOT NULL, verdict VARCHAR, probability DOUBLE, family_probability DOUBLE, reason VARCHAR,
        {_SIDE_COLUMNS.format("first")}, {_SIDE_COLUMNS.format("second")}
    )
"""


class Side(NamedTuple):
    """One track of a queued pair."""

    shard: int
    serial: int
    file: str  #: the mark of its file's bytes; see `marks_of`
    chroma: str  #: the mark of its chroma
    holds_songs: bool  #: whether it is an album, a mix or a medley
    start: float  #: the second of it from which the two tracks agree
    end: float

    @property
    def key(self) -> TrackKey:
        """The track's `Row.key`."""
        return self.shard, self.serial


class Queued(NamedTuple):
    """One pair in the queue."""

    place: int  #: its position, from 0
    verdict: str  #: this and the next three are those of its `Judgement`
    probability: float
    family_probability: float | None
    reason: str | None
    first: Side
    second: Side


def state_of(shards: Shards, scoring: str) -> str:
    """The header of a queue that describes the tracks and their words as they are now.

    `scoring` is a name for the code and the settings that judge and rank the pairs.
    """
    by_shard = shards.each(lambda tables: (tables.revision, tables.words.state()))
    return DerivedFile(shards.folder / FILE_NAME, VERSION).header(scoring=scoring, shards=by_shard)


def write_queue(folder: Path, state: str, pairs: Sequence[Queued]) -> None:
    """Replace the queue in `folder`. Raises `SongkinError` or `OSError` if it cannot be written."""
    with FileLock(folder / "queue.lock"), database.new_file(folder / FILE_NAME) as connection:
        connection.execute(_TABLES)
        database.insert(connection, "header", [(state,)])
        database.insert(connection, "pairs", [(*pair[:5], *pair.first, *pair.second) for pair in pairs])


def has_queue(folder: Path, state: str) -> bool:
    """Whether `folder` holds an undamaged queue for this `state`, which is from `state_of`."""
    try:
        with database.session(folder / FILE_NAME) as connection:
            return connection.execute("FROM header").fetchone() == (state,)
    except SongkinError:
        return False


@dataclass
class Queue:
    """Reads the queue during one session."""

    connection: database.Connection

    def _pairs(self, select: str, *parameters: Any) -> list[Queued]:
        rows = self.connection.execute(select, parameters).fetchall()
        return [Queued._make((*row[:5], Side(*row[5:12]), Side(*row[12:]))) for row in rows]

    def among(self, marks: Collection[str], keys: Collection[TrackKey]) -> list[Queued]:
        """The pairs of which both sides have one of these `marks` or `keys`."""
        known = [*marks, *(f"{shard} {serial}" for shard, serial in keys)]
        among = "IN (SELECT unnest($1::VARCHAR[]))"
        is_known = f"({{0}}_file {among} OR {{0}}_chroma {among} OR {{0}}_shard || ' ' || {{0}}_serial {among})"
        select = f"FROM pairs WHERE {is_known.format('first')} AND {is_known.format('second')}"
        return self._pairs(select, known) if known else []

    def holders(self) -> set[str]:
        """The marks of the tracks that hold several songs."""
        side = "SELECT unnest([{0}_file, {0}_chroma]) FROM pairs WHERE {0}_holds_songs"
        return set(database.column(self.connection, f"{side.format('first')} UNION {side.format('second')}"))

    def page(
        self, without: Collection[int], verdict: str | None, offset: int, limit: int | None
    ) -> tuple[int, list[Queued]]:
        """The number of pairs that are left, and `limit` of them from `offset` on.

        Args:
            without: The places of the pairs to leave out.
            verdict: The only verdict to keep, if any.
        """
        left = "FROM pairs WHERE verdict = coalesce(?, verdict) AND place NOT IN (SELECT unnest(?::INTEGER[]))"
        (count,) = database.column(self.connection, f"SELECT count(*) {left}", verdict, list(without))
        limit = count if limit is None else min(limit, count)
        select = f"{left} ORDER BY place LIMIT ? OFFSET ?"
        return count, self._pairs(select, verdict, list(without), limit, min(offset, count))


@contextmanager
def reading_queue(folder: Path) -> Iterator[Queue]:
    """A session with the queue in `folder`."""
    with database.session(folder / FILE_NAME) as connection:
        yield Queue(connection)
