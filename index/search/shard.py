"""One shard, as searches see it. It is opened here or on a cluster's worker."""

from pathlib import Path

from ..storage.store import Store
from .in_shard.covers import KeptChroma, search_covers
from .in_shard.neighbours import search_neighbours
from .in_shard.plays import search_plays
from .in_shard.rhythms import search_rhythms
from .requests import CoverRequest, NeighbourRequest, PlayRequest, Request, ShardResult
from .shortlist import Shortlist


class Shard:
    """A database and its vector files."""

    def __init__(self, folder: Path) -> None:
        self.store = Store(folder)
        self._vectors = Shortlist(self.store)
        self._kept = KeptChroma()

    def search(self, request: Request) -> ShardResult:
        """This shard's best candidates."""
        if isinstance(request, CoverRequest):
            return search_covers(self.store, self._vectors, self._kept, request)
        if isinstance(request, NeighbourRequest):
            return search_neighbours(self.store, self._vectors, request)
        if isinstance(request, PlayRequest):
            return search_plays(self.store, self._vectors, request)
        return search_rhythms(self.store, self._vectors, request)
