"""The tables of the current format, and the way to them from each released format.

An older database is read as it is, so a catalogue on a read-only disk keeps working. The first command that writes
migrates it. That is one transaction, which needs no audio and leaves the old format whole if it is interrupted.
"""

import re
import uuid
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from ...engine.errors import SongkinError
from .records import GENERATED_ID, MIXED_TAGS

FORMAT_VERSION = 5

#: The columns of ``tracks`` that format 3 added. All may be null. It also had ``rhythm_version``.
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
}
#: The columns that format 5 added, by table. All are text, and may be null. Fields and histories are JSON.
_SINCE_FORMAT_5 = {"tracks": ("fields", "given_fields"), "decisions": ("reviewer", "history")}
#: Paths are bytes, because a file's name need not be valid text.
_TRACKS = f"""(
    serial BIGINT NOT NULL, id VARCHAR NOT NULL, path BLOB NOT NULL,
    title VARCHAR, artist VARCHAR, album VARCHAR, tags_version INTEGER NOT NULL,
    given_title VARCHAR, given_artist VARCHAR, given_album VARCHAR, id_is_given BOOLEAN NOT NULL,
    duration DOUBLE NOT NULL, tempo DOUBLE, pulse DOUBLE NOT NULL, codec VARCHAR NOT NULL, reader VARCHAR NOT NULL,
    size BIGINT NOT NULL, modified BIGINT NOT NULL, changed BIGINT, content BLOB NOT NULL, mount BLOB, drive VARCHAR,
    {", ".join(f"{name} {kind}" for name, kind in _SINCE_FORMAT_3.items())}, fields VARCHAR, given_fields VARCHAR
)"""
#: Every track has chroma, whose version is its method. Each other stored feature has a table ``feature_NAME``.
_CHROMA = """(
    serial BIGINT PRIMARY KEY, segment_size INTEGER NOT NULL, chroma BLOB NOT NULL USING COMPRESSION uncompressed
)"""
_FEATURE = "(serial BIGINT PRIMARY KEY, version INTEGER NOT NULL, data BLOB USING COMPRESSION uncompressed)"
#: Once such a table exists, ``meta`` has its name as a key.
_FEATURE_TABLE = re.compile("feature_([a-z_]+)")
#: What to select from for a feature that no track has.
NO_FEATURE = "(SELECT 0::BIGINT AS serial, 0 AS version, NULL::BLOB AS data WHERE false)"
_PROBLEMS = """(
    path BLOB NOT NULL, size BIGINT NOT NULL, modified BIGINT NOT NULL,
    kind VARCHAR NOT NULL, reason VARCHAR NOT NULL, release VARCHAR
)"""
#: A random name for each state that the set of tracks has been in; see `vectors/manifest.py`.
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
    stored = _FORMAT_1.get(table, table) if version == 1 else table
    if table == "tracks" and version < 3:
        added = ", ".join(f"NULL::{kind} AS {name}" for name, kind in _SINCE_FORMAT_3.items())
        stored = f"(SELECT *, {added} FROM {stored})"
    if (table, version) == ("tracks", 3):
        stored = "(SELECT * EXCLUDE (rhythm_version) FROM tracks)"
    if table in _SINCE_FORMAT_5 and version < 5:
        added = ", ".join(f"NULL::VARCHAR AS {name}" for name in _SINCE_FORMAT_5[table])
        stored = f"(SELECT *, {added} FROM {stored})"
    return stored


def _older_features(version: int) -> dict[str, str]:
    """What to select from for each feature of a format before 4, which kept them in one column beside the chroma.

    That column held a rhythm pattern in whole bands of 60 bytes and, from format 3 on, 192 bytes of bar pattern.
    """
    own_version = "coalesce(rhythm_version, 1)" if version == 3 else "1"
    column = f"""
        SELECT serial, {own_version} AS version, rhythm, octet_length(rhythm) AS bytes, bytes % 60 = 12 AS has_bar
        FROM features JOIN tracks USING (serial)
    """
    return {
        "rhythm": f"(SELECT serial, version, if(has_bar, rhythm[:bytes - 192], rhythm) AS data FROM ({column}))",
        "bar": f"(SELECT serial, version, rhythm[bytes - 191:] AS data FROM ({column}) WHERE has_bar)",
    }


def feature_sources(meta: dict[str, str], version: int) -> dict[str, str]:
    """For each feature that a database holds beside chroma: what to select its serial, version and data from."""
    if version < 4:
        return _older_features(version)
    return {found[1]: found[0] for found in map(_FEATURE_TABLE.fullmatch, meta) if found}


def create_feature_table(connection: Connection, name: str) -> str:
    """Make the table of a feature that the database has not held before, and return its name."""
    table = f"feature_{name}"
    if not _FEATURE_TABLE.fullmatch(table):
        raise SongkinError(f"{name!r} cannot name a stored feature; use lower-case letters and underscores")
    connection.execute(f"CREATE TABLE {table} {_FEATURE}")
    connection.execute("INSERT INTO meta VALUES (?, '1')", [table])
    return table


def start_revision(connection: Connection) -> None:
    """Record that the set of tracks has changed."""
    revision = uuid.uuid4().hex
    connection.execute("INSERT INTO revisions VALUES (?)", [revision])
    connection.execute("DELETE FROM meta WHERE key = 'revision'")
    connection.execute("INSERT INTO meta VALUES ('revision', ?)", [revision])


def create_tables(connection: Connection, method: str, shards: int) -> None:
    """Fill an empty database, which is one of so many `shards`."""
    connection.execute("CREATE TABLE meta (key VARCHAR NOT NULL, value VARCHAR NOT NULL)")
    tables = {"tracks": _TRACKS, "features": _CHROMA, "problems": _PROBLEMS, "revisions": _REVISIONS}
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


def _from_before_format_4(connection: Connection, version: int) -> None:
    for name, older in _older_features(version).items():
        connection.execute(f"INSERT INTO {create_feature_table(connection, name)} FROM {older} ORDER BY serial")
    connection.execute("ALTER TABLE features DROP COLUMN rhythm")
    for name, columns in {"tracks": _TRACKS, "problems": _PROBLEMS}.items():
        connection.execute(f"CREATE TEMPORARY TABLE migrating AS FROM {source(name, version)}")
        connection.execute(f"DROP TABLE {name}")
        connection.execute(f"CREATE TABLE {name} {columns}")
        connection.execute(f"INSERT INTO {name} FROM migrating")
        connection.execute("DROP TABLE migrating")
    connection.execute(f"CREATE TABLE IF NOT EXISTS revisions {_REVISIONS}")
    start_revision(connection)


def migrate(connection: Connection, version: int) -> None:
    """Bring a database from the older format `version` to the current one, within the caller's transaction."""
    if version < 4:
        _from_before_format_4(connection, version)
    for table, names in _SINCE_FORMAT_5.items():
        for name in names:
            connection.execute(f"ALTER TABLE IF EXISTS {table} ADD COLUMN IF NOT EXISTS {name} VARCHAR")
    connection.execute("UPDATE meta SET value = ? WHERE key = 'format_version'", [str(FORMAT_VERSION)])
