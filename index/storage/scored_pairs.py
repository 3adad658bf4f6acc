"""The pairs that `groups` has scored, kept so that its next run examines only new tracks. They are derived data.

A track is named by the fingerprint of its chroma. So the file outlives moves, retags and restored backups, and can
never describe other sound than it was made from. A track whose words have changed is examined again. The file is
started anew if it is damaged, or was scored in another way.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from ...engine.errors import SongkinError
from ...engine.match.passage import PairEvidence
from . import database

FILE_NAME = "links.duckdb"
VERSION = 3

_log = logging.getLogger("songkin")


class ScoredPair(NamedTuple):
    """Two fingerprints, and what the second pass found. The seconds are as in `End` of ``groups/links.py``."""

    first: int
    second: int
    first_seconds: Sequence[float]  #: the start and the end of its passage, and of its reach
    second_seconds: Sequence[float]
    evidence: PairEvidence


_TABLES = """
    CREATE TABLE meta (version INTEGER NOT NULL, scoring VARCHAR NOT NULL);
    CREATE TABLE examined (fingerprint BIGINT NOT NULL, words BIGINT NOT NULL);
    CREATE TABLE pairs (
        first BIGINT, second BIGINT, first_seconds DOUBLE[], second_seconds DOUBLE[],
        score DOUBLE, same_recording BOOLEAN, is_altered BOOLEAN, seconds DOUBLE, melody DOUBLE, chords DOUBLE,
        is_loop BOOLEAN, is_atonal BOOLEAN, word_score DOUBLE, quote VARCHAR
    )
"""


class ScoredPairs:
    """The tracks that have been examined, and their pairs. Changes go to the file too, while it can be written."""

    def __init__(self, path: Path, scoring: str, *, may_write: bool) -> None:
        self._path = path
        self._may_write = may_write
        #: By fingerprint: a hash of the words that the track then had, or 0.
        self.examined: dict[int, int] = {}
        self.pairs: dict[frozenset[int], ScoredPair] = {}
        if not self._read(scoring) and may_write:
            with self._unless_it_fails():
                database.create_file(path, lambda connection: _create_tables(connection, scoring))

    def _read(self, scoring: str) -> bool:
        try:
            with database.session(self._path) as connection:
                if connection.execute("FROM meta").fetchall() != [(VERSION, scoring)]:
                    return False
                examined, pairs = (connection.execute(f"FROM {table}").fetchall() for table in ("examined", "pairs"))
        except SongkinError:
            return False
        self._remember(dict(examined), (ScoredPair._make((*row[:4], PairEvidence._make(row[4:]))) for row in pairs))
        return True

    def _remember(self, examined: Mapping[int, int], pairs: Iterable[ScoredPair]) -> None:
        self.examined.update(examined)
        self.pairs.update((frozenset((pair.first, pair.second)), pair) for pair in pairs)

    @contextmanager
    def _unless_it_fails(self) -> Iterator[None]:
        try:
            yield
        except (SongkinError, OSError) as error:
            self._may_write = False
            _log.warning(f"the links cannot be kept, so the next run will find them again: {error}")

    def add(self, examined: Mapping[int, int], pairs: Sequence[ScoredPair]) -> None:
        """Record that some tracks have been `examined`, with all their new `pairs`: both or neither."""
        self._remember(examined, pairs)
        if self._may_write:
            with self._unless_it_fails(), database.session(self._path, write=True) as connection:
                database.insert(connection, "examined", list(examined.items()))
                database.insert(connection, "pairs", [(*pair[:4], *pair.evidence) for pair in pairs])

    def keep_only(self, present: Mapping[int, int]) -> None:
        """Forget the tracks that are not `present` as in `examined`. One that comes back has not met the newer ones."""
        gone = set().union(*self.pairs) - present.keys()
        gone |= {fingerprint for fingerprint, words in self.examined.items() if present.get(fingerprint) != words}
        if not gone:
            return
        self.examined = {fingerprint: words for fingerprint, words in self.examined.items() if fingerprint not in gone}
        self.pairs = {ends: pair for ends, pair in self.pairs.items() if gone.isdisjoint(ends)}
        if self._may_write:
            with self._unless_it_fails(), database.session(self._path, write=True) as connection:
                for table, column in (("examined", "fingerprint"), ("pairs", "first"), ("pairs", "second")):
                    connection.execute(f"DELETE FROM {table} WHERE {column} IN (SELECT unnest(?))", [list(gone)])


def _create_tables(connection: database.Connection, scoring: str) -> None:
    connection.execute(_TABLES)
    database.insert(connection, "meta", [(VERSION, scoring)])


@contextmanager
def scored_pairs(folder: Path, scoring: str) -> Iterator[ScoredPairs]:
    """Open the scored pairs of the catalogue in `folder`. They count only if they were scored as `scoring` names.

    Only one run at a time adds to the file. Any other, and one on a read-only disk, keeps its own pairs in memory.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / "links.lock", timeout=0))
            may_write = True
        except OSError:  # A `Timeout` is one too.
            may_write = False
        yield ScoredPairs(folder / FILE_NAME, scoring, may_write=may_write)
