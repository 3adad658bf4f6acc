"""Whole-catalogue jobs: counting, verifying, exporting and splitting."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np

from ...engine.errors import SongkinError
from ...engine.features.pattern import unpack_pattern
from ...engine.files import drafting
from ...engine.methods import check_method
from ..results import Problem, Stats
from . import database, layout
from .manifest import Manifest
from .records import Analysed, Payload, Rejected, Row, as_text
from .store import PAGE, Changes, Store

EXPORT_VERSION = 1


def _manifest(store: Store) -> Manifest:
    with store.tables() as tables:
        return Manifest.read(store.vector_folder, tables.meta["uuid"], tables.last_serial)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size if path.is_file() else 0
    except OSError:  # A writer has just replaced it.
        return 0


def stats(folder: Path, stores: Sequence[Store]) -> Stats:
    """What a catalogue holds."""
    readers, codecs, problems, seconds = (
        Counter({"aac": 0, "mp3": 0, "decoded": 0}),
        Counter[str](),
        Counter[str](),
        0.0,
    )
    for store in stores:
        with store.tables() as tables:
            for reader, codec, count, duration in tables.sql(
                "SELECT reader, codec, count(*), sum(duration) FROM tracks GROUP BY ALL"
            ):
                readers[reader] += count
                codecs[codec] += count
                seconds += duration
            problems.update(dict(tables.sql("SELECT kind, count(*) FROM problems GROUP BY ALL")))
    manifests = [_manifest(store) for store in stores]
    files = (file for store in stores for file in (store.path, *store.vector_folder.glob("*")))
    return Stats(
        catalogue=str(folder),
        format_version=database.FORMAT_VERSION,
        method=stores[0].method,
        shards=len(stores),
        tracks=readers.total(),
        duration=round(seconds, 2),
        readers=dict(readers),
        codecs=dict(sorted(codecs.items())),
        skipped=problems["skipped"],
        failed=problems["failed"],
        vector_index="compressed"
        if any(m.trained for m in manifests)
        else "exact"
        if any(m.parts for m in manifests)
        else "none",
        bytes=sum(map(_size, files)),
    )


def stored_pages(store: Store) -> Iterator[list[tuple[Row, Payload]]]:
    """Every track with its features, a page at a time."""
    for rows in store.row_pages(size=PAGE):
        for payloads in store.payload_pages([row.serial for row in rows]):
            yield [(row, payloads[row.serial]) for row in rows if row.serial in payloads]


def _whole(store: Store, row: Row, payload: Payload) -> bool:
    try:
        chroma = payload.segments(store.method)
        return abs(chroma.seconds - row.duration) < 2 and unpack_pattern(payload.rhythm).size > 0
    except ValueError:
        return False


def check(store: Store) -> Iterator[Problem]:
    """Read all of a shard, which makes DuckDB verify its checksums, and report what is wrong."""
    again, rebuild = "remove the track and index it again", "run `songkin rebuild`"
    try:
        with store.tables() as tables:
            for column in ("serial", "id", "path"):
                for (path,) in tables.sql(f"SELECT min(path) FROM tracks GROUP BY {column} HAVING count(*) > 1"):
                    yield Problem(os.fsdecode(path), f"its {column} is not unique; {again}")
            for (path,) in tables.sql("SELECT path FROM tracks ANTI JOIN features USING (serial)"):
                yield Problem(os.fsdecode(path), f"its features are missing; {again}")
        for row, payload in (item for page in stored_pages(store) for item in page):
            if not _whole(store, row, payload):
                yield Problem(row.path, f"its features are damaged; {again}")
        manifest = _manifest(store)
        with store.tables() as tables:
            uncovered = len(tables.serials("serial > ?", manifest.last))
    except SongkinError as error:
        yield Problem(str(store.path), str(error).removeprefix(f"{store.path}: "))
        return
    if uncovered:
        yield Problem(str(store.vector_folder), f"{uncovered} tracks have no vectors, which slows queries; {rebuild}")
    if not all(part.intact(store.vector_folder) for part in manifest.files):
        yield Problem(str(store.vector_folder), f"a vector file is damaged; {rebuild}")


def _stage(connection: database.Connection, store: Store, page: list[tuple[Row, Payload]]) -> None:
    """Append a page to the table ``export``. Numbers travel as flat arrays, and are gathered into lists there."""
    chromas = [payload.segments(store.method) for _, payload in page]
    for name, arrays in (
        ("chroma", [c.values for c in chromas]),
        ("rhythm", [unpack_pattern(p.rhythm) for _, p in page]),
    ):
        values = np.concatenate([array.ravel() for array in arrays])
        track = np.repeat(np.arange(len(page)), [array.size for array in arrays])
        connection.register(name, {"track": track, "place": np.arange(len(values)), "value": values})
    rows = [
        (
            n,
            row.id,
            as_text(row.path),
            row.track().title,
            row.artist,
            row.album,
            row.duration,
            row.tempo,
            row.pulse,
            chroma.hop,
        )
        for n, ((row, _), chroma) in enumerate(zip(page, chromas, strict=True))
    ]
    lists = "(SELECT track, list(value ORDER BY place) AS {0} FROM {0} GROUP BY track) USING (track)"
    connection.execute(
        f"INSERT INTO export SELECT * EXCLUDE (track) FROM (SELECT unnest(?) AS track{', unnest(?)' * 9})"
        f" JOIN {lists.format('chroma')} JOIN {lists.format('rhythm')} ORDER BY track",
        [list(column) for column in zip(*rows, strict=True)],
    )


def export(stores: Sequence[Store], target: Path) -> int:
    """Write every track and its features to one Parquet file. Return their number."""
    count = 0
    try:
        with closing(database.connect()) as connection, drafting(target) as draft:
            connection.execute(
                "SET memory_limit = '1GB';"
                "CREATE TABLE export (id VARCHAR, path VARCHAR, title VARCHAR, artist VARCHAR,"
                " album VARCHAR, duration DOUBLE, tempo DOUBLE, pulse DOUBLE, segment_seconds DOUBLE,"
                " chroma FLOAT[], rhythm FLOAT[])"
            )
            for store in stores:
                for page in stored_pages(store):
                    for first in range(0, len(page), 100):
                        _stage(connection, store, page[first : first + 100])
                    count += len(page)
            notes = f"{{songkin_export_version: '{EXPORT_VERSION}', method: '{check_method(stores[0].method)}'}}"
            options = f"FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 2048, KV_METADATA {notes}"
            connection.execute(f"COPY export TO {database.quoted(draft)} ({options})")
    except duckdb.Error as error:
        raise SongkinError(
            f"{target}: the export failed ({str(error).splitlines()[0]}); check the free space"
        ) from None
    return count


def split(stores: Sequence[Store], folder: Path, count: int) -> None:
    """Copy a catalogue into `count` new shards in `folder`."""
    from .vectors import update

    targets = [Store(shard) for shard in layout.create_shards(folder, stores[0].method, count)]
    for store in stores:
        for page in stored_pages(store):
            batches = [Changes() for _ in targets]
            for row, payload in page:
                batches[layout.shard_of(row.id, count)].insert.append(Analysed(row, payload))
            for target, changes in zip(targets, batches, strict=True):
                target.apply(changes)
        with store.tables() as tables:
            problems = [
                (os.fsdecode(p), size, when, Rejected(*why)) for p, size, when, *why in tables.sql("FROM problems")
            ]
        for n, target in enumerate(targets):
            target.apply(Changes(remember=[item for item in problems if layout.shard_of(item[0], count) == n]))
    for target in targets:
        update(target)
    layout.publish(folder, count)
