"""`songkin list`."""

from dataclasses import fields
from itertools import chain
from typing import Annotated

from typer import Argument

from ..matches import id_cell, marked
from ..options import CatalogueOption, TempoRangeOption, TrackFormat, TrackFormatOption
from ..output import Detail, clock, plain, print_csv, print_json, print_remark, print_table, with_field_columns
from ..sources import as_tempo_range


def list_tracks(
    words: Annotated[
        list[str] | None, Argument(metavar="WORD", help="Only tracks with these in their tags, fields or path.")
    ] = None,
    tempo_range: TempoRangeOption = None,
    catalogue: CatalogueOption = None,
    format: TrackFormatOption = TrackFormat.table,
) -> None:
    """List the catalogue's tracks."""
    from ...index import Catalogue, Track, playlist

    opened = Catalogue(catalogue)
    tracks = opened.tracks(" ".join(words or ()), tempo_range=as_tempo_range(tempo_range))
    if format is TrackFormat.json:
        print_json(tracks)
    elif format is TrackFormat.csv:
        print_csv(
            *with_field_columns(map(plain, tracks), [field.name for field in fields(Track)], opened.field_names())
        )
    elif format is TrackFormat.m3u:
        print(playlist(tracks), end="")
    elif (first := next(tracks, None)) is None:
        print_remark(
            "No track has these words." if words else "The catalogue is empty; add music with `songkin index`."
        )
    else:
        rows = (
            {
                "id": id_cell(t.id),
                "title": marked(t.title, t.file_status),
                "artist": Detail(t.artist, t.artist),
                "duration": clock(t.duration),
                "bpm": t.tempo and round(t.tempo),
                "path": t.path + (f" at {clock(t.start)}" if t.part_of else ""),
            }
            for t in chain([first], tracks)
        )
        print_table(rows, right=("duration", "bpm"), spare=("path", "bpm", "duration", "id", "artist"))
