"""`songkin remix scramble`, `reverse`, `compact` and `cross`.

A verb's docstring is its help text. The remixes are imported only when a verb runs, so that help appears quickly.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from ..options import ForceOption, Format, FormatOption, choice
from ..output import show, warn

if TYPE_CHECKING:
    from ...engine import RemixReport

_OUTPUT_HELP = "The .wav, .flac, .m4a or .mp3 file to write. Default: NAME-REMIX.wav, in this folder."

_SourceArgument = Annotated[str, Argument(metavar="IN", help="An audio file.")]
_OutArgument = Annotated[str | None, Argument(metavar="OUT", help="The same as --output.")]
_OutputOption = Annotated[str | None, Option("--output", "-o", metavar="FILE", help=_OUTPUT_HELP)]
_ByOption = Annotated[str, choice(("event", "beat"), "What a segment is.")]


def _default_path(piece: str, remix: str) -> str:
    """Name a file in the current folder after the `piece` that is remixed."""
    return f"{Path(piece).stem}-{remix}.wav"


def _output_path(out: str | None, output: str | None, piece: str, remix: str) -> str:
    """Return the file to write: the argument OUT, the option --output, or else the default."""
    if out and output:
        raise BadParameter("give OUT or --output, not both")
    return out or output or _default_path(piece, remix)


def _show_report(piece: str, report: "RemixReport", format: Format) -> None:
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
    format: FormatOption = Format.table,
) -> None:
    """Shuffle the events or the beats."""
    from ...engine import remix_scramble

    path = _output_path(out, output, source, "scramble")
    report = remix_scramble(source, path, by=by, seed=seed, force=force)
    _show_report(source, report, format)


def reverse(
    source: _SourceArgument,
    out: _OutArgument = None,
    output: _OutputOption = None,
    by: _ByOption = "event",
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Play the events or the beats last to first."""
    from ...engine import remix_reverse

    path = _output_path(out, output, source, "reverse")
    report = remix_reverse(source, path, by=by, force=force)
    _show_report(source, report, format)


def compact(
    source: _SourceArgument,
    out: _OutArgument = None,
    output: _OutputOption = None,
    share: Annotated[float, Option(min=0.001, max=1, metavar="S", help="The share of the material to keep.")] = 0.3,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Rebuild a piece from a share of its own events."""
    from ...engine import remix_compact

    path = _output_path(out, output, source, "compact")
    report = remix_compact(source, path, share=share, force=force)
    _show_report(source, report, format)


def cross(
    files: Annotated[list[str], Argument(metavar="SOURCE... TARGET", help="The sounds, then the piece to imitate.")],
    output: _OutputOption = None,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Rebuild the target from the nearest events of the sources."""
    if len(files) < 2:
        raise BadParameter("name at least one source, and then the target")

    from ...engine import remix_cross

    *sources, target = files
    report = remix_cross(sources, target, output or _default_path(target, "cross"), force=force)
    _show_report(target, report, format)
