"""`songkin evaluate beats`, `onsets`, `chords` and `genre`."""

from typing import Annotated

from typer import Argument, Option

from ...engine.methods import DEFAULT
from ..options import AnalysisMethodOption, Format, FormatOption, JobsOption, TimingMethodOption
from ..output import plain, progress_bar, report, show
from .evaluate import DatasetArgument, GroupOption, print_confusion

_Beside = Annotated[str, Argument(metavar="DATASET", help="A folder, or a CSV, of audio with label files beside it.")]
_TITLES = {"f_measure": "F-measure", "cmlc": "CMLc", "cmlt": "CMLt", "amlc": "AMLc", "amlt": "AMLt"}


def _run(name: str, dataset: str, method: str, jobs: int | None, format: Format) -> None:
    from ... import index

    with progress_bar("Evaluating") as progress:
        scores = getattr(index, f"evaluate_{name}")(dataset, method=method, jobs=jobs, progress=progress)
    report("counted as an error", scores.unreadable)
    lines = {"Tracks": f"{scores.tracks}" + f" ({scores.unlabelled} more have no labels)" * bool(scores.unlabelled)}
    lines |= {_TITLES.get(key, key.capitalize()): f"{value:.3f}" for key, value in scores.measures.items()}
    flat = plain(scores)
    show(format, flat.pop("measures") | flat, lines)


def beats(
    dataset: _Beside, method: TimingMethodOption = DEFAULT, jobs: JobsOption = None, format: FormatOption = Format.table
) -> None:
    """Measure beat tracking against .beats files."""
    _run("beats", dataset, method, jobs, format)


def onsets(
    dataset: _Beside, method: TimingMethodOption = DEFAULT, jobs: JobsOption = None, format: FormatOption = Format.table
) -> None:
    """Measure onset detection against .onsets files."""
    _run("onsets", dataset, method, jobs, format)


def chords(
    dataset: _Beside,
    method: AnalysisMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Measure chord recognition against .lab files."""
    _run("chords", dataset, method, jobs, format)


def genre(
    dataset: DatasetArgument,
    method: AnalysisMethodOption = DEFAULT,
    repeats: Annotated[int, Option(min=1, max=1000, metavar="N", help="Random 5-fold splits to average.")] = 10,
    group: GroupOption = None,
    jobs: JobsOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Measure genre classification, with repeated 5-fold splits by track."""
    from ...index import evaluate_genre

    with progress_bar("Evaluating") as progress:
        scores = evaluate_genre(dataset, method=method, repeats=repeats, group=group, jobs=jobs, progress=progress)
    report("counted as an error", scores.unreadable)
    accuracy = f"{scores.accuracy:.3f} (deviation {scores.deviation:.3f} over {scores.repeats} repeats)"
    show(format, scores, {"Tracks": scores.tracks, "Accuracy": accuracy})
    if format is Format.table:
        print_confusion(scores.confusion)


VERBS = (beats, onsets, chords, genre)
