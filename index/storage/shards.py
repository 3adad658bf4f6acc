"""`Shards`: all of a catalogue's databases as one, to look tracks up in, to ask, to write to, to count and to copy."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from filelock import FileLock

from ...engine.errors import SongkinError
from ...engine.lyrics.words import Words
from ..results import OnProgress, Stats
from . import layout, schema
from .features import Payload, stored_features
from .lyrics import TRANSCRIPT
from .paths import as_text, canonical
from .records import Analysed, Row, content_of, stamp_of
from .sources import SourceOptions
from .store import Store
from .tables import Tables, Transaction
from .vectors.manifest import Manifest
from .word_table import WordSettings

T = TypeVar("T")
#: Runs a function of a shard on other machines, for each of some shards, and gives the results in their order.
#: The last argument says, for an error, what was to happen to the shard.
Remote: TypeAlias = Callable[[Sequence[Store], Callable[[Store], Any], str], list[Any]]
#: The number of a track's shard, and its serial there.
TrackKey: TypeAlias = tuple[int, int]


class StoredTrack(NamedTuple):
    """A track's row, with the number of its shard."""

    shard: int
    row: Row

    @property
    def key(self) -> TrackKey:
        """What identifies it, even while its id and its path change."""
        return self.shard, self.row.serial


class FileTrack(NamedTuple):
    """The track that a file is, or was."""

    track: StoredTrack
    is_in_place: bool  #: whether it was last seen at the file's own path
    has_its_bytes: bool  #: if not, the file has changed since it was indexed


def _rows_of_file(path: str, size: int, store: Store) -> list[Row]:
    with store.tables() as tables:
        return tables.rows_of_file(path, size)


def _update_derived(store: Store, *, afresh: bool, progress: OnProgress = None) -> None:
    """Bring one shard's vector files and index of words up to date.

    A cluster's worker may still be at it after its client has gone, so this takes turns with any other.
    """
    from . import word_index
    from .vectors import build

    with FileLock(store.folder / "building.lock"):
        build.update(store, afresh=afresh, progress=progress)
        word_index.update(store, afresh=afresh)


def _renew_vectors(store: Store, catalogue: Path) -> None:
    """Make a migrated shard's vector files anew if they have an older version, unless another process is writing."""
    with store.tables() as tables:
        is_due = not Manifest.read(store.vector_folder, tables).parts and tables.count()
    if is_due:
        stop = "if you stop this, `songkin index` does it"
        logging.getLogger("songkin").info(f"{store.folder}: making the vector files anew, once; {stop}")
        with suppress(SongkinError), layout.writing(catalogue):
            _update_derived(store, afresh=False)


def _file_size(path: Path) -> int:
    try:
        return path.stat().st_size if path.is_file() else 0
    except OSError:  # A writer has just replaced it.
        return 0


class Shards:
    """The shards of the catalogue in `folder`, as a sequence of `Store`. Threads may share it.

    Raises:
        SongkinError: There is no catalogue that can be read.
    """

    def __init__(self, folder: Path, remote: Remote | None = None) -> None:
        self.folder = folder
        self._stores = [Store(shard) for shard in layout.shard_folders(folder)]
        self._remote = remote
        self.method = self._stores[0].method
        for store in self._stores:
            if store.is_migrated and os.access(store.folder, os.W_OK):
                _renew_vectors(store, folder)

    def __len__(self) -> int:
        return len(self._stores)

    def __iter__(self) -> Iterator[Store]:
        return iter(self._stores)

    def __getitem__(self, number: int) -> Store:
        return self._stores[number]

    def ask(self, request: Callable[[Store], T]) -> list[T]:
        """What a `request` gives for each shard: on a cluster if there is one, or else here, one after another."""
        return self._remote(self._stores, request, "searched") if self._remote else [request(store) for store in self]

    def file_state(self) -> object:
        """A value that changes with every write. It is known without reading the databases."""
        return [store.file_state() for store in self]

    def find(self, select: Callable[[Tables], list[Row]]) -> list[StoredTrack]:
        """The tracks that `select` picks, from every shard."""
        return list(map(StoredTrack._make, self.gather(select)))

    def among(self, column: Literal["id", "path", "size", "part_of"], values: Collection[Any]) -> list[StoredTrack]:
        """The tracks whose `column` holds one of `values`, from every shard; see `Tables.rows_among`."""
        return self.find(lambda tables: tables.rows_among(column, values)) if values else []

    def payloads(self, keys: Collection[TrackKey], only: Sequence[str] | None = None) -> dict[TrackKey, Payload]:
        """The features of those tracks with these `keys` that have not gone; see `Tables.payloads`."""
        return {
            (shard, serial): payload
            for shard in {shard for shard, _ in keys}
            for page in self[shard].payload_pages([serial for own, serial in keys if own == shard], only=only)
            for serial, payload in page.items()
        }

    def rows_at(self, keys: Collection[TrackKey]) -> dict[TrackKey, Row]:
        """Those tracks with these `keys` that have not gone."""
        return {
            (shard, row.serial): row
            for shard in {shard for shard, _ in keys}
            for row in self[shard].rows_of([serial for own, serial in keys if own == shard])
        }

    def gather(self, select: Callable[[Tables], Iterable[T]]) -> list[tuple[int, T]]:
        """All that `select` gives in any shard, each after the number of its shard."""
        found = []
        for shard, store in enumerate(self):
            with store.tables() as tables:
                found += [(shard, item) for item in select(tables)]
        return found

    def field_names(self) -> list[str]:
        """The name of every field that some track has, in order."""
        return sorted({name for _, name in self.gather(Tables.field_names)})

    def sources(self) -> dict[str, SourceOptions]:
        """The folders and lists that the catalogue was made from, with their options."""
        with self[0].tables() as tables:
            return tables.sources.all()

    def store_sources(self, sources: Mapping[str, SourceOptions]) -> None:
        """Replace the `sources`. The caller is the only writer."""
        if list(sources.items()) != list(self.sources().items()):
            with self[0].tables(write=True) as tables:
                tables.sources.store(sources)

    def forget_sources(self, paths: Collection[str]) -> None:
        """Drop some sources. The caller is the only writer."""
        self.store_sources({path: own for path, own in self.sources().items() if path not in paths})

    def with_id(self, id: str) -> StoredTrack | None:
        """The track with this id, if there is one."""
        return next(iter(self.among("id", [as_text(id)])), None)

    def existing(self, id: str) -> StoredTrack:
        """The track with this id. Raises `SongkinError` if there is none."""
        if track := self.with_id(id):
            return track
        raise SongkinError(f"{id}: no track has this id; see `songkin list`")

    def of_file(self, path: str) -> list[FileTrack]:
        """The track at this path, and then the first other one with this file's bytes. An album's songs are neither.

        Raises:
            OSError: The file cannot be read.
        """
        place, stamp = canonical(path), stamp_of(path, os.stat(path))
        by_shard = enumerate(self.ask(partial(_rows_of_file, place, stamp.size)))
        likely = [StoredTrack(shard, row) for shard, rows in by_shard for row in rows]
        in_place = [track for track in likely if track.row.path == place]
        if in_place and in_place[0].row.stamp.holds_for(stamp):
            return [FileTrack(in_place[0], is_in_place=True, has_its_bytes=True)]
        content = content_of(path) if any(track.row.stamp.size == stamp.size for track in likely) else None
        copies = [track for track in likely if track.row.content == content and track.row.path != place]
        found = [FileTrack(track, True, track.row.content == content) for track in in_place]
        return found + [FileTrack(track, False, True) for track in sorted(copies, key=lambda track: track.row.id)[:1]]

    def payload(self, track: StoredTrack) -> Payload | None:
        """A track's features; None if it has been removed meanwhile."""
        return self[track.shard].payload(track.row.serial)

    def payload_by_id(self, id: str) -> Payload | None:
        """All the features of the track with this id; None if there is no such track."""
        track = self.with_id(id)
        return self.payload(track) if track else None

    def outdated(self) -> set[TrackKey]:
        """The tracks that lack a stored feature, or have an older version of one."""
        return set(self.gather(Tables.outdated_serials))

    def word_settings(self) -> WordSettings:
        """How many tracks have words, and the model to transcribe with. It needs a session only after a write."""
        settings = [store.word_settings() for store in self]
        return settings[0]._replace(tracks=sum(own.tracks for own in settings))

    def choose_lyrics(self, model: str | None, *, transcribes: bool) -> None:
        """Remember whether `index` transcribes, and the `model`, if one is given. The caller is the only writer."""
        for store in self:
            _choose_lyrics(store, model, transcribes)

    def store_transcripts(self, transcripts: Mapping[TrackKey, Words]) -> None:
        """Give tracks their transcripts, and index the words. The caller is the only writer."""
        from . import word_index

        for shard in sorted({shard for shard, _ in transcripts}):
            own = {serial: {TRANSCRIPT: words} for (number, serial), words in transcripts.items() if number == shard}
            self[shard].apply(Transaction(lyrics=own))
            word_index.update(self[shard])

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Be the only writer."""
        with layout.writing(self.folder):
            layout.keep_shard_list(self.folder, len(self))
            yield

    def update_vectors(self, *, afresh: bool = False, progress: OnProgress = None) -> None:
        """Bring every shard's vector files and its index of words up to date. The caller is the only writer.

        On a cluster each shard's are built by a worker, which reports no `progress`.
        """
        if self._remote:
            self._remote(self._stores, partial(_update_derived, afresh=afresh), "indexed")
            return
        for store in self:
            _update_derived(store, afresh=afresh, progress=progress)

    def stats(self) -> Stats:
        """The totals over all shards."""
        readers = Counter({"aac": 0, "mp3": 0, "decoded": 0})
        features = Counter(dict.fromkeys(stored_features(), 0))
        codecs: Counter[str] = Counter()
        problems: Counter[str] = Counter()
        words: Counter[str] = Counter()
        manifests = []
        seconds, size, outdated = 0.0, 0, 0
        for store in self:
            with store.tables() as tables:
                for reader, codec, count, duration in tables.totals_by_codec():
                    readers[reader] += count
                    codecs[codec] += count
                    seconds += duration
                problems.update(tables.problem_counts())
                features.update({name: tables.count_with(name) for name in features})
                words.update(tables.words.counts())
                manifests.append(Manifest.read(store.vector_folder, tables))
                outdated += tables.count_outdated()
            size += sum(map(_file_size, [store.path, *store.vector_folder.glob("*"), *store.word_folder.glob("*")]))
        uncompressed = "exact" if any(manifest.parts for manifest in manifests) else "none"
        settings = self.word_settings()
        return Stats(
            catalogue=str(self.folder),
            format_version=schema.FORMAT_VERSION,
            method=self.method,
            shards=len(self),
            tracks=readers.total(),
            duration=round(seconds, 2),
            readers=dict(readers),
            codecs=dict(sorted(codecs.items())),
            skipped=problems["skipped"],
            failed=problems["failed"],
            vector_index="compressed" if any(manifest.trained for manifest in manifests) else uncompressed,
            bytes=size,
            outdated=outdated,
            features=dict(features),
            words=dict(words),
            lyrics_model=settings.model,
            transcribes=settings.transcribes,
            sources=tuple(self.sources()),
        )

    def split(self, folder: Path, count: int) -> None:
        """Copy everything into `count` new shards in `folder`. The caller holds that folder's writer's lock."""
        from . import word_index
        from .vectors import build

        settings = self.word_settings()
        with layout.creating(folder, self.method, count) as targets:
            for source in self:
                _copy_shard(source, targets)
            with self[0].tables() as tables:
                decisions, sources = tables.decisions.rows(undone=True), tables.sources.all()
                chromas = {mark: tables.decisions.chroma(mark) for mark in tables.decisions.marks_with_chroma()}
            with targets[0].tables(write=True) as tables:
                tables.decisions.add(decisions)
                tables.decisions.keep_chroma(chromas)
                tables.sources.store(sources)
            for target in targets:
                _choose_lyrics(target, settings.model, settings.transcribes)
                build.update(target)
                word_index.update(target)


def _choose_lyrics(store: Store, model: str | None, transcribes: bool) -> None:
    before = store.word_settings()
    if (model or before.model, transcribes) != (before.model, before.transcribes):
        with store.tables(write=True) as tables:
            tables.words.choose(model, transcribes=transcribes)


def _copy_shard(source: Store, targets: Sequence[Store]) -> None:
    for page in source.track_pages():
        transactions = [Transaction() for _ in targets]
        for row, payload in page:
            transactions[layout.shard_of(row.part_of or row.id, len(targets))].insert.append(Analysed(row, payload))
        for target, transaction in zip(targets, transactions, strict=True):
            target.apply(transaction)
    with source.tables() as tables:
        problems, former = tables.problems(), tables.former_tracks()
    for number, target in enumerate(targets):
        own = [problem for problem in problems if layout.shard_of(problem.path, len(targets)) == number]
        waiting = [one for one in former if layout.shard_of(one.row.part_of or one.row.id, len(targets)) == number]
        target.apply(Transaction(remember=own, former=waiting))
