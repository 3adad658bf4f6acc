"""`songkin analyze`, with its label files and its picture, and `songkin genre`.

Beats, onsets and chords are tab-separated text that mir_eval, Audacity and Sonic Visualiser read. Events are a CSV.
Times are in seconds.
"""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ... import engine, index
from ...engine.files import refuse_to_overwrite, replacing
from ...engine.methods import DEFAULT
from ..options import AnalysisMethodOption, ForceOption, FormatOption, JobsOption, TempoRangeOption, TimingMethodOption
from ..output import as_csv, clock, columns_of, progress_bar, report, say, show, show_all, warn
from ..tables import terminal_width

_BEATS_SHOWN = 8
_LINE_COLUMNS = 100

_EVENTS_SUFFIX = "events.csv"
#: An event's times, and then its `description`.
_EVENT_COLUMNS = [
    "start",
    "end",
    *(f"bark_{band}" for band in range(1, 26)),
    "onset_loudness",
    "peak_loudness",
    "peak_place",
    "end_loudness",
    "length",
]


def analyze(
    file: Annotated[str, Argument(metavar="FILE", help="An audio file.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="Write .beats, .onsets and .lab files into this folder."),
    ] = None,
    events: Annotated[bool, Option("--events", help="Also cut it into events, and export and draw those.")] = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw it all, as PNG, SVG or PDF.")] = None,
    method: TimingMethodOption = DEFAULT,
    tempo_range: TempoRangeOption = None,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Find the tempo, key, beats and chords of a file."""
    from ...engine.analysis.methods import timing_method
    from ..plots.figure import prepare

    # Every output is checked first, so that no analysis is wasted.
    label_files = {}
    if output:
        label_files = _label_paths(output, file, events=events or timing_method(method).times_from_events)
        output.mkdir(parents=True, exist_ok=True)
    for path in label_files.values():
        refuse_to_overwrite(path, force)
    if plot:
        prepare(plot, force)

    analysis = engine.analyze(file, method=method, events=events, tempo_range=tempo_range)
    warn(file, analysis.warning)
    _write_labels(analysis, label_files)
    if plot:
        from ..plots.analysis import plot_analysis

        plot_analysis(analysis, plot)

    lines = {
        "Length": clock(analysis.duration),
        "Tempo": f"{analysis.tempo} bpm" if analysis.tempo else "no pulse",
        "Key": analysis.key or "none",
        "Beats": _describe_beats(analysis.beats),
        "Onsets": len(analysis.onsets),
        "Events": f"{len(analysis.events)}; beat salience {analysis.salience}" if analysis.events else None,
    }
    show(format, analysis, lines)
    if format == "table":
        print(_chord_paragraph(analysis))
    if label_files:
        say("wrote " + ", ".join(map(str, label_files.values())))


def _describe_beats(beats: tuple[float, ...]) -> str:
    """How many beats there are, and the times of the first few."""
    if not beats:
        return "0"
    first_times = " ".join(f"{time:.2f}" for time in beats[:_BEATS_SHOWN])
    ellipsis = " ..." if len(beats) > _BEATS_SHOWN else ""
    return f"{len(beats)}, at {first_times}{ellipsis}"


def _chord_paragraph(analysis: "engine.Analysis") -> str:
    """Each chord after its start time, wrapped into lines."""
    title = "Chords  "
    glue = "\0"  # It stands in for a space during wrapping, so that no line breaks between a time and its chord.
    chords = "  ".join(f"{clock(chord.start)}{glue}{chord.label}" for chord in analysis.chords)
    width = min(_LINE_COLUMNS, terminal_width() or _LINE_COLUMNS)
    paragraph = textwrap.fill(chords, width, initial_indent=title, subsequent_indent=" " * len(title))
    return paragraph.replace(glue, " ")


def _label_paths(folder: Path, audio: str, *, events: bool) -> dict[str, Path]:
    """Where each label file goes, by its suffix: into `folder`, under the stem of `audio`."""
    suffixes = ["beats", "onsets", "lab"]
    if events:
        suffixes.append(_EVENTS_SUFFIX)
    return {suffix: folder / f"{Path(audio).stem}.{suffix}" for suffix in suffixes}


def _write_labels(analysis: "engine.Analysis", paths: dict[str, Path]) -> None:
    """Write `analysis` to the files that `_label_paths` named."""
    event_rows = (
        dict(zip(_EVENT_COLUMNS, (event.start, event.end, *event.description), strict=True))
        for event in analysis.events or ()
    )
    texts = {
        "beats": "".join(f"{time:.3f}\n" for time in analysis.beats),
        "onsets": "".join(f"{time:.3f}\n" for time in analysis.onsets),
        "lab": "".join(f"{chord.start:.3f}\t{chord.end:.3f}\t{chord.label}\n" for chord in analysis.chords),
        _EVENTS_SUFFIX: as_csv(event_rows, _EVENT_COLUMNS),
    }
    for suffix, path in paths.items():
        with replacing(path) as file:
            file.write(texts[suffix].encode())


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
