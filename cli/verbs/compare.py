"""`songkin compare`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Context, Option

from ...engine.errors import SongkinError
from ...engine.methods import DEFAULT
from ...engine.settings import MIN_PROBABILITY
from ..matches import key_and_tempo, key_shift, only_words_agree, probability_cell, span
from ..options import (
    CatalogueOption,
    ForceOption,
    Format,
    FormatOption,
    LyricsModelOption,
    MethodOption,
    MinProbabilityOption,
)
from ..output import show, warn

if TYPE_CHECKING:
    from ...engine import Comparison


def _compared(a: str, b: str, folder: Path | None, method: str | None, **options: Any) -> "Comparison":
    """Compare two files or ids, in the catalogue if there is one. `method` is None unless the user has named one."""
    from ...index import Catalogue

    catalogue = Catalogue(folder)
    if os.path.lexists(a) and os.path.lexists(b):
        if catalogue.exists and catalogue.method == (method or DEFAULT):
            return catalogue.compare(a, b, **options)
    elif folder or catalogue.exists:
        if method and method != catalogue.method:
            unknown = b if os.path.lexists(a) else a
            cause = f"no such file, and an id can only be compared by its catalogue's method, {catalogue.method}"
            raise SongkinError(f"{unknown}: {cause}; name a file, or leave out --method")
        return catalogue.compare(a, b, **options)
    from ... import engine

    return engine.compare(a, b, method=method or DEFAULT, **options)


def compare(
    context: Context,
    a: Annotated[str, Argument(metavar="A", help="An audio file, or a track's id.")],
    b: Annotated[str, Argument(metavar="B", help="Another. Key and tempo are given as B against A.")],
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the alignment, as PNG, SVG or PDF.")] = None,
    method: MethodOption = DEFAULT,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    lyrics: Annotated[
        bool | None,
        Option(
            "--lyrics/--no-lyrics",
            help="Transcribe the words if need be, or use none. By default, those that a catalogue has count.",
            show_default=False,
        ),
    ] = None,
    lyrics_model: LyricsModelOption = None,
    force: ForceOption = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = Format.table,
) -> None:
    """Say whether two files or tracks are the same song. Two files need no catalogue."""
    from ..plots.figure import prepare

    if lyrics is False and lyrics_model is not None:
        raise BadParameter("give --no-lyrics or --lyrics-model, not both")
    if plot:
        prepare(plot, force)
    source = context.get_parameter_source("method")
    named_method = method if source and source.name != "DEFAULT" else None
    result = _compared(
        a, b, catalogue, named_method, min_probability=min_probability, lyrics=lyrics, lyrics_model=lyrics_model
    )
    for features in result.features:
        warn(features.path, features.warning)
    if plot:
        from ..plots.comparison import plot_comparison

        plot_comparison(result, plot)
    tempi = (f"{tempo:.0f} bpm" if tempo else "no pulse" for tempo in (result.query_tempo, result.match_tempo))
    alike = "" if result.rhythm_similarity is None else f"similarity {result.rhythm_similarity:.3f}; "
    key, tempo = key_and_tempo(result.transposition, 1), key_and_tempo(0, result.tempo_ratio)
    first, second = result.features
    lines = {
        "A": None if first.path == a else " - ".join(filter(None, (first.artist, first.title))),
        "B": None if second.path == b else " - ".join(filter(None, (second.artist, second.title))),
        "Verdict": result.verdict,
        "Probability": probability_cell(result.probability, result.family_probability),
        "Why": result.reason,
        "Score": f"{result.score:.1f}",
        "Key shift": f"{key_shift(result.transposition)} semitones" + (f": B is {key} than A" if key else ""),
        "Tempo ratio": f"{result.tempo_ratio:.2f}" + (f": B is {tempo} than A" if tempo else ""),
        "Passage in A": span(result.query_start, result.query_end),
        "Passage in B": span(result.match_start, result.match_end),
        "Rhythm": alike + "{} in A, {} in B".format(*tempi),
    }
    if only_words_agree(result):
        lines |= {"Key shift": None, "Tempo ratio": None}
    show(format, result, lines)
