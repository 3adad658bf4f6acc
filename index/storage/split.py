"""Copying a catalogue into a new one with another number of shards."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...engine.errors import SongkinError
from . import layout
from .database import insert
from .records import Analysed
from .shards import Shards, update_indexes
from .store import Store
from .transaction import Transaction

#: The tables that only the first shard uses.
_FIRST_SHARD_TABLES = ("decisions", "decided_chroma", "sources")


def _copy_shard(source: Store, targets: Sequence[Store]) -> None:
    """Deal out one shard's tracks, former tracks and problems among the `targets`."""
    transactions: dict[Store, Transaction] = defaultdict(Transaction)

    def transaction_for(name: str) -> Transaction:
        return transactions[targets[layout.shard_of(name, len(targets))]]

    def commit() -> None:
        while transactions:
            target, transaction = transactions.popitem()
            target.apply(transaction)

    for page in source.track_pages():
        for row, payload in page:
            transaction_for(row.part_of or row.id).insert.append(Analysed(row, payload))
        commit()
    with source.tables() as tables:
        for problem in tables.problems():
            transaction_for(problem.path).problems[problem.path] = problem
        for former in tables.former_tracks():
            transaction_for(former.row.part_of or former.row.id).former.append(former)
    commit()


def split(shards: Shards, folder: Path, count: int) -> None:
    """Copy everything into a new catalogue of `count` shards in `folder`, which must hold none yet."""
    settings = shards.word_settings()
    with layout.writing(folder):
        if layout.exists(folder):
            raise SongkinError(f"{folder}: there is a catalogue here already; name a new folder")
        with layout.creating(folder, shards.method, count) as targets:
            for source in shards:
                _copy_shard(source, targets)
            with shards[0].tables() as old, targets[0].tables(write=True) as new:
                for table in _FIRST_SHARD_TABLES:
                    insert(new.connection, table, old.sql(f"FROM {table}"))
            for target in targets:
                with target.tables(write=True) as tables:
                    tables.words.choose(settings.model, transcribes=settings.transcribes)
                update_indexes(target)
