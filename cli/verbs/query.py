"""`songkin query`."""

from typing import Annotated

from typer import Argument, BadParameter, Exit, Option

from ...engine.errors import AudioError
from ...engine.limits import LONGEST_HOURS, SHORTEST_SECONDS
from ...engine.settings import MIN_PROBABILITY
from ..matches import print_results
from ..options import (
    CatalogueOption,
    ExhaustiveOption,
    Format,
    FormatOption,
    MinProbabilityOption,
    SchedulerOption,
    ShortlistOption,
    choice,
    not_both,
)
from ..output import say, warn


def query(
    files: Annotated[list[str], Argument(metavar="FILE", help="The audio to search for.")],
    by: Annotated[str, choice(("cover", "rhythm"), "What must be alike.")] = "cover",
    top: Annotated[int, Option(min=1, max=10_000, metavar="N", help="Matches to show.")] = 10,
    start: Annotated[float, Option(min=0, max=LONGEST_HOURS * 3600, metavar="S", help="Start at this second.")] = 0.0,
    duration: Annotated[float | None, Option(min=SHORTEST_SECONDS, metavar="S", help="Use this many seconds.")] = None,
    tempo_within: Annotated[
        float | None,
        Option(min=0, max=1000, metavar="PERCENT", help="With --by rhythm: stay this near in tempo."),
    ] = None,
    shortlist: ShortlistOption = None,
    exhaustive: ExhaustiveOption = False,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Find other versions of a song, or tracks with its rhythm."""
    not_both(shortlist, exhaustive)
    if tempo_within is not None and by != "rhythm":
        raise BadParameter("--tempo-within needs --by rhythm")
    from ...index import Catalogue

    results = []
    with Catalogue(catalogue, scheduler=scheduler) as opened:
        for file in files:
            try:
                result = opened.query(
                    file,
                    by=by,
                    top=top,
                    start=start,
                    duration=duration,
                    shortlist=shortlist,
                    exhaustive=exhaustive,
                    min_probability=min_probability,
                    tempo_within=tempo_within,
                )
            except AudioError as error:
                say(f"error: {error}")
                continue
            results.append(result)
            warn(file, result.warning)
            if result.note and format is not Format.table:
                say(f"{file}: {result.note}")
    print_results(results, format, by)
    if len(results) < len(files):
        raise Exit(1)
