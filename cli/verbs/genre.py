"""`songkin genre train` and `songkin genre predict`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ... import engine, index
from ...engine.files import refuse_to_overwrite
from ...engine.methods import DEFAULT
from ..options import AnalysisMethodOption, ForceOption, FormatOption, JobsOption
from ..output import columns_of, progress_bar, report, say, show, show_all

_ModelOption = Annotated[Path, Option("--model", metavar="FILE", help="The model's file.")]
_DEFAULT_MODEL = Path("genre.npz")


def train(
    dataset: Annotated[str, Argument(metavar="DATASET", help="A folder with a subfolder per genre, or a CSV.")],
    model: _ModelOption = _DEFAULT_MODEL,
    tags: Annotated[bool, Option("--tags", help="Take each file's genre from its own tag.")] = False,
    method: AnalysisMethodOption = DEFAULT,
    jobs: JobsOption = None,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Learn genres from labelled music."""
    refuse_to_overwrite(model, force)
    with progress_bar("Training") as progress:
        trained, left_out = index.train_genre(dataset, tags=tags, method=method, jobs=jobs, progress=progress)
    trained.save(model)
    report("skipped", left_out)
    result = {"model": str(model), "method": method, "genres": trained.genres, "skipped": left_out}
    show(format, result, {"Model": model, "Genres": ", ".join(trained.genres)})


def predict(
    files: Annotated[list[str], Argument(metavar="FILE", help="Audio files, folders or playlists.")],
    model: _ModelOption = _DEFAULT_MODEL,
    format: FormatOption = "table",
) -> None:
    """Name the genre of each file."""
    from ...index.sources import files_named

    trained = engine.GenreModel.load(model)
    named = [file for name in files for file in files_named(name)]
    predictions = []
    for file in named:
        if not isinstance(file, str):
            report("error", [file])
            continue
        try:
            predictions.append(trained.predict(file))
        except engine.AudioError as error:  # One bad file does not stop the others.
            say(f"error: {error}")
    rows = ({"genre": one.genre, "votes": f"{one.votes[one.genre]:.0%}", "path": one.path} for one in predictions)
    show_all(format, predictions, columns_of(engine.GenrePrediction), rows, right=["votes"])
    if len(predictions) < len(named):
        raise Exit(1)
