"""Migrating a database from each released format to the present one. No other module knows an older format's tables.

A database is migrated when it is opened. That is one transaction, which needs no audio and leaves the old format whole
if it is interrupted.
"""

from contextlib import suppress
from typing import Any

from duckdb import DuckDBPyConnection as Connection

from ...engine.method import PackedChroma
from ...engine.methods import get_method
from ..results import MISSING, PRESENT
from ..workers import batched
from . import schema
from .database import column, insert
from .features import LEARNED, LearnedFeature
from .records import GENERATED_ID, MIXED_TAGS
from .tables import PAGE, listed


def _split_rhythm(connection: Connection, version: int) -> None:
    """Before format 4, one column held a rhythm pattern in bands of 60 bytes and then, perhaps, 192 bytes of bar."""
    own_version = "coalesce(rhythm_version, 1)" if version == 3 else "1"
    rhythms = f"""(
        SELECT serial, {own_version} AS version, rhythm, octet_length(rhythm) AS bytes, bytes % 60 = 12 AS has_bar
        FROM features JOIN old_tracks USING (serial) ORDER BY serial
    )"""
    features = {
        "rhythm": f"SELECT serial, version, if(has_bar, rhythm[:bytes - 192], rhythm) FROM {rhythms}",
        "bar": f"SELECT serial, version, rhythm[bytes - 191:] FROM {rhythms} WHERE has_bar",
    }
    for name, select in features.items():
        connection.execute(f"INSERT INTO {schema.create_feature_table(connection, name)} {select}")
    connection.execute("ALTER TABLE features DROP COLUMN rhythm")


def _split_tracks(connection: Connection) -> None:
    """Before format 6, one row held a file, its track and the user's data. The columns that it lacked become null."""
    rows = f"""(
        WITH padded AS (FROM old_tracks UNION ALL BY NAME FROM former_tracks)
        SELECT padded.* REPLACE (
            coalesce(whole.serial, padded.serial) AS file,
            coalesce(padded.start, 0) AS start,
            coalesce(padded.id_is_given, NOT regexp_full_match(padded.id, '{GENERATED_ID}')) AS id_is_given,
            0 AS first_seen,
            if(regexp_matches(padded.path::VARCHAR, ' [(]overwritten [0-9]+[)]$'), '{MISSING}', '{PRESENT}') AS status
        )
        FROM padded LEFT JOIN old_tracks whole ON padded.part_of = whole.id ORDER BY padded.serial
    )"""
    for table, names in schema.COLUMN_NAMES.items():
        condition = "part_of IS NULL" if table == "files" else "true"
        connection.execute(f"INSERT INTO {table} SELECT {', '.join(names)} FROM {rows} WHERE {condition}")


def _to_format_6(connection: Connection, version: int, last_written: int) -> None:
    connection.execute("CREATE TEMPORARY TABLE old_tracks AS FROM tracks")
    connection.execute("DROP TABLE tracks")
    if version == 1:  # It kept the user's text in the columns of the tags.
        connection.execute(f"ALTER TABLE old_tracks ADD COLUMN tags_version INTEGER DEFAULT {MIXED_TAGS}")
        connection.execute("ALTER TABLE problems ADD COLUMN release VARCHAR")
    if version < 4:
        _split_rhythm(connection, version)
    for name in ("reviewer", "history"):
        connection.execute(f"ALTER TABLE IF EXISTS decisions ADD COLUMN IF NOT EXISTS {name} VARCHAR")
    schema.create_missing_tables(connection)
    _split_tracks(connection)
    connection.execute("UPDATE sources SET options = json_merge_patch(options, {'read_before': ?})", [last_written])
    if version == 1:
        schema.start_revision(connection)


def _estimate_learned_chroma(connection: Connection) -> None:
    """Before format 7, no track had the learned chroma. The estimate counts as outdated, so `index` replaces it."""
    method = get_method(*column(connection, "SELECT value FROM meta WHERE key = 'method'"))
    table = schema.create_feature_table(connection, LEARNED)

    def row(serial: int, *chroma: Any) -> tuple[int, int, bytes | None]:
        data = None
        with suppress(ValueError, IndexError):  # `check` reports damaged chroma.
            data = method.pack_learned(method.unpack(PackedChroma(*chroma))) or None
        return serial, LearnedFeature.ESTIMATED if data else LearnedFeature.version, data

    for serials in batched(column(connection, "SELECT serial FROM features ORDER BY serial"), PAGE):
        page = connection.execute(
            f"SELECT serial, segment_size, chroma FROM features WHERE serial IN {listed(serials)}"
        )
        insert(connection, table, [row(*stored) for stored in page.fetchall()])


def migrate(connection: Connection, version: int, last_written: int) -> None:
    """Bring a database from the older format `version` to the present one, within the caller's transaction.

    Args:
        last_written: When the older release last wrote to it, in nanoseconds since 1970.
    """
    if version < 6:
        _to_format_6(connection, version, last_written)
    _estimate_learned_chroma(connection)
    schema.set_meta(connection, "format_version", schema.FORMAT_VERSION)
