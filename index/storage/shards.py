"""`Shards`: all of a catalogue's databases as one, in which to look tracks up, to run searches and to write."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from filelock import FileLock

from ...engine.errors import SongkinError, logger
from ..results import OnProgress
from . import layout
from .features import Payload
from .paths import as_text, canonical
from .records import Row, TrackKey, content_of, stamp_of
from .store import Store
from .tables import Lookup, Tables
from .word_table import WordSettings

T = TypeVar("T")
#: Runs a function of a shard on other machines, for each of some shards, and gives the results in their order.
#: The last argument says, for an error message, what was to happen to the shard.
Remote: TypeAlias = Callable[[Sequence[Store], Callable[[Store], Any], str], list[Any]]


class FileTrack(NamedTuple):
    """The track that a file is, or was."""

    track: Row
    is_in_place: bool  #: whether the track was last seen at the file's own path
    has_its_bytes: bool  #: if not, the file has changed since it was indexed


def _rows_of_file(path: str, size: int, store: Store) -> list[Row]:
    """The file that was last seen at `path`, and those of `size` bytes."""
    with store.tables() as tables:
        serials = tables.column("SELECT file FROM files WHERE path = ? OR size = ?", os.fsencode(path), size)
        return tables.rows_among("serial", serials)


def update_indexes(store: Store, *, afresh: bool = False, progress: OnProgress = None) -> None:
    """Bring one shard's vector index and its index of words up to date, or make them `afresh`.

    A cluster's worker may still be doing this after its client has gone, so it takes a lock of its own.
    """
    from . import word_index
    from .vectors import build  # This loads FAISS.

    with FileLock(store.folder / "building.lock"):
        build.update(store, afresh=afresh, progress=progress)
        word_index.update(store, afresh=afresh)


class Shards:
    """The shards of the catalogue in `folder`, as a sequence of `Store`. Threads may share it.

    They are opened on first use, which raises `SongkinError` if there is no catalogue that can be read.
    """

    def __init__(self, folder: Path, remote: Remote | None = None) -> None:
        self.folder = folder
        self._remote = remote
        self._opened: list[Store] = []

    @property
    def _stores(self) -> list[Store]:
        if not self._opened:
            self._opened = layout.open_stores(self.folder)
            for store in self._opened:
                if store.is_migrated and os.access(store.folder, os.W_OK):
                    # Its indexes may have an older version too. If another process is writing, that one renews them.
                    stop = "if you stop this, `songkin index` does it"
                    logger.info(f"{store.folder}: bringing its indexes up to date, once; {stop}")
                    with suppress(SongkinError), layout.writing(self.folder):
                        update_indexes(store)
        return self._opened

    def __len__(self) -> int:
        return len(self._stores)

    def __iter__(self) -> Iterator[Store]:
        return iter(self._stores)

    def __getitem__(self, number: int) -> Store:
        return self._stores[number]

    @property
    def method(self) -> str:
        """The name of the method that the features were made with."""
        return self[0].method

    def ask(self, request: Callable[[Store], T]) -> list[T]:
        """What a `request` gives for each shard: on a cluster if there is one, or else here, one after another."""
        return self._remote(self._stores, request, "searched") if self._remote else list(map(request, self))

    def each(self, select: Callable[[Tables], T]) -> list[T]:
        """What `select` gives in a session with each shard."""
        found = []
        for store in self:
            with store.tables() as tables:
                found.append(select(tables))
        return found

    def collect(self, select: Callable[[Tables], Iterable[T]]) -> list[T]:
        """The items that `select` gives for each shard, in one list."""
        return list(chain(*self.each(select)))

    def file_state(self) -> object:
        """A value that changes with every write. It is known without reading the databases."""
        return list(map(Store.file_state, self))

    def count(self) -> int:
        """The number of tracks that are searched."""
        return sum(self.each(Tables.count))

    def field_names(self) -> list[str]:
        """The name of every field that some track has, in order."""
        return sorted(set(self.collect(Tables.field_names)))

    def among(self, column: Lookup, values: Collection[Any]) -> list[Row]:
        """The tracks whose `column` holds one of `values`; see `Tables.rows_among`."""
        return self.collect(lambda tables: tables.rows_among(column, values)) if values else []

    def _by_store(self, keys: Iterable[TrackKey]) -> Iterable[tuple[Store, list[int]]]:
        """Each shard that has some of these `keys`, with their serials."""
        serials: dict[Store, list[int]] = {}
        for shard, serial in keys:
            serials.setdefault(self[shard], []).append(serial)
        return serials.items()

    def rows_at(self, keys: Iterable[TrackKey]) -> dict[TrackKey, Row]:
        """The tracks with these `keys`, without those that have been removed."""
        return {row.key: row for store, serials in self._by_store(keys) for row in store.rows_of(serials)}

    def payloads(self, keys: Iterable[TrackKey], only: Sequence[str] | None = None) -> dict[TrackKey, Payload]:
        """The features of the tracks with these `keys`; see `Tables.payloads`."""
        return {
            (store.number, serial): payload
            for store, serials in self._by_store(keys)
            for serial, payload in store.payloads(serials, only).items()
        }

    def payload(self, track: Row) -> Payload | None:
        """A track's features; None if it has been removed meanwhile."""
        return self[track.shard].payload(track.serial)

    def with_id(self, id: str) -> Row | None:
        """The track with this id, if there is one."""
        return next(iter(self.among("id", [as_text(id)])), None)

    def existing(self, id: str) -> Row:
        """The track with this id. Raises `SongkinError` if there is none."""
        if track := self.with_id(id):
            return track
        raise SongkinError(f"{id}: no track has this id; see `songkin list`")

    def of_file(self, path: str) -> list[FileTrack]:
        """The track at this path, and then the first other one with this file's bytes. An album's songs are neither.

        Raises:
            OSError: The file cannot be read.
        """
        place, stamp = canonical(path), stamp_of(path)
        likely = list(chain(*self.ask(partial(_rows_of_file, place, stamp.size))))
        in_place = [row for row in likely if row.path == place]
        if in_place and in_place[0].stamp.holds_for(stamp):
            return [FileTrack(in_place[0], is_in_place=True, has_its_bytes=True)]
        content = content_of(path) if any(row.stamp.size == stamp.size for row in likely) else None
        copies = sorted((row for row in likely if row.content == content and row.path != place), key=lambda row: row.id)
        return [FileTrack(row, row.path == place, row.content == content) for row in in_place + copies[:1]]

    def word_settings(self) -> WordSettings:
        """How many tracks have words, and the model to transcribe with. It needs a session only after a write."""
        settings = list(map(Store.word_settings, self))
        return settings[0]._replace(tracks=sum(own.tracks for own in settings))

    def choose_lyrics(self, model: str | None, *, transcribes: bool) -> None:
        """Remember whether `index` transcribes, and the `model`, if one is given. The caller is the only writer."""
        for store in self:
            before = store.word_settings()
            if (model or before.model, transcribes) != (before.model, before.transcribes):
                with store.tables(write=True) as tables:
                    tables.words.choose(model, transcribes=transcribes)

    def keep_decided_chroma(self) -> None:
        """Store the chroma of each track in a decision, unless that has been done.

        It later shows whether the track that has an id is still the song that the decision was about.
        """
        with self[0].tables() as tables:
            parties = tables.decisions.parties_without_chroma()
        if parties:
            payloads = {row.id: self.payload(row) for row in self.among("id", {party.name for party in parties})}
            chromas = dict.fromkeys(party.chroma_mark for party in parties)
            for party in parties:
                if payload := payloads.get(party.name):
                    chromas[party.chroma_mark] = chromas[party.chroma_mark] or payload.packed_chroma
            with self[0].tables(write=True) as tables:
                tables.decisions.keep_chroma(chromas)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Be the only one that changes tracks; see `layout.writing`."""
        count = len(self)  # This opens the shards, which may need the lock themselves.
        with layout.writing(self.folder):
            layout.keep_shard_list(self.folder, count)
            self.keep_decided_chroma()
            yield

    def update_indexes(self, *, afresh: bool = False, progress: OnProgress = None) -> None:
        """Bring every shard's vector index and index of words up to date. The caller is the only writer.

        On a cluster each shard's are built by a worker, which reports no `progress`.
        """
        if self._remote:
            self._remote(self._stores, partial(update_indexes, afresh=afresh), "indexed")
            return
        for store in self:
            update_indexes(store, afresh=afresh, progress=progress)

    def rebuild(self, progress: OnProgress = None) -> None:
        """Make the vector index and the index of words anew."""
        with self.writing():
            self.update_indexes(afresh=True, progress=progress)
