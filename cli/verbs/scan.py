"""`songkin scan`."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from ...engine.settings import MIN_PROBABILITY
from ..matches import print_results, print_scan
from ..options import CatalogueOption, Format, MinProbabilityOption, SchedulerOption, ShortlistOption
from ..output import print_json, progress_bar, warn


class ScanFormat(StrEnum):
    """`Format`, and two more that other programs read."""

    table = "table"
    json = "json"
    csv = "csv"
    cue = "cue"
    labels = "labels"


def scan(
    file: Annotated[str, Argument(metavar="LONG_FILE", help="A concert, a medley or a broadcast.")],
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: Annotated[
        ScanFormat, Option("--format", help="How to print the results: also as a cue sheet, or as Audacity labels.")
    ] = ScanFormat.table,
) -> None:
    """List which songs are played when in a long recording."""
    from ...index import Catalogue

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Scanning") as progress:
        result = opened.scan(file, shortlist=shortlist, min_probability=min_probability, progress=progress)
    warn(file, result.warning)
    if format is ScanFormat.table:
        print_scan(result)
    elif format is ScanFormat.json:
        print_json(result)
    elif format is ScanFormat.csv:
        print_results([result], Format.csv)
    else:
        print(result.cue_sheet() if format is ScanFormat.cue else result.labels(), end="")
