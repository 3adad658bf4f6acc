"""What one process keeps open of a catalogue between calls."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from .search.listing import Listing
from .storage.shards import Shards

if TYPE_CHECKING:
    from .listening import Listener


class Session:
    """The shards of the catalogue in `folder`, and the connection to a Dask `scheduler` if one is named."""

    def __init__(self, folder: Path, scheduler: str | None = None) -> None:
        self.cluster = None
        if scheduler:
            from .cluster import Cluster

            self.cluster = Cluster(scheduler)
        self.shards = Shards(folder, self.cluster.ask if self.cluster else None)
        self.listing = Listing()

    @cached_property
    def listener(self) -> "Listener":
        """Finds the words of queries."""
        from .listening import Listener

        return Listener(self.shards)

    def transcribes(self, lyrics: bool | None) -> bool:
        """Whether the user has asked for transcripts: with this query, or else for the catalogue."""
        return self.shards.word_settings().transcribes if lyrics is None else lyrics

    def close(self) -> None:
        """Leave the cluster, and end the workers that transcribe."""
        for part in filter(None, (self.cluster, vars(self).get("listener"))):
            part.close()
