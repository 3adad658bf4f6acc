"""`songkin demo`."""

import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Argument

from ...index.escaping import printable
from ..options import FormatOption
from ..output import print_json, progress_bar, report, say, show
from ..tables import print_remark
from .catalogue import summary
from .evaluate import cover_lines

_CAPTIONS = {
    "cover": "Search for a cover, played 3 semitones higher and 15% faster than its original",
    "rhythm": "Search by rhythm, with the drums of Blue Harbour at another tempo",
    "melody": "Search by melody, with the middle of Cedar Lane as someone might hum it",
}


def demo(
    folder: Annotated[Path | None, Argument(metavar="DIR", help="Keep the files here. Default: delete them.")] = None,
    format: FormatOption = "table",
) -> None:
    """Synthesise songs and covers, then index, query and evaluate."""
    from ...index import Catalogue, evaluate_covers
    from ...index.demo import make_demo
    from ..results import print_results

    with TemporaryDirectory(prefix="songkin-demo-", ignore_cleanup_errors=True) as temporary:
        home = folder or Path(temporary)
        say("Synthesising six songs, and a cover of each in another key, tempo and timbre")
        made = make_demo(home, with_mix=folder is not None)
        with (
            Catalogue(home / "catalogue") as catalogue,  # It is closed, because Windows cannot delete a mapped file.
            progress_bar("Indexing") as progress,
            ThreadPoolExecutor(1) as meanwhile,
        ):
            evaluating = meanwhile.submit(evaluate_covers, made.dataset, jobs=1)
            indexed = catalogue.add(made.originals, jobs=1, progress=progress)
            report("failed", indexed.failed)
            queries = {"cover": made.covers[0], "rhythm": made.drums, "melody": made.hum}
            answers = {by: catalogue.query(path, by=by, top=3) for by, path in queries.items()}
            scores = evaluating.result()

    if format == "json":
        print_json({"index": indexed, **answers, "evaluation": scores})
    elif format == "csv":
        print_results([answers["cover"]], format)
    else:
        print_remark(f"Index the originals: {summary(indexed)}", "1. ")
        for number, (by, answer) in enumerate(answers.items(), 2):
            print()
            print_remark(_CAPTIONS[by], f"{number}. ")
            print_results([replace(answer, query=os.path.relpath(answer.query, home))], format, by)
        print("\n5. Evaluate all six covers")
        show(format, scores, cover_lines(scores))
        again = f"songkin query {shlex.quote(str(made.covers[1]))} --catalogue {shlex.quote(str(home / 'catalogue'))}"
        print()
        if folder:
            print("Next:", printable(again))  # One line, however long, so that it can be pasted.
        else:
            print_remark("songkin index ~/Music, then songkin query SONG.mp3", "Next: ")
