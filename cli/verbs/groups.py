"""`songkin groups`."""

from typing import Annotated

from typer import BadParameter, Option

from ...engine.settings import MIN_PROBABILITY
from ..families import print_groups
from ..options import (
    CatalogueOption,
    MinProbabilityOption,
    SchedulerOption,
    ShortlistOption,
    TrackFormat,
    TrackFormatOption,
)
from ..output import print_remark, progress_bar


def groups(
    copies: Annotated[
        bool, Option("--copies", help="Show only copies of one recording, and no other versions.")
    ] = False,
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: TrackFormatOption = TrackFormat.table,
) -> None:
    """Find every family of versions and duplicates in the catalogue. No audio is ever deleted.

    A later run examines only the new tracks.
    """
    if copies and min_probability != MIN_PROBABILITY:
        raise BadParameter("--min-probability does nothing with --copies, since a copy is certain")
    from ...index import Catalogue

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Grouping") as progress:
        found = opened.groups(
            shortlist=shortlist, min_probability=min_probability, copies_only=copies, progress=progress
        )
    if found or format is not TrackFormat.table:
        print_groups(found, format)
    else:
        print_remark("No duplicates were found." if copies else "No versions or duplicates were found.")
