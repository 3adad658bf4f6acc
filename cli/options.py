"""Options that several verbs share."""

import math
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..engine.methods import ANALYSIS_METHODS, TIMING_METHODS, method_names
from ..index.search import TEMPO_RANGE, TIME, Declared, VerdictOptions, declared_options
from .sources import seconds


class Format(StrEnum):
    """How results are printed."""

    table = "table"
    json = "json"
    csv = "csv"


class TrackFormat(StrEnum):
    """How results that are tracks are printed."""

    table = "table"
    json = "json"
    csv = "csv"
    m3u = "m3u"


def _one_of(value: str | None, names: tuple[str, ...]) -> str | None:
    if value is not None and value not in names:
        raise BadParameter(f"{value!r} is not one of {', '.join(names)}")
    return value


def choice(names: tuple[str, ...], help: str, *flags: str) -> Any:
    """An option that takes one of `names`."""
    help = f"{help} One of: {', '.join(names)}."
    return Option(*flags, metavar="NAME", callback=lambda value: _one_of(value, names), help=help)


def _method_for(task: str, example: str) -> Any:
    """An option that takes a search method for `task`. Listing those would load them, so the help names one."""
    help = f"Ours, or another {task} method, such as {example}."
    return Option(metavar="NAME", callback=lambda value: _one_of(value, method_names(task)), help=help)


def flag(name: str) -> str:
    """How the command spells a query's option."""
    return "--" + name.replace("_", "-")


def as_flag(name: str, declared: Declared | None = None, *, only: Sequence[str] = ()) -> Any:
    """The `Option` for one of a query's options: one that all searches share, or one `declared` for `only` some."""
    option = (declared or declared_options(VerdictOptions)[name]).option
    help = f"By {' or '.join(only)}: {option.help[0].lower()}{option.help[1:]}" if only else option.help
    if option.metavar == TIME:
        least, most = option.least or 0, option.most or math.inf
        help = f"{help} Type 90, or 1:30."
        return Option(
            flag(name), parser=lambda text: seconds(text, least, most), metavar=TIME, help=help, show_default=False
        )
    if option.metavar == TEMPO_RANGE:
        return Option(flag(name), metavar=TEMPO_RANGE, envvar="SONGKIN_TEMPO_RANGE", help=help)
    if declared and declared.type == bool | None:
        return Option(f"{flag(name)}/{flag('no_' + name)}", help=help, show_default=False)
    return Option(flag(name), min=option.least, max=option.most, metavar=option.metavar, help=help)


TempoRangeOption = Annotated[str | None, as_flag("tempo_range")]
StreamOption = Annotated[int | None, as_flag("stream")]
ShortlistOption = Annotated[int | None, as_flag("shortlist")]
ExhaustiveOption = Annotated[bool, as_flag("exhaustive")]
MinProbabilityOption = Annotated[float, as_flag("min_probability")]
FormatOption = Annotated[Format, Option("--format", help="How to print the results.")]
TrackFormatOption = Annotated[TrackFormat, Option("--format", help="How to print the results: also as a playlist.")]
CatalogueOption = Annotated[
    Path | None,
    Option("--catalogue", metavar="DIR", help="The catalogue. Default: SONGKIN_CATALOGUE, or your data folder."),
]
JobsOption = Annotated[int | None, Option(min=1, max=1024, metavar="N", help="Processes to use. Default: all cores.")]
SchedulerOption = Annotated[str | None, Option(metavar="ADDRESS", help="Do the work on this Dask scheduler's workers.")]
LyricsModelOption = Annotated[
    str | None, Option(metavar="NAME", help="Transcribe with this Whisper model: a name on Hugging Face, or a folder.")
]
ForceOption = Annotated[bool, Option("--force", help="Replace output files that exist.")]
MethodOption = Annotated[str | None, choice(method_names(), "Ours, or a published method.")]
CoverMethodOption = Annotated[str, _method_for("cover", "chang")]
RhythmMethodOption = Annotated[str, _method_for("rhythm", "marchand")]
AnalysisMethodOption = Annotated[str, choice(ANALYSIS_METHODS, "Ours, or a published method.")]
TimingMethodOption = Annotated[str, choice(TIMING_METHODS, "Ours, or a published method.")]


def not_both(shortlist: int | None, exhaustive: bool) -> None:
    """Refuse a shortlist for a search that is to have none."""
    if shortlist and exhaustive:
        raise BadParameter("give --shortlist or --exhaustive, not both")
