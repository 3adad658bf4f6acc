"""What a search method is: how it extracts features, packs them, and matches them.

The process that stores tracks loads a method to unpack them, and must not load numba. So a method imports the modules
with kernels inside the functions that need them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

from .arrays import Array
from .features.description import Features
from .features.groove import Rhythm
from .features.segments import Chromagram
from .match.fitted import fitted
from .match.passage import Passage
from .match.verdict import Judge, NoJudge
from .settings import MIN_PROBABILITY, PlaySettings


class PackedChroma(NamedTuple):
    """A track's chroma segments, as the catalogue stores them."""

    segment_size: int  #: sets the time between segments, in a way that is the method's own
    data: bytes
    learned: bytes = b""  #: what `Method.pack_learned` made; only a search reads it


#: One pass of a search, for one query. It gives each candidate a score, and a higher one is better.
Scorer: TypeAlias = Callable[[Sequence[PackedChroma]], list[float]]


class Matcher(Protocol):
    """Compares one query with candidates, which are unpacked segments. Threads may share it."""

    def align(self, candidate: Chromagram) -> Passage:
        """The passage in which the two agree best, with its score."""

    def cross_similarity(self, candidate: Chromagram, passage: Passage) -> Array:
        """The similarity of all segments in the passage's key, (query segments, candidate segments), to be drawn."""


class Method(ABC):
    """Subclass this, or an existing method, and override what differs."""

    #: What the method is offered for in `evaluate`: "cover", "rhythm" or both.
    tasks: ClassVar[tuple[str, ...]] = ("cover",)
    #: Whether `rhythm` reads the file itself, so that the default pattern need not be made.
    has_own_rhythm = False

    def chroma(self, features: Features) -> Chromagram:
        """The chroma, (frames, 1 or 2, 12), of the audio whose default `features` are given."""
        return features.chroma

    def rhythm(self, features: Features) -> Rhythm | None:
        """The rhythm of the audio whose default `features` are given."""
        return features.rhythm

    @abstractmethod
    def pack(self, chroma: Chromagram) -> PackedChroma:
        """Cut a track's chroma into segments, and turn those into bytes."""

    def pack_learned(self, chroma: Chromagram) -> bytes:
        """The bytes of the learned chroma of a track's frames or segments. A method need not have any."""
        return b""

    @abstractmethod
    def unpack(self, packed: PackedChroma) -> Chromagram:
        """The segments, (segments, 1 or 2, 12), that `pack` made. Raises `ValueError` if the bytes are damaged.

        They must cover the track to within 2 seconds, or `check` reports damage.
        """

    @abstractmethod
    def matcher(self, query: Chromagram) -> Matcher:
        """The second pass for a query, which is a file's chroma or a stored track's segments."""

    @abstractmethod
    def first_pass(self, query: Chromagram) -> Scorer:
        """The quick scores by which the candidates for the second pass are chosen."""

    def coarse_pass(self, query: Chromagram) -> Scorer | None:
        """Thins out a long shortlist before the first pass. A method need not have one."""
        return None

    def judge(self, tracks: int = 1, min_probability: float = MIN_PROBABILITY) -> Judge:
        """What turns its scores into verdicts among this many `tracks`. Unless overridden, it gives none.

        `groups`, `scan` and shared words need verdicts, and so a `Judge` that has been fitted to the method's scores.
        """
        return NoJudge(fitted().odds, tracks, min_probability)

    @property
    def play_settings(self) -> PlaySettings | None:
        """How `scan` finds the tracks' very recordings. That needs chroma of two parts; without it, this is None."""
        return None

    def as_stored(self, chroma: Chromagram) -> Chromagram:
        """The segments that a catalogue would give back for a track with this chroma, unless it is segments already."""
        if chroma.segmented:
            return chroma
        return self.unpack(self.pack(chroma)._replace(learned=self.pack_learned(chroma)))
