"""`songkin remove`."""

from typing import Annotated

from typer import Argument

from ..options import CatalogueOption, Format, FormatOption
from ..output import show


def remove(
    names: Annotated[
        list[str], Argument(metavar="TRACK", help="Ids, files or folders; or lists that `index` is to forget.")
    ],
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Remove tracks from the catalogue. The audio is not touched."""
    from ...index import Catalogue

    removed = Catalogue(catalogue).remove(names)
    show(
        format,
        {"removed": len(removed), "ids": [track.id for track in removed]},
        {"Tracks:": f"{len(removed)} removed"},
    )
