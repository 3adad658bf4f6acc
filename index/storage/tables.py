"""Reading a shard's tables, within one session. ``transaction.py`` changes them."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from ...engine.arrays import Array
from ...engine.method import PackedChroma
from ..results import PRESENT
from . import database, schema, visible_text
from .decisions import DecisionTable
from .features import BAR, CHROMA, ChromaFeature, Packed, Payload, chroma_bytes, stored_features
from .records import TAGS_VERSION, Analysed, Place, ProblemRow, Row, TableRow
from .schema import ROWS
from .word_table import WordTable

#: The tracks that are read in one session. DuckDB looks up to 2,048 keys in its index; for more it scans the table.
PAGE = 2000
#: SQL for "is in the list that is passed as a parameter".
AMONG = "IN (SELECT unnest(?))"
#: SQL for a track that is searched. A divided file is not, because its songs are.
SEARCHED = "division IS NULL"
#: SQL for a track that is a whole file, and not a song of one.
IS_FILE = "part_of IS NULL"
#: With this many seconds of silence, an older version of the rhythm feature may have had another tempo and pulse.
_MUCH_SILENCE_SECONDS = 8
_SELECT_ROW = f"SELECT {', '.join(schema.ROW_COLUMNS)}"

#: The columns that tracks can be looked up by.
Lookup: TypeAlias = Literal["serial", "id", "path", "size", "part_of"]
#: Where to select the serials from, for each of those columns.
_SERIALS_BY = {
    "id": "serial FROM user_data",
    "part_of": "serial FROM tracks",
    "path": "file FROM files",
    "size": "file FROM files",
}
#: SQL for a path that equals a file's, or lies under a folder. `_bounds` gives its parameters.
_AT_OR_UNDER = "(path = ? OR (path > ? AND path < ?))"


def listed(serials: Iterable[int]) -> str:
    """Whole numbers as an SQL list. DuckDB uses its index only for a literal list."""
    return f"({','.join(str(int(serial)) for serial in serials) or 'NULL'})"


def _chroma_feature(segment_size: int, data: bytes) -> Packed:
    return Packed(ChromaFeature.version, chroma_bytes(PackedChroma(segment_size, data)))


def _bounds(file: str, folder: str) -> Iterable[bytes]:
    """The parameters of `_AT_OR_UNDER`. Whatever lies under a folder sorts between ``folder/`` and ``folder0``."""
    stem = folder.rstrip(os.sep)
    return map(os.fsencode, (file, stem + os.sep, stem + chr(ord(os.sep) + 1)))


class Tables:
    """The tables of the shard with the number `shard`, for the length of one session."""

    def __init__(self, connection: database.Connection, path: Path, shard: int) -> None:
        self.connection = connection
        self.shard = shard
        self.meta: dict[str, str] = dict(self.sql("SELECT key, value FROM meta"))
        self.version = schema.readable_version(path, self.meta.get("format_version"))
        self.last_serial = int(self.meta["last_serial"])
        #: The name of the present set of tracks; see ``vectors/manifest.py``. Format 1 has none.
        self.revision = self.meta.get("revision", "")
        self.feature_tables = schema.feature_tables(self.meta)
        self.decisions = DecisionTable(connection)
        self.words = WordTable(connection, self.meta)

    # The means of the queries below, and of the other modules of this package.

    def sql(self, statement: str, *parameters: Any) -> list[Any]:
        """The rows that a statement gives."""
        return self.connection.execute(statement, parameters).fetchall()

    def column(self, select: str, *parameters: Any) -> list[Any]:
        """The values of a query that selects one column."""
        return database.column(self.connection, select, *parameters)

    def rows(self, condition: str, *parameters: Any) -> list[Row]:
        """The tracks that meet an SQL `condition`."""
        found = self.sql(f"{_SELECT_ROW} FROM {ROWS} WHERE {condition}", *parameters)
        return [schema.from_columns(values, self.shard) for values in found]

    def count(self, condition: str = "true") -> int:
        """The number of searched tracks, or of those that meet an SQL `condition`."""
        return int(self.column(f"SELECT count(*) FROM tracks WHERE {SEARCHED} AND {condition}")[0])

    def feature_table(self, name: str) -> str:
        """What to select a stored feature other than the chroma from."""
        return self.feature_tables.get(name, schema.NO_FEATURE)

    def is_outdated(self) -> str:
        """SQL for a track that lacks a stored feature, or has an older version of one."""
        current = (
            f"serial IN (SELECT serial FROM {self.feature_table(name)} WHERE version >= {feature.version})"
            for name, feature in stored_features().items()
            if name != CHROMA and feature.is_from_audio
        )
        return f"NOT ({' AND '.join(current)})"

    def _serials(self, condition: str, *parameters: Any) -> list[int]:
        statement = f"SELECT serial FROM tracks WHERE {SEARCHED} AND {condition} ORDER BY serial"
        return list(self.connection.execute(statement, parameters).fetchnumpy()["serial"].tolist())

    # What searches read.

    def has_revision(self, revision: str) -> bool:
        """Whether this database has ever been in the state `revision`."""
        return bool(self.sql("FROM revisions WHERE revision = ?", revision))

    def serials(self, after: int = 0) -> list[int]:
        """The serials of the searched tracks above `after`, in order."""
        return self._serials("serial > ?", after)

    def serials_by_tempo(self, ranges: Sequence[tuple[float, float]]) -> list[int]:
        """The serials of the tracks with a tempo in one of these `ranges` of beats a minute, in order."""
        condition = " OR ".join(["tempo BETWEEN ? AND ?"] * len(ranges))
        return self._serials(f"({condition})", *(limit for limits in ranges for limit in limits))

    def durations(self) -> Array:
        """The seconds of sound in each serial's track, (`last_serial` + 1,). A track that has gone has infinity."""
        select = "SELECT serial, duration - coalesce(silence, 0) AS duration FROM tracks"
        found = self.connection.execute(select).fetchnumpy()
        seconds = np.full(self.last_serial + 1, np.inf, np.float32)
        seconds[found["serial"]] = found["duration"]
        return seconds

    def tempi(self, serials: Iterable[int]) -> dict[int, float]:
        """The tempo, by serial, of each of up to `PAGE` tracks that has one."""
        return dict(self.sql(f"SELECT serial, tempo FROM tracks WHERE serial IN {listed(serials)} AND tempo > 0"))

    def rows_among(self, column: Lookup, values: Iterable[Any]) -> list[Row]:
        """The tracks whose `column` holds one of `values`. A path or a size stands for a file, not for its songs."""
        wanted: list[Any] = [os.fsencode(value) if column == "path" else value for value in values]
        if wanted and column != "serial":  # To find the serials first spares reading every column of every track.
            wanted = self.column(f"SELECT {_SERIALS_BY[column]} WHERE {column} {AMONG}", wanted)
        return self.rows(f"serial IN {listed(wanted)}") if wanted else []

    def payloads(self, serials: Sequence[int], only: Sequence[str] | None = None) -> dict[int, Payload]:
        """The features of up to `PAGE` tracks, in order of serial: all that they have or, more quickly, `only` some.

        A track that has been removed is left out, and so is one that lacks the first of those features.
        """
        among = f"WHERE serial IN {listed(serials)}"
        names = only or (CHROMA, *self.feature_tables)
        found: dict[int, dict[str, Packed]] = defaultdict(dict)
        for name in names:
            if name == CHROMA:
                for serial, *chroma in self.sql(f"SELECT serial, segment_size, chroma FROM features {among}"):
                    found[serial][name] = _chroma_feature(*chroma)
            else:
                for serial, *packed in self.sql(f"FROM {self.feature_table(name)} {among}"):
                    found[serial][name] = Packed(*packed)
        payloads = ((serial, Payload(own)) for serial, own in sorted(found.items()))
        return {serial: payload for serial, payload in payloads if payload.data(names[0]) is not None}

    def data_between(self, name: str, first: int, last: int) -> dict[int, bytes]:
        """The bytes of a stored feature other than the chroma, for the serials from `first` to `last` that have it."""
        within = f"serial BETWEEN {first:d} AND {last:d} AND data IS NOT NULL"
        return dict(self.sql(f"SELECT serial, data FROM {self.feature_table(name)} WHERE {within}"))

    # What the listing reads. *Plain* text has no letter case, accents or Unicode form.

    def rows_between(self, after: int, last: int, words: Sequence[str] = ()) -> list[Row]:
        """The tracks from serial `after` + 1 to `last`, in order, whose plain text holds all the `words`."""
        between = f"serial > {after:d} AND serial <= {last:d}"
        if not words:
            return self.rows(f"{between} ORDER BY serial")
        texts = self._select_plain(visible_text.ALL, between)
        found = f"SELECT serial FROM ({texts}) WHERE list_bool_and([contains(plain, word) FOR word IN ?])"
        return self.rows(f"serial IN ({found}) ORDER BY serial", self.plain_words(words))

    def _select_plain(self, expression: str, condition: str = "true") -> str:
        """SQL for the serial of each track that meets a `condition`, and the plain text of an `expression`."""
        texts = f"SELECT serial, {expression} AS text FROM {ROWS} WHERE {condition}"
        return f"SELECT serial, {visible_text.plain('text')} AS plain FROM ({texts}) ORDER BY serial"

    def plain_words(self, words: Sequence[str]) -> list[str]:
        """The `words` of a search as plain text."""
        select = f"SELECT {visible_text.plain('word')} FROM unnest(?) t(word)"
        return self.column(select, list(map(visible_text.searched_form, words)))

    def plain_texts(self) -> list[tuple[int, str]]:
        """Each serial, in order, with all the plain text of its track."""
        return self.sql(self._select_plain(visible_text.ALL))

    def sort_values(self, name: str) -> list[tuple[int, Any]]:
        """Each serial, in order, with one of its tags as plain text, or with a column. The value may be None."""
        if name in visible_text.TAGS:
            return self.sql(self._select_plain(visible_text.TAGS[name]))
        return self.sql(f"SELECT serial, {name} FROM tracks ORDER BY serial")

    def field_names(self) -> list[str]:
        """The name of every field that some track has."""
        return self.column(f"SELECT DISTINCT unnest(json_keys({visible_text.FIELDS})) FROM {ROWS}")

    # What `index` and `remove` read.

    def albums(self) -> list[Row]:
        """The files that are divided, or say that they hold several songs."""
        return self.rows("division IS NOT NULL OR contents IS NOT NULL")

    def outdated(self) -> list[tuple[int, int]]:
        """The `Row.key` of each track, divided files too, that lacks a stored feature or has an older version."""
        return self.sql(f"SELECT {self.shard}, serial FROM tracks WHERE {self.is_outdated()}")

    def settled_stamps(self, first: str, last: str) -> list[tuple[bytes, tuple[int, int, int]]]:
        """The path and the stamp of each file, from the path `first` to `last`, that needs no work if unchanged."""
        select = f"""
            SELECT path, size, modified, changed FROM tracks JOIN files USING (file)
            WHERE path BETWEEN ? AND ? AND {IS_FILE} AND tags_version = ? AND mount IS NOT NULL AND status = ?
            AND path NOT IN (SELECT path FROM problems) AND NOT {self.is_outdated()}
        """
        found = self.sql(select, os.fsencode(first), os.fsencode(last), TAGS_VERSION, PRESENT)
        return [(row[0], row[1:]) for row in found]

    def rows_at(self, file: str, folder: str) -> list[Row]:
        """The tracks whose path is `file`, and those under `folder`."""
        return self.rows(_AT_OR_UNDER, *_bounds(file, folder))

    def _files(self, selected: str, folder: str | None) -> list[Any]:
        """The `selected` columns of the files under a `folder`, or else of all files."""
        select = f"SELECT {selected} FROM files"
        return self.sql(f"{select} WHERE {_AT_OR_UNDER}", *_bounds(folder, folder)) if folder else self.sql(select)

    def places(self, folder: str | None) -> list[Place]:
        """The files under a `folder`, or else all files."""
        return [
            Place(self.shard, serial, os.fsdecode(path), size, schema.parse_drive(mount, label), status)
            for serial, path, size, mount, label, status in self._files(
                "file, path, size, mount, drive, status", folder
            )
        ]

    def are_all_present(self, folder: str | None, seen: Collection[str]) -> bool:
        """Whether all `places` are stored as present and have been `seen`. That is quicker than to list them."""
        found = self._files(f"path, status = '{PRESENT}'", folder)
        return all(is_present and os.fsdecode(path) in seen for path, is_present in found)

    def former_tracks(self, part_of: str | None = None) -> list[Analysed]:
        """The former tracks with their chroma, in order of their start: all, or those that were `part_of` one album."""
        select = f"{_SELECT_ROW}, segment_size, chroma FROM former_tracks WHERE $1::VARCHAR IS NULL OR part_of = $1"
        return [
            Analysed(schema.from_columns(values, self.shard), Payload({CHROMA: _chroma_feature(*values[-2:])}))
            for values in self.sql(f"{select} ORDER BY start", part_of)
        ]

    def table_rows(self) -> list[tuple[str, TableRow]]:
        """Each row of the user's tables that has been read, after the id of the track or former track that has it."""
        own = "SELECT id, table_rows FROM {} WHERE table_rows IS NOT NULL"
        found = self.sql(f"{own.format('user_data')} UNION ALL {own.format('former_tracks')}")
        return [(id, row) for id, text in found for row in schema.parse_table_rows(text)]

    def song_ids(self) -> list[str]:
        """The ids of the songs of divided files, former ones too."""
        return self.column(
            f"SELECT id FROM {ROWS} WHERE NOT {IS_FILE} UNION SELECT id FROM former_tracks WHERE NOT {IS_FILE}"
        )

    def rows_on(self, mount: str, each: int) -> list[Row]:
        """A sample of the tracks that were last seen at a mount point: `each` of every drive that has been there."""
        sample = "QUALIFY row_number() OVER (PARTITION BY drive ORDER BY content) <= ?"
        return self.rows(f"mount = ? AND {IS_FILE} {sample}", os.fsencode(mount), each)

    def rows_like(self, models: Sequence[Row], *, seconds: float, pulse: float, tempo_share: float) -> list[Row]:
        """The tracks and songs within these tolerances of one of `models`, and with its codec unless that is empty.

        An older tempo and pulse rule nothing out if they came from another estimator, which made no bar pattern, or
        if they counted a long silence.
        """
        if not models:
            return []
        similar = f"""
            SELECT serial FROM tracks JOIN (
                SELECT unnest(?) AS codec, unnest(?) AS duration, unnest(?) AS pulse, unnest(?) AS tempo
            ) model ON tracks.duration BETWEEN model.duration - ? AND model.duration + ?
            WHERE contains(tracks.codec, model.codec) AND (
                serial NOT IN (SELECT serial FROM {self.feature_table(BAR)}) OR silence >= {_MUCH_SILENCE_SECONDS} OR (
                    abs(tracks.pulse - model.pulse) <= ?
                    AND abs(coalesce(tracks.tempo, 0) - model.tempo) <= ? * model.tempo
                )
            )
        """  # An equality of codecs would become the key of the join, which pairs nearly every two tracks.
        measures = [(model.codec, model.duration, model.pulse, model.tempo or 0.0) for model in models]
        return self.rows(f"serial IN ({similar})", *database.by_column(measures), seconds, seconds, pulse, tempo_share)

    def problems(self) -> list[ProblemRow]:
        """Every file that is remembered as skipped or failed."""
        return [ProblemRow(os.fsdecode(path), *rest) for path, *rest in self.sql("FROM problems")]
