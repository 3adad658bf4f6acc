"""The verbs that look after a catalogue: `list`, `stats`, `remove`, `check`, `rebuild`, `export` and `split`."""

from typing import Annotated

from typer import Argument, Exit, Option

from ... import index
from ..options import CatalogueOption, ForceOption, FormatOption, SchedulerOption, TempoRangeOption, TrackFormatOption
from ..output import clock, columns_of, print_csv, print_json, progress_bar, report, show, warn_if_misnamed
from ..tables import print_table

#: How `stats` describes the tracks whose words come from each source.
_SOURCES_OF_WORDS = {
    "tags": "from tags",
    "lrc": "from .lrc files",
    "transcript": "transcribed",
    "unsung": "where nobody sings",
}


def list_tracks(
    words: Annotated[
        list[str] | None,
        Argument(metavar="WORD", help="List only tracks with all these in their tags, fields or path."),
    ] = None,
    tempo_range: TempoRangeOption = None,
    catalogue: CatalogueOption = None,
    format: TrackFormatOption = "table",
) -> None:
    """List the catalogue's tracks."""
    from ..matches import marked

    opened = index.Catalogue(catalogue)
    tracks = opened.tracks(" ".join(words or ()), tempo_range=tempo_range)
    if format == "json":
        print_json(tracks)
    elif format == "csv":
        print_csv(tracks, columns_of(index.Track), field_names=opened.field_names())
    elif format == "m3u":
        print(index.playlist(tracks), end="")
    else:
        rows = (
            {
                "id": track.id,
                "title": marked(track.title, track.file_status),
                "artist": track.artist,
                "duration": clock(track.duration),
                "bpm": track.tempo and round(track.tempo),
                "path": f"{track.path} at {clock(track.start)}" if track.part_of else track.path,
            }
            for track in tracks
        )
        if_empty = "No track has these words." if words else "The catalogue is empty; add music with `songkin index`."
        print_table(rows, spare=("path", "bpm", "duration", "id", "artist"), if_empty=if_empty)


def stats(catalogue: CatalogueOption = None, format: FormatOption = "table") -> None:
    """Show what the catalogue holds, and how its files were read."""
    found = index.Catalogue(catalogue).stats()
    words = [f"{found.words[source]} {text}" for source, text in _SOURCES_OF_WORDS.items() if found.words[source]]
    waiting = found.words["waiting"]
    lines = {
        "Catalogue": found.catalogue,
        "Made from": ", ".join(found.sources) or None,
        "Tracks": found.tracks,
        "Playing time": clock(found.duration),
        "From the AAC bitstream": found.readers["aac"],
        "From the MP3 bitstream": found.readers["mp3"],
        "Decoded": found.readers["decoded"],
        "Codecs": ", ".join(f"{name} {count}" for name, count in found.codecs.items()) or None,
        "Skipped files": found.skipped,
        "Failed files": found.failed,
        "Stored features": ", ".join(f"{name} {count}" for name, count in found.features.items()),
        "Missing or old features": f"{found.outdated} tracks; run `songkin index`" if found.outdated else None,
        "Tracks with words": found.features["words"],
        "Words": ", ".join(words) or None,
        "Waiting for a transcript": f"{waiting} tracks; run `songkin index --lyrics`" if waiting else None,
        "Transcribes with": found.lyrics_model if found.transcribes else None,
        "Method": found.method,
        "Shards": found.shards,
        "Vector index": found.vector_index,
        "Size": f"{found.bytes / 1e6:,.1f} MB",
        "Format version": found.format_version,
    }
    show(format, found, lines)


def remove(
    names: Annotated[
        list[str],
        Argument(metavar="TRACK", help="Ids, files or folders. Name a playlist or a CSV file to stop rescanning it."),
    ],
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Remove tracks from the catalogue. The audio is not touched."""
    ids = [track.id for track in index.Catalogue(catalogue).remove(names)]
    show(format, {"removed": len(ids), "ids": ids}, {"Tracks:": f"{len(ids)} removed"})


def check(catalogue: CatalogueOption = None, format: FormatOption = "table") -> None:
    """Check everything that the catalogue stores for damage."""
    problems = index.Catalogue(catalogue).check()
    report("problem", problems)
    outcome = f"{len(problems)} problem(s)" if problems else "no faults found"
    show(format, {"ok": not problems, "problems": problems}, {"Catalogue:": outcome})
    if problems:
        raise Exit(1)


def rebuild(
    scheduler: SchedulerOption = None, catalogue: CatalogueOption = None, format: FormatOption = "table"
) -> None:
    """Make the search indexes anew. No audio is needed."""
    with index.Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Rebuilding") as progress:
        opened.rebuild(progress=progress)
        tracks = opened.stats().tracks
    show(format, {"tracks": tracks}, {"Vectors:": f"rebuilt for {tracks} tracks"})


def export(
    file: Annotated[str, Argument(metavar="FILE", help="The Parquet file to write.")],
    force: ForceOption = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Write all tracks and their features to a Parquet file."""
    tracks = index.Catalogue(catalogue).export(file, force=force)
    warn_if_misnamed(file, ".parquet", "for CSV or JSON, use `songkin list --format`")
    show(format, {"tracks": tracks, "path": file}, {"Tracks:": f"{tracks} written to {file}"})


def split(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of the new catalogue.")],
    shards: Annotated[int, Option(min=2, max=4096, metavar="N", help="The number of parts to divide it into.")],
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Copy the catalogue into shards, for a cluster to search."""
    made = index.Catalogue(catalogue).split(folder, shards).stats()
    show(format, made, {"Tracks:": f"{made.tracks} copied into {made.shards} shards in {made.catalogue}"})
