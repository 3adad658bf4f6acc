"""Options that several verbs share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..engine.methods import (
    ANALYSIS_METHODS,
    DEFAULT,
    METHODS,
    PAPER_COVER_METHODS,
    PAPER_RHYTHM_METHODS,
    TIMING_METHODS,
)


class Format(StrEnum):
    """How results are printed."""

    table = "table"
    json = "json"
    csv = "csv"


def choice(names: tuple[str, ...], help: str, *flags: str) -> Any:
    """An option that takes one of `names`."""

    def checked(value: str | None) -> str | None:
        if value is not None and value not in names:
            raise BadParameter(f"{value!r} is not one of {', '.join(names)}")
        return value

    return Option(*flags, metavar="NAME", callback=checked, help=f"{help} One of: {', '.join(names)}.")


FormatOption = Annotated[Format, Option("--format", help="How to print the results.")]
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
        help="Tracks that vector search passes on to be scored. Default: by the size of the catalogue.",
    ),
]
ExhaustiveOption = Annotated[bool, Option("--exhaustive", help="Score every track, with no shortlist.")]
ForceOption = Annotated[bool, Option("--force", help="Replace output files that exist.")]
MethodOption = Annotated[str | None, choice(METHODS, "Ours, or a published method.")]
CoverMethodOption = Annotated[str, choice((DEFAULT, *PAPER_COVER_METHODS), "Ours, or a published method.")]
RhythmMethodOption = Annotated[str, choice((DEFAULT, *PAPER_RHYTHM_METHODS), "Ours, or a published method.")]
AnalysisMethodOption = Annotated[str, choice(ANALYSIS_METHODS, "Ours, or a published method.")]
TimingMethodOption = Annotated[str, choice(TIMING_METHODS, "Ours, or a published method.")]


def not_both(shortlist: int | None, exhaustive: bool) -> None:
    """Refuse a shortlist for a search that is to have none."""
    if shortlist and exhaustive:
        raise BadParameter("give --shortlist or --exhaustive, not both")
