"""Writing a catalogue's tracks and features to one Parquet file."""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np

from ...engine.arrays import Array
from ...engine.errors import SongkinError
from ...engine.files import drafting
from ...engine.methods import check_method, method_names
from . import database
from .database import interruptible
from .features import CHROMA, RHYTHM, Payload, StoredFeature, stored_features
from .paths import as_text
from .records import Row
from .shards import Shards

EXPORT_VERSION = 1
#: Tracks that are unpacked at a time.
_BATCH = 100
#: The columns in their released order. Each later stored feature adds one of its name, with its `export_type`.
_COLUMNS = {
    **dict.fromkeys(("id", "path", "title", "artist", "album"), "VARCHAR"),
    **dict.fromkeys(("duration", "tempo", "pulse", "segment_seconds"), "DOUBLE"),
    **dict.fromkeys((CHROMA, RHYTHM), "FLOAT[]"),
    "start": "DOUBLE",
    "part_of": "VARCHAR",
}
_FIELDS_TYPE = "MAP(VARCHAR, VARCHAR)"


def _as_long_table(arrays: Sequence[Array]) -> dict[str, Array]:
    """One array of any shape for each track, as three flat columns. DuckDB takes these far quicker than lists."""
    values = np.concatenate([array.ravel() for array in arrays])
    tracks = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])
    return {"track": tracks, "place": np.arange(len(values)), "value": values}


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
    joins = []
    for name, feature in stored_features().items():
        packed = (payload.data(name) for _, payload in batch)
        if feature.export_type != StoredFeature.export_type:
            columns[name] = [None if data is None else feature.unpack(data, method) for data in packed]
            select += f', unnest(?::{feature.export_type}[]) AS "{name}"'
            continue
        arrays = [np.zeros(0, np.float32) if data is None else feature.unpack(data, method) for data in packed]
        connection.register(f"long_{name}", _as_long_table(arrays))
        as_lists = f'SELECT track, list(value ORDER BY place) AS "{name}" FROM long_{name} GROUP BY track'
        joins.append(f"LEFT JOIN ({as_lists}) USING (track)")
    insert = f"INSERT INTO export BY NAME SELECT * EXCLUDE (track) FROM ({select}) {' '.join(joins)} ORDER BY track"
    connection.execute(insert, list(columns.values()))


def export(shards: Shards, target: Path) -> int:
    """Write every track and its features to `target`, whole or not at all. Return their number."""
    method = check_method(shards.method, method_names())
    metadata = f"{{songkin_export_version: '{EXPORT_VERSION}', method: '{method}'}}"
    options = f"FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 2048, KV_METADATA {metadata}"
    count = 0
    try:
        with interruptible(), closing(database.connect()) as connection, drafting(target) as draft:
            connection.execute("SET memory_limit = '1GB'")
            columns = _COLUMNS | {name: feature.export_type for name, feature in stored_features().items()}
            columns["fields"] = _FIELDS_TYPE
            definitions = ", ".join(f'"{name}" {kind}' for name, kind in columns.items())
            connection.execute(f"CREATE TABLE export ({definitions})")
            for store in shards:
                for stored in store.track_pages():
                    page = [(row, payload) for row, payload in stored if row.is_listed]
                    for first in range(0, len(page), _BATCH):
                        _append(connection, page[first : first + _BATCH], method)
                    count += len(page)
            connection.execute(f"COPY export TO {database.quoted(draft)} ({options})")
    except duckdb.Error as error:
        cause = str(error).splitlines()[0]
        raise SongkinError(f"{target}: the export failed ({cause}); check the free space") from None
    return count
