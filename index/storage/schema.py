"""The tables of the current format, and the way to them from each released format.

An older database is read as it is, so a catalogue on a read-only disk keeps working. The first command that writes
migrates it. That is one transaction, which needs no audio and leaves the old format whole if it is interrupted.
"""

import uuid
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from ...engine.errors import SongkinError
from .records import GENERATED_ID, MIXED_TAGS

FORMAT_VERSION = 3

#: The columns of ``tracks`` that format 3 added. All may be null.
_SINCE_FORMAT_3 = {
    "bitrate": "INTEGER",
    "silence": "DOUBLE",
    "contents": "VARCHAR",
    "division": "VARCHAR",
    "part_of": "VARCHAR",
    "number": "INTEGER",
    "start": "DOUBLE",
    "stream": "INTEGER",
    "encoding": "VARCHAR",
    "rhythm_version": "INTEGER",
}
#: Paths are bytes, because a file's name need not be valid text.
_TRACKS = f"""(
    serial BIGINT NOT NULL, id VARCHAR NOT NULL, path BLOB NOT NULL,
    title VARCHAR, artist VARCHAR, album VARCHAR, tags_version INTEGER NOT NULL,
    given_title VARCHAR, given_artist VARCHAR, given_album VARCHAR, id_is_given BOOLEAN NOT NULL,
    duration DOUBLE NOT NULL, tempo DOUBLE, pulse DOUBLE NOT NULL, codec VARCHAR NOT NULL, reader VARCHAR NOT NULL,
    size BIGINT NOT NULL, modified BIGINT NOT NULL, changed BIGINT, content BLOB NOT NULL, mount BLOB, drive VARCHAR,
    {", ".join(f"{name} {kind}" for name, kind in _SINCE_FORMAT_3.items())}
)"""
_FEATURES = """(
    serial BIGINT PRIMARY KEY, segment_size INTEGER NOT NULL,
    chroma BLOB NOT NULL USING COMPRESSION uncompressed, rhythm BLOB NOT NULL USING COMPRESSION uncompressed
)"""
_PROBLEMS = """(
    path BLOB NOT NULL, size BIGINT NOT NULL, modified BIGINT NOT NULL,
    kind VARCHAR NOT NULL, reason VARCHAR NOT NULL, release VARCHAR
)"""
#: A random name for each state that the set of tracks has been in; see `manifest.py`.
_REVISIONS = "(revision VARCHAR NOT NULL)"

#: The tables of format 1, with the columns of format 2.
_FORMAT_1 = {
    "tracks": f"""(
        SELECT serial, id, path, title, artist, album, {MIXED_TAGS} AS tags_version,
            NULL::VARCHAR AS given_title, NULL::VARCHAR AS given_artist, NULL::VARCHAR AS given_album,
            NOT regexp_full_match(id, '{GENERATED_ID}') AS id_is_given,
            duration, tempo, pulse, codec, reader, size, modified, NULL::BIGINT AS changed, content,
            NULL::BLOB AS mount, NULL::VARCHAR AS drive
        FROM tracks
    )""",
    "problems": "(SELECT path, size, modified, kind, reason, NULL::VARCHAR AS release FROM problems)",
    "revisions": "(SELECT NULL::VARCHAR AS revision WHERE false)",
}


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


def source(table: str, version: int) -> str:
    """What to select from, in a database of format `version`, to get `table` with its current columns."""
    stored = _FORMAT_1[table] if version == 1 else table
    if table == "tracks" and version < 3:
        added = ", ".join(f"NULL::{kind} AS {name}" for name, kind in _SINCE_FORMAT_3.items())
        return f"(SELECT *, {added} FROM {stored})"
    return stored


def start_revision(connection: Connection) -> None:
    """Record that the set of tracks has changed."""
    revision = uuid.uuid4().hex
    connection.execute("INSERT INTO revisions VALUES (?)", [revision])
    connection.execute("DELETE FROM meta WHERE key = 'revision'")
    connection.execute("INSERT INTO meta VALUES ('revision', ?)", [revision])


def create_tables(connection: Connection, method: str, shards: int) -> None:
    """Fill an empty database, which is one of so many `shards`."""
    connection.execute("CREATE TABLE meta (key VARCHAR NOT NULL, value VARCHAR NOT NULL)")
    tables = {"tracks": _TRACKS, "features": _FEATURES, "problems": _PROBLEMS, "revisions": _REVISIONS}
    for name, columns in tables.items():
        connection.execute(f"CREATE TABLE {name} {columns}")
    meta = {
        "format_version": str(FORMAT_VERSION),
        "method": method,
        "uuid": uuid.uuid4().hex,
        "last_serial": "0",
        "shards": str(shards),
    }
    connection.execute("INSERT INTO meta SELECT unnest(?), unnest(?)", [list(meta), list(meta.values())])
    start_revision(connection)


def migrate(connection: Connection, version: int) -> None:
    """Bring a database from the older format `version` to the current one, within the caller's transaction."""
    for name, columns in {"tracks": _TRACKS, "problems": _PROBLEMS}.items():
        connection.execute(f"CREATE TEMPORARY TABLE migrating AS FROM {source(name, version)}")
        connection.execute(f"DROP TABLE {name}")
        connection.execute(f"CREATE TABLE {name} {columns}")
        connection.execute(f"INSERT INTO {name} FROM migrating")
        connection.execute("DROP TABLE migrating")
    connection.execute(f"CREATE TABLE IF NOT EXISTS revisions {_REVISIONS}")
    connection.execute("UPDATE meta SET value = ? WHERE key = 'format_version'", [str(FORMAT_VERSION)])
    start_revision(connection)
