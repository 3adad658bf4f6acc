"""`songkin scan`."""

from typing import Annotated

from typer import Argument

from ...engine.settings import MIN_PROBABILITY
from ..matches import print_results
from ..options import CatalogueOption, Format, FormatOption, MinProbabilityOption, SchedulerOption, ShortlistOption
from ..output import print_json, progress_bar, warn


def scan(
    file: Annotated[str, Argument(metavar="LONG_FILE", help="A concert, a medley or a broadcast.")],
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """List which songs are played when in a long recording."""
    from ...index import Catalogue

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Scanning") as progress:
        result = opened.scan(file, shortlist=shortlist, min_probability=min_probability, progress=progress)
    warn(file, result.warning)
    if format is Format.json:
        print_json(result)
    else:
        print_results([result], format)
