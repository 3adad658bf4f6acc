"""The verbs that search: `query`, `scan`, `groups` and `compare`."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from typer import Argument, BadParameter, Exit, Option, Typer
from typer.main import get_command

from ... import engine, index
from ...engine.errors import SongkinError
from ...engine.methods import DEFAULT
from ...engine.settings import MIN_PROBABILITY
from ...index.search import (
    DEFAULT_SEARCH,
    SEARCH_NAMES,
    TEMPO_RANGE,
    OptionError,
    QueryOptions,
    declared_options,
    get_search,
    options_for,
    searches_taking,
)
from ..help import Verb
from ..options import (
    CatalogueOption,
    ForceOption,
    FormatOption,
    LyricsModelOption,
    MethodOption,
    MinProbabilityOption,
    SchedulerOption,
    ShortlistOption,
    StreamOption,
    TrackFormat,
    TrackFormatOption,
    choice,
    flag,
    not_both,
    query_option,
    with_options,
)
from ..output import progress_bar, say, warn
from ..sources import STDIN, copy_of_stdin


def query(
    files: Annotated[
        list[str] | None,
        Argument(metavar="FILE", help="What to search with: audio files, folders, playlists, ids, or - for stdin."),
    ] = None,
    *,
    words: Annotated[
        str | None, Option(metavar="TEXT", help="In place of FILE: find the songs that have this line, and where.")
    ] = None,
    by: Annotated[
        str, choice(SEARCH_NAMES, "What must be alike. For melody, FILE is someone humming, or MIDI.")
    ] = DEFAULT_SEARCH,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: TrackFormatOption = "table",
    **options: Any,
) -> None:
    """Run the verb. `QueryVerb` gives it the `options` of every search."""
    from ..results import print_results

    if words is not None:
        if files or by not in (DEFAULT_SEARCH, "words"):
            raise BadParameter("--words takes no FILE and no other --by; put the whole line in quotes")
        files = [words]
        by = "words"
    if not files:
        raise BadParameter("name what to search with, or give --words", param_hint="FILE")
    _check_usage(by, options)
    results = []
    has_failed = False
    reads_stdin = STDIN in files and not get_search(by).takes_text
    with index.Catalogue(catalogue, scheduler=scheduler) as opened, copy_of_stdin(is_wanted=reads_stdin) as piped:

        def as_typed(path: str) -> str:
            return STDIN if path == piped else path

        for answer in opened.query_each([piped if name == STDIN else name for name in files], by=by, **options):
            if isinstance(answer, index.Problem):
                say(f"error: {as_typed(answer.path)}: {answer.reason}")
                has_failed = True
                continue
            name = as_typed(answer.query)
            results.append(replace(answer, query=name))
            warn(name, answer.warning)
            if getattr(answer, "is_lone_voice", False):
                say(f"{name}: that sounds like one unaccompanied voice; try --by melody")
    print_results(results, format, by)
    if has_failed:
        raise Exit(1)


def _check_usage(by: str, options: dict[str, Any]) -> None:
    """Raise `BadParameter` for options that do not go together, or that would have no effect."""
    not_both(options["shortlist"], options["exhaustive"])
    try:
        options_for(by, options, flag)
    except OptionError as error:
        raise BadParameter(str(error)) from None
    declared = declared_options()
    given = {name for name, value in options.items() if value != declared[name].default}
    for name in given:
        if (needs := declared[name].option.needs) and given.isdisjoint(needs):
            raise BadParameter(f"{flag(name)} needs {' or '.join(map(flag, needs))}")


def query_summary() -> None:
    """Find a song by a recording, a hum, a groove or some words."""


class QueryVerb(Verb):
    """The command of `query`. It is registered with `query_summary`, and takes on the real verb only when it is used.

    That is because its options come from the searches, which are too slow to load for ``--help`` or for other verbs.
    """

    @cached_property
    def _real(self) -> Any:
        annotations = {}
        for name, declared in declared_options().items():
            kind = tuple | None if declared.option.metavar == TEMPO_RANGE else declared.type
            only = () if name in declared_options(QueryOptions) else searches_taking(name)
            annotations[name] = Annotated[kind, query_option(name, declared, only)]
        app = Typer(add_completion=False)
        app.command()(with_options(query, annotations))
        return get_command(app)

    params: Any = property(lambda self: self._real.params, lambda self, _: None)
    callback: Any = property(lambda self: self._real.callback, lambda self, _: None)


def scan(
    file: Annotated[str, Argument(metavar="LONG_FILE", help="A concert, a mix or a broadcast; or - for stdin.")],
    stream: StreamOption = None,
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    lyrics: Annotated[
        bool | None,
        Option(
            help="Transcribe the passages where the music finds no song, or ignore all lyrics. "
            "Default: transcribe if `index --lyrics` was used."
        ),
    ] = None,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: Annotated[
        Literal[TrackFormat, "cue", "labels"],
        Option(help="How to print the results. m3u is a playlist, cue a cue sheet, and labels is for Audacity."),
    ] = "table",
) -> None:
    """List which songs are played when in a long recording."""
    from ..results import print_scan

    with (
        index.Catalogue(catalogue, scheduler=scheduler) as opened,
        progress_bar("Scanning") as progress,
        copy_of_stdin(is_wanted=file == STDIN) as piped,
    ):
        path = piped if file == STDIN else file
        result = opened.scan(
            path, shortlist=shortlist, min_probability=min_probability, stream=stream, lyrics=lyrics, progress=progress
        )
    warn(file, result.warning)
    print_scan(replace(result, query=file), format)


def groups(
    copies: Annotated[bool, Option("--copies", help="Show only copies of one recording, not other versions.")] = False,
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: TrackFormatOption = "table",
) -> None:
    """Find every family of versions and duplicates in the catalogue. No audio is ever deleted.

    A later run examines only the new tracks.
    """
    from ..results import print_groups

    if copies and min_probability != MIN_PROBABILITY:
        raise BadParameter("--min-probability does nothing with --copies, since a copy is certain")
    with index.Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Grouping") as progress:
        found = opened.groups(
            shortlist=shortlist, min_probability=min_probability, copies_only=copies, progress=progress
        )
    print_groups(found, format, "No duplicates were found." if copies else "No versions or duplicates were found.")


def _compare(a: str, b: str, folder: Path | None, method: str | None, **options: Any) -> "engine.Comparison":
    """Compare two files or ids, in the catalogue if there is one. `method` is None unless the user has named one."""
    catalogue = index.Catalogue(folder)
    ids = [name for name in (a, b) if not os.path.lexists(name)]
    if ids and (folder or catalogue.exists):
        if method and method != catalogue.method:
            cause = f"no such file, and an id can only be compared by its catalogue's method, {catalogue.method}"
            raise SongkinError(f"{ids[0]}: {cause}; name a file, or leave out --method")
    elif not catalogue.exists or catalogue.method != (method or DEFAULT):
        return engine.compare(a, b, method=method or DEFAULT, **options)
    return cast("engine.Comparison", catalogue.compare(a, b, **options))  # Only two `Track` objects give another.


def compare(
    a: Annotated[str, Argument(metavar="A", help="An audio file, or a track's id.")],
    b: Annotated[
        str, Argument(metavar="B", help="Another file or id. Its key and tempo are given against those of A.")
    ],
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the alignment, as PNG, SVG or PDF.")] = None,
    method: MethodOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    lyrics: Annotated[
        bool | None,
        Option(
            help="Compare the lyrics too, transcribing if need be; or ignore them. Default: use those in the catalogue."
        ),
    ] = None,
    lyrics_model: LyricsModelOption = None,
    force: ForceOption = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Say whether two files or tracks are the same song. Two files need no catalogue."""
    from ..plots.figure import prepare
    from ..results import print_comparison

    if lyrics is False and lyrics_model is not None:
        raise BadParameter("give --no-lyrics or --lyrics-model, not both")
    if plot:
        prepare(plot, force)
    result = _compare(
        a, b, catalogue, method, min_probability=min_probability, lyrics=lyrics, lyrics_model=lyrics_model
    )
    for features in result.features:
        warn(features.path, features.warning)
    if plot:
        from ..plots.comparison import plot_comparison

        plot_comparison(result, plot)
    print_comparison(result, format)
