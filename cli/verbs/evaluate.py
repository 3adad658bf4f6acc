"""`songkin evaluate`, with a verb for each task."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from typer import Argument, Option

from ... import index
from ...engine.limits import SHORTEST_SECONDS
from ...engine.methods import DEFAULT
from ..options import (
    AnalysisMethodOption,
    CoverMethodOption,
    ExhaustiveOption,
    ForceOption,
    Format,
    FormatOption,
    JobsOption,
    LyricsModelOption,
    RhythmMethodOption,
    ShortlistOption,
    TempoRangeOption,
    TimingMethodOption,
    not_both,
)
from ..output import columns_of, plain, print_csv, progress_bar, report, show
from ..tables import print_remark, print_table, terminal_width

_Scores = TypeVar("_Scores")

#: The characters of a terminal's width that a confusion matrix keeps for the numbers and names of its rows.
_CLASS_COLUMNS = 17
_WorksArgument = Annotated[
    str,
    Argument(
        metavar="DATASET",
        help="A folder with list1.list and list2.list, or with a subfolder for each work; or a CSV of path and label.",
    ),
]
_ClassesArgument = Annotated[
    str, Argument(metavar="DATASET", help="A folder with a subfolder for each class, or a CSV of path and label.")
]
_RanksOption = Annotated[bool, Option("--ranks", help="Give each query's rank.")]
_GroupOption = Annotated[
    str | None, Option(metavar="COLUMN", help="The CSV column that keeps related clips in one fold.")
]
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


def _run(evaluate: Callable[..., _Scores], dataset: str, **options: object) -> _Scores:
    """Call one of the `evaluate_` functions of `songkin.index` under a progress bar."""
    with progress_bar("Evaluating") as progress:
        return evaluate(dataset, progress=progress, **options)


def _retrieval_lines(scores: "index.CoverScores | index.MelodyScores") -> dict[str, str]:
    return {
        "Queries": f"{scores.queries}, against {scores.references} tracks",
        "Top-1": f"{scores.top1}/{scores.queries}",
        "Top-10": f"{scores.top10}/{scores.queries}",
        "MRR": f"{scores.mrr:.3f}",
    }


def _interval(bounds: tuple[float, float], sign: str = "") -> str:
    return f" (95% interval {bounds[0]:{sign}.3f} to {bounds[1]:{sign}.3f})"


def cover_lines(scores: "index.CoverScores", interval: bool = False) -> dict[str, str]:
    """The lines of the table, by their titles."""
    lines = _retrieval_lines(scores) | {
        "MAP": f"{scores.map:.3f}",
        "Mean rank": f"{scores.mean_rank:.2f}",
        "Shortlist kept": f"{scores.shortlist_kept}/{scores.true_covers} true covers",
    }
    if interval:
        lines["MRR"] += _interval(scores.mrr_interval)
        lines["MAP"] += _interval(scores.map_interval)
    if other := scores.against:
        lines["Against"] = f"{other.run}: better on {other.better} queries, and worse on {other.worse}"
        for title, difference, bounds, theirs in (
            ("MRR difference", other.mrr_difference, other.mrr_interval, other.mrr),
            ("MAP difference", other.map_difference, other.map_interval, other.map),
        ):
            lines[title] = f"{difference:+.3f}{_interval(bounds, '+')}, from its {theirs:.3f}"
    return lines


def print_confusion(confusion: dict[str, dict[str, int]]) -> None:
    """A row for each true class, and a numbered column for each predicted one. A terminal may get it in blocks."""
    print()
    print_remark("Rows are true classes; columns are predicted ones.")
    numbers = [str(n) for n in range(1, len(confusion) + 1)]
    counts = [dict(zip(numbers, row.values(), strict=True)) for row in confusion.values()]
    block_size = len(numbers)
    if width := terminal_width():
        digits = max(len(str(cell)) for row in counts for cell in (*row, *row.values()))
        block_size = max(1, (width - _CLASS_COLUMNS) // (digits + 2))
    for first in range(0, len(numbers), block_size):
        if first:
            print()
        block = numbers[first : first + block_size]
        rows = (
            {"": number, "class": name} | {column: row[column] for column in block}
            for number, name, row in zip(numbers, confusion, counts, strict=True)
        )
        print_table(rows, right=["", *numbers])


def _print_retrieval(
    scores: "index.CoverScores | index.MelodyScores", lines: dict[str, str], format: Format, *, with_ranks: bool
) -> None:
    """Print the scores, of which a table shows the `lines`, and on request each query's rank."""
    report("counted as a miss", scores.unreadable)
    if with_ranks and format == "csv":
        print_csv(scores.ranks, columns_of(index.QueryRank))
        return
    show(format, {name: value for name, value in plain(scores).items() if with_ranks or name != "ranks"}, lines)
    if with_ranks and format == "table":
        print()
        print_table(({"rank": r.rank, "work": r.label, "query": r.query} for r in scores.ranks), right=["rank"])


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


def covers(
    dataset: _WorksArgument,
    method: CoverMethodOption = DEFAULT,
    all_pairs: Annotated[
        bool, Option("--all-pairs", help="Each track against all others, not list 1 against 2.")
    ] = False,
    excerpt: Annotated[
        float | None, Option(min=SHORTEST_SECONDS, metavar="S", help="Query with the middle S seconds.")
    ] = None,
    ranks: _RanksOption = False,
    interval: Annotated[bool, Option("--interval", help="Print 95% bootstrap intervals.")] = False,
    shortlist: ShortlistOption = None,
    exhaustive: ExhaustiveOption = False,
    lyrics: Annotated[
        bool, Option("--lyrics", help="Use the words too, and transcribe those that are not written.")
    ] = False,
    lyrics_model: LyricsModelOption = None,
    run: Annotated[str | None, Option(metavar="FILE", help="Write every query's ranking, as a TREC run.")] = None,
    qrels: Annotated[str | None, Option(metavar="FILE", help="Write the true covers, as TREC's judgements.")] = None,
    against: Annotated[
        str | None, Option(metavar="RUN", help="Give the paired difference from this TREC run, with its interval.")
    ] = None,
    force: ForceOption = False,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure cover retrieval: MRR, MAP, top-1, top-10 and mean rank."""
    not_both(shortlist, exhaustive)
    scores = _run(
        index.evaluate_covers,
        dataset,
        method=method,
        all_pairs=all_pairs,
        excerpt=excerpt,
        shortlist=shortlist,
        exhaustive=exhaustive,
        lyrics=lyrics,
        lyrics_model=lyrics_model,
        run=run,
        qrels=qrels,
        against=against,
        force=force,
        jobs=jobs,
    )
    _print_retrieval(scores, cover_lines(scores, interval), format, with_ranks=ranks)


def melody(
    dataset: Annotated[
        str, Argument(metavar="DATASET", help="A folder with queries and songs, each with a subfolder for each tune.")
    ],
    ranks: _RanksOption = False,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure query by humming: top-1, top-10 and MRR."""
    scores = _run(index.evaluate_melody, dataset, jobs=jobs)
    lines = _retrieval_lines(scores)
    lines["Called"] = f"{scores.called} rightly, {scores.false_matches} wrongly"
    if scores.absent:
        lines["Left out"] = f"{scores.absent} hums of tunes with no song, of which {scores.absent_matched} got a match"
    _print_retrieval(scores, lines, format, with_ranks=ranks)


def rhythm(
    dataset: _ClassesArgument,
    method: RhythmMethodOption = DEFAULT,
    group: _GroupOption = None,
    prefer_tempo: Annotated[bool, Option("--prefer-tempo", help="Let another tempo lower the score.")] = False,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure how well rhythm tells styles apart.

    Each clip is classified by a weighted vote of its nearest neighbours, in ten folds.
    """
    scores = _run(index.evaluate_rhythm, dataset, method=method, group=group, prefer_tempo=prefer_tempo, jobs=jobs)
    report("counted as an error", scores.unreadable)
    accuracy = scores.accuracy_other_tempi
    other = "no two classes span enough tempi" if accuracy is None else f"{accuracy:.3f}"
    lines = {
        "Clips": f"{scores.clips}, in {scores.folds} folds",
        "Accuracy": f"{scores.accuracy:.3f}",
        "Accuracy from other tempi": f"{other} ({scores.labelled_tempi} tempi from labels)",
        "MRR": f"{scores.mrr:.3f}",
        "MAP": f"{scores.map:.3f}",
    }
    show(format, scores, lines)
    if format == "table":
        print_confusion(scores.confusion)


def beats(
    dataset: _LabelledAudioArgument,
    method: TimingMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure beat tracking against .beats files."""
    _print_measures(_run(index.evaluate_beats, dataset, method=method, jobs=jobs), format)


def tempo(
    dataset: _LabelledAudioArgument,
    tempo_range: TempoRangeOption = None,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure the tempo against .beats files.

    A tempo is right within 4%. The second figure also accepts twice, three times, a half and a third of it.
    """
    _print_measures(_run(index.evaluate_tempo, dataset, tempo_range=tempo_range, jobs=jobs), format)


def onsets(
    dataset: _LabelledAudioArgument,
    method: TimingMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure onset detection against .onsets files."""
    _print_measures(_run(index.evaluate_onsets, dataset, method=method, jobs=jobs), format)


def chords(
    dataset: _LabelledAudioArgument,
    method: AnalysisMethodOption = DEFAULT,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure chord recognition against .lab files."""
    _print_measures(_run(index.evaluate_chords, dataset, method=method, jobs=jobs), format)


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
    _print_measures(_run(index.evaluate_key, dataset, method=method, jobs=jobs), format)


def genre(
    dataset: _ClassesArgument,
    method: AnalysisMethodOption = DEFAULT,
    repeats: Annotated[int, Option(min=1, max=1000, metavar="N", help="Random 5-fold splits to average.")] = 10,
    group: _GroupOption = None,
    jobs: JobsOption = None,
    format: FormatOption = "table",
) -> None:
    """Measure how well genres are learnt.

    Each track is classified by a model that was trained without it, in five folds.
    """
    scores = _run(index.evaluate_genre, dataset, method=method, repeats=repeats, group=group, jobs=jobs)
    report("counted as an error", scores.unreadable)
    accuracy = f"{scores.accuracy:.3f} (deviation {scores.deviation:.3f} over {scores.repeats} repeats)"
    show(format, scores, {"Tracks": scores.tracks, "Accuracy": accuracy})
    if format == "table":
        print_confusion(scores.confusion)
