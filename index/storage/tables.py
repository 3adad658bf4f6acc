"""Reading and changing a shard's tables, within one session."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...engine.arrays import Array
from ...engine.method import PackedChroma
from . import schema
from .database import Connection, insert
from .decisions import DecisionTable
from .features import BAR, CHROMA, WORDS, ChromaFeature, Packed, Payload, chroma_bytes, stored_features
from .records import TAGS_VERSION, Analysed, Contents, Drive, Fields, ProblemRow, Row, Stamp, Tags
from .sources import SourceTable
from .word_table import WordTable

#: DuckDB looks up to 2,048 keys in its index; for more it scans the table.
PAGE = 2000
_AMONG = "IN (SELECT unnest(?))"
#: A divided file is not searched, and its songs are not files of their own.
_SEARCHED, _IS_FILE = "division IS NULL", "part_of IS NULL"
#: With this many seconds of silence, an older version of the rhythm may have had another tempo and pulse.
_MUCH_SILENCE = 8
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
    #: A track's id, its path and a new path. A track that has left the first path meanwhile is not touched.
    rename: list[tuple[str, str, str]] = field(default_factory=list)
    #: The id that a divided file had, and its new row, which its songs are to follow.
    follow: list[tuple[str, Row]] = field(default_factory=list)
    remember: list[ProblemRow] = field(default_factory=list)
    forget: list[str] = field(default_factory=list)  #: paths of problems
    #: By serial, new values for some fields of a track's `Lyrics`. The songs of an album follow it.
    lyrics: dict[int, dict[str, Any]] = field(default_factory=dict)

    @property
    def brings_words(self) -> bool:
        """Whether the index of words may lack something afterwards."""
        return bool(self.lyrics) or any(WORDS in track.payload.features for track in self.insert)


def _drive_columns(row: Row) -> tuple[bytes | None, str | None]:
    return (os.fsencode(row.drive.mount), row.drive.label) if row.drive else (None, None)


def _as_json(fields: Fields) -> str | None:
    return json.dumps(dict(fields), ensure_ascii=False) if fields else None


def _from_json(text: str | None) -> Fields:
    return tuple(json.loads(text).items()) if text else ()


def _to_columns(row: Row) -> tuple[Any, ...]:
    """A row's values, in the order of the table's columns."""
    return (
        *(row.serial, row.id, os.fsencode(row.path)),
        *(*row.tags.names, row.tags_version),
        *(*row.given.names, row.id_is_given),
        *(row.duration, row.tempo, row.pulse, row.codec, row.reader),
        *(*row.stamp, row.content, *_drive_columns(row)),
        *(row.bitrate, row.silence, row.contents and row.contents.to_json()),
        *(row.division, row.part_of, row.number, row.start, row.stream, row.encoding),
        *(_as_json(row.tags.fields), _as_json(row.given.fields)),
    )


def _from_columns(values: Sequence[Any]) -> Row:
    """The inverse of `_to_columns`."""
    serial, id, path = values[:3]
    duration, tempo, pulse, codec, reader = values[11:16]
    content, mount, label = values[19:22]
    bitrate, silence, contents, division, part_of, number, start, stream, encoding, fields, given_fields = values[22:]
    return Row(
        serial=serial,
        id=id,
        path=os.fsdecode(path),
        tags=Tags.of(values[3:6], _from_json(fields)),
        tags_version=values[6],
        given=Tags.of(values[7:10], _from_json(given_fields)),
        id_is_given=values[10],
        duration=duration,
        tempo=tempo,
        pulse=pulse,
        codec=codec,
        reader=reader,
        stamp=Stamp(*values[16:19]),
        content=content,
        drive=None if mount is None else Drive(os.fsdecode(mount), label),
        bitrate=bitrate,
        silence=silence,
        contents=contents and Contents.from_json(contents),
        division=division,
        part_of=part_of,
        number=number,
        start=start or 0.0,
        stream=stream,
        encoding=encoding,
    )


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


def _path_bounds(file: str, folder: str) -> tuple[bytes, bytes, bytes]:
    """The parameters of `_AT_OR_UNDER`. Whatever lies under a folder sorts between ``folder/`` and ``folder0``."""
    stem = os.fsencode(folder.rstrip(os.sep))
    return os.fsencode(file), stem + os.sep.encode(), stem + bytes([ord(os.sep) + 1])


class Tables:
    """The tables of one shard, for the length of one session. Those of an older format read like current ones."""

    def __init__(self, connection: Connection, path: Path) -> None:
        self._connection = connection
        self.meta: dict[str, str] = dict(self._sql("SELECT key, value FROM meta"))
        self.version = schema.readable_version(path, self.meta.get("format_version"))
        self.last_serial = int(self.meta["last_serial"])
        self._tracks = schema.source("tracks", self.version)
        self._problems = schema.source("problems", self.version)
        self._features = schema.feature_sources(self.meta, self.version)
        self.decisions = DecisionTable(connection, self.meta, schema.source("decisions", self.version))
        self.sources = SourceTable(connection, self.meta)
        self.words = WordTable(connection, self.meta, self._tracks)

    def _sql(self, statement: str, *parameters: Any) -> list[Any]:
        return self._connection.execute(statement, parameters).fetchall()

    def _serials(self, condition: str, *parameters: Any) -> list[int]:
        statement = f"SELECT serial FROM {self._tracks} WHERE {_SEARCHED} AND {condition} ORDER BY serial"
        return list(self._connection.execute(statement, parameters).fetchnumpy()["serial"].tolist())

    def _rows(self, condition: str, *parameters: Any) -> list[Row]:
        return [_from_columns(row) for row in self._sql(f"FROM {self._tracks} WHERE {condition}", *parameters)]

    def _problem_rows(self, condition: str, *parameters: Any) -> list[ProblemRow]:
        rows = self._sql(f"FROM {self._problems} WHERE {condition}", *parameters)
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
        return int(self._sql(f"SELECT count(*) FROM {self._tracks} WHERE {_SEARCHED} AND {condition}")[0][0])

    def count(self) -> int:
        """The number of tracks that are searched."""
        return self._count("true")

    def has_revision(self, revision: str) -> bool:
        """Whether this database has ever been in the state `revision`."""
        return bool(self._sql(f"FROM {schema.source('revisions', self.version)} WHERE revision = ?", revision))

    def serials(self, after: int = 0) -> list[int]:
        """The serials above `after` that are searched, in order."""
        return self._serials("serial > ?", after)

    def serials_by_tempo(self, ranges: Sequence[tuple[float, float]]) -> list[int]:
        """The serials of the tracks with a tempo in one of these `ranges` of beats a minute, in order."""
        condition = " OR ".join(["tempo BETWEEN ? AND ?"] * len(ranges))
        return self._serials(f"({condition})", *(limit for limits in ranges for limit in limits))

    def durations(self) -> Array:
        """The seconds of sound in each serial's track, (`last_serial` + 1,). One that has gone has infinity."""
        columns = self._connection.execute(
            f"SELECT serial, duration - coalesce(silence, 0) AS duration FROM {self._tracks}"
        ).fetchnumpy()
        seconds = np.full(self.last_serial + 1, np.inf, np.float32)
        seconds[columns["serial"]] = columns["duration"]
        return seconds

    def tempi(self, serials: Iterable[int]) -> dict[int, float]:
        """The tempo, by serial, of each of up to `PAGE` tracks that has one."""
        return dict(self._sql(f"SELECT serial, tempo FROM tracks WHERE serial IN {_listed(serials)} AND tempo > 0"))

    def rows_among(
        self, column: Literal["serial", "id", "path", "size", "part_of"], values: Iterable[Any]
    ) -> list[Row]:
        """The tracks whose `column` holds one of `values`. A path or a size stands for a file, not for its songs."""
        if column == "serial":
            return self._rows(f"serial IN {_listed(values)}")
        wanted = [os.fsencode(value) if column == "path" else value for value in values]
        kind = _IS_FILE if column in ("path", "size") else "true"
        return self._rows(f"{column} {_AMONG} AND {kind}", wanted) if wanted else []

    def rows_of_file(self, path: str, size: int) -> list[Row]:
        """The file that was last seen at `path`, and those of `size` bytes."""
        found = f"SELECT serial FROM {self._tracks} WHERE (path = ? OR size = ?) AND {_IS_FILE}"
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
                    SELECT serial, {_VISIBLE_TEXT} AS text FROM {self._tracks} WHERE serial > ? AND serial <= ?
                )
            ) WHERE list_bool_and([contains(plain, word) FOR word IN ?])
        """
        return self._rows(f"serial IN ({found}) ORDER BY serial", after, last, self.plain_words(words))

    def field_names(self) -> list[str]:
        """The name of every field that some track has."""
        return [
            name for (name,) in self._sql(f"SELECT DISTINCT unnest(json_keys({_VISIBLE_FIELDS})) FROM {self._tracks}")
        ]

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
        return self._sql(f"SELECT serial, {name} FROM {self._tracks} ORDER BY serial")

    def _plain_values(self, expression: str) -> list[tuple[int, Any]]:
        texts = f"SELECT serial, {expression} AS text FROM {self._tracks}"
        return self._sql(f"SELECT serial, {_plain('text')} FROM ({texts}) ORDER BY serial")

    def settled_stamps(self, first: str, last: str) -> dict[bytes, tuple[int, int, int]]:
        """The `Stamp` of each file from the path `first` to `last`, of which nothing more is wanted while it holds."""
        rows = self._sql(
            f"SELECT path, size, modified, changed FROM {self._tracks}"
            f" WHERE path BETWEEN ? AND ? AND {_IS_FILE} AND tags_version = ? AND mount IS NOT NULL"
            " AND path NOT IN (SELECT path FROM problems)",
            *(os.fsencode(first), os.fsencode(last), TAGS_VERSION),
        )
        return {row[0]: row[1:] for row in rows}

    def rows_at(self, file: str, folder: str) -> list[Row]:
        """The track whose path is `file`, and those under `folder`."""
        return self._rows(_AT_OR_UNDER, *_path_bounds(file, folder))

    def rows_on(self, mount: str, each: int) -> list[Row]:
        """A sample of the tracks that were last seen at a mount point: `each` of every drive that has been there."""
        sample = "QUALIFY row_number() OVER (PARTITION BY drive ORDER BY content) <= ?"
        return self._rows(f"mount = ? AND {_IS_FILE} {sample}", os.fsencode(mount), each)

    def rows_like(self, models: Sequence[Row], *, seconds: float, pulse: float, tempo_share: float) -> list[Row]:
        """The tracks with the codec of one of `models`, and within these tolerances of its other measures.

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
        columns = [list(column) for column in zip(*measures, strict=True)]
        return self._rows(f"{_IS_FILE} AND serial IN ({similar})", *columns, seconds, seconds, pulse, tempo_share)

    def payloads(self, serials: Sequence[int], only: Sequence[str] | None = None) -> dict[int, Payload]:
        """The features of up to `PAGE` tracks, in order of serial: all that they have or, more quickly, `only` some.

        A track that has been removed is left out, and so is one that lacks the first of those features.
        """
        among, names = f"WHERE serial IN {_listed(serials)}", only or (CHROMA, *self._features)
        found: dict[int, dict[str, Packed]] = defaultdict(dict)
        for name in names:
            if name == CHROMA:
                for serial, *chroma in self._sql(f"SELECT serial, segment_size, chroma FROM features {among}"):
                    found[serial][name] = Packed(ChromaFeature.version, chroma_bytes(PackedChroma(*chroma)))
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
        return self._sql(
            f"SELECT reader, codec, count(*), sum(duration) FROM {self._tracks} WHERE {_SEARCHED} GROUP BY ALL"
        )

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
        return [serial for (serial,) in self._sql(f"SELECT serial FROM {self._tracks} WHERE {self._is_outdated()}")]

    def problem_counts(self) -> dict[str, int]:
        """The number of files that were "skipped" and "failed"."""
        return dict(self._sql("SELECT kind, count(*) FROM problems GROUP BY ALL"))

    def paths_sharing(self, column: Literal["serial", "id", "path"]) -> list[str]:
        """One path for each value that `column` holds more than once."""
        kind = _IS_FILE if column == "path" else "true"
        rows = self._sql(f"SELECT min(path) FROM {self._tracks} WHERE {kind} GROUP BY {column} HAVING count(*) > 1")
        return [os.fsdecode(path) for (path,) in rows]

    def paths_without_features(self) -> list[str]:
        """The tracks that have no chroma."""
        return [os.fsdecode(path) for (path,) in self._sql("SELECT path FROM tracks ANTI JOIN features USING (serial)")]

    def migrate(self) -> None:
        """Bring the tables to the current format. This must be the last use of the session."""
        if self.version < schema.FORMAT_VERSION:
            schema.migrate(self._connection, self.version)

    def apply(self, transaction: Transaction) -> None:
        """Carry out a `transaction`. Inserted tracks get the next serials."""
        self._rename(transaction.rename)
        for old_id, whole in transaction.follow:
            self._follow(old_id, whole)

        updated = [row.serial for row in transaction.update]
        self._sql(f"DELETE FROM tracks WHERE serial IN {_listed(transaction.delete + updated)}")
        for table in ("features", *self._features.values()):
            self._sql(f"DELETE FROM {table} WHERE serial IN {_listed(transaction.delete)}")

        new = dict(enumerate(transaction.insert, self.last_serial + 1))
        rows = transaction.update + [replace(track.row, serial=serial) for serial, track in new.items()]
        insert(self._connection, "tracks", [_to_columns(row) for row in rows])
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
            self._sql("UPDATE meta SET value = ? WHERE key = 'last_serial'", str(self.last_serial))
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

    def _rename(self, renames: Sequence[tuple[str, str, str]]) -> None:
        if renames:
            self._sql(
                "UPDATE tracks SET path = new_path FROM (SELECT unnest(?) AS owner, unnest(?) AS old_path,"
                " unnest(?) AS new_path) WHERE coalesce(part_of, id) = owner AND path = old_path",
                [id for id, _, _ in renames],
                [os.fsencode(old) for _, old, _ in renames],
                [os.fsencode(new) for _, _, new in renames],
            )

    def _follow(self, old_id: str, whole: Row) -> None:
        self._sql(
            "UPDATE tracks SET part_of = ?, path = ?, size = ?, modified = ?, changed = ?, mount = ?, drive = ?"
            " WHERE part_of = ?",
            *(whole.id, os.fsencode(whole.path), *whole.stamp, *_drive_columns(whole), old_id),
        )
