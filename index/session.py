"""What one process keeps open of a catalogue between calls."""

from pathlib import Path

from .query_words import QueryWords
from .search.listing import Listing
from .storage.shards import Shards


class Session:
    """The shards of the catalogue in `folder`, and the connection to a Dask `scheduler` if one is named.

    Each part opens what it needs on first use, so the catalogue need not exist yet.
    """

    def __init__(self, folder: Path, scheduler: str | None = None) -> None:
        self.cluster = None
        if scheduler:
            from .cluster import Cluster

            self.cluster = Cluster(scheduler)
        self.shards = Shards(folder, self.cluster.ask if self.cluster else None)
        self.listing = Listing(self.shards)
        self.words = QueryWords(self.shards)

    def close(self) -> None:
        """Leave the cluster, and end the workers that transcribe."""
        self.words.close()
        if self.cluster:
            self.cluster.close()
