"""`songkin groups`."""

from ...engine.settings import MIN_PROBABILITY
from ..matches import plain_groups
from ..options import CatalogueOption, Format, FormatOption, MinProbabilityOption, SchedulerOption, ShortlistOption
from ..output import clock, print_csv, print_json, print_table, progress_bar


def groups(
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Find every family of versions and duplicates in the catalogue."""
    from ...index import Catalogue

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Grouping") as progress:
        found = opened.groups(shortlist=shortlist, min_probability=min_probability, progress=progress)
    families = plain_groups(found)
    rows = [{"group": family["group"]} | track for family in families for track in family["tracks"]]
    columns = ["group", "recording", "id", "title", "artist", "duration", "path"]
    if format is Format.json:
        print_json(families)
    elif format is Format.csv:
        print_csv(rows, columns)
    elif rows:
        lines = ({name: row[name] for name in columns} | {"duration": clock(row["duration"])} for row in rows)
        print_table(lines, right=("group", "recording", "duration"))
    else:
        print("No versions or duplicates were found.")
