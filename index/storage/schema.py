"""The tables of a shard's database, and how a `Row` is stored in them. ``migrations.py`` converts older formats.

Three things are kept apart, because each has its own owner:

- ``files`` says where the audio is, and whether it is still there. The disk decides that.
- ``tracks`` has what was read from a span of a file: its tags and its measures. An album in one file has a row for
  the whole, and one for each song.
- ``user_data`` has a track's id, and what the user has said about it. When the track goes without the user's removing
  it, that waits in ``former_tracks`` with the track's chroma, until the same audio turns up.

A *serial* is the number of one analysis of a file within its shard. It is never used twice, and it is the key of the
features and of the vector index. Users see only the track's *id*, which stays when the file is analysed again.
"""

import json
import os
import re
import uuid
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from ...engine.errors import SongkinError
from .records import Contents, Cut, Drive, Fields, Row, Stamp, TableRow, Tags

FORMAT_VERSION = 7

#: The columns of the three tables. `file` is the serial of the track that is the whole file.
#: Paths are bytes, because a file's name need not be valid text. Fields, contents and table rows are JSON.
COLUMNS = {
    "tracks": """
        serial BIGINT, file BIGINT, part_of VARCHAR, number INTEGER, start DOUBLE,
        title VARCHAR, artist VARCHAR, album VARCHAR, fields VARCHAR, tags_version INTEGER,
        duration DOUBLE, tempo DOUBLE, pulse DOUBLE, silence DOUBLE, codec VARCHAR, reader VARCHAR, content BLOB,
        bitrate INTEGER, contents VARCHAR, division VARCHAR, stream INTEGER, encoding VARCHAR
    """,
    "files": """
        file BIGINT, path BLOB, size BIGINT, modified BIGINT, changed BIGINT, mount BLOB, drive VARCHAR, status VARCHAR
    """,
    "user_data": """
        serial BIGINT, id VARCHAR, id_is_given BOOLEAN, first_seen BIGINT,
        given_title VARCHAR, given_artist VARCHAR, given_album VARCHAR, given_fields VARCHAR, table_rows VARCHAR
    """,
}
#: The names in `COLUMNS`, by table.
COLUMN_NAMES = {table: [column.split()[0] for column in columns.split(",")] for table, columns in COLUMNS.items()}
#: The columns of the three tables once they are joined, in order.
ROW_COLUMNS = list(dict.fromkeys(chain(*COLUMN_NAMES.values())))
#: What to select a whole `Row` from.
ROWS = "tracks JOIN files USING (file) JOIN user_data USING (serial)"
_OTHER_TABLES = {
    # The format's version, the last serial, the revision, and the method, whose name stands for all settings of chroma.
    "meta": "key VARCHAR NOT NULL, value VARCHAR NOT NULL",
    # Every track has chroma, whose version is its method. Each other stored feature has a table ``feature_NAME``.
    "features": """
        serial BIGINT PRIMARY KEY, segment_size INTEGER NOT NULL, chroma BLOB NOT NULL USING COMPRESSION uncompressed
    """,
    # The files that were skipped or failed; see `ProblemRow`.
    "problems": "path BLOB, size BIGINT, modified BIGINT, kind VARCHAR, reason VARCHAR, release VARCHAR",
    # A random name for each state that the set of tracks has been in; see ``vectors/manifest.py``.
    "revisions": "revision VARCHAR NOT NULL",
    # Which of its texts each track uses; see ``word_table.py``.
    "word_sources": "serial BIGINT, source VARCHAR, mark BIGINT, is_heard BOOLEAN, lrc VARCHAR",
    # The last three are used only in the first shard. This has the folders and lists that `index` was given.
    "sources": "place INTEGER, path BLOB, options VARCHAR",
    # What users have decided about pairs, with the histories; see ``decisions.py``.
    "decisions": """
        decision VARCHAR, note VARCHAR, time VARCHAR,
        first VARCHAR, first_title VARCHAR, first_artist VARCHAR, first_marks VARCHAR[],
        second VARCHAR, second_title VARCHAR, second_artist VARCHAR, second_marks VARCHAR[],
        reviewer VARCHAR, history VARCHAR
    """,
    # The chroma that those decisions were made about.
    "decided_chroma": "mark VARCHAR, segment_size INTEGER, chroma BLOB",
}
#: The columns of a stored feature's table. The data is null if the audio has been found to have none.
_FEATURE = "(serial BIGINT PRIMARY KEY, version INTEGER NOT NULL, data BLOB USING COMPRESSION uncompressed)"
#: Once such a table exists, ``meta`` has its name as a key.
_FEATURE_TABLE = re.compile("feature_([a-z_]+)")
#: What to select from for a feature that no track has.
NO_FEATURE = "(SELECT 0::BIGINT AS serial, 0 AS version, NULL::BLOB AS data WHERE false)"


def readable_version(path: Path, version: object) -> int:
    """The format `version` that the file at `path` states, as a number.

    Raises:
        SongkinError: This release cannot read that format.
    """
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise SongkinError(
            f"{path}: the catalogue has format {version}, newer than this songkin reads ({FORMAT_VERSION}); "
            "upgrade songkin. Nothing was changed"
        )
    return int(str(version))


def feature_tables(meta: dict[str, str]) -> dict[str, str]:
    """The table of each feature that a database holds beside chroma, by the feature's name."""
    return {found[1]: found[0] for found in map(_FEATURE_TABLE.fullmatch, meta) if found}


def set_meta(connection: Connection, key: str, value: object) -> None:
    """Give a key of the table ``meta`` a value."""
    connection.execute("DELETE FROM meta WHERE key = ?", [key])
    connection.execute("INSERT INTO meta VALUES (?, ?)", [key, str(value)])


def create_feature_table(connection: Connection, name: str) -> str:
    """Make the table of a feature that the database has not held before, and return its name."""
    table = f"feature_{name}"
    if not _FEATURE_TABLE.fullmatch(table):
        raise SongkinError(f"{name!r} cannot name a stored feature; use lower-case letters and underscores")
    connection.execute(f"CREATE TABLE {table} {_FEATURE}")
    set_meta(connection, table, 1)
    return table


def start_revision(connection: Connection) -> None:
    """Record that the set of tracks has changed."""
    revision = uuid.uuid4().hex
    connection.execute("INSERT INTO revisions VALUES (?)", [revision])
    set_meta(connection, "revision", revision)


def create_missing_tables(connection: Connection) -> None:
    """Make the tables that a database lacks, and state the present format."""
    for name, columns in (COLUMNS | _OTHER_TABLES).items():
        connection.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
    connection.execute(f"CREATE TABLE former_tracks AS FROM {ROWS} JOIN features USING (serial) LIMIT 0")
    set_meta(connection, "format_version", FORMAT_VERSION)


def create_tables(connection: Connection, method: str, shards: int) -> None:
    """Fill an empty database, which is one of this many `shards`."""
    create_missing_tables(connection)
    for key, value in {"method": method, "uuid": uuid.uuid4().hex, "last_serial": 0, "shards": shards}.items():
        set_meta(connection, key, value)
    start_revision(connection)


# Converting a `Row` to the columns of the three tables, and back.


def _fields_as_json(fields: Fields) -> str | None:
    return json.dumps(dict(fields), ensure_ascii=False) if fields else None


def _fields(text: str | None) -> Fields:
    return tuple(json.loads(text).items()) if text else ()


def _contents(text: str) -> Contents:
    kind, cuts, album = json.loads(text)
    return Contents(kind, tuple(map(Cut._make, cuts)), album)


def parse_table_rows(text: str | None) -> tuple[TableRow, ...]:
    """The value of the column ``table_rows``."""
    return tuple(
        TableRow(table, place, id, Tags.of(names, tuple(map(tuple, fields))), read)
        for table, place, id, (*names, fields), read in (json.loads(text) if text else ())
    )


def parse_drive(mount: bytes | None, label: str) -> Drive | None:
    """The value of the columns ``mount`` and ``drive``."""
    return None if mount is None else Drive(os.fsdecode(mount), label)


def to_columns(row: Row) -> dict[str, Any]:
    """A row's values, by column. A song's ``file`` is set once it is stored."""
    return {
        **vars(row),
        **row.stamp._asdict(),
        **row.tags._asdict(),
        **{f"given_{name}": value for name, value in row.given._asdict().items()},
        "fields": _fields_as_json(row.tags.fields),
        "given_fields": _fields_as_json(row.given.fields),
        "file": row.serial,
        "path": os.fsencode(row.path),
        "mount": row.drive and os.fsencode(row.drive.mount),
        "drive": row.drive and row.drive.label,
        "contents": row.contents and json.dumps(row.contents),
        "table_rows": json.dumps(row.table_rows) if row.table_rows else None,
    }


def from_columns(values: Sequence[Any], shard: int) -> Row:
    """The row in a `shard` whose first `values` are those of the columns in `ROW_COLUMNS`."""
    columns = dict(zip(ROW_COLUMNS, values, strict=False))
    take = columns.pop
    del columns["file"]
    return Row(
        shard=shard,
        path=os.fsdecode(take("path")),
        stamp=Stamp(take("size"), take("modified"), take("changed")),
        drive=parse_drive(take("mount"), take("drive")),
        tags=Tags(take("title"), take("artist"), take("album"), _fields(take("fields"))),
        given=Tags(take("given_title"), take("given_artist"), take("given_album"), _fields(take("given_fields"))),
        table_rows=parse_table_rows(take("table_rows")),
        contents=(contents := take("contents")) and _contents(contents),
        **columns,  # Those that are left need no conversion.
    )
