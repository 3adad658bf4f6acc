"""Writing a catalogue's tracks and features to one Parquet file."""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np

from ...engine.errors import SongkinError
from ...engine.files import drafting
from ...engine.methods import get_method
from ..workers import batched
from . import database
from .features import CHROMA, RHYTHM, Payload, StoredFeature, stored_features
from .paths import as_text
from .records import Row
from .shards import Shards

EXPORT_VERSION = 1
#: The tracks that are unpacked at a time.
_BATCH_TRACKS = 100
#: The columns in their released order. Each later stored feature adds one of its name, and ``fields`` comes last.
_COLUMNS = {
    **dict.fromkeys(("id", "path", "title", "artist", "album"), "VARCHAR"),
    **dict.fromkeys(("duration", "tempo", "pulse", "segment_seconds"), "DOUBLE"),
    **dict.fromkeys((CHROMA, RHYTHM), "FLOAT[]"),
    "start": "DOUBLE",
    "part_of": "VARCHAR",
}
_FIELDS_TYPE = "MAP(VARCHAR, VARCHAR)"


def _append(connection: database.Connection, batch: Sequence[tuple[Row, Payload]], method: str) -> None:
    """Add some tracks to the table ``export``. A feature that a track lacks is null."""
    described = [
        vars(row.track()) | {"path": as_text(row.path), "segment_seconds": payload.segments(method).hop}
        for row, payload in batch
    ]
    columns = {name: [track[name] for track in described] for name in _COLUMNS if name not in stored_features()}
    select = f"SELECT unnest(range({len(batch)})) AS track, " + ", ".join(f"unnest(?) AS {name}" for name in columns)
    columns["fields"] = [json.dumps(track["fields"]) for track in described]
    select += f", unnest(?)::JSON::{_FIELDS_TYPE} AS fields"
    joins = ""
    for name, feature in stored_features().items():
        packed = (payload.data(name) for _, payload in batch)
        unpacked = [None if data is None else feature.unpack(data, method) for data in packed]
        if feature.export_type != StoredFeature.export_type:
            columns[name] = unpacked
            select += f', unnest(?::{feature.export_type}[]) AS "{name}"'
            continue
        # DuckDB takes arrays far more quickly as a long table, with a row for each value, than as lists.
        arrays = [np.zeros(0, np.float32) if array is None else array.ravel() for array in unpacked]
        tracks = np.repeat(np.arange(len(arrays)), list(map(len, arrays)))
        long_table = {"track": tracks, "place": np.arange(len(tracks)), "value": np.concatenate(arrays)}
        connection.register(f"long_{name}", long_table)
        as_lists = f'SELECT track, list(value ORDER BY place) AS "{name}" FROM long_{name} GROUP BY track'
        joins += f" LEFT JOIN ({as_lists}) USING (track)"
    insert = f"INSERT INTO export BY NAME SELECT * EXCLUDE (track) FROM ({select}) {joins} ORDER BY track"
    connection.execute(insert, list(columns.values()))


def export(shards: Shards, target: Path) -> int:
    """Write every track and its features to `target`, whole or not at all. Return their number."""
    get_method(shards.method)  # This refuses an unknown name, which must not get into the SQL.
    metadata = f"{{songkin_export_version: '{EXPORT_VERSION}', method: '{shards.method}'}}"
    options = f"FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 2048, KV_METADATA {metadata}"
    columns = _COLUMNS | {name: feature.export_type for name, feature in stored_features().items()}
    definitions = ", ".join(f'"{name}" {kind}' for name, kind in columns.items())
    try:
        with database.interruptible(), closing(database.connect()) as connection, drafting(target) as draft:
            connection.execute(f"SET memory_limit = '1GB'; CREATE TABLE export ({definitions}, fields {_FIELDS_TYPE})")
            for store in shards:
                for page in store.track_pages():
                    for batch in batched([(row, payload) for row, payload in page if row.is_listed], _BATCH_TRACKS):
                        _append(connection, batch, shards.method)
            (count,) = database.column(connection, f"COPY export TO {database.quoted(draft)} ({options})")
    except duckdb.Error as error:
        cause = str(error).splitlines()[0]
        raise SongkinError(f"{target}: the export failed ({cause}); check the free space") from None
    return int(count)
