"""`songkin remix scramble`, `reverse`, `compact` and `cross`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from ..options import ForceOption, Format, FormatOption, choice
from ..output import show, warn

_Source = Annotated[str, Argument(metavar="IN", help="An audio file.")]
_HELP = "The .wav, .flac, .m4a or .mp3 file to write. Default: NAME-REMIX.wav, in this folder."
_Output = Annotated[str | None, Option("--output", "-o", metavar="FILE", help=_HELP)]
_Out = Annotated[str | None, Argument(metavar="OUT", help="The same as --output.")]
_By = Annotated[str, choice(("event", "beat"), "What a segment is.")]


def _either(out: str | None, output: str | None) -> str | None:
    if out and output:
        raise BadParameter("give OUT or --output, not both")
    return out or output


def _run(name: str, inputs: tuple[Any, ...], output: str | None, format: Format, **options: Any) -> None:
    from ... import engine

    done = getattr(engine, f"remix_{name}")(*inputs, output or f"{Path(inputs[-1]).stem}-{name}.wav", **options)
    warn(inputs[-1], done.warning)
    lines = {"Wrote": done.path, "Segments": done.segments}
    if done.share is not None:
        lines["Material used"] = f"{done.share:.1%}"
        lines["Spectrogram"] = f"error {done.error:.3f}, correlation {done.spectrogram_correlation:.3f}"
        lines["Loudness"] = f"correlation {done.loudness_correlation:.3f}"
    show(format, done, lines)


def scramble(
    source: _Source,
    out: _Out = None,
    output: _Output = None,
    by: _By = "event",
    seed: Annotated[int, Option(min=0, metavar="N", help="Another seed gives another order.")] = 0,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Shuffle the events or the beats."""
    _run("scramble", (source,), _either(out, output), format, by=by, seed=seed, force=force)


def reverse(
    source: _Source,
    out: _Out = None,
    output: _Output = None,
    by: _By = "event",
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Play the events or the beats last to first."""
    _run("reverse", (source,), _either(out, output), format, by=by, force=force)


def compact(
    source: _Source,
    out: _Out = None,
    output: _Output = None,
    share: Annotated[float, Option(min=0.001, max=1, metavar="S", help="The share of the material to keep.")] = 0.3,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Rebuild a piece from a share of its own events."""
    _run("compact", (source,), _either(out, output), format, share=share, force=force)


def cross(
    files: Annotated[list[str], Argument(metavar="SOURCE... TARGET", help="The sounds, then the piece to imitate.")],
    output: _Output = None,
    force: ForceOption = False,
    format: FormatOption = Format.table,
) -> None:
    """Rebuild the target from the nearest events of the sources."""
    if len(files) < 2:
        raise BadParameter("name at least one source, and then the target")
    _run("cross", (files[:-1], files[-1]), output, format, force=force)
