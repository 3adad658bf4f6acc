"""Remembering what a catalogue was made from, and going over it again: `index` with no argument."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ..results import IndexReport, Problem
from ..storage.paths import canonical
from ..storage.shards import Shards
from ..storage.sources import Source, SourceOptions
from .journal import GUESS
from .lists import is_collection

#: Indexes some paths with their options, and then prunes some folders.
Run = Callable[[Sequence[str], SourceOptions, Sequence[str]], IndexReport]


def _store(shards: Shards, sources: Sequence[Source]) -> None:
    if sources != shards.sources():
        with shards[0].tables(write=True) as tables:
            tables.sources.store(sources)


def remember(shards: Shards, names: Iterable[str], options: SourceOptions) -> None:
    """Keep the folders and lists among some `names`. The caller is the only writer.

    Tracks keep their chapters, encoding and stream until others are named, and so does a source.
    """
    sources = dict(shards.sources())
    for name in names:
        if os.path.isdir(name) or (os.path.isfile(name) and is_collection(name)):
            earlier = sources.pop(canonical(name), SourceOptions())
            sources[canonical(name)] = options._replace(
                chapters=earlier.chapters if options.chapters is None else options.chapters,
                encoding=None if options.encoding == GUESS else options.encoding or earlier.encoding,
                stream=options.stream or earlier.stream,
            )
    _store(shards, list(map(Source._make, sources.items())))


def sources_at(shards: Shards, name: str) -> list[str]:
    """The sources that have this `name`, or lie under it."""
    places = canonical(name), os.path.realpath(name)
    return [path for path, _ in shards.sources() if any(map(Path(path).is_relative_to, places))]


def forget(shards: Shards, paths: Iterable[str]) -> None:
    """Drop some sources. The caller is the only writer."""
    dropped = set(paths)
    _store(shards, [source for source in shards.sources() if source.path not in dropped])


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


def rescan(shards: Shards, run: Run, *, prune: bool) -> IndexReport:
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
    reports = [run(paths, options, pruned if n == len(turns) else ()) for n, (options, paths) in enumerate(turns, 1)]
    report = _combined([IndexReport(), *reports])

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
