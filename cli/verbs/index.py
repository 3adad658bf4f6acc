"""`songkin index`."""

from typing import Annotated, Any

from typer import Argument, BadParameter, Exit, Option

from ..options import (
    CatalogueOption,
    FormatOption,
    JobsOption,
    LyricsModelOption,
    MethodOption,
    SchedulerOption,
    StreamOption,
)
from ..output import progress_bar, report, say, show

#: So many extensions are named among the files that were not taken for audio.
_NAMED_EXTENSIONS = 12


def summary(done: Any) -> str:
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


def index(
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
    prune: Annotated[bool, Option("--prune", help="Remove the tracks whose files have been deleted.")] = False,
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
    from ...index import Catalogue, Progress

    is_rescan = not paths and not refresh and lyrics is None and lyrics_model is None
    if is_rescan and not Catalogue(catalogue).exists:
        raise BadParameter("name the music to index, as in `songkin index ~/Music`", param_hint="PATH")
    if is_rescan and any((exclude, prefer_tags, drop_field, chapters is not None, encoding, stream, method, shards)):
        cause = "without one, each folder and list keeps the options that it was last given"
        raise BadParameter(f"name the music that these options are for; {cause}", param_hint="PATH")

    with Catalogue(catalogue, scheduler=scheduler) as opened, progress_bar("Indexing") as draw:

        def progress(state: Progress) -> None:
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
