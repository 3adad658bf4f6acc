"""The verbs that fill and look after a catalogue: `index`, `list`, `stats`, `remove`, `check` and so on."""

from typing import Annotated, Any

from typer import Argument, BadParameter, Exit, Option

from ... import index
from ..options import (
    CatalogueOption,
    ForceOption,
    FormatOption,
    JobsOption,
    LyricsModelOption,
    MethodOption,
    SchedulerOption,
    StreamOption,
    TempoRangeOption,
    TrackFormatOption,
)
from ..output import clock, columns_of, print_csv, print_json, progress_bar, report, say, show, warn_if_misnamed
from ..tables import print_table

#: So many extensions are named among the files that were not taken for audio.
_NAMED_EXTENSIONS = 12
#: How `stats` describes the tracks whose words come from each source.
_SOURCES_OF_WORDS = {
    "tags": "from tags",
    "lrc": "from .lrc files",
    "transcript": "transcribed",
    "unsung": "where nobody sings",
}


def summary(done: "index.IndexReport") -> str:
    """An `IndexReport` in one line."""
    counts = {
        "added": done.added - done.replaced,
        "analysed again": done.replaced,
        "unchanged": done.unchanged,
        "moved": done.moved,
        "pruned": done.pruned,
        "songs cut from albums": done.songs,
        "with a new .lrc file": done.lrc_files,
        "transcribed": done.transcribed,
        "missing": done.missing,
        "offline": done.offline,
        "skipped": len(done.skipped),
        "failed": len(done.failed),
    }
    return ", ".join(f"{count} {name}" for name, count in counts.items() if count or name == "added")


def _passed_over(counts: dict[str, int]) -> str | None:
    """The commonest kinds of file that were not taken for audio, in one line."""
    kinds = [f"{count} {extension or 'with no extension'}" for extension, count in counts.items()]
    if others := sum(list(counts.values())[_NAMED_EXTENSIONS:]):
        kinds[_NAMED_EXTENSIONS:] = [f"{others} others"]
    return ", ".join(kinds) or None


def index_music(
    paths: Annotated[
        list[str] | None,
        Argument(
            metavar="PATH",
            help="Audio files, folders, playlists, CSV files or cue sheets. Default: rescan the folders and lists that "
            "you have indexed before, each with the options that you gave it.",
        ),
    ] = None,
    jobs: JobsOption = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Leave out the files and folders that match, in rescans too.")
    ] = None,
    prune: Annotated[bool, Option("--prune", help="Remove the tracks in these folders whose files have gone.")] = False,
    retry: Annotated[bool, Option("--retry", help="Try again the files that were skipped or failed.")] = False,
    refresh: Annotated[
        bool, Option("--refresh", help="With no PATH: only bring old or missing features up to date.")
    ] = False,
    prefer_tags: Annotated[
        bool,
        Option(
            "--prefer-tags",
            help="Use these files' tags again, in place of the titles, artists and fields that a CSV file gave them.",
        ),
    ] = False,
    drop_field: Annotated[
        list[str] | None, Option(metavar="NAME", help="Forget this field, which a CSV file gave these files.")
    ] = None,
    chapters: Annotated[bool | None, Option(help="Make a track of each chapter of a file, or undo that.")] = None,
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="The code page of tags and lists that are not Unicode, such as cp1251; or auto."),
    ] = None,
    stream: StreamOption = None,
    lyrics: Annotated[
        bool | None,
        Option(
            help="From now on, transcribe the tracks that have no lyrics; or stop that. With no PATH, do all tracks."
        ),
    ] = None,
    lyrics_model: LyricsModelOption = None,
    verbose: Annotated[bool, Option("--verbose", help="Name each track once it is safely stored.")] = False,
    method: MethodOption = None,
    shards: Annotated[
        int | None, Option(min=1, max=4096, metavar="N", help="Divide a new catalogue into N parts, for a cluster.")
    ] = None,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Add music to the catalogue, or bring it up to date. Unchanged files are not read again."""
    if lyrics is False and lyrics_model is not None:
        raise BadParameter("give --no-lyrics or --lyrics-model, not both")
    is_rescan = not paths and not refresh and lyrics is None and lyrics_model is None
    if is_rescan and not index.Catalogue(catalogue).exists:
        raise BadParameter("name the music to index, as in `songkin index ~/Music`", param_hint="PATH")
    if is_rescan and any((exclude, prefer_tags, drop_field, chapters is not None, encoding, stream, method, shards)):
        cause = "without one, each folder and list keeps the options that it was last given"
        raise BadParameter(f"name the music that these options are for; {cause}", param_hint="PATH")

    with index.Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Indexing") as draw:

        def progress(state: index.Progress) -> None:
            draw(state)
            for path in state.stored if verbose else ():
                say(f"{'transcribed' if state.stage else 'stored'}: {path}")

        common: dict[str, Any] = {"jobs": jobs, "prune": prune, "retry": retry, "progress": progress}
        if is_rescan:
            done = opened.rescan(**common)
        else:
            done = opened.add(
                paths or (),
                refresh=refresh,
                exclude=exclude or (),
                prefer_tags=prefer_tags,
                drop_fields=drop_field or (),
                chapters=chapters,
                encoding=encoding,
                stream=stream,
                method=method,
                shards=shards,
                lyrics=lyrics,
                lyrics_model=lyrics_model,
                **common,
            )
    report("warning", done.warnings)
    report("skipped", done.skipped)
    report("failed", done.failed)
    show(format, done, {"Tracks:": summary(done), "Passed over:": _passed_over(done.passed_over)})
    if done.failed:
        raise Exit(1)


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
    from ..results import marked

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
