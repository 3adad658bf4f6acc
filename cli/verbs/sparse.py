"""`songkin sparse encode` and `songkin sparse decode`.

A verb's docstring is its help text. `engine` imports the codec only when it is used, so that help appears quickly.
"""

from types import SimpleNamespace
from typing import Annotated, Any

from typer import Argument, Option

from ... import engine
from ...engine.limits import SPARSE_KBPS, SPARSE_SNR
from ..options import ForceOption, Format, FormatOption
from ..output import clock, progress_bar, say, show, warn, warn_if_misnamed

_KBPS_RANGE: dict[str, Any] = {"min": SPARSE_KBPS[0], "max": SPARSE_KBPS[1], "metavar": "N"}


def _show_report(source: str, report: "engine.SparseReport", format: Format) -> None:
    """Print what was written, after any warning about `source`."""
    warn(source, report.warning)
    seconds = report.samples / report.sample_rate
    lines = {
        "Wrote": report.path,
        "Length": f"{clock(seconds)} ({report.samples} samples at {report.sample_rate} Hz)",
        "Bitrate": f"{report.kbps} kbps",
    }
    show(format, report, lines)


def encode(
    source: Annotated[str, Argument(metavar="IN", help="An audio file.")],
    target: Annotated[str, Argument(metavar="OUT", help="The .8mdct file to write.")],
    kbps: Annotated[
        float | None, Option(**_KBPS_RANGE, help="The bitrate. Default: 64, unless --snr is given.")
    ] = None,
    snr: Annotated[
        float | None,
        Option(min=SPARSE_SNR[0], max=SPARSE_SNR[1], metavar="DB", help="Stop at this signal-to-noise ratio."),
    ] = None,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Encode a file's mono mix. It can later be decoded at any lower bitrate."""
    with progress_bar("Encoding (seconds)") as draw:

        def progress(done: float, total: float) -> None:
            draw(SimpleNamespace(done=round(done), total=round(total)))

        report = engine.sparse_encode(source, target, kbps=kbps, snr=snr, force=force, progress=progress)
    if report.mixed_down:
        say(f"{source}: mixed down to mono, because the codec has one channel")
    warn_if_misnamed(target, ".8mdct", "for one that players open, use `songkin sparse decode` on it")
    _show_report(source, report, format)


def decode(
    source: Annotated[str, Argument(metavar="IN", help="An .8mdct file.")],
    target: Annotated[str, Argument(metavar="OUT", help="The .wav, .flac, .m4a or .mp3 file to write.")],
    kbps: Annotated[float | None, Option(**_KBPS_RANGE, help="Use only this much of each frame.")] = None,
    force: ForceOption = False,
    format: FormatOption = "table",
) -> None:
    """Decode a file, to as many samples as were encoded."""
    _show_report(source, engine.sparse_decode(source, target, kbps=kbps, force=force), format)
