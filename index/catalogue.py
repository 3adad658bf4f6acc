"""The catalogue, as programs use it. Each method documents a job, and hands it to the module that does it.

Some modules are imported where they are used. They load FAISS or numba, which listing and small queries do without.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from ..engine.errors import AudioError, PathLike
from ..engine.files import refuse_to_overwrite
from ..engine.settings import MIN_PROBABILITY
from ..engine.tempo_range import TempoRange
from .results import (
    CoverMatch,
    CoverResult,
    Decision,
    Group,
    IndexReport,
    MelodyResult,
    OnProgress,
    Problem,
    ReviewQueue,
    RhythmResult,
    ScanResult,
    Stats,
    Track,
    WordsResult,
)
from .review.decisions import Review
from .search import (
    DEFAULT_SEARCH,
    QueryOptions,
    check_range,
    get_search,
    options_for,
)
from .search.covers import CoverSearch
from .session import Session
from .sources import Source
from .storage import layout
from .storage.shards import Shards
from .storage.upkeep import check_all, split, stats
from .workers import in_order_ahead

if TYPE_CHECKING:
    from ..engine.match.compare import Comparison

MOST_JOBS = 1024


def _as_names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    several = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [os.fspath(path) for path in several]


class Catalogue:
    """A folder of analysed tracks. `add` creates it.

    It holds no lock between calls and needs no closing. Threads may share it, and other processes may be sent it.
    Every method raises `SongkinError` if the catalogue is missing, damaged or of a newer format, or if an argument
    is out of range.

    Args:
        folder: By default ``SONGKIN_CATALOGUE``, or else a folder among the user's data.
        scheduler: The address of a Dask scheduler, whose workers then do the heavy work.

    Example:
        >>> from songkin.index import Catalogue
        >>> catalogue = Catalogue("catalogue")
        >>> catalogue.query("music/covers/amber-road.m4a").matches[0].title
        'Amber Road'
    """

    def __init__(self, folder: PathLike | None = None, *, scheduler: str | None = None) -> None:
        named = layout.default_folder() if folder is None else folder
        self.folder = Path(os.path.realpath(os.path.expanduser(named)))
        self._scheduler = scheduler
        self._by_process: dict[int, Session] = {}

    def __reduce__(self) -> tuple[object, ...]:
        """A copy for another process opens everything anew."""
        return partial(type(self), scheduler=self._scheduler), (self.folder,)

    def __enter__(self) -> "Catalogue":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Unmap the vector files, leave the cluster, and unload Whisper. The catalogue can still be used."""
        if session := self._by_process.pop(os.getpid(), None):
            session.close()

    @property
    def exists(self) -> bool:
        """Whether the folder holds a catalogue yet."""
        return layout.exists(self.folder)

    @property
    def method(self) -> str:
        """The name of the method that its features were made with."""
        return self._shards.method

    def add(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        jobs: int | None = None,
        exclude: Sequence[str] = (),
        prune: bool = False,
        retry: bool = False,
        refresh: bool = False,
        prefer_tags: bool = False,
        drop_fields: Sequence[str] = (),
        chapters: bool | None = None,
        encoding: str | None = None,
        stream: int | None = None,
        method: str | None = None,
        shards: int | None = None,
        lyrics: bool | None = None,
        lyrics_model: str | None = None,
        progress: OnProgress = None,
    ) -> IndexReport:
        """Index what is new or changed. A file that cannot be used is reported, and raises nothing.

        The folders and the lists are remembered for `rescan`.

        Args:
            paths: Audio files, folders, playlists, players' libraries, CSV files and cue sheets.
            jobs: Processes to analyse with. By default, one for each core.
            exclude: Globs for files and folders to leave out, matched from the right. A folder or a list keeps them
                until it is given others, and an empty glob stands for none.
            prune: Whether to drop the tracks under the given folders whose files have gone.
            retry: Whether to try again the files that were skipped or failed.
            refresh: With no `paths`: whether to make the old features of the whole catalogue anew. Those of the given
                files always are.
            prefer_tags: Whether to forget the titles, artists and albums that earlier tables gave these files,
                and those fields that their tags have too.
            drop_fields: The names of fields that earlier tables gave these files, and that are to be forgotten.
            chapters: Whether a file's chapters become tracks, as the songs of a cue sheet always do. By default,
                they do so only in the files where they did before.
            encoding: The code page of these files' tags, cue sheets and lists, where they are not Unicode. By default
                it is guessed. The tracks keep it, until it is given as "auto".
            stream: Which audio stream of these files to use, counted from 1. The tracks keep it.
            method, shards: For a new catalogue. They cannot change later.
            lyrics: Whether to transcribe the tracks that have no written lyrics, which needs the ``lyrics`` extra.
                The catalogue remembers the choice. With no `paths`, that is done for the whole catalogue.
            lyrics_model: The Whisper model to transcribe with: a name on Hugging Face, or a folder. The catalogue
                remembers it too. To name one is to ask for `lyrics`.
            progress: Called with a `Progress` as files are done.

        Example:
            >>> from songkin.index import Catalogue
            >>> catalogue = Catalogue("added")
            >>> catalogue.add("music/covers", exclude=["*frost*"]).added
            5
        """
        from .ingest.options import IndexOptions
        from .ingest.plan import add

        check_range("jobs", jobs, 1, MOST_JOBS)
        check_range("shards", shards, 1, layout.MOST_SHARDS)
        QueryOptions(stream=stream)  # That checks it.
        options = IndexOptions(
            jobs=jobs,
            exclude=_as_names(exclude),
            prune=prune,
            retry=retry,
            refresh=refresh,
            prefer_tags=prefer_tags,
            drop_fields=_as_names(drop_fields),
            chapters=chapters,
            encoding=encoding,
            stream=stream,
            method=method,
            shards=shards,
            lyrics=lyrics,
            lyrics_model=lyrics_model,
            progress=progress,
        )
        return add(self._shards, _as_names(paths), options, self._session.cluster)

    def rescan(
        self, *, jobs: int | None = None, prune: bool = False, retry: bool = False, progress: OnProgress = None
    ) -> IndexReport:
        """Index what is new or changed in the folders and lists that `add` was given. The arguments are as there.

        Each has the `exclude`, `prune`, `chapters`, `encoding` and `stream` that it was last given. Of a table, only
        the cells that are new or changed are applied. Old features are made anew, and deleted files are marked.

        Raises:
            SongkinError: The catalogue knows of no folder or list.

        Example:
            >>> from songkin.index import Catalogue
            >>> catalogue = Catalogue("rescanned")
            >>> _ = catalogue.add("music/covers", exclude=["*e*"])
            >>> catalogue.rescan().unchanged
            1
        """
        from .ingest.options import IndexOptions
        from .ingest.plan import rescan

        check_range("jobs", jobs, 1, MOST_JOBS)
        options = IndexOptions(jobs=jobs, prune=prune, retry=retry, progress=progress)
        return rescan(self._shards, options, self._session.cluster)

    @overload
    def query(self, source: Source, *, by: Literal["cover"] = ..., **options: Any) -> CoverResult: ...

    @overload
    def query(self, source: Source, *, by: Literal["rhythm"], **options: Any) -> RhythmResult: ...

    @overload
    def query(self, source: Source, *, by: Literal["melody"], **options: Any) -> MelodyResult: ...

    @overload
    def query(self, source: str, *, by: Literal["words"], **options: Any) -> WordsResult: ...

    @overload
    def query(self, source: Source, *, by: str, **options: Any) -> Any: ...

    def query(self, source: Source, *, by: str = DEFAULT_SEARCH, **options: Any) -> Any:
        """Find other versions of a song, or tracks with its rhythm: the nearest, whether or not they match.

        Or find the recordings of a tune that someone hums, or the songs that have some words, and the moment in each.

        Args:
            source: An audio file, or a stored `Track`, which needs no audio unless an excerpt is asked for.
                A track and its file get the same answer. By "words", it is a line of a song, as you remember it.
                By "melody", it is 5 to 30 seconds of humming, singing or whistling, or a MIDI file.
            by: "cover", "rhythm", "melody" or "words".
            options: Those of ``songkin query``, such as `top`, `start`, `duration`, `min_probability` and `lyrics`.

        Raises:
            AudioError: The file cannot be read, or is silent or too short.

        Example:
            >>> from songkin.index import Catalogue
            >>> best = Catalogue("catalogue").query("music/covers/amber-road.m4a").matches[0]
            >>> best.title, best.verdict, best.transposition
            ('Amber Road', 'version', -3)
        """
        search, checked = get_search(by), options_for(by, options)
        return search.answer(self._shards, search.make_query(self._session, source, checked), checked)

    def query_each(self, names: PathLike | Iterable[PathLike], **options: Any) -> Iterator[Any]:
        """Query with all that `names` stand for: whatever `add` takes, and the ids of tracks.

        The `options` are those of `query`. A file that cannot be used gives a `Problem`, and raises nothing.
        Several run at once, and the answers keep their order. By "words", each name is a line of a song.

        Example:
            >>> from songkin.index import Catalogue
            >>> [result.matches[0].title for result in Catalogue("catalogue").query_each("music/covers", top=1)][:2]
            ['Amber Road', 'Blue Harbour']
        """

        def answer(source: Source | Problem) -> Any:
            try:
                return source if isinstance(source, Problem) else self.query(source, **options)
            except AudioError as error:
                return Problem(error.path, error.reason)

        search = get_search(options.get("by", DEFAULT_SEARCH))
        sources = (source for name in _as_names(names) for source in search.sources_named(self._shards, name))
        return in_order_ahead(answer, sources)

    def compare(
        self,
        first: Source,
        second: Source,
        *,
        min_probability: float = MIN_PROBABILITY,
        lyrics: bool | None = None,
        lyrics_model: str | None = None,
    ) -> "CoverMatch | Comparison":
        """How `second` relates to `first`, as `query` would judge it. Two files that are no tracks are judged alone.

        Args:
            first, second: Files, ids or tracks. A path comes before an id. An id or a track needs no audio.
            min_probability: As in `query`.
            lyrics: Whether their words count, and are transcribed where none are stored or written. By default they
                count if the catalogue has any, and nothing is transcribed.
            lyrics_model: The model to transcribe with, in place of the catalogue's. To name one is to ask for `lyrics`.

        Returns:
            A `Comparison`, as from `songkin.engine.compare`; but for two `Track` objects, the second as a `CoverMatch`.

        Raises:
            AudioError: A name is neither a file nor an id, or the file cannot be read, or is silent or too short.

        Example:
            >>> from songkin.index import Catalogue
            >>> catalogue = Catalogue("catalogue")
            >>> catalogue.compare(*catalogue.tracks(limit=2)).verdict
            'no match'
            >>> catalogue.compare(next(catalogue.tracks("amber")).id, "music/covers/amber-road.m4a").transposition
            3
        """
        from .search.comparison import compare

        return compare(self._session, first, second, min_probability, lyrics, lyrics_model)

    def decide(
        self,
        first: Source | ScanResult,
        second: Source,
        decision: str | None,
        *,
        note: str | None = None,
        by: str | None = None,
        at: float | None = None,
        seen: Iterable[str] | None = None,
    ) -> Decision | None:
        """Record whether two tracks are the same song. Any earlier decision about them goes into its history.

        `query` and `scan` show it, and `groups` obeys it. It can be made while another process indexes.

        Args:
            first, second: Tracks, their ids, or files, which need not be in the catalogue. Or a scan, and one of its
                matches.
            decision: "confirmed" or "rejected"; or None, to take back the last one and restore the one before it.
            note: Your own text, of up to 2,000 characters. By default the note of an equal decision stays, and a
                blank one removes it.
            by: Your name, of up to 200 characters.
            at: To decide one row of a scan of the file `first`: any second within that row.
            seen: The `state` of each `Decision` that you know of; empty if you saw the pair undecided. By default
                nothing is refused, and a decision that this one overturns or contradicts gets a warning.

        Returns:
            The decision that then holds, if there is one.

        Raises:
            DecisionConflictError: The pair has changed since you saw it, or this contradicts a decision not `seen`.
        """
        made = Review(self._shards).decide_all([(first, second)], decision, note, by, at, seen)
        return made[0] if made else None

    def decide_all(
        self,
        pairs: Iterable[tuple[Source | ScanResult, Source]],
        decision: str | None,
        *,
        note: str | None = None,
        by: str | None = None,
        at: float | None = None,
        seen: Iterable[str] | None = None,
    ) -> list[Decision]:
        """`decide` about several `pairs`, either all or none of them. It returns the decisions that then hold."""
        return Review(self._shards).decide_all(pairs, decision, note, by, at, seen)

    def decisions(self, about: Source | None = None, *, undone: bool = False) -> list[Decision]:
        """All decisions, or those `about` one track, id or file; the oldest first. Removing a track removes none.

        With `undone`, the pairs whose decision has been undone are there too, for the sake of their history.
        """
        return Review(self._shards).decisions(about, undone=undone)

    def import_decisions(self, table: PathLike) -> list[Decision]:
        """Add the decisions in a CSV file that ``review list`` has written, with their histories, and return them.

        The table needs the columns ``first``, ``second`` and ``decision``. The latest decision about a pair holds.

        Raises:
            SongkinError: The table cannot be read, or a row cannot be used, or it is a filled-in copy of the queue
                and one of its pairs has been decided otherwise meanwhile. Then nothing is added.
        """
        from .review.importing import import_decisions

        return import_decisions(Review(self._shards), Path(table))

    def pending(
        self, *, limit: int | None = None, offset: int = 0, possible_only: bool = False, progress: OnProgress = None
    ) -> ReviewQueue:
        """The matches and the possible matches that no decision settles, the most useful first.

        It is quick once `groups` has run. After the tracks have changed, it runs that first, and reports `progress`.

        Args:
            limit, offset: How many pairs to give at most, and how many to pass over before them.
            possible_only: Whether to leave out the pairs that are a match by their probability.
        """
        from .review.pending import pending
        from .search.groups import current_queue

        with current_queue(self._shards, progress) as folder:
            return pending(self._shards, folder, possible_only=possible_only, offset=offset, limit=limit)

    def groups(
        self,
        *,
        shortlist: int | None = None,
        min_probability: float = MIN_PROBABILITY,
        copies_only: bool = False,
        progress: OnProgress = None,
    ) -> list[Group]:
        """Find every family of versions and duplicates, the largest first. No audio is needed.

        The scores are kept in the catalogue's folder, so a later run examines only new tracks, and resumes this one.
        A pair that was confirmed is in one group, and one that was rejected never is; see `decide`.
        `shortlist` and `min_probability` are as in `query`. With `copies_only`, each group is one recording.

        Example:
            >>> from songkin.index import Catalogue
            >>> Catalogue("catalogue").groups()  # It holds six different songs.
            []
        """
        from .search.groups import find_groups

        search = CoverSearch.with_verdicts(self._shards, "groups", shortlist, min_probability)
        return find_groups(search, progress, copies_only=copies_only)

    def scan(
        self,
        path: PathLike,
        *,
        shortlist: int | None = None,
        min_probability: float = MIN_PROBABILITY,
        stream: int | None = None,
        lyrics: bool | None = None,
        progress: OnProgress = None,
    ) -> ScanResult:
        """Find the catalogue's songs in a long recording: their very recordings, and other performances of them.

        `shortlist`, `min_probability`, `stream` and `lyrics` are as in `query`. Only the stretches that the music
        leaves unexplained are ever transcribed.

        Raises:
            AudioError: The file cannot be read, or is silent or too short.

        Example:
            >>> from songkin.index import Catalogue
            >>> [match.title for match in Catalogue("catalogue").scan("music/covers/cedar-lane.m4a").matches]
            ['Cedar Lane']
        """
        from .search.scan import scan

        search = CoverSearch.with_verdicts(self._shards, "scan", shortlist, min_probability)
        return scan(self._session, search, path, stream, lyrics, progress)

    def tracks(
        self, search: str | None = None, *, limit: int | None = None, tempo_range: TempoRange | None = None
    ) -> Iterator[Track]:
        """The tracks, in the order stored; or those whose id, tags, fields or path hold every word of `search`.

        Letter case, accents and Unicode form make no difference. `tempo_range` is the slowest and the fastest tempo
        that you count in, such as ``(90, 180)``: each tempo is halved or doubled to lie there.

        Example:
            >>> from songkin.index import Catalogue
            >>> [track.title for track in Catalogue("catalogue").tracks("blue harbour")]
            ['Blue Harbour']
        """
        return self._session.listing.tracks(search, limit, tempo_range)

    def browse(
        self,
        search: str | None = None,
        *,
        sort: str = "title",
        descending: bool = False,
        offset: int = 0,
        limit: int = 50,
    ) -> list[Track]:
        """One page of `tracks`, sorted by "title", "artist", "album", "duration", "tempo" or "added".

        The order and the tracks' text stay in memory, so later calls are quick until the catalogue changes.

        Example:
            >>> from songkin.index import Catalogue
            >>> [track.title for track in Catalogue("catalogue").browse(descending=True, limit=2)]
            ['First Frost', 'Evening Tide']
        """
        return self._session.listing.page(search, sort, descending, offset, limit)

    def field_names(self) -> list[str]:
        """The name of every field that some track has, in order."""
        return self._shards.field_names()

    def track(self, id: str) -> Track:
        """The track with this id. Raises `SongkinError` if there is none."""
        return self._shards.existing(id).track()

    def stats(self) -> Stats:
        """What the catalogue holds."""
        return stats(self._shards)

    def remove(self, names: PathLike | Iterable[PathLike]) -> list[Track]:
        """Remove tracks by id, file or folder, and return them. The audio is not touched.

        `rescan` forgets the folders and the lists that are named, and those under them. A list's tracks stay.

        Raises:
            SongkinError: A name matches nothing. Then nothing is removed.
        """
        from .ingest.removal import remove_tracks

        return remove_tracks(self._shards, _as_names(names))

    def check(self) -> list[Problem]:
        """Verify everything that is stored. An empty list means that all is well."""
        return check_all(self._shards)

    def rebuild(self, *, progress: OnProgress = None) -> None:
        """Make the vector files and the index of words anew from the database. No audio is needed."""
        self._shards.rebuild(progress)

    def export(self, path: PathLike, *, force: bool = False) -> int:
        """Write all tracks with their features to a Parquet file, and return their number.

        Each track is a row. Its features are flat lists, or null in a track that lacks one:

        - ``chroma``: (segments, 2, 12), with a segment every ``segment_seconds``. Chang et al.'s methods have one part.
        - ``rhythm``: (12 bands, 60 scales). The method "holzapfel" has one band.
        - ``bar``: (4 registers, 48 steps).
        - ``melody``: (frames, 5), a frame every 93 ms: two pitches as MIDI numbers, the probability of each, and that
          of an onset.
        - ``sketch``: (frames / 3, 2): a pitch class and a level.
        - ``learned``: (frames, 2, 12), a frame every 186 ms: the learned chroma, which the default method aligns.

        ``words`` is a struct of ``source``, ``language`` and ``lines``, each with its ``text``, ``start`` and ``end``.
        ``fields`` is a map of text. The file's metadata holds ``method`` and ``songkin_export_version``. Later
        releases may append columns.

        Raises:
            SongkinError: The file cannot be written, or it exists and we are not to `force` it.
        """
        from .storage.export import export

        refuse_to_overwrite(path, force)
        return export(self._shards, Path(path))

    def split(self, folder: PathLike, shards: int) -> "Catalogue":
        """Copy the catalogue into a new one of `shards` shards, with the same ids. This one is not changed."""
        check_range("shards", shards, 2, layout.MOST_SHARDS)
        copy = Catalogue(folder, scheduler=self._scheduler)
        split(self._shards, copy.folder, shards)
        return copy

    @property
    def _session(self) -> Session:
        """What this process has opened. A forked child never touches its parent's, whose threads it lacks."""
        process = os.getpid()
        if process not in self._by_process:
            self._by_process.setdefault(process, Session(self.folder, self._scheduler))
        return self._by_process[process]

    @property
    def _shards(self) -> Shards:
        return self._session.shards
