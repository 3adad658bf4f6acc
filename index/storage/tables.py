"""Reading and changing a shard's tables, within one session."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...engine.arrays import Array
from ...engine.method import PackedChroma
from ..results import MISSING, PRESENT
from . import columns, schema
from .database import Connection, insert
from .decisions import DecisionTable
from .features import BAR, CHROMA, WORDS, ChromaFeature, Packed, Payload, chroma_bytes, stored_features
from .records import TAGS_VERSION, Analysed, Place, ProblemRow, Row, TableRow
from .schema import ROWS
from .sources import SourceTable
from .word_table import WordTable

#: DuckDB looks up to 2,048 keys in its index; for more it scans the table.
PAGE = 2000
_AMONG = "IN (SELECT unnest(?))"
#: A divided file is not searched, and its songs are not files of their own.
_SEARCHED, _IS_FILE = "division IS NULL", "part_of IS NULL"
#: With this many seconds of silence, an older version of the rhythm may have had another tempo and pulse.
_MUCH_SILENCE = 8
_SELECT_ROW = f"SELECT {', '.join(columns.NAMES)}"
#: For each column that tracks are looked up by: where to select their serials from.
_LOOKUPS = {
    "id": "serial FROM user_data",
    "part_of": "serial FROM tracks",
    "path": "file FROM files",
    "size": "file FROM files",
}
_AT_OR_UNDER = "(path = ? OR (path > ? AND path < ?))"
#: A path that is not UTF-8 is searched in its escaped form.
_PATH_TEXT = "coalesce(try(decode(path)), path::VARCHAR)"
#: The tags as `Row.track` gives them.
_VISIBLE_TAGS = {
    "title": f"coalesce(nullif(given_title, ''), nullif(title, ''), parse_filename({_PATH_TEXT}, true, 'system'))",
    "artist": "coalesce(given_artist, artist)",
    "album": "coalesce(given_album, album)",
}
#: The fields as `Row.track` gives them, in JSON, and their values as one string.
_VISIBLE_FIELDS = "coalesce(json_merge_patch(fields, given_fields), fields)"
_FIELD_TEXT = f"array_to_string(json_extract_string({_VISIBLE_FIELDS}, '$.*'), ' ')"
#: What a user sees of a track, as one string.
_VISIBLE_TEXT = f"concat_ws(' ', id, {', '.join(_VISIBLE_TAGS.values())}, {_PATH_TEXT}, {_FIELD_TEXT})"
#: Letters that have no accent to strip, but that people type plainly all the same; and the full-width forms.
_ODD_LETTERS = "øłđðħ\u0131ς\u2019" + "".join(map(chr, range(0xFF01, 0xFF5F)))
_PLAIN_LETTERS = "olddhi\u03c3'" + "".join(map(chr, range(0x21, 0x7F))).lower()
_LIGATURES = {"ß": "ss", "æ": "ae", "œ": "oe"}


@dataclass
class Transaction:
    """What is to be written to one shard, all or none."""

    insert: list[Analysed] = field(default_factory=list)
    update: list[Row] = field(default_factory=list)  #: new values for the rows with these serials
    delete: list[int] = field(default_factory=list)  #: serials
    #: Tracks that have gone, with their chroma. Their ids and the user's data wait for the same audio to turn up.
    former: list[Analysed] = field(default_factory=list)
    no_longer_former: list[Row] = field(default_factory=list)
    #: A file's serial, its path, and where it is listed from now on as missing. One that has left the path stays.
    evict: list[tuple[int, str, str]] = field(default_factory=list)
    statuses: dict[int, str] = field(default_factory=dict)  #: by the serial of a file
    #: The id that a divided file had, and its new one, which its songs are to follow.
    follow: list[tuple[str, str]] = field(default_factory=list)
    remember: list[ProblemRow] = field(default_factory=list)
    forget: list[str] = field(default_factory=list)  #: paths of problems
    #: By serial, new values for some fields of a track's `Lyrics`. The songs of an album follow it.
    lyrics: dict[int, dict[str, Any]] = field(default_factory=dict)

    @property
    def brings_words(self) -> bool:
        """Whether the index of words may lack something afterwards."""
        return bool(self.lyrics) or any(WORDS in track.payload.features for track in self.insert)


def _plain(text: str) -> str:
    """SQL for the expression `text` without letter case, accents and Unicode form. ASCII takes a short cut."""
    odd, plain = (letters.replace("'", "''") for letters in (_ODD_LETTERS, _PLAIN_LETTERS))
    stripped = f"translate(lower(strip_accents({text})), '{odd}', '{plain}')"
    for ligature, letters in _LIGATURES.items():
        stripped = f"replace({stripped}, '{ligature}', '{letters}')"
    return f"CASE WHEN strlen({text}) = length({text}) THEN lower({text}) ELSE {stripped} END"


def _listed(serials: Iterable[int]) -> str:
    """Whole numbers as an SQL list. Only a literal list is looked up in the index."""
    return f"({','.join(str(int(serial)) for serial in serials) or 'NULL'})"


def _with_chroma(segment_size: int, data: bytes) -> Payload:
    return Payload({CHROMA: Packed(ChromaFeature.version, chroma_bytes(PackedChroma(segment_size, data)))})


def _path_bounds(file: str, folder: str) -> tuple[bytes, bytes, bytes]:
    """The parameters of `_AT_OR_UNDER`. Whatever lies under a folder sorts between ``folder/`` and ``folder0``."""
    stem = os.fsencode(folder.rstrip(os.sep))
    return os.fsencode(file), stem + os.sep.encode(), stem + bytes([ord(os.sep) + 1])


def _under(folder: str | None) -> tuple[str, tuple[bytes, ...]]:
    """SQL and its parameters for the paths under a `folder`, or else for all."""
    return (_AT_OR_UNDER, _path_bounds(folder, folder)) if folder else ("true", ())


class Tables:
    """The tables of one shard, for the length of one session."""

    def __init__(self, connection: Connection, path: Path) -> None:
        self._connection = connection
        self.meta: dict[str, str] = dict(self._sql("SELECT key, value FROM meta"))
        self.version = schema.readable_version(path, self.meta.get("format_version"))
        self.last_serial = int(self.meta["last_serial"])
        self._features = schema.feature_tables(self.meta)
        self.decisions = DecisionTable(connection)
        self.sources = SourceTable(connection)
        self.words = WordTable(connection, self.meta)

    def _sql(self, statement: str, *parameters: Any) -> list[Any]:
        return self._connection.execute(statement, parameters).fetchall()

    def _serials(self, condition: str, *parameters: Any) -> list[int]:
        statement = f"SELECT serial FROM tracks WHERE {_SEARCHED} AND {condition} ORDER BY serial"
        return list(self._connection.execute(statement, parameters).fetchnumpy()["serial"].tolist())

    def _rows(self, condition: str, *parameters: Any) -> list[Row]:
        return list(map(columns.from_columns, self._sql(f"{_SELECT_ROW} FROM {ROWS} WHERE {condition}", *parameters)))

    def _problem_rows(self, condition: str, *parameters: Any) -> list[ProblemRow]:
        rows = self._sql(f"FROM problems WHERE {condition}", *parameters)
        return [ProblemRow(os.fsdecode(path), *rest) for path, *rest in rows]

    def _feature(self, name: str) -> str:
        return self._features.get(name, schema.NO_FEATURE)

    def _is_outdated(self) -> str:
        """SQL for a track that lacks a stored feature, or has an older version of one."""
        current = (
            f"serial IN (SELECT serial FROM {self._feature(name)} WHERE version >= {feature.version})"
            for name, feature in stored_features().items()
            if name != CHROMA and feature.is_from_audio
        )
        return f"NOT ({' AND '.join(current)})"

    def _count(self, condition: str) -> int:
        return int(self._sql(f"SELECT count(*) FROM tracks WHERE {_SEARCHED} AND {condition}")[0][0])

    def count(self) -> int:
        """The number of tracks that are searched."""
        return self._count("true")

    def has_revision(self, revision: str) -> bool:
        """Whether this database has ever been in the state `revision`."""
        return bool(self._sql("FROM revisions WHERE revision = ?", revision))

    def serials(self, after: int = 0) -> list[int]:
        """The serials above `after` that are searched, in order."""
        return self._serials("serial > ?", after)

    def serials_by_tempo(self, ranges: Sequence[tuple[float, float]]) -> list[int]:
        """The serials of the tracks with a tempo in one of these `ranges` of beats a minute, in order."""
        condition = " OR ".join(["tempo BETWEEN ? AND ?"] * len(ranges))
        return self._serials(f"({condition})", *(limit for limits in ranges for limit in limits))

    def durations(self) -> Array:
        """The seconds of sound in each serial's track, (`last_serial` + 1,). One that has gone has infinity."""
        select = "SELECT serial, duration - coalesce(silence, 0) AS duration FROM tracks"
        found = self._connection.execute(select).fetchnumpy()
        seconds = np.full(self.last_serial + 1, np.inf, np.float32)
        seconds[found["serial"]] = found["duration"]
        return seconds

    def tempi(self, serials: Iterable[int]) -> dict[int, float]:
        """The tempo, by serial, of each of up to `PAGE` tracks that has one."""
        return dict(self._sql(f"SELECT serial, tempo FROM tracks WHERE serial IN {_listed(serials)} AND tempo > 0"))

    def rows_among(
        self, column: Literal["serial", "id", "path", "size", "part_of"], values: Iterable[Any]
    ) -> list[Row]:
        """The tracks whose `column` holds one of `values`. A path or a size stands for a file, not for its songs."""
        wanted: list[Any] = [os.fsencode(value) if column == "path" else value for value in values]
        if wanted and column != "serial":  # To find the serials first spares reading every column of every track.
            wanted = [serial for (serial,) in self._sql(f"SELECT {_LOOKUPS[column]} WHERE {column} {_AMONG}", wanted)]
        return self._rows(f"serial IN {_listed(wanted)}") if wanted else []

    def rows_of_file(self, path: str, size: int) -> list[Row]:
        """The file that was last seen at `path`, and those of `size` bytes."""
        found = "SELECT file FROM files WHERE path = ? OR size = ?"
        return self.rows_among("serial", (serial for (serial,) in self._sql(found, os.fsencode(path), size)))

    def albums(self) -> list[Row]:
        """The files that are divided, or say that they hold several songs."""
        return self._rows("division IS NOT NULL OR contents IS NOT NULL")

    def rows_between(self, after: int, last: int, words: Sequence[str] = ()) -> list[Row]:
        """The tracks from serial `after` + 1 to `last`, in order, whose text holds all the `words`; see `_plain`."""
        if not words:
            return self._rows("serial > ? AND serial <= ? ORDER BY serial", after, last)
        found = f"""
            SELECT serial FROM (
                SELECT serial, {_plain("text")} AS plain FROM (
                    SELECT serial, {_VISIBLE_TEXT} AS text FROM {ROWS} WHERE serial > ? AND serial <= ?
                )
            ) WHERE list_bool_and([contains(plain, word) FOR word IN ?])
        """
        return self._rows(f"serial IN ({found}) ORDER BY serial", after, last, self.plain_words(words))

    def field_names(self) -> list[str]:
        """The name of every field that some track has."""
        return [name for (name,) in self._sql(f"SELECT DISTINCT unnest(json_keys({_VISIBLE_FIELDS})) FROM {ROWS}")]

    def plain_words(self, words: Sequence[str]) -> list[str]:
        """The `words` without letter case, accents and Unicode form."""
        return [word for (word,) in self._sql(f"SELECT {_plain('word')} FROM unnest(?) t(word)", list(words))]

    def plain_texts(self) -> list[tuple[int, str]]:
        """Each serial with all the text of its track, as `plain_words`."""
        return self._plain_values(_VISIBLE_TEXT)

    def sort_values(self, name: str) -> list[tuple[int, Any]]:
        """Each serial, in order, with one of its tags as `plain_words`, or with a column. The value may be None."""
        if name in _VISIBLE_TAGS:
            return self._plain_values(_VISIBLE_TAGS[name])
        return self._sql(f"SELECT serial, {name} FROM tracks ORDER BY serial")

    def _plain_values(self, expression: str) -> list[tuple[int, Any]]:
        texts = f"SELECT serial, {expression} AS text FROM {ROWS}"
        return self._sql(f"SELECT serial, {_plain('text')} FROM ({texts}) ORDER BY serial")

    def settled_stamps(self, first: str, last: str) -> dict[bytes, tuple[int, int, int]]:
        """The `Stamp` of each file from the path `first` to `last`, of which nothing more is wanted while it holds."""
        rows = self._sql(
            "SELECT path, size, modified, changed FROM tracks JOIN files USING (file)"
            f" WHERE path BETWEEN ? AND ? AND {_IS_FILE} AND tags_version = ? AND mount IS NOT NULL AND status = ?"
            f" AND path NOT IN (SELECT path FROM problems) AND NOT {self._is_outdated()}",
            *(os.fsencode(first), os.fsencode(last), TAGS_VERSION, PRESENT),
        )
        return {row[0]: row[1:] for row in rows}

    def rows_at(self, file: str, folder: str) -> list[Row]:
        """The track whose path is `file`, and those under `folder`."""
        return self._rows(_AT_OR_UNDER, *_path_bounds(file, folder))

    def are_all_present(self, folder: str | None, seen: Collection[str]) -> bool:
        """Whether all `places` are stored as present and have been `seen`, which is quicker than to list them."""
        condition, bounds = _under(folder)
        found = self._sql(f"SELECT path, status = ? FROM files WHERE {condition}", PRESENT, *bounds)
        return all(is_present and os.fsdecode(path) in seen for path, is_present in found)

    def places(self, folder: str | None) -> list[Place]:
        """The files under a `folder`, or else all of them."""
        condition, bounds = _under(folder)
        found = self._sql(f"SELECT file, path, size, mount, drive, status FROM files WHERE {condition}", *bounds)
        return [
            Place(file, os.fsdecode(path), size, columns.drive(mount, label), status)
            for file, path, size, mount, label, status in found
        ]

    def former_tracks(self, part_of: str | None = None) -> list[Analysed]:
        """The tracks that have gone but for their ids, their chroma and the user's data; or those of one album."""
        select = f"{_SELECT_ROW}, segment_size, chroma FROM former_tracks WHERE $1::VARCHAR IS NULL OR part_of = $1"
        found = self._sql(f"{select} ORDER BY start", part_of)
        return [Analysed(columns.from_columns(values), _with_chroma(*values[-2:])) for values in found]

    def table_rows(self) -> list[tuple[str, TableRow]]:
        """Each row of the user's tables that has been read, after the id of the track or former track that has it."""
        own = "SELECT id, table_rows FROM {} WHERE table_rows IS NOT NULL"
        found = self._sql(f"{own.format('user_data')} UNION ALL {own.format('former_tracks')}")
        return [(id, row) for id, text in found for row in columns.table_rows(text)]

    def song_ids(self) -> set[str]:
        """The ids of the songs of albums in one file, former ones too."""
        songs = (f"SELECT id FROM {tracks} WHERE NOT {_IS_FILE}" for tracks in (ROWS, "former_tracks"))
        return {id for (id,) in self._sql(" UNION ".join(songs))}

    def rows_on(self, mount: str, each: int) -> list[Row]:
        """A sample of the tracks that were last seen at a mount point: `each` of every drive that has been there."""
        sample = "QUALIFY row_number() OVER (PARTITION BY drive ORDER BY content) <= ?"
        return self._rows(f"mount = ? AND {_IS_FILE} {sample}", os.fsencode(mount), each)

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
                serial NOT IN (SELECT serial FROM {self._feature(BAR)}) OR silence >= {_MUCH_SILENCE} OR (
                    abs(tracks.pulse - model.pulse) <= ?
                    AND abs(coalesce(tracks.tempo, 0) - model.tempo) <= ? * model.tempo
                )
            )
        """  # An equality of codecs would become the key of the join, which pairs nearly every two tracks.
        measures = [(model.codec, model.duration, model.pulse, model.tempo or 0.0) for model in models]
        lists = [list(column) for column in zip(*measures, strict=True)]
        return self._rows(f"serial IN ({similar})", *lists, seconds, seconds, pulse, tempo_share)

    def payloads(self, serials: Sequence[int], only: Sequence[str] | None = None) -> dict[int, Payload]:
        """The features of up to `PAGE` tracks, in order of serial: all that they have or, more quickly, `only` some.

        A track that has been removed is left out, and so is one that lacks the first of those features.
        """
        among, names = f"WHERE serial IN {_listed(serials)}", only or (CHROMA, *self._features)
        found: dict[int, dict[str, Packed]] = defaultdict(dict)
        for name in names:
            if name == CHROMA:
                for serial, *chroma in self._sql(f"SELECT serial, segment_size, chroma FROM features {among}"):
                    found[serial] |= _with_chroma(*chroma).features
            else:
                for serial, *packed in self._sql(f"SELECT serial, version, data FROM {self._feature(name)} {among}"):
                    found[serial][name] = Packed(*packed)
        payloads = ((serial, Payload(own)) for serial, own in sorted(found.items()))
        return {serial: payload for serial, payload in payloads if payload.data(names[0]) is not None}

    def data_between(self, name: str, first: int, last: int) -> dict[int, bytes]:
        """The bytes of a stored feature other than the chroma, for the serials from `first` to `last` that have it."""
        within = f"serial BETWEEN {int(first)} AND {int(last)} AND data IS NOT NULL"
        return dict(self._sql(f"SELECT serial, data FROM {self._feature(name)} WHERE {within}"))

    def problems(self) -> list[ProblemRow]:
        """Every file that is remembered as skipped or failed."""
        return self._problem_rows("true")

    def problems_among(self, paths: Iterable[str]) -> list[ProblemRow]:
        """What is remembered of `paths`."""
        return self._problem_rows(f"path {_AMONG}", [os.fsencode(path) for path in paths])

    def problems_at(self, file: str, folder: str) -> list[ProblemRow]:
        """What is remembered of `file`, and of the files under `folder`."""
        return self._problem_rows(_AT_OR_UNDER, *_path_bounds(file, folder))

    def totals_by_codec(self) -> list[tuple[str, str, int, float]]:
        """Each reader and codec, with the number of its tracks and their seconds."""
        return self._sql(f"SELECT reader, codec, count(*), sum(duration) FROM tracks WHERE {_SEARCHED} GROUP BY ALL")

    def count_with(self, name: str) -> int:
        """The number of searched tracks that have a stored feature, in any version. Words must be usable."""
        if name == WORDS:
            return self.words.settings.tracks
        having = "features" if name == CHROMA else f"{self._feature(name)} WHERE data IS NOT NULL"
        return self._count(f"serial IN (SELECT serial FROM {having})")

    def count_outdated(self) -> int:
        """The number of searched tracks that lack a stored feature, or have an older version of one."""
        return self._count(self._is_outdated())

    def outdated_serials(self) -> list[int]:
        """The serials of the tracks, divided files too, that lack a stored feature or have an older version."""
        return [serial for (serial,) in self._sql(f"SELECT serial FROM tracks WHERE {self._is_outdated()}")]

    def problem_counts(self) -> dict[str, int]:
        """The number of files that were "skipped" and "failed"."""
        return dict(self._sql("SELECT kind, count(*) FROM problems GROUP BY ALL"))

    def paths_sharing(self, column: Literal["serial", "id", "path"]) -> list[str]:
        """One path for each value that `column` holds more than once."""
        kind = _IS_FILE if column == "path" else "true"
        rows = self._sql(f"SELECT min(path) FROM {ROWS} WHERE {kind} GROUP BY {column} HAVING count(*) > 1")
        return [os.fsdecode(path) for (path,) in rows]

    def paths_without_features(self) -> list[str]:
        """The tracks that have no chroma."""
        return [row.path for row in self._rows("serial NOT IN (SELECT serial FROM features)")]

    def apply(self, transaction: Transaction) -> None:
        """Carry out a `transaction`. Inserted tracks get the next serials."""
        self._update_files(transaction)
        self._update_former_tracks(transaction)
        replaced = _listed(transaction.delete + [row.serial for row in transaction.update])
        for table in schema.COLUMNS:
            self._sql(f"DELETE FROM {table} WHERE {schema.column_names(table)[0]} IN {replaced}")
        for table in ("features", *self._features.values()):
            self._sql(f"DELETE FROM {table} WHERE serial IN {_listed(transaction.delete)}")

        new = dict(enumerate(transaction.insert, self.last_serial + 1))
        rows = transaction.update + [replace(track.row, serial=serial) for serial, track in new.items()]
        self._insert_rows(rows, transaction.follow)
        payloads = {serial: track.payload for serial, track in new.items()}
        insert(self._connection, "features", [(serial, *own.packed_chroma) for serial, own in payloads.items()])

        reworded = self._with_changed_lyrics(transaction.lyrics)
        if reworded and WORDS in self._features:
            self._sql(f"DELETE FROM {self._features[WORDS]} WHERE serial IN {_listed(reworded)}")
        payloads |= reworded
        self._insert_features(payloads)
        lyrics = {serial: own.stored_lyrics() for serial, own in payloads.items() if WORDS in own.features}
        self.words.update([*transaction.delete, *reworded], lyrics)

        outdated = transaction.forget + [problem.path for problem in transaction.remember]
        if outdated:
            self._sql(f"DELETE FROM problems WHERE path {_AMONG}", [os.fsencode(path) for path in outdated])
        insert(
            self._connection,
            "problems",
            [(os.fsencode(problem.path), *problem[1:]) for problem in transaction.remember],
        )

        if transaction.insert or transaction.delete:
            self.last_serial += len(new)
            schema.set_meta(self._connection, "last_serial", self.last_serial)
            schema.start_revision(self._connection)

    def _with_changed_lyrics(self, changes: dict[int, dict[str, Any]]) -> dict[int, Payload]:
        """The stored feature of words that some tracks, and their songs, have after the `changes` of a transaction."""
        if not changes:
            return {}
        rows = self.rows_among("serial", changes)
        albums = {row.id: row.serial for row in rows if row.division}
        songs = self.rows_among("part_of", albums)
        nothing, stored = Payload({}), self.payloads([row.serial for row in rows + songs], [WORDS])
        before = {row.serial: stored.get(row.serial, nothing).lyrics() for row in rows + songs}
        after = {row.serial: before[row.serial]._replace(**changes[row.serial]) for row in rows}
        for song in songs:
            transcript = after.get(song.serial, before[song.serial]).transcript
            after[song.serial] = after[albums[song.part_of or ""]].of_song(song.start, song.duration, transcript)
        packed = {serial: nothing.with_lyrics(lyrics) for serial, lyrics in after.items()}
        return {serial: payload for serial, payload in packed.items() if payload != stored.get(serial, nothing)}

    def _insert_features(self, payloads: dict[int, Payload]) -> None:
        """Store all features but the chroma."""
        for name in sorted({name for own in payloads.values() for name in own.features} - {CHROMA}):
            if name not in self._features:
                self._features[name] = schema.create_feature_table(self._connection, name)
            rows = [(serial, *own.features[name]) for serial, own in payloads.items() if name in own.features]
            insert(self._connection, self._features[name], rows)

    def _insert_rows(self, rows: Sequence[Row], follow: Sequence[tuple[str, str]]) -> None:
        """Write rows into the three tables. Only a whole file has a row in ``files``, which its songs then share."""
        values = list(map(columns.to_columns, rows))
        for table in schema.COLUMNS:
            own = [one for one in values if table != "files" or not one["part_of"]]
            insert(self._connection, table, list(map(itemgetter(*schema.column_names(table)), own)))
        for old_id, new_id in follow:
            self._sql("UPDATE tracks SET part_of = ? WHERE part_of = ?", new_id, old_id)
        if albums := [row.part_of or row.id for row in rows if row.part_of or row.division]:
            whole = f"(SELECT id, serial FROM user_data WHERE id {_AMONG}) whole"
            self._sql(f"UPDATE tracks SET file = whole.serial FROM {whole} WHERE part_of = whole.id", albums)

    def _update_files(self, transaction: Transaction) -> None:
        if transaction.evict:
            files, *paths = zip(*transaction.evict, strict=True)
            self._sql(
                "UPDATE files SET path = new_path, status = ? FROM (SELECT unnest(?) AS evicted, unnest(?) AS old_path,"
                " unnest(?) AS new_path) WHERE file = evicted AND path = old_path",
                *(MISSING, list(files), *(list(map(os.fsencode, own)) for own in paths)),
            )
        for status in set(transaction.statuses.values()):
            changed = [file for file, own in transaction.statuses.items() if own == status]
            self._sql(f"UPDATE files SET status = ? WHERE file {_AMONG}", status, changed)

    def _update_former_tracks(self, transaction: Transaction) -> None:
        if gone := transaction.no_longer_former:
            ids, serials = [row.id for row in gone], [row.serial for row in gone]
            self._sql("DELETE FROM former_tracks WHERE (id, serial) IN (SELECT unnest(?), unnest(?))", ids, serials)
        values = itemgetter(*columns.NAMES)
        rows = [(*values(columns.to_columns(one.row)), *one.payload.packed_chroma) for one in transaction.former]
        insert(self._connection, "former_tracks", rows)
