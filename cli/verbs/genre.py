"""`songkin genre train` and `songkin genre predict`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ...engine.errors import AudioError
from ...engine.files import refuse_to_overwrite
from ...engine.methods import DEFAULT
from ..options import AnalysisMethodOption, ForceOption, Format, FormatOption, JobsOption
from ..output import plain, print_csv, print_json, print_table, progress_bar, report, say, show

_Model = Annotated[Path, Option("--model", metavar="FILE", help="The model's file.")]
_DEFAULT_MODEL = Path("genre.npz")


def train(
    dataset: Annotated[str, Argument(metavar="DATASET", help="A folder with a subfolder per genre, or a CSV.")],
    model: _Model = _DEFAULT_MODEL,
    tags: Annotated[bool, Option("--tags", help="Take each file's genre from its own tag.")] = False,
    method: AnalysisMethodOption = DEFAULT,
    jobs: JobsOption = None,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Learn genres from labelled music."""
    from ...index import train_genre

    refuse_to_overwrite(model, force)
    with progress_bar("Training") as progress:
        trained, left_out = train_genre(dataset, tags=tags, method=method, jobs=jobs, progress=progress)
    trained.save(model)
    report("skipped", left_out)
    result = {"model": str(model), "method": method, "genres": trained.genres, "skipped": left_out}
    show(format, result, {"Model": model, "Genres": ", ".join(trained.genres)})


def predict(
    files: Annotated[list[str], Argument(metavar="FILE", help="Audio files.")],
    model: _Model = _DEFAULT_MODEL,
    format: FormatOption = Format.table,
) -> None:
    """Name the genre of each file."""
    from ...engine import GenreModel

    trained, results = GenreModel.load(model), []
    for file in files:
        try:
            results.append(trained.predict(file))
        except AudioError as error:
            say(f"error: {error}")
    if format is Format.json:
        print_json(results)
    elif format is Format.csv:
        print_csv(map(plain, results), ["path", "genre", "votes"])
    else:
        print_table(
            ({"genre": r.genre, "votes": f"{r.votes[r.genre]:.0%}", "path": r.path} for r in results), right=["votes"]
        )
    if len(results) < len(files):
        raise Exit(1)
