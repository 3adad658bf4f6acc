"""The pairs that `groups` has scored, so that its next run examines only new tracks. It is a derived file.

A track is named by the fingerprint of its chroma. So the file stays valid through moves, retags and restored backups,
and can never describe other audio than it was made from. Each record is one batch of examined tracks with their pairs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from ...engine.errors import SongkinError, logger
from ...engine.match.passage import PairEvidence
from .derived import UNUSABLE, DerivedFile

FILE_NAME = "links.jsonl"
VERSION = 4


class ScoredPair(NamedTuple):
    """The fingerprints of two tracks, and what the second pass found when it aligned them."""

    first: int
    second: int
    #: Four times in the first track: the start and the end of its passage, and of its reach; see ``groups/links.py``.
    first_seconds: Sequence[float]
    second_seconds: Sequence[float]
    evidence: PairEvidence


class ScoredPairs:
    """The tracks that have been examined, and their pairs. Changes also go to the `file`, for as long as that works."""

    def __init__(self, file: DerivedFile, scoring: str, *, may_write: bool) -> None:
        self._file = file
        self._scoring = scoring
        self._may_write = may_write
        #: By fingerprint: a mark of the words and the features that the track had when it was examined.
        self.examined: dict[int, int] = {}
        self.pairs: dict[frozenset[int], ScoredPair] = {}  #: by their two fingerprints
        with suppress(*UNUSABLE):
            state, batches = file.read()
            if state["scoring"] == scoring:
                for examined, pairs in batches:
                    self._remember(examined, (ScoredPair._make((*own, PairEvidence(*last))) for *own, last in pairs))
        if not self.examined:
            self._save(lambda: file.write(scoring=scoring))

    def _remember(self, examined: Iterable[tuple[int, int]], pairs: Iterable[ScoredPair]) -> None:
        self.examined.update(examined)
        for pair in pairs:
            self.pairs[frozenset(pair[:2])] = pair

    def _save(self, write: Callable[[], None]) -> None:
        try:
            if self._may_write:
                write()
        except (SongkinError, OSError) as error:
            self._may_write = False
            logger.warning(f"the links cannot be kept, so the next run will find them again: {error}")

    def add(self, examined: Mapping[int, int], pairs: Sequence[ScoredPair]) -> None:
        """Record that some tracks have been `examined`, with all their new `pairs`. A crash keeps both or neither."""
        batch = list(examined.items()), pairs
        self._remember(*batch)
        self._save(lambda: self._file.append(batch))

    def keep_only(self, present: Mapping[int, int]) -> None:
        """Forget the tracks that have gone or have another mark. `present` is laid out as `examined` is.

        A track that comes back is examined again, because it has not been compared with those that came meanwhile.
        """
        gone = set().union(*self.pairs) - present.keys()
        gone |= {fingerprint for fingerprint, mark in self.examined.items() if present.get(fingerprint) != mark}
        if gone:
            self.examined = {track: mark for track, mark in self.examined.items() if track not in gone}
            self.pairs = {tracks: pair for tracks, pair in self.pairs.items() if gone.isdisjoint(tracks)}
            batch = list(self.examined.items()), list(self.pairs.values())
            self._save(lambda: self._file.write([batch], scoring=self._scoring))


@contextmanager
def scored_pairs(folder: Path, scoring: str) -> Iterator[ScoredPairs]:
    """Open the scored pairs of the catalogue in `folder`.

    Only one run at a time writes to the file. Any other, and one on a read-only disk, keeps its own pairs in memory.

    Args:
        scoring: A name for the code and the settings that scores depend on. Pairs of another scoring are dropped.
    """
    lock = FileLock(folder / "links.lock", timeout=0)
    with suppress(OSError):  # The lock's `Timeout` is one too.
        lock.acquire()
    try:
        yield ScoredPairs(DerivedFile(folder / FILE_NAME, VERSION), scoring, may_write=lock.is_locked)
    finally:
        lock.release()
