"""`songkin analyze`."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...engine.files import refuse_to_overwrite
from ...engine.methods import DEFAULT
from ..labels import label_paths, write_labels
from ..options import ForceOption, Format, FormatOption, TimingMethodOption
from ..output import clock, say, show, warn


def analyze(
    file: Annotated[str, Argument(metavar="FILE", help="An audio file.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="Write .beats, .onsets and .lab files into this folder."),
    ] = None,
    events: Annotated[bool, Option("--events", help="Also cut it into events, and export and draw those.")] = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw it all, as PNG, SVG or PDF.")] = None,
    method: TimingMethodOption = DEFAULT,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Find the tempo, key, beats and chords of a file."""
    from ... import engine
    from ..plots.figure import prepare

    paths = label_paths(output, file, events or method == "events") if output else {}
    if output:
        output.mkdir(parents=True, exist_ok=True)
    for path in paths.values():
        refuse_to_overwrite(path, force)
    if plot:
        prepare(plot, force)
    found = engine.analyze(file, method=method, events=events)
    warn(file, found.warning)
    write_labels(found, paths)
    if plot:
        from ..plots.analysis import plot_analysis

        plot_analysis(found, plot)
    first = " ".join(f"{time:.2f}" for time in found.beats[:8]) + " ..." * (len(found.beats) > 8)
    lines = {
        "Length": clock(found.duration),
        "Tempo": f"{found.tempo} bpm" if found.tempo else "no beat",
        "Key": found.key or "none",
        "Beats": f"{len(found.beats)}" + f", at {first}" * bool(first),
        "Onsets": len(found.onsets),
        "Events": None if found.events is None else f"{len(found.events)}; beat salience {found.salience}",
    }
    show(format, found, lines)
    if format is Format.table:
        changes = "  ".join(f"{clock(chord.start)}\0{chord.label}" for chord in found.chords)
        print(textwrap.fill(changes, 100, initial_indent="Chords  ", subsequent_indent=" " * 8).replace("\0", " "))
    if paths:
        say("wrote " + ", ".join(map(str, paths.values())))
