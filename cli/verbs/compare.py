"""`songkin compare`."""

import os
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, BadParameter, Option

from ... import engine, index
from ...engine.errors import SongkinError
from ...engine.methods import DEFAULT
from ...engine.settings import MIN_PROBABILITY
from ..options import CatalogueOption, ForceOption, FormatOption, LyricsModelOption, MethodOption, MinProbabilityOption
from ..output import show, warn


def _compare(a: str, b: str, folder: Path | None, method: str | None, **options: Any) -> "engine.Comparison":
    """Compare two files or ids, in the catalogue if there is one. `method` is None unless the user has named one."""
    catalogue = index.Catalogue(folder)
    ids = [name for name in (a, b) if not os.path.lexists(name)]
    if ids and (folder or catalogue.exists):
        if method and method != catalogue.method:
            cause = f"no such file, and an id can only be compared by its catalogue's method, {catalogue.method}"
            raise SongkinError(f"{ids[0]}: {cause}; name a file, or leave out --method")
    elif not catalogue.exists or catalogue.method != (method or DEFAULT):
        return engine.compare(a, b, method=method or DEFAULT, **options)
    return cast("engine.Comparison", catalogue.compare(a, b, **options))  # Only two `Track` objects give another.


def compare(
    a: Annotated[str, Argument(metavar="A", help="An audio file, or a track's id.")],
    b: Annotated[
        str, Argument(metavar="B", help="Another file or id. Its key and tempo are given against those of A.")
    ],
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the alignment, as PNG, SVG or PDF.")] = None,
    method: MethodOption = None,
    min_probability: MinProbabilityOption = MIN_PROBABILITY,
    lyrics: Annotated[
        bool | None,
        Option(
            help="Compare the lyrics too, transcribing if need be; or ignore them. Default: use those in the catalogue."
        ),
    ] = None,
    lyrics_model: LyricsModelOption = None,
    force: ForceOption = False,
    catalogue: CatalogueOption = None,
    format: FormatOption = "table",
) -> None:
    """Say whether two files or tracks are the same song. Two files need no catalogue."""
    from ..matches import key_and_tempo, only_words_agree, probability_cell, span
    from ..plots.figure import prepare

    if lyrics is False and lyrics_model is not None:
        raise BadParameter("give --no-lyrics or --lyrics-model, not both")
    if plot:
        prepare(plot, force)
    result = _compare(
        a, b, catalogue, method, min_probability=min_probability, lyrics=lyrics, lyrics_model=lyrics_model
    )
    lines: dict[str, str | None] = {}
    for label, name, features in zip("AB", (a, b), result.features, strict=True):
        warn(features.path, features.warning)
        if features.path != name:  # It was named by its id.
            lines[label] = " - ".join(filter(None, (features.artist, features.title)))
    if plot:
        from ..plots.comparison import plot_comparison

        plot_comparison(result, plot)

    lines |= {
        "Verdict": result.verdict,
        "Probability": probability_cell(result.probability, result.family_probability),
        "Why": result.reason,
        "Score": f"{result.score:.1f}",
    }
    if not only_words_agree(result):
        key = key_and_tempo(result.transposition, 1)
        tempo = key_and_tempo(0, result.tempo_ratio)
        lines["Key shift"] = f"{result.transposition:+d} semitones: B is {key} than A" if key else "0 semitones"
        lines["Tempo ratio"] = f"{result.tempo_ratio:.2f}" + (f": B is {tempo} than A" if tempo else "")
    tempo_a, tempo_b = (f"{bpm:.0f} bpm" if bpm else "no pulse" for bpm in (result.query_tempo, result.match_tempo))
    similarity = "" if result.rhythm_similarity is None else f"similarity {result.rhythm_similarity:.3f}; "
    lines |= {
        "Passage in A": span(result.query_start, result.query_end),
        "Passage in B": span(result.match_start, result.match_end),
        "Rhythm": f"{similarity}{tempo_a} in A, {tempo_b} in B",
    }
    show(format, result, lines)
