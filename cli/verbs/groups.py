"""`songkin groups`."""

from ..options import CatalogueOption, Format, FormatOption, SchedulerOption, ShortlistOption
from ..output import clock, plain, print_csv, print_json, print_table, progress_bar


def groups(
    shortlist: ShortlistOption = None,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Find every family of versions and duplicates in the catalogue."""
    from ...index import Catalogue

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Grouping") as progress:
        found = opened.groups(shortlist=shortlist, progress=progress)
    families = [
        [{"recording": n} | plain(track) for n, copies in enumerate(group.recordings, 1) for track in copies]
        for group in found
    ]
    rows = [{"group": n} | track for n, tracks in enumerate(families, 1) for track in tracks]
    columns = ["group", "recording", "id", "title", "artist", "duration", "path"]
    if format is Format.json:
        print_json([{"group": n, "tracks": tracks} for n, tracks in enumerate(families, 1)])
    elif format is Format.csv:
        print_csv(rows, columns)
    elif rows:
        lines = ({name: row[name] for name in columns} | {"duration": clock(row["duration"])} for row in rows)
        print_table(lines, right=("group", "recording", "duration"))
    else:
        print("No versions or duplicates were found.")
