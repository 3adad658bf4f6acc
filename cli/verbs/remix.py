"""`songkin remix scramble`, `reverse`, `compact` and `cross`.

A verb's docstring is its help text. `engine` imports a remix only when it is used, so that help appears quickly.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from ... import engine
from ..options import ForceOption, Format, FormatOption, choice
from ..output import show, warn

_OUTPUT_HELP = "The .wav, .flac, .m4a or .mp3 file to write. Default: NAME-REMIX.wav, in this folder."

_SourceArgument = Annotated[str, Argument(metavar="IN", help="An audio file.")]
_OutArgument = Annotated[str | None, Argument(metavar="OUT", help="The same as --output.")]
_OutputOption = Annotated[str | None, Option("--output", "-o", metavar="FILE", help=_OUTPUT_HELP)]
_ByOption = Annotated[str, choice(("event", "beat"), "What a segment is.")]


def _output_path(out: str | None, output: str | None, piece: str, remix: str) -> str:
    """Return the file to write: the argument OUT, the option --output, or else one named after `piece` and `remix`."""
    if out and output:
        raise BadParameter("give OUT or --output, not both")
    return out or output or f"{Path(piece).stem}-{remix}.wav"


def _show_report(piece: str, report: "engine.RemixReport", format: Format) -> None:
    """Print what was written, after any warning, which is put down to the file `piece`."""
    warn(piece, report.warning)
    lines = {"Wrote": report.path, "Segments": report.segments}
    if report.share is not None:
        lines["Material used"] = f"{report.share:.1%}"
        lines["Spectrogram"] = f"error {report.error:.3f}, correlation {report.spectrogram_correlation:.3f}"
        lines["Loudness"] = f"correlation {report.loudness_correlation:.3f}"
    show(format, report, lines)


def scramble(
    source: _SourceArgument,
    out: _OutArgument = None,
    output: _OutputOption = None,
    by: _ByOption = "event",
    seed: Annotated[int, Option(min=0, metavar="N", help="Another seed gives another order.")] = 0,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Shuffle the events or the beats."""
    path = _output_path(out, output, source, "scramble")
    _show_report(source, engine.remix_scramble(source, path, by=by, seed=seed, force=force), format)


def reverse(
    source: _SourceArgument,
    out: _OutArgument = None,
    output: _OutputOption = None,
    by: _ByOption = "event",
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Play the events or the beats last to first."""
    path = _output_path(out, output, source, "reverse")
    _show_report(source, engine.remix_reverse(source, path, by=by, force=force), format)


def compact(
    source: _SourceArgument,
    out: _OutArgument = None,
    output: _OutputOption = None,
    share: Annotated[float, Option(min=0.001, max=1, metavar="S", help="The share of the material to keep.")] = 0.3,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Rebuild a piece from a share of its own events."""
    path = _output_path(out, output, source, "compact")
    _show_report(source, engine.remix_compact(source, path, share=share, force=force), format)


def cross(
    files: Annotated[list[str], Argument(metavar="SOURCE... TARGET", help="The sounds, then the piece to imitate.")],
    output: _OutputOption = None,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Rebuild the target from the nearest events of the sources."""
    if len(files) < 2:
        raise BadParameter("name at least one source, and then the target")
    *sources, target = files
    path = _output_path(None, output, target, "cross")
    _show_report(target, engine.remix_cross(sources, target, path, force=force), format)
