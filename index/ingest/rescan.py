"""Going over what a catalogue was made from: `index` with no argument."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ..results import IndexReport, OnProgress, Problem
from ..storage.paths import canonical
from ..storage.shards import Shards
from .discover import Discovery
from .journal import IndexOptions
from .pool import Hearer, TaskRunner
from .remembered import forget
from .run import IndexRun


def _combined(reports: Sequence[IndexReport]) -> IndexReport:
    totals: dict[str, Any] = {}
    for name in (field.name for field in fields(IndexReport)):
        values = [getattr(report, name) for report in reports]
        if name == "passed_over":
            totals[name] = dict(sum(map(Counter, values), Counter()).most_common())
        elif isinstance(values[0], tuple):
            totals[name] = tuple(dict.fromkeys(problem for problems in values for problem in problems))
        else:
            totals[name] = sum(values)
    return IndexReport(**totals)


def _has_tracks(shards: Shards, folder: str) -> bool:
    return bool(shards.find(lambda tables: tables.rows_at(folder, folder)))


def _with_stale_lines(shards: Shards, report: IndexReport, missing: Sequence[Problem]) -> IndexReport:
    """A list outlives a file that moves or is pruned. So a `missing` one fails only while a track is at its path."""
    paths = {problem: canonical(problem.path) for problem in missing if "\0" not in problem.path}
    stored = {track.row.path for track in shards.find(lambda tables: tables.rows_among("path", paths.values()))}
    stale = dict.fromkeys(problem for problem, path in paths.items() if path not in stored)
    remedy = "or forget the list with `songkin remove`"
    warnings = (replace(problem, reason=f"{problem.reason}, {remedy}") for problem in stale)
    failed = tuple(problem for problem in report.failed if problem not in stale)
    return replace(report, failed=failed, warnings=(*report.warnings, *warnings))


def rescan(
    shards: Shards, run_tasks: TaskRunner, hear: Hearer, progress: OnProgress, *, prune: bool, retry: bool
) -> IndexReport:
    """Index each source again, in the order in which they were named. The caller is the only writer.

    Nothing is pruned before the end, because a missing file may have moved to a later source.
    """
    sources = shards.sources()
    present = [source for source in sources if os.path.exists(source.path)]
    pruned = [path for path, options in present if prune or options.prune]
    turns = [
        (options, [source.path for source in own])
        for options, own in groupby(present, lambda source: source.options._replace(prune=False))
    ]
    reports, missing = [IndexReport()], []
    for turn, (own, paths) in enumerate(turns, 1):
        found = Discovery(paths, own.exclude, own.encoding, lenient=True)
        options = IndexOptions(retry=retry, chapters=own.chapters, encoding=own.encoding, stream=own.stream)
        run = IndexRun(shards, found, run_tasks, hear, options, progress)
        reports.append(run.run(pruned if turn == len(turns) else ()))
        missing += found.missing
    report = _with_stale_lines(shards, _combined(reports), missing)

    folders = [path for path, _ in present if os.path.isdir(path)]
    for path in (source.path for source in sources if source not in present):
        remedy = "or forget it with `songkin remove`"
        if any(map(Path(path).is_relative_to, folders)):
            forget(shards, [path])  # What holds it is there, so it has been deleted or moved.
        elif _has_tracks(shards, path):
            problem = Problem(path, f"this folder has gone; mount its drive, index its new place, {remedy}")
            report = replace(report, failed=(*report.failed, problem))
        else:
            problem = Problem(path, f"it has gone, and is passed over; bring it back, {remedy}")
            report = replace(report, warnings=(*report.warnings, problem))
    return report
