"""Changing a shard's tracks: a `Transaction` lists the changes, and `apply` makes them, all or none."""

import os
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

from ..results import MISSING
from . import schema
from .database import by_column, insert
from .features import CHROMA, WORDS, Payload
from .records import Analysed, ProblemRow, Row
from .tables import AMONG, Tables, listed


@dataclass
class Transaction:
    """What is to be written to one shard. `Store.apply` writes it."""

    insert: list[Analysed] = field(default_factory=list)  #: new tracks, which get the next serials
    update: list[Row] = field(default_factory=list)  #: new values for the rows with these serials
    delete: list[int] = field(default_factory=list)  #: serials
    #: Tracks that have gone, with their chroma. Their ids and the user's data wait for the same audio to turn up.
    former: list[Analysed] = field(default_factory=list)
    no_longer_former: list[Row] = field(default_factory=list)
    #: Files whose paths others have taken. Each gets its `overwritten_path`, unless it has moved away meanwhile.
    evict: list[Row] = field(default_factory=list)
    statuses: dict[int, str] = field(default_factory=dict)  #: new statuses, by the serial of a file
    #: The new id of a divided file, which its songs are to name, by its old id.
    new_album_ids: dict[str, str] = field(default_factory=dict)
    #: By path: why a file was rejected, or None to forget that it was.
    problems: dict[str, ProblemRow | None] = field(default_factory=dict)
    #: By serial: new values for some fields of a track's `Lyrics`. The songs of a divided file follow it.
    lyrics: dict[int, dict[str, Any]] = field(default_factory=dict)

    @property
    def brings_words(self) -> bool:
        """Whether the index of words may lack something afterwards."""
        return bool(self.lyrics) or any(WORDS in track.payload.features for track in self.insert)


def overwritten_path(row: Row) -> str:
    """Where a track is listed once its path belongs to another. No file is there, so it is missing."""
    return f"{row.path} (overwritten {row.serial})"


def apply(tables: Tables, transaction: Transaction) -> None:
    """Carry out a `transaction`, within a writing session."""
    _update_files(tables, transaction)
    _update_former_tracks(tables, transaction)
    _update_problems(tables, transaction.problems)
    new = dict(enumerate(transaction.insert, tables.last_serial + 1))
    _update_rows(tables, transaction, [replace(track.row, serial=serial) for serial, track in new.items()])
    _update_features(tables, transaction, {serial: track.payload for serial, track in new.items()})
    if new or transaction.delete:
        schema.set_meta(tables.connection, "last_serial", tables.last_serial + len(new))
        schema.start_revision(tables.connection)


def _update_files(tables: Tables, transaction: Transaction) -> None:
    if moves := [(row.serial, os.fsencode(row.path), os.fsencode(overwritten_path(row))) for row in transaction.evict]:
        update = """
            UPDATE files SET path = new_path, status = ?
            FROM (SELECT unnest(?) AS evicted, unnest(?) AS old_path, unnest(?) AS new_path)
            WHERE file = evicted AND path = old_path
        """
        tables.sql(update, MISSING, *by_column(moves))
    if transaction.statuses:
        update = "UPDATE files SET status = new FROM (SELECT unnest(?) AS serial, unnest(?) AS new) WHERE file = serial"
        tables.sql(update, *by_column(transaction.statuses.items()))


def _update_former_tracks(tables: Tables, transaction: Transaction) -> None:
    if gone := [(row.id, row.serial) for row in transaction.no_longer_former]:
        tables.sql("DELETE FROM former_tracks WHERE (id, serial) IN (SELECT unnest(?), unnest(?))", *by_column(gone))
    in_order = itemgetter(*schema.ROW_COLUMNS)
    rows = [(*in_order(schema.to_columns(track.row)), *track.payload.packed_chroma[:2]) for track in transaction.former]
    insert(tables.connection, "former_tracks", rows)


def _update_problems(tables: Tables, problems: dict[str, ProblemRow | None]) -> None:
    if problems:
        tables.sql(f"DELETE FROM problems WHERE path {AMONG}", list(map(os.fsencode, problems)))
        rows = [(os.fsencode(path), *problem[1:]) for path, problem in problems.items() if problem]
        insert(tables.connection, "problems", rows)


def _update_rows(tables: Tables, transaction: Transaction, new: list[Row]) -> None:
    """Change the three tables of a `Row`. Only a whole file has a row in ``files``, which its songs then share."""
    rows = transaction.update + new
    values = list(map(schema.to_columns, rows))
    replaced = listed(transaction.delete + [row.serial for row in transaction.update])
    for table, names in schema.COLUMN_NAMES.items():
        tables.sql(f"DELETE FROM {table} WHERE {names[0]} IN {replaced}")
        own = [one for one in values if table != "files" or not one["part_of"]]
        insert(tables.connection, table, map(itemgetter(*names), own))
    for old_id, new_id in transaction.new_album_ids.items():
        tables.sql("UPDATE tracks SET part_of = ? WHERE part_of = ?", new_id, old_id)
    if albums := [row.part_of or row.id for row in rows if row.part_of or row.division]:
        whole = f"(SELECT id, serial FROM user_data WHERE id {AMONG}) whole"
        tables.sql(f"UPDATE tracks SET file = whole.serial FROM {whole} WHERE part_of = whole.id", albums)


def _update_features(tables: Tables, transaction: Transaction, new: dict[int, Payload]) -> None:
    """Change the tables of features, once the rows have been changed. `new` has the new tracks' features, by serial."""
    for table in ("features", *tables.feature_tables.values()):
        tables.sql(f"DELETE FROM {table} WHERE serial IN {listed(transaction.delete)}")
    insert(tables.connection, "features", [(serial, *payload.packed_chroma[:2]) for serial, payload in new.items()])

    reworded = _changed_words(tables, transaction.lyrics)
    if reworded and WORDS in tables.feature_tables:
        tables.sql(f"DELETE FROM {tables.feature_table(WORDS)} WHERE serial IN {listed(reworded)}")
    payloads = new | reworded
    for name in sorted({name for payload in payloads.values() for name in payload.features} - {CHROMA}):
        table = tables.feature_tables.get(name) or schema.create_feature_table(tables.connection, name)
        rows = [(serial, *own.features[name]) for serial, own in payloads.items() if name in own.features]
        insert(tables.connection, table, rows)
    lyrics = {serial: own.stored_lyrics() for serial, own in payloads.items() if WORDS in own.features}
    tables.words.update([*transaction.delete, *reworded], lyrics)


def _changed_words(tables: Tables, changes: dict[int, dict[str, Any]]) -> dict[int, Payload]:
    """The new feature of words, by serial, of the tracks and songs whose lyrics differ after some `changes`."""
    if not changes:
        return {}
    rows = tables.rows_among("serial", changes)
    albums = {row.id: row.serial for row in rows if row.division}
    songs = tables.rows_among("part_of", albums)
    nothing = Payload({})
    stored = {row.serial: nothing for row in rows + songs}
    stored |= tables.payloads(list(stored), [WORDS])
    lyrics = {serial: payload.lyrics()._replace(**changes.get(serial, {})) for serial, payload in stored.items()}
    for song in songs:
        album = lyrics[albums[song.part_of or ""]]
        lyrics[song.serial] = album.of_song(song.start, song.duration, lyrics[song.serial].transcript)
    packed = {serial: nothing.with_lyrics(own) for serial, own in lyrics.items()}
    return {serial: payload for serial, payload in packed.items() if payload != stored[serial]}
