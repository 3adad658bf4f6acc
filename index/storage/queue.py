"""The review queue: every match and possible match that `groups` has found, the most useful first. It is derived data.

It describes one state of the catalogue, and is made anew after any change to the tracks or their words. It knows
nothing of decisions, so that to make one costs no new run.
"""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from ...engine.errors import SongkinError
from . import database
from .shards import Shards, TrackKey

FILE_NAME = "queue.duckdb"
VERSION = 2

_SIDE = """
    {0}_shard INTEGER, {0}_serial BIGINT, {0}_file VARCHAR, {0}_chroma VARCHAR, {0}_holds_songs BOOLEAN,
    {0}_start DOUBLE, {0}_end DOUBLE
"""
_TABLES = f"""
    CREATE TABLE meta (version INTEGER NOT NULL, state VARCHAR NOT NULL);
    CREATE TABLE pairs (
        place INTEGER NOT NULL, verdict VARCHAR, probability DOUBLE, family_probability DOUBLE, reason VARCHAR,
        {_SIDE.format("first")}, {_SIDE.format("second")}
    )
"""
_AMONG = "IN (SELECT unnest(?::VARCHAR[]))"


class Side(NamedTuple):
    """One track of a queued pair."""

    shard: int
    serial: int
    file: str  #: this and the next are its marks, as in `marks_of`
    chroma: str
    holds_songs: bool  #: whether it is an album, a mix or a medley
    start: float  #: the seconds of it in which the two agree
    end: float

    @property
    def key(self) -> TrackKey:
        """As in `StoredTrack`."""
        return self.shard, self.serial


class Queued(NamedTuple):
    """One pair."""

    place: int
    verdict: str  #: this and the next three are of its `Judgement`
    probability: float
    family_probability: float | None
    reason: str | None
    first: Side
    second: Side


def _pair(row: Sequence[Any]) -> Queued:
    second = 5 + len(Side._fields)
    return Queued._make((*row[:5], Side._make(row[5:second]), Side._make(row[second:])))


def state_of(shards: Shards, scoring: str) -> str:
    """A name for the catalogue's tracks and words as they are now, and for the way in which pairs are judged."""
    states = []
    for store in shards:
        with store.tables() as tables:
            states.append((tables.meta["revision"], tables.words.state()))
    return hashlib.sha256(repr((scoring, states)).encode()).hexdigest()


def write_queue(folder: Path, state: str, pairs: Sequence[Queued]) -> None:
    """Replace the queue in `folder`. Raises `SongkinError` or `OSError` if it cannot be written."""

    def fill(connection: database.Connection) -> None:
        connection.execute(_TABLES)
        database.insert(connection, "meta", [(VERSION, state)])
        database.insert(connection, "pairs", [(*pair[:5], *pair.first, *pair.second) for pair in pairs])

    with FileLock(folder / "queue.lock"):
        database.create_file(folder / FILE_NAME, fill)


def has_queue(folder: Path, state: str) -> bool:
    """Whether `folder` holds a whole queue for this `state`."""
    try:
        with database.session(folder / FILE_NAME) as connection:
            return connection.execute("FROM meta").fetchall() == [(VERSION, state)]
    except SongkinError:
        return False


class Queue:
    """Reads the queue during one session."""

    def __init__(self, connection: database.Connection) -> None:
        self._connection = connection

    def among(self, marks: Collection[str], keys: Collection[TrackKey]) -> list[Queued]:
        """The pairs of which both sides have one of these `marks` or `keys`."""
        known = [*marks, *(f"{shard} {serial}" for shard, serial in keys)]
        is_known = f"({{0}}_file {_AMONG} OR {{0}}_chroma {_AMONG} OR {{0}}_shard || ' ' || {{0}}_serial {_AMONG})"
        select = f"FROM pairs WHERE {is_known.format('first')} AND {is_known.format('second')}"
        return list(map(_pair, self._connection.execute(select, [known] * 6).fetchall())) if known else []

    def holders(self) -> set[str]:
        """The marks of the tracks that hold songs."""
        sides = (
            f"SELECT unnest([{side}_file, {side}_chroma]) FROM pairs WHERE {side}_holds_songs"
            for side in ("first", "second")
        )
        return {mark for (mark,) in self._connection.execute(" UNION ".join(sides)).fetchall()}

    def page(
        self, without: Collection[int], verdict: str | None, offset: int, limit: int | None
    ) -> tuple[int, list[Queued]]:
        """The number of pairs with one `verdict` or any, `without` those at some places; and a stretch of them."""
        left, values = (
            "FROM pairs WHERE verdict = coalesce(?, verdict) AND place NOT IN (SELECT unnest(?::INTEGER[]))",
            [verdict, list(without)],
        )
        ((count,),) = self._connection.execute(f"SELECT count(*) {left}", values).fetchall()
        stretch = [count if limit is None else min(limit, count), min(offset, count)]
        rows = self._connection.execute(f"{left} ORDER BY place LIMIT ? OFFSET ?", [*values, *stretch]).fetchall()
        return count, list(map(_pair, rows))


@contextmanager
def reading_queue(folder: Path) -> Iterator[Queue]:
    """A session with the queue in `folder`."""
    with database.session(folder / FILE_NAME) as connection:
        yield Queue(connection)
