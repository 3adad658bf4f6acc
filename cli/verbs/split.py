"""`songkin split`."""

from typing import Annotated

from typer import Argument, Option

from ..options import CatalogueOption, Format, FormatOption
from ..output import show


def split(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of the new catalogue.")],
    shards: Annotated[int, Option(min=2, max=4096, metavar="N", help="How many shards it gets.")],
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Copy the catalogue into shards, for a cluster to search."""
    from ...index import Catalogue

    made = Catalogue(catalogue).split(folder, shards).stats()
    show(format, made, {"Tracks:": f"{made.tracks} copied into {made.shards} shards in {made.catalogue}"})
