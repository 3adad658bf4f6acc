"""Indexing and searching on the workers of a Dask scheduler.

The workers must see the audio and the catalogue under the same paths as we do. Dask repeats the work of one that dies.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any

from ..engine.errors import SongkinError, require
from .ingest.pool import Work, Worker, Workers
from .storage.store import Store

#: How long to wait for the scheduler, and for it to have a worker.
PATIENCE_SECONDS = 30.0
_per_thread = threading.local()


def _perform(task: Work) -> Any:
    """Perform a task on a Dask worker, in a subprocess so that a bad file cannot take the worker down."""
    if not hasattr(_per_thread, "worker"):
        _per_thread.worker = Worker()
    return _per_thread.worker.perform(task)


#: A Dask worker keeps each shard open for the next query.
_open_shard = cache(Store)


def _ask(folder: Path, number: int, method: str, request: Callable[[Store], Any]) -> Any:
    """Run a `request` on the shard in `folder`. It has this `number`, and should have this `method`."""
    if _open_shard(folder, number).method != method:  # The catalogue has been made anew.
        _open_shard.cache_clear()
    return request(_open_shard(folder, number))


class Cluster(Workers):
    """The scheduler at `address`. Its first use connects, and raises `SongkinError` if it does not answer."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._connection: Any = None
        self._connecting = threading.Lock()

    @property
    def _client(self) -> Any:
        with self._connecting:
            self._connection = self._connection or self._connect()
            return self._connection

    def _connect(self) -> Any:
        distributed = require("distributed", "cluster", "--scheduler")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # Every failure is reported as an error of ours.
        try:
            return distributed.Client(self._address, timeout=PATIENCE_SECONDS / 3, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler answers ({error})"
            raise SongkinError(f"{self._address}: {cause}; start one with `dask scheduler`") from None

    def _workers(self) -> dict[str, int]:
        """The number of threads of each worker, by its address. This waits for the first worker."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        with suppress(OSError, RuntimeError):
            while time.monotonic() < deadline:
                # One question gives both answers: a worker can die between `wait_for_workers` and a second one.
                if workers := dict(self._client.nthreads() or {}):
                    return workers
                time.sleep(0.1)
        raise SongkinError(f"{self._address}: the scheduler has no workers, or has gone; start `dask worker`")

    def result(self, future: Any, what: str) -> Any:
        """Wait for a task while there is a worker to do it. `what` starts the message if it fails."""
        try:
            while True:
                try:
                    return future.result(timeout=2)
                except TimeoutError:
                    if future.done():
                        return future.result()
                    self._workers()
        except Exception as error:
            raise SongkinError(f"{what} on the cluster at {self._address}: {error or type(error).__name__}") from None

    def size(self) -> int:
        return sum(self._workers().values())

    def submit(self, task: Work) -> Any:
        return self._client.submit(_perform, task, pure=False)

    def ask(self, stores: Sequence[Store], request: Callable[[Store], Any], purpose: str) -> list[Any]:
        """What a `request` gives for each shard, or an error. A shard goes to the same worker while that lives.

        `purpose` says, for the message, what was to happen to the shard.
        """
        futures = {}
        for store, worker in zip(stores, cycle(sorted(self._workers()))):
            futures[store.folder] = self._client.submit(
                _ask,
                store.folder,
                store.number,
                store.method,
                request,
                pure=False,
                workers=[worker],
                allow_other_workers=True,
            )
        return [self.result(future, f"{shard}: this shard could not be {purpose}") for shard, future in futures.items()]

    def close(self) -> None:
        """Disconnect, and drop unfinished work."""
        if self._connection:
            self._connection.close()
