"""`index` from start to end. `add` takes the files, folders and lists that are named, and `rescan` the known ones.

Folders and lists are remembered as the catalogue's *sources*, each with its options. `_Plan.run` lists the stages.
"""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from functools import partial
from itertools import groupby

from ...engine.errors import SongkinError
from ...engine.methods import DEFAULT
from ..results import IndexReport
from ..storage import layout
from ..storage.paths import ancestry, canonical, real_folder
from ..storage.shards import Shards
from ..storage.sources import SourceOptions, stored_sources, update_sources
from ..storage.tables import Tables
from .discover import Discovery
from .drives import survey
from .journal import Journal
from .lists import is_collection
from .options import GUESS, IndexOptions
from .pool import Pool, Workers
from .removal import prune, reunite
from .run import IndexRun
from .transcription import transcribe
from .user_data import TableRows, bind_earlier_rows


def add(shards: Shards, names: Sequence[str], options: IndexOptions, cluster: Workers | None) -> IndexReport:
    """Index the files that some `names` stand for, and make the catalogue if there is none; see `Catalogue.add`."""
    journal = Journal(shards, options.progress)
    if not names:
        unfinished = _outdated_files(journal) if options.refresh else []
        if options.lyrics:
            unfinished += [path for _, path in shards.collect(lambda tables: tables.words.waiting())]
        names = list(dict.fromkeys(unfinished))
    exists = layout.exists(shards.folder)
    plan = _Plan(journal, names, stored_sources(shards) if exists else {}, options)
    if journal.failed and not journal.total and not exists:  # A mistyped path must not leave a catalogue behind.
        return IndexReport(failed=tuple(journal.failed))

    layout.create_if_missing(shards.folder, options.method or DEFAULT, options.shards or 1)
    if options.method and options.method != shards.method:
        cause = f"its method is {shards.method}, and methods never mix"
        raise SongkinError(f"{shards.folder}: {cause}; use a new folder for {options.method}")
    if options.shards and options.shards != len(shards):
        raise SongkinError(f"{shards.folder}: it has {len(shards)} shard(s); use `songkin split` for {options.shards}")
    with shards.writing():
        return plan.run(cluster)


def rescan(shards: Shards, options: IndexOptions, cluster: Workers | None) -> IndexReport:
    """Index every source, in the order in which they were named, and then the other files with old features."""
    journal = Journal(shards, options.progress)
    known = stored_sources(shards)
    names = [*known, *_outdated_files(journal)]
    if not names:
        cause = "it knows of no folder or list that it was made from"
        raise SongkinError(f"{shards.folder}: {cause}; name them once, as in `songkin index ~/Music`")
    plan = _Plan(journal, list(filter(os.path.exists, names)), known, replace(options, is_rescan=True))
    with shards.writing():
        return plan.run(cluster)


def _outdated_files(journal: Journal) -> list[str]:
    return sorted({row.path for row in journal.shards.rows_at(journal.outdated).values()})


def _renewed(earlier: SourceOptions, options: IndexOptions) -> SourceOptions:
    """The options of a source that is named again. Each stays until another is given, except for pruning."""
    if options.is_rescan:
        return earlier._replace(read_before=None)
    return SourceOptions(
        exclude=tuple(filter(None, options.exclude or earlier.exclude)),
        prune=options.prune,
        chapters=earlier.chapters if options.chapters is None else options.chapters,
        encoding=None if options.encoding == GUESS else options.encoding or earlier.encoding,
        stream=options.stream or earlier.stream,
    )


class _Plan:
    """Finds the files that some `names` stand for, and tells the `journal`. It needs no catalogue until it is run.

    Args:
        known: The catalogue's sources, by path.

    Raises:
        SongkinError: A list that the user has named cannot be read.
    """

    def __init__(
        self, journal: Journal, names: Sequence[str], known: Mapping[str, SourceOptions], options: IndexOptions
    ) -> None:
        self._journal = journal
        self._known = known
        self._options = options
        #: The folders to look for absent files in. One that is not there counts too.
        self._folders = [
            name for name in (known if options.is_rescan else names) if "\0" not in name and not os.path.isfile(name)
        ]
        paths = {name: canonical(name) for name in names if os.path.exists(name) and is_collection(name)}
        #: The sources among the `names`, with the options that they have from now on.
        self._sources = {path: _renewed(known.get(path, SourceOptions()), options) for path in paths.values()}
        excludes = {
            real_folder(path) if os.path.isdir(path) else path: source.exclude
            for path, source in {**known, **self._sources}.items()
        }

        def options_for(name: str) -> IndexOptions:
            if name not in paths:
                return options
            source = self._sources[paths[name]]
            encoding = options.encoding or source.encoding
            return replace(options, chapters=source.chapters, encoding=encoding, stream=source.stream)

        #: The names are taken in *turns*, one for each stretch of them that is to be read with the same options.
        self._turns: list[tuple[Discovery, IndexOptions]] = []
        #: The turn that stores each file. A file that two turns have found belongs to the later one.
        self._turn_of: dict[str, Discovery] = {}
        for own, own_names in groupby(names, options_for):
            found = Discovery(own_names, options.exclude, own.encoding_for(None), excludes, lenient=options.is_rescan)
            self._turns.append((found, own))
            self._turn_of |= dict.fromkeys(found.paths, found)
            journal.failed += found.failed if options.is_rescan else found.all_failed
            journal.warnings += found.warnings
        journal.total = len(self._turn_of)

    def run(self, cluster: Workers | None) -> IndexReport:
        """Carry it out, on a `cluster` or else here. What is finished is kept, even after Ctrl-C.

        The caller is the only writer.
        """
        journal, options = self._journal, self._options
        shards, paths = journal.shards, self._turn_of.keys()
        lines = [line for found, _ in self._turns for line in found.lines]

        def workers() -> AbstractContextManager[Workers]:
            return nullcontext(cluster) if cluster else closing(Pool(options.jobs))

        # 1. Remember the sources, and see which rows of the user's tables have something new to say.
        bind_earlier_rows(journal, lines, self._known)
        update_sources(shards, forget=() if options.is_rescan else self._sources, store=self._sources)
        rows = TableRows(journal, lines, options, self._known)

        # 2. Store what is new, changed or outdated.
        passed_over: Counter[str] = Counter()
        with workers() as analysers:
            for found, own in self._turns:
                own_paths = [path for path in found.paths if self._turn_of[path] is found]
                IndexRun(journal, rows, analysers, own).run(own_paths, found)
                passed_over += found.passed_over
        rows.warn_of_unused()

        # 3. See which files have gone, and prune. A surviving copy takes the transcript, the id and the user's data.
        seen = paths - {problem.path for problem in journal.failed}
        absent = survey(journal, self._folders, seen, everywhere=options.is_rescan)
        pruned = [path for path, own in self._sources.items() if (own.prune or options.prune) and os.path.isdir(path)]
        if pruned:
            absent = prune(journal, pruned, absent)
        journal.counts.update(place.status for place in absent)  # That is "missing" or "offline".
        if journal.counts["songs"]:
            reunite(journal)
        shards.update_indexes()

        # 4. Transcribe the tracks that have no words, if the user has asked for that.
        with workers() as transcribers:  # They start afresh, without the memory that the analysis has taken.
            transcribe(journal, transcribers, options, paths)

        if options.is_rescan:
            self._warn_of_stale_lines()
            self._warn_of_gone_sources()
        return IndexReport(
            skipped=tuple(journal.skipped),
            failed=tuple(dict.fromkeys(journal.failed)),
            warnings=tuple(journal.warnings),
            passed_over=dict(passed_over.most_common()),
            **journal.counts,
        )

    def _warn_of_stale_lines(self) -> None:
        """Warn of each file that a remembered list names and that is not there.

        That is no failure, since a list may outlive its files. A file that has a track is counted as missing instead.
        """
        missing = [problem for found, _ in self._turns for problem in found.missing]
        paths = {problem: canonical(problem.path) for problem in missing if "\0" not in problem.path}
        stored = {row.path for row in self._journal.shards.among("path", paths.values())}
        for problem in missing:
            if paths.get(problem) not in stored:
                self._journal.warn(problem.path, f"{problem.reason}, or forget the list with `songkin remove`")

    def _warn_of_gone_sources(self) -> None:
        """Warn of each source that is not there. But forget one that has no tracks and lay within another source."""
        shards = self._journal.shards
        for path in self._known:
            if path in self._sources:
                continue
            if self._sources.keys().isdisjoint(ancestry(path)) or shards.collect(partial(Tables.places, folder=path)):
                remedy = "mount its drive, index its new place, or forget it with `songkin remove`"
                self._journal.warn(path, f"it has gone, and is passed over; {remedy}")
            else:
                update_sources(shards, forget=[path])
