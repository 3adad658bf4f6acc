"""What one process has opened of a catalogue: its shards, and perhaps a cluster."""

import logging
import threading
from collections.abc import Sequence
from pathlib import Path

from .cluster import Cluster
from .search.listing import Listing
from .search.requests import Request, ShardResult
from .search.shard import Shard
from .storage import layout

_log = logging.getLogger("songkin")


class Connections:
    """Opens everything on first use. Threads may share it, but a forked child needs its own."""

    def __init__(self, folder: Path, scheduler: str | None) -> None:
        self._folder = folder
        self._scheduler = scheduler
        self._shards: list[Shard] = []
        self._cluster: Cluster | None = None
        self._lock = threading.Lock()
        self.listing = Listing()

    def shards(self) -> list[Shard]:
        """The catalogue's shards. Raises `SongkinError` if there is no catalogue that can be read."""
        with self._lock:
            if not self._shards:
                self._shards = [Shard(folder) for folder in layout.shard_folders(self._folder)]
            return self._shards

    def cluster(self) -> Cluster | None:
        """The cluster, if a scheduler was named. Raises `SongkinError` if it does not answer."""
        with self._lock:
            if self._scheduler and not self._cluster:
                self._cluster = Cluster(self._scheduler)
            return self._cluster

    def ask_shards(self, request: Request) -> Sequence[ShardResult]:
        """Every shard's answer: from the cluster, or else from this process, one shard after another."""
        shards = self.shards()
        if cluster := self.cluster():
            answers = cluster.search([shard.store.folder for shard in shards], shards[0].store.method, request)
        else:
            answers = [shard.search(request) for shard in shards]
        if not any(answer.tracks for answer in answers):
            _log.warning(
                f"{self._folder}: the catalogue is empty, so nothing can match; add music with `songkin index`"
            )
        return answers

    def close(self) -> None:
        """Leave the cluster."""
        if self._cluster:
            self._cluster.close()
