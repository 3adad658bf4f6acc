"""`songkin scan`."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

from ...engine.errors import AudioError
from ...engine.settings import MIN_PROBABILITY
from ..matches import print_results, print_scan
from ..options import CatalogueOption, MinProbabilityOption, SchedulerOption, ShortlistOption, StreamOption
from ..output import print_json, progress_bar, warn
from ..sources import with_stdin


class ScanFormat(StrEnum):
    """`Format`, and three more that other programs read."""

    table = "table"
    json = "json"
    csv = "csv"
    m3u = "m3u"
    cue = "cue"
    labels = "labels"


def scan(
    file: Annotated[str, Argument(metavar="LONG_FILE", help="A concert, a mix or a broadcast; or - for stdin.")],
    stream: StreamOption = None,
    shortlist: ShortlistOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    lyrics: Annotated[
        bool | None,
        Option(
            "--lyrics/--no-lyrics",
            help="Transcribe what the music leaves unexplained, or use no words. By default, as `index` was told.",
            show_default=False,
        ),
    ] = None,
    scheduler: SchedulerOption = None,
    catalogue: CatalogueOption = None,
    format: Annotated[
        ScanFormat,
        Option("--format", help="How to print the results: also as a playlist, a cue sheet or Audacity labels."),
    ] = ScanFormat.table,
) -> None:
    """List which songs are played when in a long recording."""
    from ...index import Catalogue

    with (
        Catalogue(catalogue, scheduler=scheduler) as opened,
        progress_bar("Scanning") as progress,
        with_stdin([file]) as (path,),
    ):
        try:
            found = opened.scan(
                path,
                shortlist=shortlist,
                min_probability=min_probability,
                stream=stream,
                lyrics=lyrics,
                progress=progress,
            )
        except AudioError as error:
            raise AudioError(file, error.reason) from None
    result = replace(found, query=file)
    warn(file, result.warning)
    if format is ScanFormat.table:
        print_scan(result)
    elif format is ScanFormat.json:
        print_json(result)
    elif format in (ScanFormat.csv, ScanFormat.m3u):
        print_results([result], format)
    else:
        print(result.cue_sheet() if format is ScanFormat.cue else result.labels(), end="")
