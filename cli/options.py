"""Options that several verbs share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..engine.methods import ANALYSIS_METHODS, TIMING_METHODS, method_names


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


FormatOption = Annotated[Format, Option("--format", help="How to print the results.")]
TrackFormatOption = Annotated[TrackFormat, Option("--format", help="How to print the results: also as a playlist.")]
TempoRangeOption = Annotated[
    str | None,
    Option(
        metavar="LOW-HIGH",
        envvar="SONGKIN_TEMPO_RANGE",
        help="The beats a minute that you count in, such as 90-180. Tempi are halved or doubled to lie there.",
    ),
]
PreferTempoOption = Annotated[bool, Option("--prefer-tempo", help="By rhythm: let another tempo lower the score.")]
StreamOption = Annotated[
    int | None, Option(min=1, max=1000, metavar="N", help="Use this audio stream of a video, counted from 1.")
]
CatalogueOption = Annotated[
    Path | None,
    Option("--catalogue", metavar="DIR", help="The catalogue. Default: SONGKIN_CATALOGUE, or your data folder."),
]
JobsOption = Annotated[int | None, Option(min=1, max=1024, metavar="N", help="Processes to use. Default: all cores.")]
SchedulerOption = Annotated[str | None, Option(metavar="ADDRESS", help="Do the work on this Dask scheduler's workers.")]
ShortlistOption = Annotated[
    int | None,
    Option(
        min=1,
        max=1_000_000,
        metavar="N",
        help="Tracks that vector search picks in each shard. Default: by the size of the catalogue.",
    ),
]
ExhaustiveOption = Annotated[bool, Option("--exhaustive", help="Give every track the first pass, with no shortlist.")]
MinProbabilityOption = Annotated[
    float,
    Option(min=0, max=1, metavar="P", help="Call a match from this probability. Lower misses less, and errs more."),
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
