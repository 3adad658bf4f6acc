"""What one `index` is to do: the files, folders and lists that were named, or else all that are remembered.

Folders and lists are remembered as the catalogue's *sources*, each with its options. `Plan.run` lists the stages.
"""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ..results import MISSING, OFFLINE, IndexReport, OnProgress, Problem
from ..storage.paths import canonical, real_folder
from ..storage.shards import Shards
from ..storage.sources import SourceOptions
from .discover import Discovery
from .drives import survey
from .former_tracks import reunite
from .journal import GUESS, IndexOptions, Journal
from .lists import is_collection
from .pool import Hearer, TaskRunner
from .removal import prune
from .run import IndexRun
from .transcription import Transcription
from .user_data import TableRows, bind_earlier_rows


def _renewed(earlier: SourceOptions, options: IndexOptions) -> SourceOptions:
    """The options of a source that is named again. Each stays until another is given, but for pruning."""
    return earlier._replace(
        exclude=tuple(filter(None, options.exclude)) if options.exclude else earlier.exclude,
        prune=options.prune,
        chapters=earlier.chapters if options.chapters is None else options.chapters,
        encoding=None if options.encoding == GUESS else options.encoding or earlier.encoding,
        stream=options.stream or earlier.stream,
    )


def outdated_files(shards: Shards) -> list[str]:
    """The files of the tracks that lack a stored feature, or have an older version of one."""
    return sorted({row.path for row in shards.rows_at(shards.outdated()).values()})


class Plan:
    """Finds the files that some `names` stand for. It needs no catalogue until it is run.

    Args:
        known: The catalogue's sources, by path.

    Raises:
        SongkinError: A list that the user has named cannot be read.
    """

    def __init__(self, names: Sequence[str], known: Mapping[str, SourceOptions], options: IndexOptions) -> None:
        self._options, self._known = options, known
        #: The folders to look for absent files in. One that is not there counts too.
        self._folders = [
            name for name in (known if options.is_rescan else names) if "\0" not in name and not os.path.isfile(name)
        ]
        self._paths = {name: canonical(name) for name in names if os.path.exists(name) and is_collection(name)}
        #: The sources among the `names`, with the options that they have from now on.
        self._sources = {path: known.get(path, SourceOptions()) for path in self._paths.values()}
        if not options.is_rescan:
            self._sources = {path: _renewed(own, options) for path, own in self._sources.items()}
        excludes = {
            real_folder(path) if os.path.isdir(path) else path: own.exclude
            for path, own in {**known, **self._sources}.items()
        }
        #: The names are taken in turns, one for each stretch of them that is to be read in the same way.
        self._turns = [
            (Discovery(own_names, options.exclude, own.named_encoding, excludes, lenient=options.is_rescan), own)
            for own, own_names in groupby(names, self._options_for)
        ]

    @classmethod
    def of_rescan(cls, shards: Shards, options: IndexOptions) -> "Plan":
        """Every source that is there, in the order in which they were named, and then the other outdated files."""
        known = shards.sources()
        return cls(list(filter(os.path.exists, [*known, *outdated_files(shards)])), known, options)

    def _options_for(self, name: str) -> IndexOptions:
        if not (source := self._sources.get(self._paths.get(name, ""))):
            return self._options
        encoding = self._options.encoding or source.encoding
        return replace(self._options, chapters=source.chapters, encoding=encoding, stream=source.stream)

    @property
    def mistakes(self) -> tuple[Problem, ...]:
        """What is wrong with the names, if they stand for no file at all."""
        has_files = any(found.paths for found, _ in self._turns)
        return () if has_files else tuple(problem for found, _ in self._turns for problem in found.all_failed)

    def run(self, shards: Shards, run_tasks: TaskRunner, hear: Hearer, progress: OnProgress) -> IndexReport:
        """Carry it out. What is finished is kept, even after Ctrl-C. The caller is the only writer."""
        options, discoveries = self._options, [found for found, _ in self._turns]
        turn_of = {path: turn for turn, found in enumerate(discoveries) for path in found.paths}
        paths = turn_of.keys()
        lines = [line for found in discoveries for line in found.lines]
        journal = Journal(shards, len(paths), progress)

        # 1. Remember the sources, and see which rows of the user's tables have something new to say.
        bind_earlier_rows(shards, journal, lines, self._known)
        self._remember(shards)
        rows = TableRows(shards, journal, lines, options, self._known)

        # 2. Store what is new, changed or outdated. A file that two turns have belongs to the later one.
        for turn, (found, own) in enumerate(self._turns):
            own_paths = [path for path in found.paths if turn_of[path] == turn]
            IndexRun(shards, journal, rows, run_tasks, own).run(own_paths, found)
        rows.warn_of_unused()

        # 3. See which files have gone, and prune. A surviving copy takes the transcript, the id and the user's data.
        seen = paths - {problem.path for problem in journal.failed}
        absent = survey(shards, self._folders, seen, everywhere=options.is_rescan)
        transcription = Transcription(shards, journal, hear, options, progress)
        pruned = [path for path, own in self._sources.items() if (own.prune or options.prune) and os.path.isdir(path)]
        if pruned:
            transcription.share(paths)
            absent = prune(shards, journal, pruned, absent)
        if journal.counts["songs"]:
            reunite(shards)
        shards.update_vectors()

        # 4. Transcribe the tracks that have no words, if the user has asked for that.
        transcription.run(paths)

        statuses = Counter(place.status for _, place in absent)
        report = replace(journal.report(), missing=statuses[MISSING], offline=statuses[OFFLINE])
        return self._with_discoveries(shards, report)

    def _remember(self, shards: Shards) -> None:
        renewed = {path: own._replace(read_before=None) for path, own in self._sources.items()}
        earlier = {
            path: own for path, own in shards.sources().items() if self._options.is_rescan or path not in renewed
        }
        shards.store_sources(earlier | renewed)

    def _with_discoveries(self, shards: Shards, report: IndexReport) -> IndexReport:
        """A `report` with what went wrong in finding the files. A remembered list may outlive its files."""
        failed: list[Problem] = []
        warnings: list[Problem] = []
        passed_over: Counter[str] = Counter()
        for found, _ in self._turns:
            failed += found.failed if self._options.is_rescan else found.all_failed
            warnings += found.warnings
            warnings += _stale_lines(shards, found.missing) if self._options.is_rescan else ()
            passed_over.update(found.passed_over)
        warnings += self._gone_sources(shards) if self._options.is_rescan else ()
        return replace(
            report,
            failed=tuple(dict.fromkeys((*failed, *report.failed))),
            warnings=(*warnings, *report.warnings),
            passed_over=dict(passed_over.most_common()),
        )

    def _gone_sources(self, shards: Shards) -> list[Problem]:
        """A warning for each source that is not there. One that has left a folder which is there is forgotten."""
        gone = [path for path in self._known if path not in self._sources]
        left = [
            path
            for path in gone
            if any(map(Path(path).is_relative_to, self._sources)) and not _has_tracks(shards, path)
        ]
        shards.forget_sources(left)
        remedy = "mount its drive, index its new place, or forget it with `songkin remove`"
        return [Problem(path, f"it has gone, and is passed over; {remedy}") for path in gone if path not in left]


def _has_tracks(shards: Shards, folder: str) -> bool:
    return bool(shards.gather(lambda tables: tables.places(folder)))


def _stale_lines(shards: Shards, missing: Iterable[Problem]) -> list[Problem]:
    """A warning for each `missing` file of a list, unless it has a track, which is counted as missing or offline."""
    paths = {problem: canonical(problem.path) for problem in missing if "\0" not in problem.path}
    stored = {track.row.path for track in shards.among("path", paths.values())}
    remedy = "or forget the list with `songkin remove`"
    return [replace(one, reason=f"{one.reason}, {remedy}") for one in missing if paths.get(one) not in stored]
