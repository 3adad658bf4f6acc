"""`songkin list`."""

from dataclasses import fields
from typing import Annotated

from typer import Argument

from ..options import CatalogueOption, Format, FormatOption
from ..output import clock, plain, print_csv, print_json, print_table


def list_tracks(
    words: Annotated[
        list[str] | None, Argument(metavar="WORD", help="Only tracks with these in their tags or path.")
    ] = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """List the catalogue's tracks."""
    from ...index import Catalogue, Track

    tracks = Catalogue(catalogue).tracks(" ".join(words or ()))
    if format is Format.json:
        print_json(tracks)
    elif format is Format.csv:
        print_csv(map(plain, tracks), [field.name for field in fields(Track)])
    else:
        rows = (
            {
                "id": t.id,
                "title": t.title,
                "artist": t.artist,
                "duration": clock(t.duration),
                "bpm": t.tempo and round(t.tempo),
                "path": t.path + (f" at {clock(t.start)}" if t.part_of else ""),
            }
            for t in tracks
        )
        print_table(rows, right=("duration", "bpm"))
