"""The catalogue, as programs use it."""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal, overload

from ..engine.errors import SongkinError
from ..engine.features.pattern import Rhythm, unpack_pattern
from ..engine.files import refuse_to_overwrite
from ..engine.methods import DEFAULT, PAPER_COVER_METHODS, check_method
from .cluster import Cluster
from .ingest import removal
from .ingest.discover import discover
from .ingest.pool import Pool
from .ingest.update import Update
from .parallel import cores
from .results import (
    CoverMatch,
    CoverResult,
    Group,
    IndexReport,
    OnProgress,
    Problem,
    RhythmResult,
    Stats,
    Track,
)
from .search.ranking import Query, Screener, search_covers, search_rhythms
from .search.shard import Shard
from .storage import layout
from .storage.paths import as_text
from .storage.records import Row
from .storage.store import Store

PathLike = str | os.PathLike[str]
MOST_JOBS, MOST_MATCHES, LONGEST_SHORTLIST = 1024, 10_000, 1_000_000


def _names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _within(name: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise SongkinError(f"{name} must be from {least:,} to {most:,}, not {value}")


class _Connections:
    """What one process has opened of a catalogue."""

    def __init__(self) -> None:
        self.shards: list[Shard] = []
        self.cluster: Cluster | None = None
        self.lock = threading.Lock()


class Catalogue:
    """A folder of analysed tracks, by default the user's own. `add` creates it.

    It holds no lock between calls and needs no closing. Threads may share it.
    With a `scheduler`, the address of a Dask scheduler, the heavy work runs on that cluster.
    """

    def __init__(self, folder: PathLike | None = None, *, scheduler: str | None = None) -> None:
        self.folder = Path(os.path.realpath(os.path.expanduser(layout.default_folder() if folder is None else folder)))
        self._scheduler = scheduler
        self._connections: dict[int, _Connections] = {}

    def __reduce__(self) -> tuple[object, ...]:
        """A copy for another process opens everything anew."""
        return partial(type(self), scheduler=self._scheduler), (self.folder,)

    @property
    def _own(self) -> _Connections:
        """This process's connections. A forked child never uses its parent's, whose threads it lacks."""
        return self._connections.setdefault(os.getpid(), _Connections())

    def __enter__(self) -> "Catalogue":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Unmap the vector files and leave the cluster. The catalogue can still be used."""
        own = self._connections.pop(os.getpid(), None)
        if own and own.cluster:
            own.cluster.close()

    @property
    def exists(self) -> bool:
        """Whether the folder holds a catalogue yet."""
        return layout.exists(self.folder)

    @property
    def method(self) -> str:
        """The method that its features were made with."""
        return self._stores()[0].method

    def _shards(self) -> list[Shard]:
        own = self._own
        with own.lock:
            own.shards = own.shards or [Shard(folder) for folder in layout.shard_folders(self.folder)]
            return own.shards

    def _stores(self) -> list[Store]:
        return [shard.store for shard in self._shards()]

    def _connected(self, scheduler: str) -> Cluster:
        own = self._own
        with own.lock:
            own.cluster = own.cluster or Cluster(scheduler)
            return own.cluster

    def _screener(self) -> Screener:
        shards = self._shards()
        if self._scheduler:
            return partial(self._connected(self._scheduler).screen, [s.store.folder for s in shards], self.method)
        return lambda request: [shard.screen(request) for shard in shards]

    @contextmanager
    def _writing(self) -> Iterator[list[Store]]:
        from .storage import vectors

        stores = self._stores()  # First, so that a missing or newer catalogue is refused untouched.
        with layout.writing(self.folder):
            layout.keep_shard_list(self.folder, len(stores))
            for store in stores:
                store.migrate()
                vectors.adopt_unproven(store)
            yield stores

    def _update_vectors(self, *, afresh: bool = False, progress: OnProgress = None) -> None:
        from .storage.vectors import update

        for store in self._stores():
            update(store, afresh=afresh, progress=progress)

    def _create(self, method: str | None, shards: int | None) -> None:
        if not self.exists:
            with layout.writing(self.folder):
                if not self.exists:
                    with layout.creating(self.folder, method or DEFAULT, shards or 1):
                        pass
        if method and method != self.method:
            raise SongkinError(
                f"{self.folder}: its method is {self.method}, and methods never mix; use a new folder for {method}"
            )
        if shards and shards != len(self._shards()):
            raise SongkinError(
                f"{self.folder}: it has {len(self._shards())} shard(s); use `songkin split` for {shards}"
            )

    def add(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        jobs: int | None = None,
        exclude: Sequence[str] = (),
        prune: bool = False,
        retry: bool = False,
        prefer_tags: bool = False,
        method: str | None = None,
        shards: int | None = None,
        progress: OnProgress = None,
    ) -> IndexReport:
        """Index files, folders, M3U playlists and CSV files, on `jobs` processes (default: all cores).

        `prune` drops tracks under the given folders whose files have gone. `retry` tries again the
        files that were skipped or failed. `method` and `shards` are fixed when the catalogue is made.
        """
        _within("jobs", jobs, 1, MOST_JOBS)
        _within("shards", shards, 1, layout.MOST_SHARDS)
        check_method(method or DEFAULT)
        names, failed, warnings = _names(paths), list[Problem](), list[Problem]()
        entries = discover(names, [exclude] if isinstance(exclude, str) else exclude, failed, warnings)
        if failed and not entries and not self.exists:  # A mistyped path must not leave a catalogue behind.
            return IndexReport(failed=tuple(failed))
        self._create(method, shards)
        with self._writing() as stores, closing(Pool(jobs or cores())) as pool:
            run_tasks = self._connected(self._scheduler).run if self._scheduler else pool.run
            update = Update(stores, run_tasks, self._update_vectors, retry=retry, prefer_tags=prefer_tags)
            report = update.run(entries, progress)
            pruned = removal.prune(stores, filter(os.path.isdir, names), failed) if prune else 0
            self._update_vectors()
        return replace(report, pruned=pruned, failed=(*failed, *report.failed), warnings=(*warnings, *report.warnings))

    def _query_of(self, source: PathLike | Track, start: float, duration: float | None, rhythm: bool) -> Query:
        if isinstance(source, Track) and not start and duration is None:
            store, row = self._find(source.id)
            payload = next(store.payload_pages([row.serial])).get(row.serial)
            if payload:
                stored = Rhythm(unpack_pattern(payload.rhythm), row.tempo, row.pulse)
                return Query(row.path, payload.segments(store.method), stored, row.duration)
        from ..engine.features.extract import extract

        path = source.path if isinstance(source, Track) else source
        found = extract(path, method=self.method, start=start, duration=duration, rhythm=rhythm)
        return Query(found.path, found.chroma, found.rhythm, found.duration, start, found.warning)

    @overload
    def query(
        self,
        source: PathLike | Track,
        *,
        by: Literal["cover"] = ...,
        top: int = ...,
        start: float = ...,
        duration: float | None = ...,
        shortlist: int | None = ...,
        exhaustive: bool = ...,
    ) -> CoverResult: ...

    @overload
    def query(
        self,
        source: PathLike | Track,
        *,
        by: str,
        top: int = ...,
        start: float = ...,
        duration: float | None = ...,
        shortlist: int | None = ...,
        exhaustive: bool = ...,
        tempo_within: float | None = ...,
    ) -> CoverResult | RhythmResult: ...

    def query(
        self,
        source: PathLike | Track,
        *,
        by: str = "cover",
        top: int = 10,
        start: float = 0.0,
        duration: float | None = None,
        shortlist: int | None = None,
        exhaustive: bool = False,
        tempo_within: float | None = None,
    ) -> CoverResult | RhythmResult:
        """The `top` matches of a file or a stored `Track`, or of `duration` seconds from `start`.

        `by` is "cover" or "rhythm". Vector search picks a `shortlist` to be scored, unless the search
        is `exhaustive`. `tempo_within` keeps rhythm matches within that many percent of the query's tempo.
        """
        if by not in ("cover", "rhythm") or (by == "cover" and tempo_within is not None):
            raise SongkinError("search is by 'cover' or by 'rhythm', and only the latter takes a tempo range")
        _within("top", top, 1, MOST_MATCHES)
        _within("shortlist", shortlist, 1, LONGEST_SHORTLIST)
        _within("tempo_within", tempo_within, 0, 1000)
        screen = self._screener()
        query = self._query_of(source, start, duration, rhythm=by == "rhythm")
        if by == "rhythm":
            return search_rhythms(
                screen, query, top=top, shortlist=shortlist, exhaustive=exhaustive, tempo_within=tempo_within
            )
        return search_covers(screen, self.method, query, top=top, shortlist=shortlist, exhaustive=exhaustive)

    def _judging(self, purpose: str, shortlist: int | None) -> Screener:
        _within("shortlist", shortlist, 1, LONGEST_SHORTLIST)
        if self.method in PAPER_COVER_METHODS:
            raise SongkinError(
                f"{self.folder}: {purpose} needs verdicts, which {self.method} lacks; index with the default method"
            )
        return self._screener()

    def groups(self, *, shortlist: int | None = None, progress: OnProgress = None) -> list[Group]:
        """Every family of versions and duplicates, the largest first."""
        from .search import groups

        screen = self._judging("groups", shortlist)
        return groups.find_groups(screen, self._stores(), shortlist=shortlist or groups.SHORTLIST, progress=progress)

    def scan(self, path: PathLike, *, shortlist: int | None = None, progress: OnProgress = None) -> CoverResult:
        """The catalogue's songs that are played in a long recording, in order of time."""
        from .search.scan import scan

        screen = self._judging("scan", shortlist)
        whole = self._query_of(path, 0, None, rhythm=False)
        matches: tuple[CoverMatch, ...] = tuple(scan(screen, whole, shortlist=shortlist, progress=progress))
        note, duration = None if matches else "no match", round(whole.duration, 2)
        return CoverResult(
            query=whole.path,
            duration=duration,
            itself=None,
            note=note,
            warning=whole.warning,
            matches=matches,
        )

    def tracks(self, search: str | None = None, *, limit: int | None = None) -> Iterator[Track]:
        """The tracks, in the order stored; or those whose id, tags or path hold every word of `search`."""
        words = as_text(search or "").lower().split()[:20]
        rows = (row for store in self._stores() for row in store.rows(words))
        return (row.track() for row in islice(rows, limit))

    def _find(self, id: str) -> tuple[Store, Row]:
        for store in self._stores():
            with store.tables() as tables:
                for row in tables.rows_among("id", [as_text(id)]):
                    return store, row
        raise SongkinError(f"{id}: no track has this id; see `songkin list`")

    def track(self, id: str) -> Track:
        """The track with this id."""
        return self._find(id)[1].track()

    def stats(self) -> Stats:
        """What the catalogue holds."""
        from .storage.stats import stats

        return stats(self.folder, self._stores())

    def remove(self, names: PathLike | Iterable[PathLike]) -> list[Track]:
        """Remove tracks by id, file or folder, and return them. The audio is not touched."""
        with self._writing() as stores:
            removed = removal.remove(stores, _names(names))
            self._update_vectors()
        return [row.track() for row in removed]

    def check(self) -> list[Problem]:
        """Verify everything that is stored. An empty list means that all is well."""
        from .storage.check import check

        return [problem for store in self._stores() for problem in check(store)]

    def rebuild(self, *, progress: OnProgress = None) -> None:
        """Make the vector files anew from the database. No audio is needed."""
        with self._writing():
            self._update_vectors(afresh=True, progress=progress)

    def export(self, path: PathLike, *, force: bool = False) -> int:
        """Write all tracks with their features to a Parquet file, and return their number."""
        from .storage.export import export

        refuse_to_overwrite(path, force)
        return export(self._stores(), Path(path))

    def split(self, folder: PathLike, shards: int) -> "Catalogue":
        """Copy the catalogue into a new one of `shards` shards, with the same ids. This one is not changed."""
        from .storage.split import split

        _within("shards", shards, 2, layout.MOST_SHARDS)
        copy, stores = Catalogue(folder, scheduler=self._scheduler), self._stores()
        with layout.writing(copy.folder):
            if copy.exists:
                raise SongkinError(f"{copy.folder}: there is a catalogue here already; name a new folder")
            split(stores, copy.folder, shards)
        return copy
