"""`songkin evaluate beats`, `tempo`, `onsets`, `chords`, `key` and `genre`."""

from typing import Annotated

from typer import Argument, Option

from ... import index
from ...engine.methods import DEFAULT
from ..options import AnalysisMethodOption, Format, FormatOption, JobsOption, TempoRangeOption, TimingMethodOption
from ..output import plain, report, show
from .evaluate import ClassesArgument, GroupOption, print_confusion, run_evaluation

_LabelledAudioArgument = Annotated[
    str, Argument(metavar="DATASET", help="A folder, or a CSV, of audio with label files beside it.")
]
#: The measures whose title in the table is not just their name with a capital.
_TITLES = {
    "f_measure": "F-measure",
    "cmlc": "CMLc",
    "cmlt": "CMLt",
    "amlc": "AMLc",
    "amlt": "AMLt",
    "accuracy_any_octave": "At any octave",
    "weighted": "MIREX score",
}


def _print_measures(scores: "index.AnnotationScores", format: Format) -> None:
    report("counted as an error", scores.unreadable)
    rows = {"Tracks": str(scores.tracks)}
    if scores.unlabelled:
        rows["Tracks"] += f" ({scores.unlabelled} more have no labels)"
    for name, value in scores.measures.items():
        rows[_TITLES.get(name, name.capitalize())] = f"{value:.3f}"

    # In JSON and CSV, each measure is a field of its own.
    other_fields = plain(scores)
    measures = other_fields.pop("measures")
    show(format, measures | other_fields, rows)


def beats(
    dataset: _LabelledAudioArgument,
    method: TimingMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure beat tracking against .beats files."""
    _print_measures(run_evaluation(index.evaluate_beats, dataset, method=method, jobs=jobs), format)


def tempo(
    dataset: _LabelledAudioArgument,
    tempo_range: TempoRangeOption = None,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure the tempo against .beats files.

    A tempo is right within 4%. The second figure also accepts twice, three times, a half and a third of it.
    """
    _print_measures(run_evaluation(index.evaluate_tempo, dataset, tempo_range=tempo_range, jobs=jobs), format)


def onsets(
    dataset: _LabelledAudioArgument,
    method: TimingMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure onset detection against .onsets files."""
    _print_measures(run_evaluation(index.evaluate_onsets, dataset, method=method, jobs=jobs), format)


def chords(
    dataset: _LabelledAudioArgument,
    method: AnalysisMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure chord recognition against .lab files."""
    _print_measures(run_evaluation(index.evaluate_chords, dataset, method=method, jobs=jobs), format)


def key(
    dataset: Annotated[
        str, Argument(metavar="DATASET", help="A CSV of path and key, or a folder with keys.csv or with .key files.")
    ],
    method: AnalysisMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure the key against a table of keys.

    The second figure also gives some credit for the fifth above, and for the relative and the parallel key.
    """
    _print_measures(run_evaluation(index.evaluate_key, dataset, method=method, jobs=jobs), format)


def genre(
    dataset: ClassesArgument,
    method: AnalysisMethodOption = DEFAULT,
    repeats: Annotated[int, Option(min=1, max=1000, metavar="N", help="Random 5-fold splits to average.")] = 10,
    group: GroupOption = None,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure how well genres are learnt.

    Each track is classified by a model that was trained without it, in five folds.
    """
    scores = run_evaluation(index.evaluate_genre, dataset, method=method, repeats=repeats, group=group, jobs=jobs)
    report("counted as an error", scores.unreadable)
    accuracy = f"{scores.accuracy:.3f} (deviation {scores.deviation:.3f} over {scores.repeats} repeats)"
    show(format, scores, {"Tracks": scores.tracks, "Accuracy": accuracy})
    if format == "table":
        print_confusion(scores.confusion)
