"""`songkin compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...engine.methods import DEFAULT
from ...engine.settings import MIN_PROBABILITY
from ..matches import key_shift, percentage, shown_verdict, span
from ..options import ForceOption, Format, FormatOption, MethodOption, MinProbabilityOption
from ..output import show, warn


def compare(
    a: Annotated[str, Argument(metavar="A", help="An audio file.")],
    b: Annotated[str, Argument(metavar="B", help="Another. Key and tempo are given as B against A.")],
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the alignment, as PNG, SVG or PDF.")] = None,
    method: MethodOption = DEFAULT,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Say whether two files are the same song. Needs no catalogue."""
    from ... import engine
    from ..plots.figure import prepare

    if plot:
        prepare(plot, force)
    result = engine.compare(a, b, method=method or DEFAULT, min_probability=min_probability)
    for features in result.features:
        warn(features.path, features.warning)
    if plot:
        from ..plots.comparison import plot_comparison

        plot_comparison(result, plot)
    tempi = (f"{tempo:.0f} bpm" if tempo else "no pulse" for tempo in (result.query_tempo, result.match_tempo))
    alike = "" if result.rhythm_similarity is None else f"similarity {result.rhythm_similarity:.3f}; "
    lines = {
        "Verdict": shown_verdict(result),
        "Probability": percentage(result.probability),
        "Why": result.reason,
        "Score": f"{result.score:.1f}",
        "Key shift": f"{key_shift(result.transposition)} semitones",
        "Tempo ratio": f"{result.tempo_ratio:.2f}",
        "Passage in A": span(result.query_start, result.query_end),
        "Passage in B": span(result.match_start, result.match_end),
        "Rhythm": alike + " and ".join(tempi),
    }
    show(format, result, lines)
