"""Writing a catalogue's tracks and features to one Parquet file."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np

from ...engine.arrays import Array
from ...engine.errors import SongkinError
from ...engine.features.pattern import unpack_pattern
from ...engine.files import drafting
from ...engine.methods import check_method, method_names
from . import database
from .interrupts import interruptible
from .paths import as_text
from .records import Payload, Row
from .store import Store

EXPORT_VERSION = 1
#: Tracks that are unpacked at a time.
_BATCH = 100
_TABLE = """CREATE TABLE export (
    id VARCHAR, path VARCHAR, title VARCHAR, artist VARCHAR, album VARCHAR,
    duration DOUBLE, tempo DOUBLE, pulse DOUBLE, segment_seconds DOUBLE, chroma FLOAT[], rhythm FLOAT[],
    start DOUBLE, part_of VARCHAR
)"""
_INSERT = f"""
    INSERT INTO export SELECT * EXCLUDE (track, start, part_of), start, part_of
    FROM (SELECT unnest(?) AS track{", unnest(?)" * 9}, unnest(?) AS start, unnest(?) AS part_of)
    JOIN (SELECT track, list(value ORDER BY place) AS chroma FROM chroma GROUP BY track) USING (track)
    JOIN (SELECT track, list(value ORDER BY place) AS rhythm FROM rhythm GROUP BY track) USING (track)
    ORDER BY track
"""


def _as_long_table(arrays: Sequence[Array]) -> dict[str, Array]:
    """One array of any shape for each track, as three flat columns. DuckDB takes these far quicker than lists."""
    values = np.concatenate([array.ravel() for array in arrays])
    tracks = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])
    return {"track": tracks, "place": np.arange(len(values)), "value": values}


def _append(connection: database.Connection, batch: Sequence[tuple[Row, Payload]], method: str) -> None:
    """Add some tracks to the table ``export``."""
    chromagrams = [payload.segments(method) for _, payload in batch]
    connection.register("chroma", _as_long_table([chroma.values for chroma in chromagrams]))
    connection.register("rhythm", _as_long_table([unpack_pattern(payload.rhythm) for _, payload in batch]))
    rows = []
    for number, (row, _) in enumerate(batch):
        track = row.track()
        text = (track.id, as_text(track.path), track.title, track.artist, track.album)
        measures = (track.duration, track.tempo, track.pulse, chromagrams[number].hop)
        rows.append((number, *text, *measures, track.start, track.part_of))
    connection.execute(_INSERT, [list(column) for column in zip(*rows, strict=True)])


def export(stores: Sequence[Store], target: Path) -> int:
    """Write every track and its features to `target`, whole or not at all. Return their number."""
    method = check_method(stores[0].method, method_names())
    metadata = f"{{songkin_export_version: '{EXPORT_VERSION}', method: '{method}'}}"
    options = f"FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 2048, KV_METADATA {metadata}"
    count = 0
    try:
        with interruptible(), closing(database.connect()) as connection, drafting(target) as draft:
            connection.execute("SET memory_limit = '1GB'")
            connection.execute(_TABLE)
            for store in stores:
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
