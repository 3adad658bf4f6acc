"""`songkin export`."""

from typing import Annotated

from typer import Argument

from ..options import CatalogueOption, ForceOption, Format, FormatOption
from ..output import show, warn_if_misnamed


def export(
    file: Annotated[str, Argument(metavar="FILE", help="The Parquet file to write.")],
    force: ForceOption = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Write all tracks and their features to a Parquet file."""
    from ...index import Catalogue

    tracks = Catalogue(catalogue).export(file, force=force)
    warn_if_misnamed(file, ".parquet", "for CSV or JSON, use `songkin list --format`")
    show(format, {"tracks": tracks, "path": file}, {"Tracks:": f"{tracks} written to {file}"})
